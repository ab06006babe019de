"""Conductivity: its multigrid cycle, its limit on fine grids, and the user's own data."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

import fpsens
from fpsens import InputError
from fpsens.problems import Conductivity
from support import dense


def cycle_rate(n, u):
    """The contraction of the plain iteration, by the power method."""
    problem, error = Conductivity(n, observations=0), np.random.default_rng(0).random((n - 1) ** 2)
    cycle, matrix = problem.preconditioner(error, u, error, None), problem.linearize(error, u)
    for _ in range(12):
        error /= np.linalg.norm(error)
        error -= cycle.apply(matrix.apply(error))
    return np.linalg.norm(error)


def islands(n):
    blocks = np.random.default_rng(1).random((n // 5 + 1,) * 2) < 0.3
    return np.kron(blocks, np.ones((5, 5)))[:n, :n].ravel()


@pytest.mark.parametrize("n", [3, 4, 7, 16, 31, 33, 50, 97, 129, 190])
def test_the_cycle_contracts_alike_on_every_grid(n):
    assert cycle_rate(n, np.zeros(n * n)) < 0.06
    assert cycle_rate(n, np.random.default_rng(n).normal(size=n * n)) < 0.15
    assert cycle_rate(n, np.log(100) * islands(n)) < 0.25
    assert cycle_rate(n, -np.log(1e6) * islands(n)) < 0.25


def test_gradients_converge_where_islands_conduct_a_million_times_better():
    problem, x = Conductivity(40), np.log(1e6) * islands(40)
    found = fpsens.gradient(problem, x)
    direction = np.random.default_rng(0).normal(size=1600)
    ahead, behind = (fpsens.solve(problem, x + t * direction, tol=1e-11).y for t in (1e-4, -1e-4))
    assert found.gradient @ direction == pytest.approx((ahead - behind)[0] / 2e-4, rel=1e-5)
    assert found.sweeps < 100


@pytest.mark.parametrize("accelerate", [True, False])
def test_the_engine_agrees_with_a_direct_solve(accelerate):
    x, seen = np.random.default_rng(0).normal(size=49), np.linspace(0, 1, 36)
    found = fpsens.hessian(Conductivity(7, observations=seen), x, accelerate=accelerate)
    exact = dense.conductivity(x, np.full(36, 10), np.eye(36), np.full(36, 1 / 49), seen, 1e-3)
    for name in "gradient", "hessian":
        wanted = getattr(exact, name)
        assert getattr(found, name) == pytest.approx(wanted, abs=1e-8 * np.abs(wanted).max())


def test_the_state_is_second_order_accurate():
    """y = sin(pi x) sin(2 pi y) for u = x + 2 y; it tells rows from columns too."""

    def state(x, y):
        return np.sin(np.pi * x) * np.sin(2 * np.pi * y)

    def source(x, y):
        slope = np.cos(np.pi * x) * np.sin(2 * np.pi * y)
        slope += 4 * np.sin(np.pi * x) * np.cos(2 * np.pi * y)
        return np.exp(x + 2 * y) * (5 * np.pi**2 * state(x, y) - np.pi * slope)

    errors = []
    for n in 15, 30, 60:
        problem = Conductivity(
            n, source=source, observations=state, truth=lambda x, y: x + 2 * y, regularization=0
        )
        errors.append(np.sqrt(fpsens.solve(problem, problem.truth).y[0]))
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.03)


@pytest.mark.parametrize("where", [{}, {"region": (0.13, 0.57, 0.21, 0.9)}])
def test_the_synthetic_case_is_one_continuous_problem(where):
    values, norms = [], []
    for n in 32, 64, 128:
        problem = Conductivity(n, noise=0.05, **where)
        found = fpsens.gradient(problem)
        steepest = problem.design_riesz(found.gradient)
        values.append(found.value)
        norms.append(problem.design_inner(steepest, steepest))
    for first, second, third in values, norms:
        assert abs(third - second) < min(abs(second - first) / 2.5, 0.01 * third)


def test_the_misfit_of_the_truth_is_the_noise():
    problem = Conductivity(24, noise=0.1, regularization=0)
    found = fpsens.solve(problem, problem.truth)
    assert 2 * found.y[0] == pytest.approx(0.1**2 * np.sum(found.state**2) / 24**2, rel=1e-6)
    assert problem.identity() == Conductivity(24, noise=0.1, regularization=0).identity()
    exact = Conductivity(24, noise=0, regularization=0, points=[[0.2, 0.7], [0.9, 0.35]])
    assert exact.response(found.state, exact.truth)[0] < 1e-16


def test_points_observe_by_bilinear_interpolation():
    random = np.random.default_rng(0)
    points, z = np.vstack([random.random((9, 2)), [[0, 0], [1, 1], [1, 0.3]]]), random.random(25)
    grid = np.pad(z.reshape(5, 5), 1).T
    seen = RegularGridInterpolator([np.linspace(0, 1, 7)] * 2, grid)(points)
    problem = Conductivity(6, points=points, observations=np.arange(12), regularization=0.5)
    expected = np.mean((seen - np.arange(12)) ** 2) / 2 + 0.5 / 2 * 4
    assert problem.response(z, np.full(36, 2))[0] == pytest.approx(expected, rel=1e-13)
    assert problem.truth is None


@pytest.mark.parametrize(
    ("region", "area"),
    [
        ((0.13, 0.57, 0.2, 0.9), 0.44 * 0.7),
        (np.array([0.13, 0.57, 0.2, 0.9]), 0.44 * 0.7),
        (lambda x, y: (x < 0.35) & (y > 0.75), 0.06),
        (np.eye(9, dtype=bool), 0.09),
        (np.eye(11), 0.09),
    ],
)
def test_a_region_weighs_by_its_area(region, area):
    problem = Conductivity(10, region=region, observations=3)
    assert problem.response(np.ones(81), problem.x0)[0] == pytest.approx(2 * area)


def test_a_box_and_a_function_mean_the_same_region():
    z = np.random.default_rng(0).random(81)
    box = Conductivity(10, region=(0.05, 0.35, 0.75, 0.95))
    function = Conductivity(10, region=lambda x, y: (x < 0.35) & (y > 0.75))
    assert box.response(z, box.x0) == pytest.approx(function.response(z, box.x0))
    assert pickle.loads(pickle.dumps(function)).identity() == function.identity()


def test_the_design_inner_product_is_that_of_l2():
    problem, (a, b) = Conductivity(5), np.random.default_rng(0).random((2, 25))
    assert problem.design_inner(a, b) == pytest.approx(np.mean(a * b))
    assert problem.design_inner(problem.design_riesz(a), b) == pytest.approx(a @ b)


def test_a_million_names_are_never_stored():
    names = Conductivity(1000, points=[0.5, 0.5], observations=0).design_names
    tracemalloc.start()
    shown = len(names), names[0], names[1001], names[-1], names[2:4]
    size = len(pickle.dumps(names)) + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert shown == (10**6, "u[0,0]", "u[1,1]", "u[999,999]", ["u[0,2]", "u[0,3]"])
    assert size < 10**6
    assert Conductivity(2).design_names == ["u[0,0]", "u[0,1]", "u[1,0]", "u[1,1]"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"source": np.ones((4, 4))}, r"source must be .* shape \(3, 3\)"),
        ({"source": lambda x, y: np.nan * x}, "source must be finite"),
        ({"observations": [1, 2]}, "observations must be"),
        ({"observations": 0, "noise": 0.1}, "noise is for synthetic"),
        ({"points": [[0.5, 1.5]]}, "Point 0.*outside"),
        ({"points": [0.1, 0.2, 0.3]}, r"rows \(x, y\)"),
        ({"points": np.empty((0, 2))}, r"rows \(x, y\)"),
        ({"points": [[0.5, 0.5]], "observations": [1, 2]}, "each of the 1 points"),
        ({"points": [[0.5, 0.5]], "region": 1}, "not both"),
        ({"region": (0.5, 0.2, 0, 1)}, "left, right"),
        ({"region": (0, 0.05, 0, 1)}, "no inner vertex"),
        ({"region": -1}, "negative"),
        ({"regularization": -1}, "regularization"),
        ({"truth": 1000}, "logarithm"),
        ({"noise": -1}, "noise"),
        ({"seed": 0.5}, "seed"),
    ],
)
def test_bad_data_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Conductivity(4, **options)


def test_a_design_that_would_overflow_is_refused():
    with pytest.raises(InputError, match="logarithm"):
        fpsens.solve(Conductivity(4), np.full(16, 800))
