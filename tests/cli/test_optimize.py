"""``fpsens optimize`` on the built-in problems."""

import json
from pathlib import Path

import numpy as np
import pytest

import fpsens
from fpsens import _extras
from fpsens.cli import main
from fpsens.problems import Airfoil, Conductivity, Potential

COARSE = ["airfoil", "--cells", "32", "--bumps", "6"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def optimize(capsys):
    def run(*words, status=0):
        assert main(["optimize", *words, "--json"]) == status
        return json.loads(capsys.readouterr().out)

    return run


def is_picture(path):
    return Path(path).read_bytes().startswith(b"\x89PNG")


def test_bratu_writes_a_design_that_it_can_start_from(optimize):
    record = optimize("bratu", "--method", "one-shot", "-o", "best.txt", "--plot", "way.png")
    assert record["fun"] == pytest.approx(16.595767782140, abs=1e-10) and is_picture("way.png")
    assert np.loadtxt("best.txt").tolist() == record["x"]
    assert optimize("bratu", "-x", "best.txt", "--method", "newton-cg")["nit"] <= 1


def test_the_fold_is_exit_status_one_with_the_best_design(capsys):
    assert main(["optimize", "bratu", "-n", "6", "--wall", "bottom", "--method", "one-shot"]) == 1
    printed = capsys.readouterr().out
    assert "fold" in printed and "u[5]" in printed


def test_potential_with_a_modifier_and_a_target(optimize):
    np.savetxt("target.txt", target := np.sin(np.arange(8)))
    record = optimize("potential", "--target", "target.txt", "--mach", "0.5", "--modifier", "2")
    at = fpsens.hessian(Potential(8, 0.5, target=target))
    assert record["x"] == pytest.approx(-np.linalg.solve(at.hessian, at.gradient), abs=1e-8)


def test_conductivity_draws_its_result_and_replaces_no_file_unasked(optimize):
    Path("conductivity.png").write_text("mine")
    record = optimize("conductivity", "-n", "12")
    assert record["plot"] == "conductivity-2.png" and is_picture(record["plot"])
    assert Path("conductivity.png").read_text() == "mine"
    assert record["x"] == pytest.approx(fpsens.minimize(Conductivity(12)).x)


def test_conductivity_from_observations_in_files(optimize):
    points = np.random.default_rng(0).uniform(0.1, 0.9, (20, 2))
    values = 2 * np.prod(np.sin(np.pi * points), axis=1) / 3
    table = np.column_stack([values, points])
    np.savetxt("wells.csv", table, delimiter=";", header="value;x;y", comments="")
    flags = ["conductivity", "-n", "8", "--source", "12", "--regularization", "0.01"]
    common = {"source": 12, "regularization": 0.01}
    record = optimize(*flags, "--observations", "wells.csv")
    expected = fpsens.minimize(Conductivity(8, points=points, observations=values, **common))
    assert record["x"] == pytest.approx(expected.x) and is_picture("conductivity.png")

    np.save("grid.npy", grid := np.outer(np.sin(np.arange(9) * np.pi / 8), np.arange(9) / 12))
    record = optimize(*flags, "--observations", "grid.npy", "--no-plot")
    assert record["x"] == pytest.approx(
        fpsens.minimize(Conductivity(8, observations=grid, **common)).x
    )


def test_without_matplotlib_only_a_plot_that_was_asked_for_is_an_error(monkeypatch, capsys):
    def missing(name):
        raise ImportError(name)

    monkeypatch.setattr(_extras, "import_module", missing)
    assert main(["optimize", "conductivity", "-n", "4"]) == 0
    assert main(["optimize", "conductivity", "-n", "4", "--plot", "a.png"]) == 2
    assert capsys.readouterr().err.count("extra 'plot'") == 2


def test_the_default_airfoil_design_survives_a_finer_mesh(optimize):
    record = optimize("airfoil", "naca0012", "--mach", "0.8", "--alpha", "1.25")
    before, after = (record["design_mesh"][0][when] for when in ("before", "after"))
    assert after["drag"] < 0.15 * before["drag"]
    assert after["lift"] == pytest.approx(before["lift"], rel=0.005)
    assert record["area"]["after"] > record["area"]["before"] * (1 - 1e-6)
    assert record["area"]["after"] < 1.0501 * record["area"]["before"]
    assert abs(after["moment"]) < abs(before["moment"]) + 0.0101
    assert max(np.divide(record["stations"]["after"], record["stations"]["before"])) < 1.2501
    assert is_picture("naca0012-optimised.png")

    x, y = np.loadtxt("naca0012-optimised.dat", skiprows=1).T
    assert (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2 == pytest.approx(record["area"]["after"], rel=1e-6)
    lift, drag, _ = fpsens.solve(Airfoil("naca0012-optimised.dat", cells=192), tol=1e-4).y
    assert drag < 0.15 * before["drag"] and lift == pytest.approx(before["lift"], rel=0.03)


def test_an_airfoil_design_resumes(optimize):
    flags = [*COARSE, "--checkpoint", "run.npz", "-o", "new.dat", "--no-plot", "--lift", "0.3"]
    early = optimize(*flags, "--max-iter", "2", status=1)
    assert early["status"] == 1 and Path("new.dat").exists()
    record = optimize(*flags)
    assert record["history"]["value"][:3] == early["history"]["value"] and record["nit"] > 2
    assert record["design_mesh"][0]["after"]["lift"] == pytest.approx(0.3, rel=1e-3)
    assert main(["optimize", *flags, "--mach", "0.7"]) == 2


def test_several_flight_conditions_with_limits_on_the_section(optimize):
    flights = [
        "--mach",
        "0.72",
        "0.8",
        "--alpha",
        "-2",
        "-1",
        "--weight",
        "1",
        "3",
        "--margin",
        "0",
    ]
    record = optimize(*COARSE, *flights, "--area", "0.9", "--thickness", "0.115", "--confirm", "40")
    slow, fast = record["design_mesh"]
    assert (slow["mach"], fast["alpha"]) == (0.72, -1)
    assert record["fun"] == pytest.approx((slow["after"]["drag"] + 3 * fast["after"]["drag"]) / 4)
    for flight in (slow, fast):
        assert flight["after"]["lift"] == pytest.approx(flight["before"]["lift"], rel=1e-3)
    assert 0.8999 < record["area"]["after"] / record["area"]["before"] < 1
    assert record["thickness"]["after"] > 0.1149
    assert record["fresh_mesh"][1]["after"]["drag"] < record["fresh_mesh"][1]["before"]["drag"]


def test_a_free_angle_holds_the_lift_within_the_limits_given(optimize):
    limits = ["--moment", "-0.02", "--thickness-at", "0.7=0.06:0.07", "--max-area", "0.98"]
    record = optimize(
        *COARSE, "--free-alpha", "--lift", "0.3", "--margin", "0", *limits, "--no-plot"
    )
    before, after = (record["design_mesh"][0][when] for when in ("before", "after"))
    assert after["drag"] < 0.7 * before["drag"] and after["alpha"] != before["alpha"]
    assert before["moment"] < -0.0201 < after["moment"]
    assert 0.0599 < record["stations"]["after"][7] < 0.0701
    assert record["area"]["after"] < 0.9801 * record["area"]["before"]
    at_the_angle = fpsens.solve(Airfoil(cells=32, bumps=6), [after["alpha"], *record["x"][1:]])
    assert at_the_angle.y[0] == pytest.approx(0.3, abs=1e-6)


def test_the_default_area_gives_way_to_a_thinner_section(optimize):
    flags = ["--thickness-at", "0.3=:0.09", "--margin", "0", "--mach", "0.78:0.8:0.02", "--no-plot"]
    record = optimize(*COARSE, *flags, "--max-area", "inf")
    assert [flight["mach"] for flight in record["design_mesh"]] == [0.78, 0.8]
    assert record["stations"]["after"][3] < 0.0901
    assert 0.8 < record["area"]["after"] / record["area"]["before"] < 0.95


def test_a_section_that_misses_its_limits_is_called_so(optimize):
    flags = ["--margin", "0", "--no-plot", "--max-iter", "0", "--moment", "0.5"]
    assert "does not yet meet" in optimize(*COARSE, *flags, status=1)["notes"][-1]


def test_the_table_of_an_airfoil(capsys):
    assert main(["optimize", *COARSE, "--max-iter", "0", "--margin", "0", "--no-plot"]) == 1
    printed = capsys.readouterr().out
    assert all(words in printed for words in ("Mach 0.8", "drag", "area", "Wrote naca0012"))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["nowhere"], "no folder nowhere"),
        (["bratu", "--method", "simplex"], "no method"),
        (["bratu", "--bound", "low"], "NAME=LOW:HIGH"),
        (["bratu", "--bound", "v=-1:1"], "no design variable"),
        (["bratu", "-x", "mine.txt"], "one row or one column"),
        (["bratu", "-x", "mine.txt", "-o", "mine.txt"], "would replace"),
        (["bratu", "-o", "missing/best.txt"], "Cannot write"),
        (["bratu", "--checkpoint", "mine.txt"], "not an fpsens"),
        (["bratu", "--plot", "way.doc"], ".png"),
        (["conductivity", "--observations", "mine.txt"], "rows of x, y"),
        (["conductivity", "--observations", "missing.csv"], "missing.csv"),
        ([*COARSE, "--mach", "0.7", "0.8", "--alpha", "1", "2", "3"], "one for each"),
        ([*COARSE, "--mach", "-0.8"], "Mach number"),
        ([*COARSE, "--alpha", "nan"], "finite"),
        ([*COARSE, "--weight", "0"], "positive"),
        ([*COARSE, "--bumps", "0"], "--bumps"),
        ([*COARSE, "--margin", "-1"], "--margin"),
        ([*COARSE, "--moment", "0.1:0"], "LOW:HIGH"),
        ([*COARSE, "--thickness-at", "90=0.02"], "fraction of the chord"),
        ([*COARSE, "--area", "1.2", "--max-area", "1.1"], "must not exceed"),
        ([*COARSE, "--thickness-at", "0.7=6:8"], "write 0.06"),
        ([*COARSE, "--thickness", "12"], "write 0.12"),
        ([*COARSE, "--thickness-at", "0.3=:0.05", "--thickness", "0.12"], "No section"),
        ([*COARSE, "--confirm", "2"], "cells"),
        ([*COARSE, "-o", "a.png", "--plot", "a.png"], "would replace"),
    ],
)
def test_bad_input_is_exit_status_two_and_touches_no_file(words, message, capsys):
    Path("mine.txt").write_text("1 2\n3 4\n5 7\n")
    assert main(["optimize", *words]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in Path().iterdir()] == ["mine.txt"]
    assert Path("mine.txt").read_text() == "1 2\n3 4\n5 7\n"
