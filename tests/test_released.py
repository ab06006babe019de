"""What a release wrote still opens, and programs written against it still run.

support/released holds what each release really wrote, and the script that had it do so.
"""

import json
import platform
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from fpsens.cli import main
from fpsens.problems import Potential
from support.fortran import differences, iterated
from support.interface import broken, listing
from support.landscapes import ROSENBROCK, Landscape

RELEASES = sorted((Path(__file__).parent / "support" / "released").glob("*/interface.json"))
PLAIN = {"accelerate": False, "schedule": "piggyback"}


@pytest.fixture(params=[path.parent for path in RELEASES], ids=lambda folder: folder.name)
def release(request, tmp_path):
    """A copy, since a run replaces its checkpoint."""
    return shutil.copytree(request.param, tmp_path / "release")


@pytest.fixture
def plate(release):
    library, version = platform.libc_ver()
    recent = library == "glibc" and [int(part) for part in version.split(".")] >= [2, 34]
    if platform.machine() != "x86_64" or not recent:
        pytest.skip("the stored program needs x86-64 Linux with glibc 2.34 or later")
    return release / "plate"


def test_the_interface_is_still_there(release):
    pytest.importorskip("jax")
    pytest.importorskip("openmdao")
    released = json.loads((release / "interface.json").read_text())
    assert list(broken(released, listing())) == []


@pytest.mark.parametrize(
    ("then", "now", "breaks"),
    [
        ({"positional": ["a", "b"]}, {"positional": ["a", "b", "c"]}, False),
        ({"positional": ["a", "b"]}, {"positional": ["a", "c", "b"]}, True),
        ({"required": ["a"]}, {"required": []}, False),
        ({"required": []}, {"required": ["a"]}, True),
        ({"defaults": ["a=1"]}, {"defaults": ["a=2"]}, True),
        ({"choices": ["a"]}, {"choices": ["a", "b"]}, False),
        ({"choices": []}, {"choices": ["a"]}, True),
        ({}, None, True),
    ],
)
def test_only_additions_pass_for_the_same_interface(then, now, breaks):
    assert bool(list(broken({"f": then}, {} if now is None else {"f": now}))) == breaks


def test_a_result_opens_and_serves_as_a_start(release):
    stored, cold = fpsens.Result.load(release / "result.npz"), fpsens.hessian(Potential(8))
    assert stored.converged and stored.design_names == cold.design_names
    assert_allclose(stored.hessian, cold.hessian, atol=1e-4 * np.abs(cold.hessian).max())
    warm = fpsens.gradient(Potential(8), start=stored)
    assert_allclose(warm.gradient, cold.gradient, atol=1e-8 * np.abs(cold.gradient).max())


def test_a_run_resumes(release):
    assert not fpsens.Result.load(release / "run.npz").converged
    problem = Landscape([-1.2, 1], f=ROSENBROCK)
    resumed = fpsens.gradient(problem, checkpoint=release / "run.npz", **PLAIN)
    assert resumed.iterations < fpsens.gradient(problem, **PLAIN).iterations
    assert_allclose(resumed.gradient, ROSENBROCK[1](problem.x0), rtol=1e-7)


def test_an_optimisation_resumes(release):
    problem, designs = Potential(8), []
    resumed = fpsens.minimize(
        problem, method="L-BFGS-B", checkpoint=release / "minimize.npz", callback=designs.append
    )
    assert resumed.success and resumed.nit == 2 + len(designs)
    quadratic = fpsens.hessian(problem)
    assert_allclose(resumed.x, -np.linalg.solve(quadratic.hessian, quadratic.gradient), atol=1e-6)


def test_a_built_folder_runs(plate, capsys):
    problem = fpsens.load(plate)
    assert list(problem.design_names) == ["cond", "beta", "hconv", "emiss"]
    result = fpsens.hessian(problem, problem.x0, "y(1)")
    by_plain_runs = differences(lambda x: iterated(problem, x, 130)[0], problem.x0)
    assert_allclose(result.gradient, by_plain_runs, rtol=1e-6)
    assert fpsens.check(problem).passed
    assert main(["run", str(plate), "--json"]) == 0
    assert_allclose(json.loads(capsys.readouterr().out)["y"], result.y, rtol=1e-7)


def test_a_run_of_the_built_folder_resumes(plate):
    problem, path = fpsens.load(plate), plate.with_name("plate-run.npz")
    resumed = fpsens.gradient(problem, None, "y(1)", checkpoint=path, **PLAIN)
    cold = fpsens.gradient(problem, None, "y(1)", **PLAIN)
    assert resumed.iterations < cold.iterations
    assert_allclose(resumed.gradient, cold.gradient, rtol=1e-6)
