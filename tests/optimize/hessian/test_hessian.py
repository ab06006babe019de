"""The two routes to second derivatives, the operator and its eigenpairs."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigh
from scipy.sparse.linalg import LinearOperator, cg

import fpsens
from fpsens.iteration.algebra.counting import Counted
from fpsens.optimize.formulation.misfit import Misfit
from fpsens.optimize.hessian.products import ReducedHessian
from fpsens.problems import Bratu, Conductivity
from support.contraction import random_contraction
from support.landscapes import Landscape, quadratic, random_hessian


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_both_routes_agree_with_direct_solves(seed):
    problem, weights = random_contraction(seed), np.array([1.0, -0.5])
    exact = np.tensordot(weights, problem.exact(problem.x0)[2], 1)
    base = fpsens.gradient(problem, None, weights, tol=1e-10)
    hessian = ReducedHessian(problem, base.state, base.x, base.adjoint, weights)
    first, second = np.random.default_rng(seed).normal(size=(2, 3))
    close = {"abs": 1e-7 * np.abs(exact).max()}
    assert hessian.product(second, 1e-11) == pytest.approx(exact @ second, **close)
    assert hessian.bilinear(first, second, 1e-11) == pytest.approx(first @ exact @ second, **close)


@settings(max_examples=10)
@given(st.integers(0, 10**6), st.sampled_from([1e-3, 1e-6, 1e-9]))
def test_the_operator_keeps_its_tolerance(seed, tol):
    problem = random_contraction(seed)
    exact = problem.exact(problem.x0)[2][1]
    operator = fpsens.hessian_operator(problem, None, "y1", tol=tol)
    assert np.abs(operator @ np.eye(3) - exact).max() <= 3 * tol * np.abs(exact).max()


def test_the_operator_serves_scipy_and_reuses_its_subspaces():
    problem = Counted(Bratu(wall="top"))
    operator, unit = fpsens.hessian_operator(problem), np.eye(12)[0]
    assert isinstance(operator, LinearOperator)
    before = problem.sweeps
    assert (operator @ unit)[:2] == pytest.approx([27.8626286278, 13.3534857153], rel=1e-8)
    first, before = problem.sweeps - before, problem.sweeps
    assert operator.T @ unit == pytest.approx(operator @ unit)
    assert problem.sweeps - before < first / 2
    assert operator @ cg(operator, unit, rtol=1e-9)[0] == pytest.approx(unit, abs=1e-6)
    assert not (operator @ np.zeros(12)).any()


def test_gauss_newton_is_exact_where_the_fit_is_and_positive_elsewhere():
    problem = Conductivity(6, noise=0, regularization=0)

    def dense(x, **options):
        return fpsens.hessian_operator(problem, x, **options) @ np.eye(36)

    at_truth = dense(problem.truth, gauss_newton=True, atol=1e-16)
    assert at_truth == pytest.approx(dense(problem.truth, atol=1e-16), abs=1e-10)
    away = problem.truth + 1
    assert np.linalg.eigvalsh(dense(away))[0] < -1e-6
    assert np.linalg.eigvalsh(dense(away, gauss_newton=True))[0] > -1e-12


def test_the_misfits_derivatives():
    problem, data, weights = random_contraction(1, m=4), np.arange(4.0), np.array([1, 2, 0, 3.0])
    y, jacobian, tensor = problem.exact(problem.x0)
    normal = jacobian.T * weights @ jacobian
    exact = Misfit(problem, data, weights, gauss_newton=False)
    assert fpsens.check(exact).passed
    assert fpsens.hessian(exact, None, "misfit").hessian == pytest.approx(
        normal + np.tensordot(weights * (y - data), tensor, 1), rel=1e-6
    )
    base = fpsens.gradient(exact, None, "misfit")
    rough = Misfit(problem, data, weights, gauss_newton=True)
    hessian = ReducedHessian(rough, base.state, base.x, 0 * base.state, np.eye(5)[4])
    assert hessian.product(np.ones(3), 1e-10) == pytest.approx(normal.sum(axis=1), rel=1e-6)


@pytest.mark.parametrize("count", [1, 4, 20])
def test_eigenpairs_are_those_of_the_design_inner_product(count):
    hessian, mass = random_hessian(20, 1e4, 0) - 50 * np.eye(20), random_hessian(20, 5, 1)

    class Weighted(Landscape):
        def design_inner(self, a, b):
            return float(a @ mass @ b)

        def design_riesz(self, gradient):
            return np.linalg.solve(mass, gradient)

    values, vectors = fpsens.hessian_eigenpairs(
        Weighted(np.ones(20), f=quadratic(hessian)), count=count
    )
    assert values == pytest.approx(eigh(hessian, mass)[0][::-1][:count], rel=1e-6, abs=1e-4)
    assert vectors.T @ mass @ vectors == pytest.approx(np.eye(count), abs=1e-9)
    assert hessian @ vectors == pytest.approx(mass @ vectors * values, abs=1e-5 * values[0])


def test_repeated_eigenvalues_are_all_found():
    problem = Landscape(np.ones(15), f=quadratic(np.diag([9, 9, 9, *np.linspace(0, 2, 12)])))
    assert fpsens.hessian_eigenpairs(problem, count=4)[0] == pytest.approx([9, 9, 9, 2])


def test_leading_eigenvalues_converge_with_the_grid():
    coarse, fine = (fpsens.hessian_eigenpairs(Conductivity(n), count=3)[0] for n in (16, 32))
    assert coarse == pytest.approx(fine, rel=0.03)


def test_bad_arguments():
    with pytest.raises(fpsens.InputError, match="from 1 to 12"):
        fpsens.hessian_eigenpairs(Bratu(), count=13)
    with pytest.raises(fpsens.InputError, match="strict"):
        fpsens.hessian_operator(Bratu(), strict=False)
    with pytest.raises(fpsens.InputError, match="finite"):
        fpsens.hessian_operator(Bratu()) @ np.full(12, np.nan)
