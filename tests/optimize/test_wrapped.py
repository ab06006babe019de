"""The optimisers and their command on the legacy example."""

import json

import numpy as np
import pytest

import fpsens
from fpsens.cli import main
from fpsens.tapenade.locate import supported_platform
from support.fortran import EXAMPLES

pytestmark = pytest.mark.skipif(not supported_platform(), reason="Tapenade does not run here")

TRUE = [1.3, 0.3, 3.0, 0.4]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    built, legacy = tmp_path_factory.mktemp("built") / "plate", EXAMPLES / "legacy"
    fpsens.wrap([legacy / "plate.f", legacy / "adapter.f"], folder=built)
    return built


@pytest.fixture(scope="module")
def plate(folder):
    return fpsens.load(folder)


def test_every_method_recovers_the_material(plate):
    readings = fpsens.solve(plate, TRUE, tol=1e-12).y
    for method in ("newton-cg", "gauss-newton", "L-BFGS-B", "one-shot"):
        result = fpsens.minimize(plate, method=method, data=readings)
        assert result.success and result.x == pytest.approx(TRUE, abs=1e-4)
    assert result.sweeps <= 10 * fpsens.solve(plate, accelerate=False).sweeps


def test_the_methods_agree_where_noise_presses_a_parameter_against_its_bound(plate):
    noise = 1 + 0.01 * np.random.default_rng(0).normal(size=8)
    task = {"data": fpsens.solve(plate, TRUE).y * noise, "bounds": (0.01, None)}
    nested = fpsens.minimize(plate, method="L-BFGS-B", **task)
    assert nested.x.min() == 0.01
    for method in ("newton-cg", "gauss-newton", "one-shot"):
        result = fpsens.minimize(plate, method=method, **task)
        assert result.success and result.x == pytest.approx(nested.x, abs=1e-5)
        assert result.nit < 50


def test_one_shot_agrees_with_a_nested_method_under_a_constraint(plate):
    bounds = list(zip(plate.x0 / 2, 2 * plate.x0, strict=True))
    task = {"weights": "y(1)", "bounds": bounds, "constraints": {"y(7)": "start"}}
    shot, nested = (fpsens.minimize(plate, method=m, **task) for m in ("one-shot", "SLSQP"))
    assert shot.success and nested.success and shot.x == pytest.approx(nested.x, abs=1e-6)
    assert shot.y[6] == pytest.approx(fpsens.solve(plate).y[6], rel=1e-7)


def test_the_command_fits_data_from_files(folder, plate, tmp_path, capsys):
    readings, first, best = (str(tmp_path / name) for name in ("y.csv", "x.txt", "best.npy"))
    np.savetxt(readings, fpsens.solve(plate, TRUE, tol=1e-12).y, header="kelvin")
    np.savetxt(first, [1, 0.3, 2, 0.5])
    flags = ["--data", readings, "-x", first, "--fix", "x(2)", "--bound", "0:", "-o", best]
    assert main(["optimize", str(folder), *flags]) == 0
    assert "Responses" in capsys.readouterr().out
    assert np.load(best) == pytest.approx(TRUE, abs=1e-5) and np.load(best)[1] == 0.3


def test_the_command_holds_a_response(folder, capsys):
    flags = ["--weights", "y(1)", "--constrain", "y(7)=0.18", "--bound", "0.3:4", "--json"]
    assert main(["optimize", str(folder), *flags, "--bound", "x(1)=1:2"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["y"][6] == pytest.approx(0.18) and 1 <= record["x"][0] <= 2
    assert min(record["x"]) >= 0.3 and record["fun"] == pytest.approx(record["y"][0])


@pytest.mark.parametrize(
    ("flags", "words"),
    [([], "several responses"), (["--weights", "y(1)", "--constrain", "lift=1"], "no response")],
)
def test_the_command_needs_an_objective_that_exists(folder, flags, words, capsys):
    assert main(["optimize", str(folder), *flags]) == 2
    assert words in capsys.readouterr().err
