"""Constraints on responses and on the design, conditions, and fits to data."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, least_squares

import fpsens
from fpsens.optimize.formulation.quadratic_model import constrained_minimum
from fpsens.problems import Bratu
from support.contraction import random_contraction
from support.landscapes import Landscape, linear, quadratic, random_hessian

CONSTRAINED = ["SLSQP", "one-shot", "trust-constr"]


def on_a_sphere(x0=(1.0, 0.5, -0.3)):
    """The least of 2 x0 + x1 + 2 x2 on the unit sphere is at -(2, 1, 2) / 3."""
    return Landscape(x0, cost=linear([2, 1, 2]), radius=quadratic(2 * np.eye(3)))


@pytest.mark.parametrize("method", CONSTRAINED)
@pytest.mark.parametrize("limit", [1.0, (None, 1.0)])
def test_a_constraint_on_a_response(method, limit):
    problem = on_a_sphere()
    result = fpsens.minimize(problem, None, "cost", method, constraints={"radius": limit})
    assert result.success, result.message
    assert result.x == pytest.approx(-np.array([2, 1, 2]) / 3, abs=1e-5)
    assert result.multipliers == pytest.approx([1.5], abs=1e-4)
    assert result.maxcv < 1e-6 and result.y[1] == pytest.approx(1)
    assert result.sweeps == problem.calls


@pytest.mark.parametrize("method", CONSTRAINED)
def test_a_constraint_with_bounds_and_one_that_does_not_bind(method):
    constraints = [{"radius": 1.0}, LinearConstraint([[1, 1, 1]], -10, 10)]
    result = fpsens.minimize(
        on_a_sphere(), None, "cost", method, bounds={"x1": (0, 2)}, constraints=constraints
    )
    assert result.success, result.message
    assert result.x == pytest.approx([-(0.5**0.5), 0, -(0.5**0.5)], abs=1e-5)


@pytest.mark.parametrize("method", ["SLSQP", "one-shot"])
@pytest.mark.parametrize(
    "form",
    [
        lambda p: {"radius": "start"},
        lambda p: {"type": "eq", "fun": lambda x: x @ x - 1, "jac": lambda x: 2 * x},
        lambda p: ({"type": "ineq", "fun": lambda x, r: r - x @ x, "args": (1.0,)},),
        lambda p: NonlinearConstraint(lambda x: [x @ x, x[0]], -np.inf, [1, 5]),
        lambda p: NonlinearConstraint("radius", 1, 1),
        lambda p: NonlinearConstraint(fpsens.ReducedFunction(p, "radius").fun, 1, 1),
    ],
)
def test_forms_of_a_constraint(method, form):
    problem = on_a_sphere([0.6, 0, -0.8])
    result = fpsens.minimize(problem, None, "cost", method, constraints=form(problem))
    assert result.success, result.message
    assert result.x == pytest.approx(-np.array([2, 1, 2]) / 3, abs=1e-5)
    assert result.sweeps == problem.calls


def test_the_default_method_takes_a_sparse_linear_constraint():
    plane = LinearConstraint(sparse.csr_array([[1.0, 1.0]]), 2, 2)
    result = fpsens.minimize(Landscape([5, 0], f=quadratic(np.eye(2))), constraints=plane)
    assert result.success and result.x == pytest.approx([1, 1])


def test_one_shot_takes_a_constraint_twice():
    twice = [
        {"radius": 1.0},
        {"type": "eq", "fun": lambda x: 2 * x @ x - 2, "jac": lambda x: 4 * x},
    ]
    result = fpsens.minimize(on_a_sphere(), None, "cost", "one-shot", constraints=twice)
    assert result.success and result.fun == pytest.approx(-3)


@pytest.mark.parametrize("method", ["SLSQP", "one-shot"])
def test_constraints_that_cannot_hold(method):
    result = fpsens.minimize(
        on_a_sphere(), None, "cost", method, bounds=(1, 2), constraints={"radius": 1.0}
    )
    assert not result.success and result.status == 4
    assert "meets the constraints" in result.message
    assert result.maxcv == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize("method", ["SLSQP", "one-shot"])
def test_an_early_end_returns_a_feasible_design_that_is_better_than_the_first(method):
    problem = on_a_sphere([0.6, 0, -0.8])
    result = fpsens.minimize(problem, None, "cost", method, constraints={"radius": 1}, max_iter=2)
    assert result.status == 1 and result.fun < -1
    assert result.x @ result.x == pytest.approx(1, abs=2e-4)


@given(st.integers(0, 10**6), st.integers(1, 12), st.integers(0, 6))
def test_the_quadratic_programme_meets_its_optimality_conditions(seed, n, m):
    random = np.random.default_rng(seed)
    hessian, gradient = random_hessian(n, 1e3, seed), 30 * random.normal(size=n)
    rows, inside = random.normal(size=(m, n)), random.normal(size=n)
    every = np.vstack([rows, np.eye(n)])
    low, high = every @ inside + random.uniform(0.01, 1, (2, m + n)) * [[-1], [1]]
    low[: min(m, n) // 2] = high[: min(m, n) // 2] = (every @ inside)[: min(m, n) // 2]
    inverse = np.linalg.inv(hessian)
    step, multipliers, residual = constrained_minimum(
        lambda v: v @ inverse, gradient, rows, low, high
    )
    factors = np.append(multipliers, residual - gradient - multipliers @ rows)
    reached = every @ step
    assert hessian @ step + residual == pytest.approx(0, abs=1e-5)
    assert (low - 1e-7 <= reached).all() and (reached <= high + 1e-7).all()
    assert factors * (reached - np.where(factors > 0, high, low)) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize("method", ["newton-cg", "one-shot", "L-BFGS-B"])
def test_conditions_are_weighted_into_one_objective(method):
    # (x1 - x0)^2 / 2 at x0 = 1 with weight 3 and at x0 = 5 with weight 1 is least at x1 = 2.
    problem = Landscape([0, 0], f=quadratic([[1, -1], [-1, 1]]))
    result = fpsens.minimize(problem, method=method, conditions=[{"x0": 1, "weight": 3}, {"x0": 5}])
    assert result.success and result.x[1] == pytest.approx(2, abs=1e-6)
    assert result.fun == pytest.approx(6) and result.y[:, 0] == pytest.approx([0.5, 4.5], abs=1e-5)
    assert [r.x[0] for r in result.result] == [1, 5] and result.sweeps == problem.calls


@pytest.mark.parametrize("method", ["SLSQP", "one-shot"])
def test_a_constraint_holds_at_every_condition(method):
    problem = Landscape([0, 0, 0], f=quadratic(np.eye(3)), g=linear([1, 1, 1]))
    conditions, limit = [{"x0": 1}, {"x0": -1}], {"g": (3, None)}
    result = fpsens.minimize(problem, None, "f", method, conditions=conditions, constraints=limit)
    assert result.success and result.x[1:] == pytest.approx([2, 2], abs=1e-6)


@pytest.mark.parametrize(
    "pool", [lambda: ThreadPoolExecutor(2), lambda: ProcessPoolExecutor(1, get_context("spawn"))]
)
def test_an_executor_changes_neither_the_answer_nor_the_count(pool):
    problem, conditions = Bratu(4, wall="top"), [{0: 1.0}, {0: 1.5}]
    alone = fpsens.minimize(problem, np.ones(4), method="L-BFGS-B", conditions=conditions)
    with pool() as executor:
        spread = fpsens.minimize(
            problem, np.ones(4), method="L-BFGS-B", conditions=conditions, executor=executor
        )
    assert spread.success and np.array_equal(spread.x, alone.x) and spread.sweeps == alone.sweeps


@pytest.mark.parametrize("method", ["gauss-newton", "newton-cg", "one-shot", "L-BFGS-B"])
@pytest.mark.parametrize("noise", [0.0, 0.3])
def test_a_fit_to_data_agrees_with_scipy_on_direct_solves(method, noise):
    problem, random = random_contraction(3, slowest=0.9, pairs=3, m=7), np.random.default_rng(1)
    data = problem.exact(problem.x0 + 0.1)[0] + noise * random.normal(size=7)
    weights = random.uniform(0.5, 2, 7)
    exact = least_squares(
        lambda x: weights**0.5 * (problem.exact(x)[0] - data), problem.x0, xtol=1e-13, ftol=1e-13
    )
    result = fpsens.minimize(problem, None, weights, method, data=data)
    assert result.success, result.message
    assert result.x == pytest.approx(exact.x, abs=1e-5)
    assert result.fun == pytest.approx(exact.cost, abs=1e-9) and result.y.shape == (7,)
