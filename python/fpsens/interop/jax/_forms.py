"""The derivatives of y(x) as multilinear forms, evaluated by the engine for many seeds at once.

The form ``weights . y^(k)(x)[d1, ..., dk]`` is evaluated with one slot left open. With the weights
left open the answer has an entry for each response; with a direction, for each design variable.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ... import derivatives
from ...problem import Array
from .._solves import Solves


# Not a tuple: older releases of JAX keep weak references to the parameters of a primitive.
@dataclass(frozen=True)
class Form:
    solves: Solves
    #: Whether the first seed is the weights, which leaves a direction open.
    weighted: bool

    @property
    def length(self) -> int:
        problem = self.solves.problem
        return len(problem.design_names if self.weighted else problem.response_names)

    def __call__(self, x: Array, *seeds: Array) -> Array:
        """All arguments have the same leading axes, which the answer has too."""
        designs, *rows = (np.reshape(a, (-1, a.shape[-1])) for a in (x, *seeds))
        found = np.zeros((len(designs), self.length))
        # Linear in each seed: all are solved for at one size, and zero or NaN needs no solve.
        sizes = np.array([np.abs(seed).max(axis=1) for seed in rows]).reshape(len(rows), len(found))
        finite = np.isfinite(sizes).all(axis=0)
        found[~finite] = np.nan
        for design, members in _groups(designs, finite & sizes.all(axis=0)):
            scales = sizes[:, members, None]
            units = [seed[members] / scale for seed, scale in zip(rows, scales, strict=True)]
            found[members] = self._at(design, *units) * scales.prod(axis=0)
        return found.reshape(*x.shape[:-1], self.length)

    def _at(self, x: Array, *seeds: Array) -> Array:
        if not seeds:
            return self.solves(derivatives.solve, x).y
        if len(seeds) == 1:
            return self._first(x, *seeds)
        return self._hessian_vectors(x, *seeds) if self.weighted else self._curvatures(x, *seeds)

    def _first(self, x: Array, seeds: Array) -> Array:
        distinct, index = _distinct(seeds)
        if len(distinct) > min(seeds.shape[1], self.length):
            jacobian = self.solves(derivatives.jacobian, x).jacobian
            return seeds @ (jacobian if self.weighted else jacobian.T)
        if self.weighted:
            return self.solves(derivatives.gradient, x, distinct).gradient[index]
        return self.solves(derivatives.tangent, x, distinct).tangent[index]

    def _hessian_vectors(self, x: Array, weights: Array, directions: Array) -> Array:
        if len(_distinct(weights)[0]) > 1 and self._spans(directions):
            tensor = self.solves(derivatives.tensor, x).tensor
            return np.einsum("bm,mij,bj->bi", weights, tensor, directions)
        found = np.empty_like(directions)
        for ybar, members in _groups(weights, np.ones(len(weights), dtype=bool)):
            distinct, index = _distinct(directions[members])
            if self._spans(distinct):
                products = distinct @ self.solves(derivatives.hessian, x, ybar).hessian
            else:
                products = self.solves(derivatives.hessian_vector, x, distinct, ybar).hessian_vector
            found[members] = products[index]
        return found

    def _curvatures(self, x: Array, one: Array, other: Array) -> Array:
        one, other = sorted((one, other), key=lambda rows: len(_distinct(rows)[0]))
        weights = np.repeat(np.eye(self.length), len(one), axis=0)
        products = self._hessian_vectors(x, weights, np.tile(one, (self.length, 1)))
        return np.einsum("mbn,bn->bm", products.reshape(self.length, *one.shape), other)

    @staticmethod
    def _spans(directions: Array) -> bool:
        """Whether there are so many that the whole Hessian, at one solve a column, is cheaper."""
        return len(_distinct(directions)[0]) >= directions.shape[1]


def _distinct(rows: Array) -> tuple[Array, list[int]]:
    """The different rows in their own order, and the place of each row among them."""
    places: dict[bytes, int] = {}
    index = [places.setdefault(row.tobytes(), len(places)) for row in rows]
    return rows[np.unique(index, return_index=True)[1]], index


def _groups(rows: Array, live: np.ndarray) -> Iterator[tuple[Array, list[int]]]:
    """Each different row, with the places where it stands."""
    places: dict[bytes, list[int]] = {}
    for i in np.flatnonzero(live):
        places.setdefault(rows[i].tobytes(), []).append(int(i))
    for members in places.values():
        yield rows[members[0]], members
