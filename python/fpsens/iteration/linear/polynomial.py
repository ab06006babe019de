"""A polynomial in the operator as its preconditioner, for steps that are cheap beside the engine.

A direction p(A) r does nearly the work of as many plain ones as it takes products. But it is
orthogonalised once, and the solver's process makes it in one call, with no inner product. The
subspace takes any direction, so a poor polynomial costs time and never accuracy.

With every root of 1 - t p(t) at one, p(A) r is what so many plain steps add up to. That shrinks
whatever the plain iteration does. On a real spectrum, as Jacobi's, the roots of GMRES do far
better; on others they were seen to do no better, or much worse.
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
# Each plain step in a direction adds about this part to the products that a solve takes.
_WASTE = 0.13
_LEAST_DEGREE, _MOST_DEGREE = 3, 32
# Plain directions first, since a short solve would not repay the search for roots.
_PLAIN_DIRECTIONS = 16
# GMRES's roots waste less, so they start at twice the degree. After a cycle with little progress
# they are found again at twice that, up to so many times.
_MOST_RENEWALS = 2
# A root is real if its imaginary part is less than this part of it.
_NEARLY_REAL = 0.05


class Polynomial:
    """Of one solver, for F_z and its transpose alike. It outlasts a change of the frozen state."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._roots: list[float] = []
        self._wait, self._renewals = _PLAIN_DIRECTIONS, 0

    def roots(self, jacobian: BatchedLinearization, operator: Operator) -> list[float]:
        """For the next direction; none for a plain one."""
        self._wait -= 1
        if self._wait == 0:
            degree = _best_degree(jacobian, self._space)
            self._roots = [1.0] * degree
            if degree and self._renewals <= _MOST_RENEWALS:
                raised = min(2 * degree * 2**self._renewals, _MOST_DEGREE)
                self._roots = _gmres_roots(self._space, operator, raised) or self._roots
        return self._roots

    def falter(self) -> None:
        if any(root != 1 for root in self._roots):
            self._wait, self._renewals = 1, self._renewals + 1

    def lengthen(self) -> None:
        """A restart forgets most of its cycle, and can stall. More plain steps keep more in it."""
        if all(root == 1 for root in self._roots):
            self._roots = [1.0] * min(2 * len(self._roots), _MOST_DEGREE)


def _best_degree(jacobian: BatchedLinearization, space: Space) -> int:
    """From counted work, so that a run can be repeated to the bit."""
    try:
        jacobian.apply_transpose(np.zeros(space.length))
    except SolverError:
        return 0
    product = _PRODUCT + jacobian.work() / space.size
    direction = _ORTHOGONALISATION + _PYTHON / space.size
    degree = round(math.sqrt(direction / (_WASTE * product)))
    return min(degree, _MOST_DEGREE) if degree >= _LEAST_DEGREE else 0


def _gmres_roots(space: Space, operator: Operator, degree: int) -> list[float]:
    """Of the polynomial that shrinks a random vector most. None, unless all are real."""
    subspace = Subspace(space, operator)
    subspace.solve(space.random(0).normal(size=space.length), 0.0, degree)
    if subspace.used < degree:
        return []
    roots = 1 / subspace.harmonic_pairs()[0]
    # A root beyond two would hide an overshooting mode, which has to show in the run's subspace.
    if not np.all((np.abs(roots.imag) < _NEARLY_REAL * roots.real) & (roots.real < 2)):
        return []
    return _in_leja_order(roots.real.tolist())


def _in_leja_order(roots: list[float]) -> list[float]:
    """Each as far as possible from those before it, so that no partial product grows large."""
    ordered: list[float] = []
    while roots:
        distances = [math.prod(abs(root - other) for other in ordered or [0]) for root in roots]
        ordered.append(roots.pop(int(np.argmax(distances))))
    return ordered
