"""A polynomial in the operator as its preconditioner, for steps that are cheap beside the engine.

A direction p(A) r does nearly the work of as many plain ones as it takes products. But it is
orthogonalised once, and the solver's process makes it in one call, with no inner product. The
subspace takes any direction, so a poor polynomial costs time and never accuracy.
"""

from __future__ import annotations

import math

import numpy as np

from ...errors import SolverError
from ...problem import BatchedLinearization
from ..algebra.space import Space
from .krylov import Operator, Subspace

# Costs for each entry of the state, in units of one number that an adjoint records: a product
# beyond those numbers; the orthogonalisation of a direction; and, shared by all entries, Python.
_PRODUCT, _ORTHOGONALISATION, _PYTHON = 3.0, 30.0, 130_000.0
# Each degree adds about this part to the products that a solve takes.
_WASTE = 0.07
_LEAST_DEGREE, _MOST_DEGREE = 3, 32
# Plain directions first, since a short solve would not repay the search for roots.
_PLAIN_DIRECTIONS = 16
# The roots are found again after a cycle with little progress, up to so many times.
_MOST_RENEWALS = 3


class Polynomial:
    """Of one solver, for F_z and its transpose alike. It outlasts a change of the frozen state."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._roots: list[complex] = []
        self._wait, self._renewals = _PLAIN_DIRECTIONS, 0

    def roots(self, jacobian: BatchedLinearization, operator: Operator) -> list[complex]:
        """For the next direction; none for a plain one."""
        self._wait -= 1
        if self._wait == 0:
            degree = _best_degree(jacobian, self._space) * 2**self._renewals
            self._roots = _gmres_roots(self._space, operator, min(degree, _MOST_DEGREE))
        return self._roots

    def falter(self) -> None:
        if self._roots:
            self._roots, self._renewals = [], self._renewals + 1
            self._wait = 1 if self._renewals <= _MOST_RENEWALS else 0


def _best_degree(jacobian: BatchedLinearization, space: Space) -> int:
    """From counted work, so that a run can be repeated to the bit."""
    try:
        jacobian.apply_transpose(np.zeros(space.length))
    except SolverError:
        return 0
    product = _PRODUCT + jacobian.work() / space.size
    direction = _ORTHOGONALISATION + _PYTHON / space.size
    degree = round(math.sqrt(direction / (_WASTE * product)))
    return degree if degree >= _LEAST_DEGREE else 0


def _gmres_roots(space: Space, operator: Operator, degree: int) -> list[complex]:
    """Of the polynomial with value 1 at zero that shrinks a random vector most."""
    subspace = Subspace(space, operator)
    subspace.solve(np.random.default_rng(0).normal(size=space.length), 0.0, degree)
    if not degree or subspace.used < degree:
        return []
    values, residuals, _ = subspace.ritz_pairs()
    # A mode that repels the plain iteration has to show in the run's own subspace.
    if np.any(np.abs(1 - values) - 1 > residuals):
        return []
    inverses = subspace.harmonic_pairs()[0]
    return _in_leja_order([1 / complex(t) for t in inverses if t and t.imag <= 0])


def _in_leja_order(roots: list[complex]) -> list[complex]:
    """Each as far as possible from those before it, so that no partial product grows large."""
    ordered: list[complex] = []

    def remoteness(root: complex) -> float:
        earlier = [*ordered, *(other.conjugate() for other in ordered if other.imag)]
        return float(np.prod(np.abs(root - np.array(earlier or [0]))))

    while roots:
        ordered.append(max(roots, key=remoteness))
        roots.remove(ordered[-1])
    return ordered
