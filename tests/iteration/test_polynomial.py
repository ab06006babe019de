"""Directions from a polynomial in the operator, as a wrapped solver's process gives them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fpsens
from fpsens.iteration.algebra.space import Space
from fpsens.iteration.linear import polynomial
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
