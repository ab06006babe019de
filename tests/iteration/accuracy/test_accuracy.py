"""tol is a promise: true errors, by direct dense solves, against tol and against the estimates."""

import numpy as np
import pytest

import fpsens
from fpsens.problems import Bratu
from support import dense
from support.contraction import Contraction, random_contraction, with_eigenvalues
from support.promise import TOLERANCES, every_answer, ratios


def calls(problem, x, weights, direction):
    return [
        lambda **o: fpsens.solve(problem, x, **o),
        lambda **o: fpsens.gradient(problem, x, weights, **o),
        lambda **o: fpsens.hessian_vector(problem, x, direction, weights, **o),
        lambda **o: fpsens.tangent(problem, x, direction, **o),
        lambda **o: fpsens.hessian(problem, x, weights, **o),
        lambda **o: fpsens.jacobian(problem, x, corrected=True, **o),
        lambda **o: fpsens.tensor(problem, x, **o),
    ]


@pytest.mark.parametrize(("accelerate", "seeds"), [(True, 16), (False, 3)])
def test_random_contractions(accelerate, seeds):
    found = []
    for seed in range(seeds):
        random = np.random.default_rng(seed)
        problem = random_contraction(seed, slowest=None if accelerate else 0.96)
        weights, direction = random.normal(size=2), random.normal(size=3)
        exact = every_answer(*problem.exact(problem.x0), weights, direction)
        for call in calls(problem, problem.x0, weights, direction):
            tol = random.choice(TOLERANCES)
            schedule = random.choice(["auto", "piggyback", "two-phase"])
            found += ratios(call(tol=tol, accelerate=accelerate, schedule=schedule), exact, tol)
    assert np.median(found) <= 30


class InOtherUnits(fpsens.Problem):
    """The same responses, with the state multiplied by ``units``."""

    def __init__(self, problem, units):
        self.p, self.u = problem, units
        self.x0, self.design_names = problem.x0, problem.design_names
        self.response_names = problem.response_names

    def initial_state(self, x):
        return self.p.initial_state(x) * self.u

    def residual(self, z, x):
        return self.p.residual(z / self.u, x) * self.u

    def response(self, z, x):
        return self.p.response(z / self.u, x)

    def residual_tangent(self, z, x, dz, dx):
        return self.p.residual_tangent(z / self.u, x, dz / self.u, dx) * self.u

    def response_tangent(self, z, x, dz, dx):
        return self.p.response_tangent(z / self.u, x, dz / self.u, dx)

    def adjoint(self, z, x, wbar, ybar):
        zbar, xbar = self.p.adjoint(z / self.u, x, wbar * self.u, ybar)
        return zbar / self.u, xbar

    def second_adjoint(self, z, x, wbar, ybar, dz, dx, dwbar):
        u = self.u
        dzbar, dxbar = self.p.second_adjoint(z / u, x, wbar * u, ybar, dz / u, dx, dwbar * u)
        return dzbar / u, dxbar


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("ratio", [1e-3, 1e-6, 1e-10, 1e-14])
def test_a_slow_trace_field_beside_a_large_fast_one(ratio, accelerate):
    fast = with_eigenvalues(np.linspace(-0.7, 0.7, 40))
    slow = with_eigenvalues([0.96, *np.linspace(-0.9, 0.9, 39)], seed=1)
    driving = 0.01 * np.random.default_rng(0).normal(size=(40, 40))
    problem = Contraction(np.block([[fast, 0 * fast], [driving, slow]]), bend=1e-3)
    weights, direction = np.array([1.0, 0]), np.array([1.0, -1, 2])
    exact = every_answer(*problem.exact(problem.x0), weights, direction)
    scaled = InOtherUnits(problem, np.repeat([1e5, 1e5 * ratio], 40))
    for call, tol in zip(
        calls(scaled, problem.x0, weights, direction), (1e-8, 1e-4, 1e-8), strict=False
    ):
        ratios(call(tol=tol, accelerate=accelerate), exact, tol)


def bratu(u):
    x, direction = np.full(12, u), np.eye(12)[0]
    known = dense.bratu(x)
    y, weights = np.array([known.value]), np.ones(1)
    exact = every_answer(y, known.gradient[None], known.hessian[None], weights, direction)
    return calls(Bratu(), x, weights, direction), exact


@pytest.mark.parametrize("u", [2.2, 2.23])
def test_bratu_near_the_fold(u):
    everything, exact = bratu(u)
    found = [
        r for tol in TOLERANCES for c in everything[:5] for r in ratios(c(tol=tol), exact, tol)
    ]
    assert np.median(found) <= 30


@pytest.mark.parametrize(("tol", "schedule"), [(1e-3, "piggyback"), (1e-10, "auto")])
def test_bratu_near_the_fold_without_acceleration(tol, schedule):
    everything, exact = bratu(2.2)
    result = everything[2](tol=tol, schedule=schedule, accelerate=False)
    assert np.median(ratios(result, exact, tol)) <= 30


def test_acceleration_saves_a_factor_of_20_on_bratu_and_keeps_the_branch():
    fast, plain = fpsens.gradient(Bratu()), fpsens.gradient(Bratu(), accelerate=False)
    assert 20 * fast.sweeps <= plain.sweeps
    assert fast.state == pytest.approx(plain.state, abs=1e-7)
    assert fast.plain_converges
    assert 1 / (1 - fast.rate) == pytest.approx(284, rel=0.1)


@pytest.mark.parametrize("accelerate", [True, False])
def test_bratu_beyond_the_fold_has_no_solution(accelerate):
    with pytest.raises(fpsens.ConvergenceError, match=r"state .* diverges \(rate .* no solution"):
        fpsens.gradient(Bratu(), [2.6] * 12, accelerate=accelerate)
