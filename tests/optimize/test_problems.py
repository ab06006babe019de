"""The optimisers on the built-in problems."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from scipy.optimize import minimize as scipy_minimize

import fpsens
from fpsens.optimize.methods import one_shot
from fpsens.problems import Airfoil, Bratu, Conductivity, Potential


@pytest.mark.parametrize("method", ["newton-cg", "gauss-newton", "one-shot", "L-BFGS-B", "gmres"])
def test_bratus_minimum(method):
    result = fpsens.minimize(Bratu(wall="top"), np.full(12, 2.2), method=method, tol=1e-8)
    assert result.success, result.message
    assert result.fun == pytest.approx(16.595767782140, abs=1e-10)
    assert result.x[0] == pytest.approx(1.3215510835, abs=1e-6)


def test_one_shot_costs_a_few_plain_solves_however_fine_the_grid():
    factors = []
    for n in (12, 24, 48):
        problem, x0 = Bratu(n, wall="top"), np.ones(n)
        result = fpsens.minimize(problem, x0, method="one-shot")
        assert result.success
        factors.append(result.sweeps / fpsens.solve(problem, x0, accelerate=False).sweeps)
    assert 1 > factors[0] > factors[1] > factors[2]


def test_one_shot_moves_the_design_while_the_state_lags_and_lowers_its_merit(monkeypatch):
    problem, rises, lags = Bratu(wall="top"), [], []
    take = one_shot.OneShot._take

    def watched(self, trial):
        rises.append(self._merit(trial) - self._merit(self._now))
        state = trial.point.solutions[0].z
        lags.append(np.abs(state - fpsens.solve(problem, trial.point.x, tol=1e-12).state).max())
        take(self, trial)

    monkeypatch.setattr(one_shot.OneShot, "_take", watched)
    assert fpsens.minimize(problem, method="one-shot").success
    assert max(rises) < 1e-11
    assert max(lags) > 1e-4 and lags[-1] < 1e-7


def test_bounds_on_bratu_agree_with_scipy_on_a_reduced_function():
    problem, x0, bounds = Bratu(8, wall="top"), np.full(8, 1.2), [(0.9, 1.3)] * 8
    reduced = fpsens.ReducedFunction(problem, tol=1e-10)
    options = {"ftol": 1e-15, "gtol": 1e-9}
    exact = scipy_minimize(reduced.fun, x0, jac=reduced.jac, bounds=bounds, options=options).x
    assert 0 < np.isin(exact, (0.9, 1.3)).sum() < 8
    for method in ("newton-cg", "one-shot"):
        result = fpsens.minimize(problem, x0, method=method, bounds=bounds)
        assert result.success and result.x == pytest.approx(exact, abs=1e-5)


def test_newton_counts_do_not_grow_with_the_grid():
    results = [fpsens.minimize(Conductivity(n)) for n in (16, 32, 64)]
    counts = [result.nit for result in results]
    assert all(result.success for result in results) and max(counts) <= 1.3 * min(counts) < 16
    assert results[2].sweeps < 1.3 * results[1].sweeps


@pytest.mark.parametrize("bounds", [None, (-0.3, 0.3)])
def test_the_methods_agree_on_an_inversion(bounds):
    problem = Conductivity(16)
    newton = fpsens.minimize(problem, bounds=bounds)
    assert np.corrcoef(newton.x, problem.truth)[0, 1] > 0.6
    for method in ("gauss-newton", "one-shot", "L-BFGS-B"):
        result = fpsens.minimize(problem, method=method, bounds=bounds)
        assert result.success and result.x == pytest.approx(newton.x, abs=1e-4)


def test_one_shot_with_many_bounds_and_a_constraint():
    problem, mean = Conductivity(16), LinearConstraint(np.ones(256), 5, 5)
    shot, nested = (
        fpsens.minimize(problem, method=method, bounds=(-0.2, 0.2), constraints=mean, tol=1e-6)
        for method in ("one-shot", "SLSQP")
    )
    assert shot.success and nested.success and (np.abs(shot.x) == 0.2).sum() > 20
    assert shot.x == pytest.approx(nested.x, abs=1e-3) and shot.x.sum() == pytest.approx(5)


@pytest.mark.parametrize("method", ["defect-correction", "gmres"])
def test_steps_from_the_kkt_system(method):
    problem = Potential(16, mach=0.5)
    exact = -np.linalg.solve((at := fpsens.hessian(problem)).hessian, at.gradient)
    result = fpsens.minimize(problem, method=method, modifier=problem.modifier(2))
    assert result.success and result.nit <= 4 and not result.notes
    assert result.x == pytest.approx(exact, abs=1e-8)


def test_a_diverging_defect_correction_hands_over_and_says_so():
    result = fpsens.minimize(Potential(16), method="defect-correction")
    assert result.success and "took over" in result.notes[0] and "rate" in result.notes[0]


def test_one_shot_and_a_nested_method_find_the_same_airfoil():
    wing = Airfoil(cells=32, bumps=4)
    area = {
        "type": "ineq",
        "fun": lambda x: wing.shape.area(x[2:]) - wing.shape.area(wing.x0[2:]),
        "jac": lambda x: np.append([0, 0], wing.shape.area_gradient()),
    }
    limits = {"fixed": ["alpha", "mach"], "constraints": [{"lift": "start"}, area], "tol": 1e-6}
    first = fpsens.solve(wing).y
    nested, shot = (fpsens.minimize(wing, None, "drag", m, **limits) for m in ("SLSQP", "one-shot"))
    assert nested.success and shot.success and shot.sweeps < nested.sweeps
    assert shot.x == pytest.approx(nested.x, abs=1e-6) and list(shot.x[:2]) == [1.25, 0.8]
    assert shot.y[0] == pytest.approx(first[0], rel=1e-5) and shot.y[1] < 0.8 * first[1]
    assert area["fun"](shot.x) > -1e-10
