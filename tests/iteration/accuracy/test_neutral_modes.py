"""Conserved totals, free levels, first states that matter, paths, and slow modes that hide."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fpsens
from support.diffusion import Diffusion
from support.steps import Stepped, affine

MODES = pytest.mark.parametrize("accelerate", [True, "derivatives", False])


def assert_close(found, exact, tol=3e-8):
    assert np.abs(found - exact).max() <= tol * np.abs(exact).max()


def assert_exact(result, problem):
    for name, exact in zip(("value", "gradient", "hessian"), problem.exact(result.x), strict=True):
        if getattr(result, name) is not None:
            assert_close(getattr(result, name), exact)


@MODES
def test_a_conserved_total_has_its_hessian(accelerate):
    problem = Diffusion(4)
    assert_exact(fpsens.hessian(problem, accelerate=accelerate), problem)


@pytest.mark.parametrize("function", [fpsens.gradient, fpsens.hessian])
def test_a_large_conserved_problem_costs_about_what_a_regular_one_does(function):
    conserved, regular = Diffusion(40), Diffusion(40, leak=1.0)
    found, usual = function(conserved), function(regular)
    assert_exact(found, conserved)
    assert_exact(usual, regular)
    assert found.sweeps <= 1.6 * usual.sweeps


def test_workers_and_stored_results_keep_the_totals(tmp_path):
    problem = Diffusion(4)
    with ThreadPoolExecutor(2) as pool:
        assert_exact(fpsens.hessian(problem, executor=pool), problem)
    fpsens.gradient(problem, checkpoint=tmp_path / "run")
    again = fpsens.gradient(problem, checkpoint=tmp_path / "run")
    assert again.iterations == 0
    assert_exact(again, problem)


@MODES
@pytest.mark.parametrize("change", [1e-7, 0.5])
def test_a_warm_start_takes_the_totals_of_the_new_design(accelerate, change):
    problem = Diffusion(4)
    start, x = fpsens.hessian(problem), problem.x0 + change
    assert_exact(fpsens.hessian(problem, x, start=start, accelerate=accelerate), problem)
    assert_close(fpsens.solve(problem, x, start=start).y, problem.exact(x)[0])


class Undeclared(Diffusion):
    initial_state_tangent = fpsens.Problem.initial_state_tangent
    initial_state_adjoint = fpsens.Problem.initial_state_adjoint
    initial_state_second_adjoint = fpsens.Problem.initial_state_second_adjoint


@pytest.mark.parametrize("function", [fpsens.gradient, fpsens.jacobian, fpsens.hessian])
@pytest.mark.parametrize("fill", [1.2, 0.0])
def test_a_first_state_without_its_derivatives_is_refused_only_where_it_matters(function, fill):
    with pytest.raises(fpsens.ConvergenceError, match="initial_state_tangent"):
        function(Undeclared(4), [1.0, fill])
    assert function(Undeclared(4, leak=1.0), [1.0, fill]).converged
    slope = fpsens.tangent(Undeclared(4), [1.0, fill], [1, 0]).tangent
    assert_close(slope, Diffusion(4).exact([1.0, fill])[1][0])


class Wall(Undeclared):
    """The first entry is a boundary value, which no step changes."""

    def __init__(self):
        super().__init__(3)
        self.L = self.L.toarray()
        self.L[0], self.sources[0] = 0, 0


def test_a_boundary_value_from_the_design_is_reset_in_a_warm_start():
    problem = Wall()
    warm = fpsens.solve(problem, [1, 2], start=fpsens.solve(problem))
    assert warm.state[0] == 4 * problem.first[0]
    assert_close(warm.y, fpsens.solve(problem, [1, 2]).y)
    with pytest.raises(fpsens.ConvergenceError, match="initial_state_tangent"):
        fpsens.jacobian(problem)


@pytest.mark.parametrize("method", ["tangent", "adjoint", "second_adjoint"])
def test_a_wrong_derivative_of_the_first_state_is_caught(method):
    problem, name = Diffusion(4), f"initial_state_{method}"
    assert fpsens.check(problem).passed
    right = getattr(Diffusion(4), name)
    setattr(problem, name, lambda *arguments: 1.001 * right(*arguments))
    assert name in str(fpsens.check(problem).failures[0].message)
    with pytest.raises(fpsens.ConvergenceError, match="At this design"):
        fpsens.hessian(problem)


class LocalSteps(Diffusion):
    """P depends on x, so the weights of what is conserved do, and P is not differentiated."""

    def preconditioner(self, z, x, w, previous):
        p, steps = fpsens.Preconditioner(), 0.6 + 0.3 * np.sin(x[0] + np.arange(len(z)))
        p.apply = p.apply_transpose = lambda v: steps * v
        return p


def test_a_path_that_depends_on_p_gives_the_value_and_no_derivative():
    problem = LocalSteps(3)
    z, x = problem.initial_state(problem.x0), problem.x0
    for _ in range(1000):
        z = z - problem.preconditioner(z, x, None, None).apply(problem.residual(z, x))
    result = fpsens.solve(problem)
    assert_close(result.y, problem.response(z, x))
    assert "path" in result.notes[0]
    with pytest.raises(fpsens.ConvergenceError, match="depend on the iteration's path"):
        fpsens.gradient(problem)


@pytest.mark.parametrize("method", ["newton-cg", "one-shot", "L-BFGS-B", "gmres", "gauss-newton"])
def test_optimisers_respect_a_total_that_the_design_sets(method):
    problem = Diffusion(4)
    extra = {"gmres": {"block": np.eye(2)}, "gauss-newton": {"data": [0.0]}}.get(method, {})
    found = fpsens.minimize(problem, method=method, tol=1e-7, **extra)
    assert found.success, found.message
    assert np.abs(problem.exact(found.x)[1]).max() < 1e-5


def test_the_newton_step_and_the_operator_respect_it_too():
    problem = Diffusion(4)
    _, gradient, hessian = problem.exact(problem.x0)
    assert_close(fpsens.newton_step(problem).step, -np.linalg.solve(hessian, gradient))
    assert_close(fpsens.hessian_operator(problem) @ np.eye(2), hessian)


@given(seed=st.integers(0, 10_000))
def test_a_weakly_driven_slow_mode_is_uncovered(seed):
    random = np.random.default_rng(seed)
    size, tol = random.choice([20, 90]), random.choice([1e-3, 1e-6, 1e-8])
    modes = np.linalg.qr(random.normal(size=(size, size)))[0]
    gains = np.append(10 ** random.uniform(-7, -4), np.linspace(0.1, 1.5, size - 1))
    z = modes @ np.append(10 ** random.uniform(-3, 0), np.ones(size - 1))
    matrix = modes @ np.diag(gains) @ modes.T
    function = [fpsens.solve, fpsens.jacobian, fpsens.gradient][seed % 3]
    result = function(affine(np.eye(size) - matrix, matrix @ z), tol=tol, strict=False)
    assert result.converged or (tol == 1e-8 and "rounding floor" in result.message)
    assert_close(result.y, z @ z / 2 + z.sum(), 3 * max(tol, 1e-7 * (not result.converged)))


@MODES
def test_an_undeclared_first_state_is_refused_however_the_state_is_found(accelerate):
    with pytest.raises(fpsens.ConvergenceError, match="initial_state_tangent"):
        fpsens.gradient(Undeclared(2), accelerate=accelerate)


@MODES
def test_a_conserved_total_is_not_taken_for_a_path(accelerate):
    assert not fpsens.gradient(Diffusion(5), accelerate=accelerate).notes


@MODES
@pytest.mark.parametrize("seed", [1e-10, 1e-20])
def test_an_epidemic_from_a_tiny_seed_is_not_over_before_it_began(accelerate, seed):
    def step(z, x):
        caught = x[0] * z[0] * z[1]
        return z + np.array([-caught, caught - z[1] / 4])

    problem = Stepped(step, [1, seed], [0.5])
    result = fpsens.gradient(problem, accelerate=accelerate)
    assert (result.value, *result.gradient) == pytest.approx(problem.by_plain_loop(700), rel=3e-8)


def excess(value):
    return value * (np.real(value) > 0)


def swinging(gather, padding, weight=1):
    """An oscillator that settles at x, beside a gauge in z[0] and entries that never change."""

    def step(z, x):
        speed = 0.9 * z[2] + 0.05 * (x[0] - z[1])
        return np.array([z[0] + gather(z), z[1] + 0.5 * z[2], speed, *z[3:]])

    return Stepped(step, [1, 0, 0] + [1] * padding, [0.8], reads=[[weight, 1, 0] + [0] * padding])


GAUGES = {
    "peak": lambda z: excess(z[1] - z[0]),
    "small dose": lambda z: 1e-4 * excess(z[1] - 1.1),
    "speed": lambda z: excess(-z[2] - 0.05),
    "band": lambda z: 1e-3 * excess((z[1] - 0.2) * (0.55 - z[1])),
}


@pytest.mark.parametrize("padding", [0, 30])
@pytest.mark.parametrize("gauge", GAUGES)
def test_what_only_the_middle_of_the_path_gathers(gauge, padding):
    problem = swinging(GAUGES[gauge], padding)
    value, slope = problem.by_plain_loop(800)
    assert value > 1.8 + 1e-6
    assert fpsens.solve(problem).y == pytest.approx(value, rel=3e-8)
    start = fpsens.solve(problem, [0.1])
    assert fpsens.tangent(problem, None, [1], start=start).tangent == pytest.approx(slope, rel=3e-8)


def test_a_gauge_that_the_path_never_reaches_changes_nothing():
    result = fpsens.gradient(swinging(lambda z: excess(z[1] - 2), 30))
    assert (result.value, *result.gradient) == pytest.approx((1.8, 1), rel=3e-8)


def test_entries_that_are_truly_frozen_cost_a_few_sweeps():
    padded, bare = (swinging(lambda z: 0, 300, weight=0) for _ in range(2))
    bare.well_posed = True
    result = fpsens.tangent(padded, None, [1])
    assert not result.notes
    assert result.sweeps <= fpsens.tangent(bare, None, [1]).sweeps + 25


def test_an_entry_that_may_be_a_gauge_costs_a_hundred_plain_steps_and_a_note():
    read, unread = (fpsens.tangent(swinging(lambda z: 0, 300, w), None, [1]) for w in (1, 0))
    assert "taken for constants" in read.notes[0]
    assert read.sweeps <= unread.sweeps + 100


def test_a_solver_may_fail_far_from_its_path():
    def gather(z):
        if abs(z[1]) > 3:
            raise ValueError("outside the table")
        return excess(z[1] - 1.1)

    problem = swinging(gather, 30)
    assert fpsens.solve(problem).y == pytest.approx(problem.by_plain_loop(800)[0], rel=3e-8)


@pytest.mark.parametrize("leak", [1e-5, 1e-7])
def test_a_total_that_leaks_slowly_along_a_curved_valley(leak):
    def step(z, x):
        flow = 0.3 * (z[0] - z[1] ** 2 / 4)
        return z - np.array([flow, -flow]) - leak * (z.sum() - x[0])

    result = fpsens.gradient(Stepped(step, [1, 0.5], [8.0]), tol=1e-6)
    assert (result.value, *result.gradient) == pytest.approx((4, 2 / 3), rel=3e-6)


@pytest.mark.parametrize("gain", [1e-6, 1e-9])
def test_a_slow_mode_beside_a_path_is_never_dropped(gain):
    def step(z, x):
        return z + np.array([(x[0] - z[1]) ** 2, 0.3 * (x[0] - z[1]), 1e-11 - gain * z[2]])

    problem = Stepped(step, [0, 0, 0], [0.8], reads=[[1, 0, 1]])
    with pytest.raises(fpsens.ConvergenceError, match="does not come to rest"):
        fpsens.gradient(problem)


@pytest.mark.parametrize("power", [2, 4])
def test_an_integral_of_the_error_is_no_inner_iteration(power):
    def step(z, x):
        return z + np.array([(x[0] - z[1]) ** power, 0.3 * (x[0] - z[1])])

    problem = Stepped(step, [0, 0], [0.8])
    assert fpsens.gradient(problem).gradient == pytest.approx(problem.by_plain_loop(200)[1], 3e-8)


def test_a_response_that_depends_on_the_path_does_not_slow_the_gradients_of_others():
    def step(z, x):
        return z + np.array([0.05 * (x[0] ** 2 - z[0]), x[0] * (x[0] ** 2 - z[0])])

    problem = Stepped(step, [0, 0], [0.8], responses=2)
    own, other = (fpsens.gradient(problem, None, weights) for weights in np.eye(2))
    assert own.y == pytest.approx([0.64, 20 * 0.8**3], rel=3e-8)
    assert (own.gradient, other.gradient) == pytest.approx((1.6, 60 * 0.64), rel=3e-8)
    assert 4 * own.sweeps < other.sweeps


def test_steps_that_fade_on_the_way_to_infinity_are_no_solution():
    with pytest.raises(fpsens.ConvergenceError, match="does not come to rest"):
        fpsens.solve(Stepped(lambda z, x: z + x * np.exp(-z), [0.3], [0.8]))


@pytest.mark.parametrize("gain", [1e-5, 1e-6, 1e-9])
def test_a_slow_mode_beside_a_conserved_total_is_never_dropped(gain):
    def step(z, x):
        flow = 0.3 * (z[0] - z[1] / 2)
        return z - np.array([flow, -flow, gain * (z[2] - x[0] / 100)])

    problem = Stepped(step, [1, 2, 0], [0.8], reads=[[1, 0, 1]])
    result = fpsens.gradient(problem, tol=1e-5, strict=gain >= 1e-6)
    assert not result.converged or result.gradient == pytest.approx(0.01, rel=3e-5)
