"""The rule of every MPI call. Values come from the user's own code, and so from MPI itself."""

import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fpsens

FOLDER = Path(__file__).parents[2] / "support" / "solvers" / "mpi"
CASES = re.findall(r"case \(\d+\) ! (.*)", (FOLDER / "calls.f90").read_text())
RANKS, STEP = 3, 1e-5


@pytest.fixture(scope="module")
def problem():
    return fpsens.wrap([FOLDER / "calls.f90", FOLDER / "header.f"], ranks=RANKS, check=False)


@pytest.fixture(params=range(len(CASES)), ids=CASES)
def point(request):
    """A state, a design, and three vectors that are zero outside the part of one call."""
    random = np.random.default_rng(request.param)
    z, *vectors = random.uniform(0.2, 1.5, (4, RANKS, len(CASES), 6))
    own = (np.arange(len(CASES)) == request.param)[:, None]
    return z.ravel(), np.array([0.7]), *((v * own).ravel() for v in vectors)


def test_the_tangent_is_that_of_the_real_call(problem, point):
    z, x, dz, wbar, _ = point
    ahead, behind = (problem.residual(z + h * dz, x + h) for h in (STEP, -STEP))
    tangent = problem.residual_tangent(z, x, dz, np.ones(1))
    own = wbar != 0
    assert_allclose(tangent[own], (ahead - behind)[own] / (2 * STEP), atol=1e-9)


def test_dot_product(problem, point):
    z, x, dz, wbar, _ = point
    zbar, xbar = problem.adjoint(z, x, wbar, np.zeros(1))
    # Less the identity, which would hide a small fault.
    forward = wbar @ (problem.residual_tangent(z, x, dz, np.ones(1)) - dz)
    assert forward == pytest.approx((zbar - wbar) @ dz + xbar[0], abs=1e-14)


def test_the_second_adjoint_is_the_tangent_of_the_adjoint(problem, point):
    z, x, dz, wbar, dwbar = point
    ahead, behind = (
        np.concatenate(problem.adjoint(z + h * dz, x + h, wbar + h * dwbar, np.ones(1)))
        for h in (STEP, -STEP)
    )
    second = problem.second_adjoint(z, x, wbar, np.ones(1), dz, np.ones(1), dwbar)
    assert_allclose(np.concatenate(second), (ahead - behind) / (2 * STEP), atol=2e-8)


def test_all_checks_pass_which_also_replays_the_messages(problem):
    report = fpsens.check(problem)
    assert report.passed, report
