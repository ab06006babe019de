"""Directions from a polynomial in the operator, as a wrapped solver's process gives them."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fpsens
from fpsens.iteration.algebra.space import Space
from fpsens.iteration.linear import krylov, polynomial
from fpsens.problems import Bratu
from support.batched import by_roots, with_polynomials
from support.members import trial

SIZE = 30


def roots_for(matrix, degree):
    return polynomial._gmres_roots(Space(Bratu(4), SIZE), lambda v: matrix @ v, degree)


@given(st.integers(0, 1000), st.integers(3, 8))
def test_the_roots_leave_what_least_squares_does(seed, degree):
    noise = np.random.default_rng(seed).normal(size=(SIZE, SIZE))
    matrix = np.eye(SIZE) - (noise + noise.T) / 20
    start = np.random.default_rng(0).normal(size=SIZE)
    powers = np.array([np.linalg.matrix_power(matrix, k + 1) @ start for k in range(degree)]).T
    least = start - powers @ np.linalg.lstsq(powers, start, rcond=None)[0]
    direction = by_roots(lambda v: matrix @ v, start, roots_for(matrix, degree))
    assert_allclose(start - matrix @ direction, least, atol=1e-7)


def test_no_polynomial_hides_a_mode_that_overshoots():
    gains = np.linspace(0.01, 1.5, SIZE)
    assert roots_for(np.diag(gains), 8)
    assert not roots_for(np.diag([*gains[1:], 2.5]), 8)


def test_a_spectrum_that_is_not_real_gets_plain_steps():
    assert not roots_for(np.eye(SIZE) - 0.9 * np.roll(np.eye(SIZE), 1, axis=0), 6)


def test_useless_roots_cost_products_and_no_accuracy(monkeypatch):
    exact = fpsens.gradient(Bratu(12), tol=1e-11)
    monkeypatch.setattr(polynomial, "_gmres_roots", lambda *_: [1e-4, -0.02, 0.3])
    with with_polynomials():
        result = fpsens.gradient(Bratu(12))
    assert result.sweeps > exact.sweeps
    assert_allclose(result.gradient, exact.gradient, atol=1e-8 * np.abs(exact.gradient).max())


@pytest.mark.parametrize("name", ["Markov", "Boundary", "Multistable"])
def test_conserved_frozen_and_several_solutions(name):
    with with_polynomials():
        assert {trial(name, seed, size=24).outcome for seed in range(2)} == {"right"}


def test_a_solve_that_outgrows_the_subspace_takes_longer_directions():
    """Upwind transport carries a residual one cell in each product, so nothing shortens its way."""
    size, degrees = 600, []
    shift = np.eye(size) - np.eye(size, k=-1)
    space = Space(Bratu(4), size)
    source = polynomial.Polynomial(space)
    source._roots, source._wait = [1.0] * 3, 0

    class Improver:
        falter, lengthen = source.falter, source.lengthen

        def improved(self, v):
            degrees.append(len(roots := source.roots(None, None)))
            return by_roots(shift.__matmul__, v, roots), len(roots) - 1

    with mock.patch.object(krylov, "SMALL_SIZE", 0):
        subspace = krylov.Subspace(space, shift.__matmul__, Improver())
        solution, _ = subspace.solve(np.eye(size)[0], 1e-10, 4 * size)
    assert_allclose(solution, np.ones(size), atol=1e-8)
    assert degrees[0] == 3 and degrees[-1] >= 12


def test_a_polynomial_that_takes_over_from_slow_plain_directions_does_not_stall():
    gains = 1 - 0.976 * np.cos(np.linspace(0, np.pi, size := 2000))
    space, degrees = Space(Bratu(4), size), iter([1] * 16)
    roots = polynomial._gmres_roots(space, gains.__mul__, 16)

    class Improver:
        def improved(self, v):
            return (v, 0) if next(degrees, 0) else (by_roots(gains.__mul__, v, roots), 15)

    rhs = np.ones(size)
    solution, _ = krylov.Subspace(space, gains.__mul__, Improver()).solve(rhs, 1e-8, 200)
    assert_allclose(solution, 1 / gains, rtol=1e-6)
