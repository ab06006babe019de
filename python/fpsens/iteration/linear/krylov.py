"""A minimal-residual Krylov method that keeps its subspace from one right-hand side to the next.

It holds directions Z and orthonormal images C with A Z = C R. A new right-hand side is first
projected on C, then the space grows as in GMRES. When it is full it shrinks to the slowest modes
(deflated restarting), which are what makes a fixed-point iteration slow.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...problem import Array
from ..algebra.blas import serial_blas
from ..algebra.space import Space

Operator = Callable[[Array], Array]
#: Told the relative residual after each product; answers whether to go on.
Observer = Callable[[float], bool]

_CAPACITY = 32
_SMALL_SIZE, _SMALL_CAPACITY = 1000, 160
_LARGEST_CAPACITY = 256


class Subspace:
    """What is known of one operator A."""

    def __init__(self, space: Space, operator: Operator) -> None:
        self.space, self.operator = space, operator
        self.used = 0
        self._directions = self._images = self._triangle = np.empty((0, 0))
        self._inherited = 0

    def solve(
        self, rhs: Array, reduction: float, most: int, observe: Observer | None = None
    ) -> tuple[Array, float]:
        """v with A v near rhs, after at most ``most`` products, and the relative residual."""
        space = self.space
        solution = np.zeros(space.length)
        first = size = cycle_start = space.norm(rhs)
        if not 0 < first < math.inf:
            return solution, first
        if not self._adopt(observe):
            return solution, 1.0
        residual = rhs.copy()
        factors = []
        if self.used:
            projection = space.inners(self._images[: self.used], residual)
            size = space.norm(space.add_rows(residual, -projection, self._images[: self.used]))
            factors = list(projection)
        direction = None
        for _ in range(most):
            if size <= reduction * first:
                break
            if self.used == len(self._triangle):
                self._accumulate(solution, factors)
                self._make_room(grow=size > 0.7 * cycle_start and all(factors))
                factors, direction, cycle_start = [0.0] * self.used, None, size
            source, factor = (residual, 1 / size) if direction is None else (direction, 1.0)
            if not self._extend(source, factor):
                break
            image = self._images[self.used - 1]
            factors.append(space.inner(image, residual))
            space.add_rows(residual, np.array([-factors[-1]]), image[None])
            before, size = size, space.norm(residual)
            # Both extend the same Krylov space; the choice keeps the directions independent.
            direction = None if size < 0.7 * before else image
            if observe and not observe(size / first):
                break
        self._accumulate(solution, factors)
        return solution, size / first

    def replace_operator(self, operator: Operator) -> None:
        """Go on with a nearby operator, keeping the slowest modes as first directions."""
        if self.used:
            self._shrink(min(self.used // 4, 10))
            self._inherited, self.used = self.used, 0
        self.operator = operator

    def ritz_pairs(self) -> tuple[Array, Array, Callable[[int], Array]]:
        """Approximate eigenvalues of A, their residual norms, and a way to get each vector."""
        k = self.used
        directions, triangle = self._directions[:k], self._triangle[:k, :k]
        overlap = self.space.gram(directions, directions)
        projected = self.space.gram(directions, self._images[:k])
        with serial_blas():
            lengths, axes = np.linalg.eigh(overlap)
            independent = lengths > 1e-10 * lengths[-1]
            basis = axes[:, independent] / np.sqrt(lengths[independent])
            values, vectors = np.linalg.eig(basis.T @ projected @ triangle @ basis)
            vectors = basis @ vectors
            squares = np.sum(np.abs(triangle @ vectors) ** 2, axis=0) - np.abs(values) ** 2

        def vector(i: int) -> Array:
            return self.space.add_rows(np.zeros(self.space.length), vectors[:, i].real, directions)

        return values, np.sqrt(np.maximum(squares, 0)), vector

    def _adopt(self, observe: Observer | None) -> bool:
        inherited, self._inherited = self._inherited, 0
        for row in range(inherited):
            self._extend(self._directions[row].copy())
            if observe and not observe(1.0):
                return False
        return True

    def _extend(self, direction: Array, factor: float = 1.0) -> bool:
        """Add a direction, unless its image brings nothing new."""
        space, k = self.space, self.used
        images = self._images
        direction = space.store(self._directions[k], direction, factor)
        image = space.store(images[k], self.operator(direction))
        column = space.inners(images[: k + 1], image)
        whole = length = math.sqrt(column[k])
        if k:
            length = space.norm(space.add_rows(image, -column[:k], images[:k]))
        if length < 0.05 * whole:  # cancellation has cost orthogonality
            again = space.inners(images[:k], image)
            length = space.norm(space.add_rows(image, -again, images[:k]))
            column[:k] += again
        largest = max(whole, self._triangle[0, 0] if k else 0.0)
        if not 1e-13 * largest < length < math.inf:
            return False
        image *= 1 / length
        column[k] = length
        self._triangle[: k + 1, k] = column
        self.used += 1
        return True

    def _accumulate(self, solution: Array, factors: list[float]) -> None:
        if k := self.used:
            with serial_blas():
                weights = np.linalg.solve(self._triangle[:k, :k], factors).astype(float)
            self.space.add_rows(solution, weights, self._directions[:k])

    def _make_room(self, grow: bool) -> None:
        k = self.used
        if k == 0:
            self._allocate(_SMALL_CAPACITY if self.space.size <= _SMALL_SIZE else _CAPACITY)
        elif grow and 2 * k <= _LARGEST_CAPACITY:
            self._allocate(2 * k)
        else:
            self._shrink(k // 3)

    def _allocate(self, capacity: int) -> None:
        old = self._directions, self._images, self._triangle
        self._directions = np.empty((capacity, self.space.length))
        self._images = np.empty((capacity, self.space.length))
        self._triangle = np.zeros((capacity, capacity))
        if k := self.used:
            self._directions[:k], self._images[:k], self._triangle[:k, :k] = old

    def _shrink(self, keep: int) -> None:
        """Keep the harmonic Ritz vectors whose eigenvalues are nearest to zero."""
        k, self.used = self.used, 0
        if keep == 0:
            return
        directions, images, triangle = (
            self._directions[:k],
            self._images[:k],
            self._triangle[:k, :k],
        )
        overlap = self.space.gram(images, directions)
        with serial_blas():
            inverses, vectors = np.linalg.eig(np.linalg.solve(triangle, overlap))
            order = np.argsort(-np.abs(inverses))
            slowest = [i for i in order[:keep] if inverses[i].imag >= 0] or order[:1]
            columns = [vectors[:, i].real for i in slowest]
            columns += [vectors[:, i].imag for i in slowest if inverses[i].imag]
            kept = np.linalg.qr(np.array(columns).T)[0]
            rotation, smaller = np.linalg.qr(triangle @ kept)
        self.space.mix(kept.T, directions)
        self.space.mix(rotation.T, images)
        self.used = len(smaller)
        self._triangle[: self.used, : self.used] = smaller
