"""Every method on functions whose minima are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, OptimizeResult, lsq_linear

import fpsens
import fpsens.problems
from fpsens.optimize.methods.choice import NAMES
from support.landscapes import ROSENBROCK, Landscape, linear, quadratic, random_hessian, separable

MAIN = ["newton-cg", "one-shot", "L-BFGS-B", "SLSQP"]
BOUNDED = [*MAIN, "gauss-newton", "TNC", "trust-constr", "Nelder-Mead", "COBYLA"]
BOWL = quadratic([[3, 1], [1, 2]], centre=np.array([1.0, -2.0]), offset=5.0)
WELLS = separable(lambda v: (v**2 - 1) ** 2, lambda v: 4 * v**3 - 4 * v, lambda v: 12 * v**2 - 4)


@pytest.mark.parametrize("method", [n for n in NAMES if n not in ("defect-correction", "gmres")])
def test_every_method_finds_the_minimum_and_counts_every_sweep(method):
    problem, x0 = Landscape([0, 0], f=BOWL), np.array([3.0, 1.0])
    result = fpsens.minimize(problem, x0, method=method)
    assert isinstance(result, OptimizeResult)
    assert result.success and result.status == 0, result.message
    assert result.x == pytest.approx([1, -2], abs=1e-4)
    assert result.fun == pytest.approx(BOWL[0](result.x), abs=1e-8)
    assert result.jac == pytest.approx(BOWL[1](result.x), abs=1e-8)
    assert result.sweeps == problem.calls
    assert result.result.converged and len(result.history["value"]) == result.nit + 1
    assert list(x0) == [3, 1]


@pytest.mark.parametrize("method", MAIN)
def test_rosenbrock(method):
    result = fpsens.minimize(Landscape([-1.2, 1], f=ROSENBROCK), method=method)
    assert result.success, result.message
    assert result.x == pytest.approx([1, 1], abs=1e-4)
    if method != "SLSQP":
        assert (np.diff(result.history["value"]) < 1e-12).all()


@pytest.mark.parametrize("method", MAIN)
@pytest.mark.parametrize(
    ("height", "width", "offset"),
    [(1e-12, 1, 0), (1e12, 1, 0), (1, 1e-6, 0), (1, 1e6, 0), (1, 1, 1e7)],
)
def test_units_do_not_matter(method, height, width, offset):
    centre = width * np.array([1.0, 2.0, -1.0])
    bowl = quadratic(height / width**2 * random_hessian(3, 30, 0), centre, offset)
    result = fpsens.minimize(Landscape(np.zeros(3), f=bowl), method=method)
    assert result.success, result.message
    assert result.x == pytest.approx(centre, rel=1e-4)


@pytest.mark.parametrize("method", MAIN)
def test_a_start_at_the_minimum_succeeds_at_once(method):
    problem = Landscape([-1.2, 1], f=ROSENBROCK)
    again = fpsens.minimize(problem, [1 + 1e-9, 1 - 1e-9], method=method)
    assert again.success and again.nit <= 2
    level = fpsens.minimize(Landscape([0, 0], f=quadratic(np.eye(2))), method=method)
    assert level.success and level.nit == 0


@pytest.mark.parametrize("method", MAIN)
def test_a_steep_start_does_not_make_a_large_gradient_look_small(method):
    steep = separable(lambda v: np.exp(v) - v, lambda v: np.exp(v) - 1, np.exp)
    result = fpsens.minimize(Landscape([30.0], f=steep), method=method)
    assert result.success, result.message
    assert abs(result.x[0]) < 1e-2


@pytest.mark.parametrize("method", MAIN)
def test_an_objective_without_a_minimum_is_no_success(method):
    result = fpsens.minimize(Landscape([1, 1], f=linear([1, 2])), method=method, max_iter=15)
    assert not result.success and result.fun < 0


@pytest.mark.parametrize("x0", [[0, 0], [2, 0], [1e-3, -1e-2]])
def test_newton_leaves_maxima_and_saddles(x0):
    result = fpsens.minimize(Landscape(x0, f=WELLS))
    assert result.success
    assert np.abs(result.x) == pytest.approx([1, 1], abs=1e-6)


@pytest.mark.parametrize("method", BOUNDED)
def test_the_solver_never_sees_a_design_outside_the_bounds(method):
    problem = Landscape([9, 9], f=BOWL)
    result = fpsens.minimize(problem, method=method, bounds=[(None, 4), (-1, 3)])
    assert result.success, result.message
    assert result.x == pytest.approx([2 / 3, -1], abs=1e-4)
    seen = np.array(list(problem.designs.values()))
    assert seen[:, 0].max() <= 4 and seen[:, 1].min() >= -1 and seen[:, 1].max() <= 3


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(1, 9), st.sampled_from(["newton-cg", "one-shot"]))
def test_bounded_quadratics_agree_with_an_active_set_method(seed, n, method):
    random = np.random.default_rng(seed)
    hessian, centre = random_hessian(n, 300, seed), 2 * random.normal(size=n)
    low, high = -random.uniform(0, 2, n), random.uniform(0.1, 2, n)
    root = np.linalg.cholesky(hessian).T
    exact = lsq_linear(root, root @ centre, (low, high), method="bvls").x
    problem = Landscape(random.uniform(low, high), f=quadratic(hessian, centre))
    result = fpsens.minimize(problem, method=method, bounds=Bounds(low, high))
    assert result.success, result.message
    assert result.x == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    "limits",
    [
        {"bounds": (-1, None)},
        {"bounds": [(-1, np.inf)]},
        {"bounds": np.array([[-5, 5], [-1, 5]])},
        {"bounds": Bounds(-1, 5)},
        {"bounds": {"x1": (-1, None)}},
        {"bounds": zip([None, -1], [None, -1], strict=True)},
        {"fixed": "x1"},
        {"fixed": [1]},
        {"fixed": {"x1": -1}},
    ],
)
def test_ways_to_hold_a_variable(limits):
    result = fpsens.minimize(Landscape([0, -1], f=BOWL), **limits)
    assert result.success
    assert result.x == pytest.approx([2 / 3, -1], abs=1e-7)


@pytest.mark.parametrize("method", MAIN)
def test_tolerances_are_kept(method):
    problem = Landscape([-1.2, 1], f=ROSENBROCK)
    first = np.linalg.norm(ROSENBROCK[1](problem.x0))
    loose = fpsens.minimize(problem, method=method, tol=1e-4)
    assert loose.success and np.linalg.norm(ROSENBROCK[1](loose.x)) <= 1e-4 * first
    absolute = fpsens.minimize(problem, method=method, options={"gtol": 1e-7})
    assert absolute.success and np.abs(ROSENBROCK[1](absolute.x)).max() <= 1e-7


@pytest.mark.parametrize("method", MAIN)
def test_a_tolerance_below_rounding_ends_with_a_good_design_and_no_success(method):
    problem = fpsens.problems.Bratu(4, wall="top")
    result = fpsens.minimize(problem, np.ones(4), method=method, tol=1e-19)
    assert not result.success and result.status in (2, 5)
    assert np.abs(result.jac).max() < 1e-6 and result.nit < 150


def test_the_design_inner_product_preconditions():
    scales = np.geomspace(1, 1e6, 30)

    class Weighted(Landscape):
        def design_inner(self, a, b):
            return float(a @ (scales * b))

        def design_riesz(self, gradient):
            return gradient / scales

    for method in ("newton-cg", "one-shot"):
        problem = Weighted(np.zeros(30), f=quadratic(np.diag(scales), scales**-0.5))
        result = fpsens.minimize(problem, method=method)
        assert result.success and result.nit <= 8 and result.nhev <= 25
        assert result.x == pytest.approx(scales**-0.5, rel=1e-6)
