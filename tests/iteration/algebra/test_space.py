"""The Fortran arithmetic on states, against numpy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from fpsens.iteration.algebra.space import Space
from support.steps import logistic


@given(
    length=st.sampled_from([1, 3, 511, 513, 2049, 9000, 61_003]),
    rows=st.integers(1, 11),
    others=st.integers(1, 11),
)
def test_every_kernel(length, rows, others):
    random, space = np.random.default_rng(length), Space(logistic(2), length)
    a, b = random.normal(size=(rows, length)), random.normal(size=(others, length))
    factors = random.normal(size=(min(rows, others), rows))
    mixed = a.copy()
    space.mix(factors, mixed)
    for found, expected in [
        (space.inner(a[0], b[0]), a[0] @ b[0]),
        (space.inners(a, b[0]), a @ b[0]),
        (space.gram(a, b), a @ b.T),
        (space.add_rows(b[0].copy(), factors[0], a), b[0] + factors[0] @ a),
        (space.store(np.empty(length), a[0], 3.0), 3 * a[0]),
        (mixed, np.vstack([factors @ a, a[len(factors) :]])),
    ]:
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13 * length)
