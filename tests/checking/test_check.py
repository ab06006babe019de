"""`check` passes what is right and names each planted mistake."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsens
from support.contraction import random_contraction
from support.steps import Pointwise


def failures(problem):
    report = fpsens.check(problem)
    assert not report.passed
    assert "FAILED" in str(report)
    return {finding.name: finding.message for finding in report.failures}


@pytest.fixture
def problem():
    return random_contraction(0, slowest=0.7, pairs=4)


@given(seed=st.integers(0, 10_000))
def test_correct_derivatives_pass(seed):
    report = fpsens.check(random_contraction(seed, pairs=4))
    assert report.passed, report


def test_a_kink_at_the_first_state_is_no_mistake():
    def upwind(z, a):
        return a - np.abs(z) / 2, -np.sign(z) / 2, 1, 0, 0

    assert fpsens.check(Pointwise(upwind, 1.0, np.zeros(5))).passed


def test_a_wrong_adjoint_fails_the_dot_product(problem):
    right = problem.adjoint
    problem.adjoint = lambda *seeds: tuple(part * (1 + 1e-7) for part in right(*seeds))
    assert {"dot product, step", "dot product, response"} <= set(failures(problem))


def test_a_dependence_that_the_derivatives_miss_names_the_design_variable(problem):
    right = problem.residual
    problem.residual = lambda z, x: right(z, x) + 1e-3 * x[1]
    found = failures(problem)
    assert set(found) == {"Taylor, step"}
    assert "with respect to x1 does not match" in found["Taylor, step"]


def test_a_missing_curvature_fails_at_second_order_only(problem):
    problem.second_adjoint = lambda z, x, wbar, ybar, dz, dx, dwbar: problem.adjoint(
        z, x, dwbar, 0 * ybar
    )
    assert set(failures(problem)) == {"Taylor, second order"}


def test_a_wrong_transpose_of_the_preconditioner_is_found(problem):
    class Lopsided(fpsens.Preconditioner):
        def apply(self, w):
            return w + 0.01 * np.roll(w, 1)

    problem.preconditioner = lambda *arguments: Lopsided()
    assert set(failures(problem)) == {"dot product, preconditioner"}


def test_state_outside_z_fails_repeatability(problem):
    right, hidden = problem.residual, [0.0]

    def residual(z, x):
        before, hidden[0] = hidden[0], z[0]
        return right(z, x) + 1e-3 * before

    problem.residual = residual
    assert "carries state outside z" in failures(problem)["repeatability"]


def test_a_design_variable_without_effect_is_named():
    idle = Pointwise(lambda z, a: (z / 2 + 1, 0.5, 0, 0, 0), 1.0, 0.0)
    assert "no effect on the step or the responses: a." in str(failures(idle))


def test_a_design_variable_at_a_stationary_point_has_an_effect():
    def step(z, a):
        return z / 2 + np.cos(a), 0.5, -np.sin(a), 0, 0

    assert "no effect" not in str(fpsens.check(Pointwise(step, 0.0, 1.0)))


def root(z, a):
    return a * np.array([1, 0])[: len(z)] + np.sqrt(z), 0.5 / np.sqrt(z), 1, -0.25 * z**-1.5, 0


def test_a_nan_in_the_derivative_alone_is_told_with_its_states():
    report = fpsens.check(Pointwise(root, 1.0, [0.0, 0.0]))
    assert "only in the derivative" in report.failures[0].message
    assert "Found: first state, after 20 steps, near the solution" in str(report)


def test_what_the_iteration_leaves_behind_is_only_noted():
    problem = Pointwise(root, 1.0, 0.0)
    report = fpsens.check(problem)
    assert report.passed
    assert [(f.name, f.where) for f in report.findings if f.note] == [
        ("finite derivatives", "first state")
    ]
    z = (3 + np.sqrt(5)) / 2
    slope = (z + 1) / (1 - 0.5 / np.sqrt(z))
    assert fpsens.gradient(problem, None, schedule="piggyback").gradient == pytest.approx([slope])


def test_state_outside_z_fails_even_if_only_the_first_state_shows_it():
    problem = Pointwise(lambda z, a: (z / 2 + a, 0.5, 1, 0, 0), 1.0, 0.0)
    right, calls = problem.residual, itertools.count()
    problem.residual = lambda z, x: right(z, x) + 1e-6 * next(calls) * (z == 0)
    assert "repeatability" in failures(problem)


def test_a_mistake_in_a_branch_that_only_the_solution_takes_is_found():
    def late(z, a):
        return 0.99 * z + a + 1e-3 * np.maximum(z - 90, 0), 0.99, 1, 0, 0

    report = fpsens.check(Pointwise(late, 1.0, 0.0))
    assert {finding.where for finding in report.failures} == {"near the solution"}
