"""The Newton step by CG or GMRES, with the steps of the state and the adjoint eliminated.

The splitting's preconditioned matrix differs from the identity only through B^-1 H (Theorem 3.11 of
Arian, Battermann and Sachs), so GMRES on that is GMRES on the whole system, less the iterations
that only make v and w consistent, and its basis holds designs instead of states.

Both methods are written out because stopping on the error of the step takes the smallest
eigenvalue, which their own coefficients reveal.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...iteration.algebra.space import EPS
from ...problem import Array
from .design_block import Map
from .system import KKTSystem, Tolerance, largest

# GMRES restarts at whichever comes first: this many vectors, or this many numbers in them.
_MOST_VECTORS, _MOST_NUMBERS = 2000, 5 * 10**7
# However large the design, a shorter cycle would stagnate.
_FEWEST_VECTORS = 30
# A new column changes the weakest direction little, so a few steps of the power method follow it.
_POWER_STEPS = 3
# A small eigenvalue shows only in the product after the residual has come to hold it. So a drop of
# the residual by more than this factor is believed one iteration later.
_BELIEVED_DROP = 10
# The smallest eigenvalue seen is above the true one, so residual over eigenvalue gets this margin.
_SAFETY = 2
# Hessian products err by this part of tol, within what rounding allows and the methods bear.
_PRODUCT_ERROR, _TIGHTEST_PRODUCT, _LOOSEST_PRODUCT = 1e-3, 1e-11, 1e-5
# The first right-hand side has no earlier solve to build on, so its own go nearly to rounding.
_FIRST_REDUCTION = 1e-10
# Stagnation: a cycle leaves this part of the residual, and moves the step by this part of the last.
_STAGNANT_RESIDUAL, _STAGNANT_MOVE = 0.99, 0.5
_STALLED = "The step stopped improving: the Hessian is singular, or rounding hides the rest"


class Approximation(NamedTuple):
    solution: Array
    residual: Array
    #: B^-1 residual, and the least factor by which B^-1 H has been seen to scale a vector.
    preconditioned: Array
    smallest: float


Method = Callable[[Map, Map, Array], Iterator[Approximation]]


def conjugate_gradients(
    product: Map, precondition: Map, residual: Array
) -> Iterator[Approximation]:
    """The step towards a saddle is a Newton step too: at negative curvature, GMRES takes over."""
    from scipy.linalg import eigvalsh_tridiagonal

    solution, direction = np.zeros_like(residual), precondition(residual)
    size, carried = float(residual @ direction), 0.0
    # Lanczos's matrix.
    diagonal: list[float] = []
    beside: list[float] = []
    while size:
        if size < 0:
            raise InputError(
                "CG needs a positive definite preconditioner, and L_uu (I + modifier) or block is "
                "not. Use method='gmres', or leave them out."
            )
        image = product(direction)
        length = float(size / (direction @ image))
        if not 0 < length < math.inf:
            for rest in gmres(product, precondition, residual):
                yield rest._replace(solution=solution + rest.solution)
            return
        solution, residual = solution + length * direction, residual - length * image
        preconditioned = precondition(residual)
        diagonal.append(1 / length + carried)
        smallest = abs(eigvalsh_tridiagonal(diagonal, beside, "i", (0, 0))[0])
        yield Approximation(solution, residual, preconditioned, smallest)
        growth = float(residual @ preconditioned / size)
        direction, size = preconditioned + growth * direction, size * growth
        carried = growth / length
        beside.append(math.sqrt(abs(growth)) / length)


def gmres(product: Map, precondition: Map, residual: Array) -> Iterator[Approximation]:
    """One cycle, preconditioned on the left, so that what it minimises resembles the error."""
    n, first = len(residual), precondition(residual)
    most = min(n, _MOST_VECTORS, max(_FEWEST_VECTORS, _MOST_NUMBERS // n))
    basis, images = np.empty((2, most + 1, n))
    fit = _HessenbergFit(most, float(np.linalg.norm(first)))
    basis[0] = first / np.linalg.norm(first)
    for k in range(1, most + 1):
        images[k - 1] = product(basis[k - 1])
        vector, column = precondition(images[k - 1]), np.zeros(k + 1)
        for _ in range(2):
            overlaps = basis[:k] @ vector
            vector = vector - overlaps @ basis[:k]
            column[:k] += overlaps
        column[k] = rest = np.linalg.norm(vector) if k < n else 0
        basis[k] = vector / (rest or 1)
        if not fit.add(column):
            return
        solution, image = fit.factors @ basis[:k], fit.factors @ images[:k]
        yield Approximation(solution, residual - image, fit.left @ basis[: k + 1], fit.smallest)
        if not rest:
            return


class _HessenbergFit:
    """The least-squares problem of GMRES, updated in O(k^2) for each new column."""

    def __init__(self, most: int, size: float) -> None:
        self._size = size
        # Q^T and R^-1 of its QR factorisation.
        self._rotation, self._inverse = np.zeros((most + 1, most + 1)), np.zeros((most, most))
        self._rotation[0, 0] = 1
        self._weakest = self.factors = self.left = np.zeros(0)
        self.smallest = math.inf

    def add(self, column: Array) -> bool:
        """Sets ``factors``, what they leave, and the smallest singular value. False if singular."""
        k = len(column) - 1
        rotation, inverse = self._rotation[: k + 1, : k + 1], self._inverse[:k, :k]
        rotation[k, k] = 1
        *above, a, b = rotation @ column
        if not 0 < (pivot := math.hypot(a, b)) < math.inf:
            return False
        rotation[k - 1 :] = np.array([[a, b], [-b, a]]) / pivot @ rotation[k - 1 :]
        inverse[:, -1] = np.append(-(inverse[:-1, :-1] @ above), 1) / pivot
        self.factors = inverse @ (self._size * rotation[:k, 0])
        self.left = self._size * rotation[k, 0] * rotation[k]
        # The power method on R^-1, from the last column's answer.
        weakest = np.append(self._weakest, 1)
        for _ in range(_POWER_STEPS):
            image = inverse @ weakest
            weakest = image @ inverse
            weakest /= np.linalg.norm(weakest)
        self._weakest, self.smallest = weakest, float(1 / np.linalg.norm(inverse @ weakest))
        return bool(self.smallest > 0)


def with_errors(
    method: Method, product: Map, precondition: Map, defect: Array, smallest: float = math.inf
) -> Iterator[tuple[Approximation, float]]:
    """Each approximation of H^-1 defect, with an estimate of its worst entry's error."""
    before = largest(precondition(defect))
    for found in method(product, precondition, defect):
        smallest = min(smallest, found.smallest)
        after = largest(found.preconditioned)
        believed = max(after, before / _BELIEVED_DROP) if after else 0.0
        error = _SAFETY * believed / smallest if smallest else math.inf
        yield found._replace(smallest=smallest), error
        before = after


def solve_by_krylov(
    system: KKTSystem, method: Method, precondition: Map, tolerance: Tolerance
) -> str:
    """Cycles of ``method``, each checked by the true residual. Returns what went wrong, or ""."""
    now, smallest, moved = system.solution, math.inf, math.inf
    reduction = min(max(_PRODUCT_ERROR * tolerance.tol, _TIGHTEST_PRODUCT), _LOOSEST_PRODUCT)
    product = partial(system.hessian.product, reduction=reduction)
    defect = system.design_defect(_FIRST_REDUCTION)
    system.sizes.append(system.mean_size(defect))
    residual = precondition(defect)
    if not defect.any():
        now.error["step"] = 0.0
    while not now.error["step"] <= tolerance.allowed(now.step):
        if now.iterations >= tolerance.max_iter:
            return f"The limit of {tolerance.max_iter} iterations was reached"
        if not defect.any():
            return _STALLED
        start, estimate = now.step, math.inf
        for found, estimate in with_errors(method, product, precondition, defect, smallest):
            now.step, smallest = start + found.solution, found.smallest
            now.iterations += 1
            system.sizes.append(system.mean_size(found.residual))
            now.rate = (system.sizes[-1] / system.sizes[0]) ** (1 / now.iterations)
            enough = max(tolerance.allowed(now.step), EPS * largest(now.step))
            if estimate <= enough or now.iterations >= tolerance.max_iter:
                break
        system.design_defect()
        defect = system.design_defect()
        earlier_residual, earlier_move = residual, moved
        residual, moved = precondition(defect), largest(now.step - start)
        # Inexact products make the method's own residual too good. The true one may in turn be
        # mostly rounding, whose effect shows in how little the next cycle moves the step.
        true = _SAFETY * largest(residual) / smallest if smallest else math.inf
        now.error["step"] = max(estimate, min(true, moved + estimate), EPS * largest(now.step))
        stalled = not (
            np.linalg.norm(residual) < _STAGNANT_RESIDUAL * np.linalg.norm(earlier_residual)
            or 0 < moved < _STAGNANT_MOVE * earlier_move
        )
        if stalled and not now.error["step"] <= tolerance.allowed(now.step):
            return _STALLED
    return ""
