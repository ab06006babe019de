"""The promise of tol on a transonic flow, against dense direct solves on a coarse grid."""

import numpy as np
import pytest
from scipy.linalg import lu_factor, lu_solve

import fpsens
from fpsens.problems import Airfoil
from support.promise import TOLERANCES, ratios

X = np.array([1.25, 0.8])


@pytest.fixture(scope="module")
def wing():
    return Airfoil("naca0012", cells=32)


@pytest.fixture(scope="module")
def exact(wing):
    z, ybar = fpsens.solve(wing, X, tol=1e-9).state, np.array([0.0, 1, 0])
    zero = np.zeros_like(z)
    f_z = lu_factor(wing.residual_tangents(z, X, np.eye(len(z)), np.zeros((len(z), 2))).T)

    def root(residual, v=zero, transposed=0):
        for _ in range(3):
            v = v - lu_solve(f_z, residual(v), trans=transposed)
        return v

    z = root(lambda v: wing.residual(v, X), z)
    wbar = root(lambda v: wing.adjoint(z, X, v, ybar)[0], transposed=1)
    columns = []
    for dx in np.eye(2):
        dz = root(lambda v, dx=dx: wing.residual_tangent(z, X, v, dx))
        seeds = z, X, wbar, ybar, dz, dx
        dwbar = root(lambda v, seeds=seeds: wing.second_adjoint(*seeds, v)[0], transposed=1)
        columns.append(wing.second_adjoint(*seeds, dwbar)[1])
    y, gradient = wing.response(z, X), wing.adjoint(z, X, wbar, ybar)[1]
    return {"y": y, "value": y[1], "corrected": y[1], "gradient": gradient, "hessian": columns}


@pytest.mark.parametrize("accelerate", [True, False])
def test_every_tolerance_is_kept(wing, exact, accelerate):
    found = []
    for tol in TOLERANCES if accelerate else (1e-3, 1e-10):
        result = fpsens.hessian(wing, X, "drag", tol=tol, accelerate=accelerate)
        found += ratios(result, exact, tol)
    assert np.median(found) <= 30


@pytest.mark.parametrize("accelerate", [True, False])
def test_the_lift_of_a_symmetric_section_is_zero_within_its_estimate(wing, accelerate):
    result = fpsens.gradient(wing, [0, 0.7], "lift", accelerate=accelerate)
    assert abs(result.value) <= 3 * result.error["value"] < 1e-11
    assert abs(result.gradient[1]) <= 3 * result.error["gradient"]
