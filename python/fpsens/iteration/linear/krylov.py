"""A minimal-residual Krylov method that keeps its subspace from one right-hand side to the next.

It holds directions Z and orthonormal images C with A Z = C R. A new right-hand side is first
projected on C, then the space grows as in GMRES. When it is full it shrinks to the slowest modes
(deflated restarting), which are what makes a fixed-point iteration slow.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Protocol

import numpy as np

from ...problem import Array
from ..algebra.blas import serial_blas
from ..algebra.space import EPS, Space

Operator = Callable[[Array], Array]
#: Told the relative residual after each product; answers whether to go on.
Observer = Callable[[float], bool]

# Directions kept at first, and at most after doubling for stagnation.
_CAPACITY, _LARGEST_CAPACITY = 32, 256
# The same for a state so small that memory does not count.
SMALL_SIZE, _SMALL_CAPACITY, _LARGEST_SMALL_CAPACITY = 1000, 160, 512
# A product or a cycle that leaves more than this part of the residual has made little progress.
_LITTLE_PROGRESS = 0.7
# Gram-Schmidt is repeated if it leaves less than this part of a vector.
_REORTHOGONALISE = 0.05
# An image, or the square of a direction, adds nothing if less than this part of it is new.
_DEPENDENT_IMAGE, _DEPENDENT_SQUARE = 1e-13, 1e-10
# A vector that A shrinks by this factor is a null vector: plain steps would never remove it.
_NULL_GAIN = 1e-10
# From this gain on it is one too if its image takes no more than rounding off the residual.
_SMALL_GAIN, _IMAGE_ROUNDING = 1e-6, 10 * EPS
# Beside a null vector, a solution this many times its right-hand side is mostly that vector.
_MOSTLY_NULL = 1e4
# Slow modes that go on to a new operator: a quarter of the subspace, and at most these.
_INHERITED = 10
# A restart keeps the slowest modes, and leaves the rest of the room for new directions.
_RESTART_KEEPS_ONE_IN = 3


class Improver(Protocol):
    """A source of better directions than the residual itself."""

    def improved(self, v: Array) -> tuple[Array, int]:
        """A direction whose image is near v, and the products that it took; v itself took none."""

    def falter(self) -> None:
        """Its directions have made little progress."""

    def lengthen(self) -> None:
        """One solve has taken more of its directions than the subspace has room for."""


class Subspace:
    """What is known of one operator A."""

    def __init__(self, space: Space, operator: Operator, improver: Improver | None = None) -> None:
        self.space, self.operator, self._improver = space, operator, improver
        self.used = 0
        #: Whether the last solve ended on a null vector, with part of its residual out of reach.
        self.inconsistent = False
        self._directions = self._images = self._triangle = np.empty((0, 0))
        # R^-1, whose columns combine the directions to the preimage of each image.
        self._inverse = np.empty((0, 0))
        self._inherited = 0

    def solve(
        self, rhs: Array, reduction: float, most: int, observe: Observer | None = None
    ) -> tuple[Array, float]:
        """v with A v near rhs, after at most ``most`` products, and the relative residual."""
        space, self.inconsistent = self.space, False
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
        direction, improver, taken, products = None, self._improver, 0, 0
        while most > 0 and size > reduction * first:
            if self.used == len(self._triangle):
                self._accumulate(solution, factors)
                is_slow = size > _LITTLE_PROGRESS * cycle_start and all(factors)
                if is_slow and self.used and improver:
                    improver.falter()
                if improver and taken >= _CAPACITY:
                    improver.lengthen()
                    taken = 0
                self._make_room(grow=is_slow)
                factors, direction, cycle_start = [0.0] * self.used, None, size
            source, factor = (residual, 1 / size) if direction is None else (direction, 1.0)
            earlier_products = products
            source, products = improver.improved(source) if improver else (source, 0)
            # Images continue one polynomial's Krylov space. Another's must begin at the residual.
            has_changed = direction is not None and products != earlier_products
            if products:
                factor = 1 / (space.norm(source) or math.nan)
            most, taken = most - products - 1, taken + 1
            k, added = self.used, self._extend(source, factor)
            if products and not added:
                improver = None
                continue
            image = self._images[k]
            along = space.inner(image, residual) if added else 0.0
            if (null := self._null_vector(k, abs(along) / size)) is not None:
                self.used, self.inconsistent = k, True
                factors = self._beside(null, residual, factors, first)
                break
            if not added:
                break
            factors.append(along)
            space.add_rows(residual, np.array([-factors[-1]]), image[None])
            before, size = size, space.norm(residual)
            # Both extend the same Krylov space; the choice keeps the directions independent.
            direction = None if has_changed or size < _LITTLE_PROGRESS * before else image
            # As if each product had done its share.
            parts = (done / (products + 1) for done in range(1, products + 2))
            sizes = (before ** (1 - part) * size**part for part in parts)
            if observe and not all(observe(passed / first) for passed in sizes):
                break
        self._accumulate(solution, factors)
        return solution, size / first

    def project(self, rhs: Array) -> tuple[Array, Array]:
        """What `solve` gives without a product, and the residual that it leaves."""
        solution, residual = np.zeros_like(rhs), rhs.copy()
        if k := self.used:
            projection = self.space.inners(self._images[:k], rhs)
            self.space.add_rows(residual, -projection, self._images[:k])
            self._accumulate(solution, list(projection))
        return solution, residual

    def clear(self) -> None:
        self.used = self._inherited = 0

    def replace_operator(self, operator: Operator) -> None:
        """Go on with a nearby operator, keeping the slowest modes as first directions."""
        if self.used:
            self._shrink(min(self.used // 4, _INHERITED))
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
            independent = lengths > _DEPENDENT_SQUARE * lengths[-1]
            basis = axes[:, independent] / np.sqrt(lengths[independent])
            values, vectors = np.linalg.eig(basis.T @ projected @ triangle @ basis)
            vectors = basis @ vectors
            squares = np.sum(np.abs(triangle @ vectors) ** 2, axis=0) - np.abs(values) ** 2

        def vector(i: int) -> Array:
            return self.space.add_rows(np.zeros(self.space.length), vectors[:, i].real, directions)

        return values, np.sqrt(np.maximum(squares, 0)), vector

    def harmonic_pairs(self) -> tuple[Array, Array]:
        """The inverses of the harmonic Ritz values, and the directions' weights in each vector."""
        k = self.used
        overlap = self.space.gram(self._images[:k], self._directions[:k])
        with serial_blas():
            return np.linalg.eig(np.linalg.solve(self._triangle[:k, :k], overlap))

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
        if length < _REORTHOGONALISE * whole:  # cancellation has cost orthogonality
            again = space.inners(images[:k], image)
            length = space.norm(space.add_rows(image, -again, images[:k]))
            column[:k] += again
        largest = max(whole, self._triangle[0, 0] if k else 0.0)
        column[k] = length
        self._triangle[: k + 1, k] = column
        self._inverse[:k, k] = -np.einsum("ij,j", self._inverse[:k, :k], column[:k])
        self._inverse[k, k] = 1.0
        if not _DEPENDENT_IMAGE * largest < length < math.inf:
            return False
        image *= 1 / length
        self._inverse[: k + 1, k] /= length
        self.used += 1
        return True

    def _null_vector(self, k: int, progress: float) -> Array | None:
        """The combination of directions whose image is the k-th, if A all but annihilates it."""
        column, weights = self._triangle[: k + 1, k], self._inverse[: k + 1, k]
        # Rounding is relative to the identity, of which a plain step's A is a part.
        image = column[k] * weights[k] / max(math.sqrt(column @ column), 1.0)
        if not image < _SMALL_GAIN * math.sqrt(weights @ weights):
            return None
        # The weights may also be large because the directions depend on each other.
        null = self.space.add_rows(
            np.zeros(self.space.length), weights.copy(), self._directions[: k + 1]
        )
        gain = image / (self.space.norm(null) or math.nan)
        idle = gain < _SMALL_GAIN and progress * gain <= _IMAGE_ROUNDING
        return null if idle or gain < _NULL_GAIN else None

    def _beside(
        self, null: Array, residual: Array, factors: list[float], rhs: float
    ) -> list[float]:
        """The factors that leave a multiple of the null vector, as plain steps would.

        Those of least residual would move far along the null vector instead.
        """
        if not (k := self.used):
            return factors
        inside = self.space.inners(self._images[:k], null)
        outside = self.space.add_rows(null.copy(), -inside, self._images[:k])
        multiple = self.space.inner(outside, residual) / (
            self.space.inner(outside, outside) or math.nan
        )
        inverse = self._inverse[:k, :k]
        kept = (factors - multiple * inside) * (np.linalg.norm(inverse, axis=0) < 1 / _SMALL_GAIN)
        moderate = np.linalg.norm(np.einsum("ij,j", inverse, kept)) <= _MOSTLY_NULL * rhs
        return list(kept) if moderate else [0.0] * k

    def _accumulate(self, solution: Array, factors: list[float]) -> None:
        if k := self.used:
            with serial_blas():
                weights = np.linalg.solve(self._triangle[:k, :k], factors).astype(float)
            self.space.add_rows(solution, weights, self._directions[:k])

    def _make_room(self, grow: bool) -> None:
        k, size = self.used, self.space.size
        small = size <= SMALL_SIZE
        largest = _LARGEST_SMALL_CAPACITY if small else _LARGEST_CAPACITY
        if k == 0:
            self._allocate(_SMALL_CAPACITY if small else _CAPACITY)
        elif k < largest and (grow or size <= largest):  # a complete subspace never stagnates
            self._allocate(min(2 * k, largest))
        else:
            self._shrink(k // _RESTART_KEEPS_ONE_IN)

    def _allocate(self, capacity: int) -> None:
        old = self._directions, self._images, self._triangle, self._inverse
        self._directions = np.empty((capacity, self.space.length))
        self._images = np.empty((capacity, self.space.length))
        self._triangle, self._inverse = np.zeros((2, capacity, capacity))
        if k := self.used:
            self._directions[:k], self._images[:k] = old[:2]
            self._triangle[:k, :k], self._inverse[:k, :k] = old[2:]

    def _shrink(self, keep: int) -> None:
        """Keep the harmonic Ritz vectors whose eigenvalues are nearest to zero."""
        if keep == 0:
            self.used = 0
            return
        k, (inverses, vectors) = self.used, self.harmonic_pairs()
        directions, images, triangle = (
            self._directions[:k],
            self._images[:k],
            self._triangle[:k, :k],
        )
        with serial_blas():
            order = np.argsort(-np.abs(inverses))
            slowest = [i for i in order[:keep] if inverses[i].imag >= 0] or order[:1]
            columns = [vectors[:, i].real for i in slowest]
            columns += [vectors[:, i].imag for i in slowest if inverses[i].imag]
            kept = np.linalg.qr(np.array(columns).T)[0]
            rotation, smaller = np.linalg.qr(triangle @ kept)
            inverse = np.triu(np.linalg.pinv(smaller, rcond=0))
        self.space.mix(kept.T, directions)
        self.space.mix(rotation.T, images)
        self.used = len(smaller)
        self._triangle[: self.used, : self.used] = smaller
        self._inverse[: self.used, : self.used] = inverse
