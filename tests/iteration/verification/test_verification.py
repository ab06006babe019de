"""Faults that only the test at the solution can see, planted in a problem written in Python."""

import numpy as np
import pytest

import fpsens
from fpsens.derivatives import trial
from fpsens.iteration.accuracy.differences import compare
from support.contraction import random_contraction
from support.steps import Pointwise


def with_fault(methods, size, entry=0):
    """One term is off in each of these routines, consistently."""
    problem, right = random_contraction(3, slowest=0.9, pairs=4), random_contraction(3, 0.9, 4)
    wrong = random_contraction(3, slowest=0.9, pairs=4)
    (wrong.A, wrong.B, wrong.C, wrong.E)[entry][1, 1] += size
    for name in methods:
        setattr(problem, name, getattr(wrong, name))
    return problem, right.exact(right.x0)


TANGENTS = ("residual_tangent", "response_tangent")
CALLS = {
    "tangent": lambda p, **o: fpsens.tangent(p, None, np.eye(3), **o).tangent.T[1],
    "gradient": lambda p, **o: fpsens.gradient(p, None, "y1", **o).gradient,
    "hessian": lambda p, **o: fpsens.hessian(p, None, "y1", **o).gradient,
}


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("entry", range(3))
@pytest.mark.parametrize("size", [1e-2, 1e-6])
def test_derivatives_that_agree_with_each_other_but_not_with_the_step(call, entry, size):
    problem, exact = with_fault((*TANGENTS, "adjoint", "second_adjoint"), size, entry)
    with pytest.raises(fpsens.ConvergenceError, match="differences of solutions") as caught:
        CALLS[call](problem, tol=1e-9)
    assert not caught.value.result.converged
    if size < 1e-3:
        assert CALLS[call](problem, tol=1e-3) == pytest.approx(exact[1][1], abs=1e-4)


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("entry", [1, 2])
def test_an_adjoint_that_is_not_the_tangents_transpose(accelerate, entry):
    problem, exact = with_fault(("adjoint",), 1e-5, entry)
    with pytest.raises(fpsens.ConvergenceError, match="adjoint does not agree with the tangent"):
        CALLS["gradient"](problem, accelerate=accelerate)
    assert CALLS["tangent"](problem) == pytest.approx(exact[1][1], rel=1e-7)


SECOND_ORDER = {
    "hessian": lambda p: fpsens.hessian(p, None, "y1"),
    "by columns": lambda p: fpsens.hessian(p, None, "y1", accelerate=False),
    "product": lambda p: fpsens.hessian_vector(p, None, [1, 0, 0], "y1"),
    "tensor": fpsens.tensor,
    "operator": lambda p: fpsens.hessian_operator(p, None, "y1"),
    "newton step": lambda p: fpsens.newton_step(p, None, "y1", "gmres", block=np.eye(3)),
}


@pytest.mark.parametrize("call", SECOND_ORDER)
def test_a_wrong_second_adjoint_spoils_only_what_uses_it(call):
    problem, exact = with_fault(("second_adjoint",), 1e-3, entry=3)
    with pytest.raises(fpsens.ConvergenceError, match="second adjoint does not agree"):
        SECOND_ORDER[call](problem)
    assert CALLS["gradient"](problem) == pytest.approx(exact[1][1], rel=1e-7)


@pytest.mark.parametrize("method", ["newton-cg", "one-shot", "L-BFGS-B"])
def test_an_optimisers_end_is_tested_too(method):
    problem = random_contraction(1, slowest=0.9, m=1)
    problem.E = np.abs(problem.E)
    right = problem.adjoint

    def adjoint(z, x, wbar, ybar):
        zbar, xbar = right(z, x, wbar, ybar)
        return zbar, xbar + 1e-3 * ybar[0] * (x - problem.x0)  # no fault at the first design

    problem.adjoint = adjoint
    found = fpsens.minimize(problem, method=method)
    assert not found.success
    assert np.array_equal(found.x, problem.x0) or "does not agree" in found.message


def kinked(slope):
    """The solution z = a lies exactly on a kink of the step."""

    def g(z, a):
        side = np.sign(z - 1)
        return (z + a) / 2 + slope * np.abs(z - 1), 0.5 + slope * side, 0.5, 0, 0

    return Pointwise(g, 1.0, np.linspace(0, 2, 6))


@pytest.mark.parametrize("tol", [1e-4, 1e-8, 1e-12])
def test_kinks_at_the_solution_end_soon_with_a_tol_that_can_be_met(tol):
    with pytest.raises(fpsens.ConvergenceError, match=r"kinks.*Ask for tol=") as caught:
        fpsens.gradient(kinked(1e-3), tol=tol)
    assert caught.value.result.sweeps < 400
    advised = float(str(caught.value).split("tol=")[1].split()[0])
    assert fpsens.gradient(kinked(1e-3), tol=advised).gradient == pytest.approx(12, rel=advised)


@pytest.mark.parametrize("slope", [1e-4, 1e-6])
def test_a_slight_kink_is_found_where_the_derivative_is_the_mean_of_its_sides(slope):
    problem = kinked(slope)
    problem.first = np.ones(6)
    with pytest.raises(fpsens.ConvergenceError, match="kinks"):
        fpsens.gradient(problem)


def test_a_kink_beside_the_solution_does_no_harm():
    for distance in (1e-6, 1e-4):
        found = fpsens.gradient(kinked(0.1), [1 + distance]).gradient
        assert found == pytest.approx(6 * (2 + distance / 0.8) / 0.8, rel=1e-8)


def test_a_kink_in_the_design_alone_gets_a_note():
    def g(z, a):
        return z / 2 + 1 + max(a, 0), 0.5, 1.0 * (a >= 0), 0, 0

    result = fpsens.gradient(Pointwise(g, 0.0, 0.0))
    assert result.gradient == pytest.approx(6)
    assert "one-sided" in result.notes[0]


def test_the_tests_cost_a_few_sweeps():
    problem = random_contraction(3, slowest=0.9, m=1)
    problem.well_posed = True
    untested = trial(problem, problem.x0, np.ones(1))
    assert 0 < fpsens.gradient(problem).sweeps - untested.sweeps <= 3


@pytest.mark.parametrize(
    ("fault", "kink", "found"),
    [(0, 0, (False, False)), (1e-4, 0, (True, False)), (0, 1e-5, (False, True))],
)
def test_an_inflection_is_cleared_early_and_hides_nothing(fault, kink, found):
    steps = []

    def line(h):
        steps.append(h)
        # The square closes the gap between the two sides at the first step.
        return np.array([h - 0.018 * h**2 + 1e4 * h**3 + kink * abs(h)])

    assert compare(line, np.zeros(1), np.array([1 + fault]), 1.0)[2:4] == found
    assert (len(steps) == 6) == (not any(found))
