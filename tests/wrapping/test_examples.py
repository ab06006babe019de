import runpy
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens
from support.fortran import EXAMPLES, differences, iterated


@pytest.fixture(scope="module")
def legacy(cache):
    return runpy.run_path(str(EXAMPLES / "legacy" / "calibrate.py"))


@pytest.fixture(scope="module")
def modern(cache):
    return runpy.run_path(str(EXAMPLES / "modern" / "sensitivities.py"))


def test_calibration_finds_the_material(legacy):
    assert_allclose(legacy["fit"].x, legacy["TRUE"], rtol=1e-6)


def test_the_plate_agrees_with_its_own_program(legacy, tmp_path):
    source = EXAMPLES / "legacy" / "plate.f"
    subprocess.run(["gfortran", "-std=legacy", source, "-o", "plate"], cwd=tmp_path, check=True)
    printed = subprocess.run(tmp_path / "plate", capture_output=True, text=True, check=True).stdout
    plate = legacy["plate"]
    inside = fpsens.solve(plate, plate.x0).state.reshape(11, 19)
    assert_allclose(inside[5:7, 9:11].mean(), float(printed.split()[-1]), atol=2e-5)


@pytest.mark.parametrize(
    ("example", "name", "steps"), [("legacy", "plate", 130), ("modern", "reactor", 130)]
)
def test_derivatives_match_differences_of_plain_runs(request, example, name, steps):
    problem = request.getfixturevalue(example)[name]
    x, weights = 1.1 * problem.x0, np.linspace(1, 2, len(problem.response_names))
    result = fpsens.hessian(problem, x, weights)

    def value(at):
        return weights @ iterated(problem, at, steps)

    assert_allclose(result.gradient, differences(value, x), rtol=1e-7)
    d = np.linspace(1, -0.5, len(x))
    along = differences(lambda t: differences(value, x + t * d, 2e-3), [0], 2e-3)[:, 0]
    assert_allclose(result.hessian @ d, along, rtol=1e-5, atol=1e-7)
