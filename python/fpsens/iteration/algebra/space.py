"""Arithmetic on whole states. Every reduction goes through the problem's inner product."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ..._native import kernels
from ...problem import Array, Part, Problem
from .forwarding import innermost

EPS = float(np.finfo(float).eps)
TINY = float(np.finfo(float).tiny)
#: Steps this small, relative to their vector, may be mostly rounding.
NEAR_FLOOR = 1e-13
#: Steps that stop shrinking below this have reached rounding.
NOISIEST = 1e-10
#: Up to this they have reached noise in the loop body, such as single precision. Above, they fail.
ROUGHEST = 1e-5
#: Steps within this many times such noise may be mostly that.
NEAR_NOISE = 10.0
# Squares below this lose digits to underflow. Multiplied by the factor, their vectors are in range.
_LEAST_SQUARE, _INTO_RANGE = 1e-280, 1e160


class Space:
    """The state space of one problem."""

    def __init__(self, problem: Problem, length: int) -> None:
        self._problem = problem = innermost(problem)
        self._kernels = kernels("vectors")
        self._euclidean = getattr(problem.state_inner, "__func__", None) is Problem.state_inner
        self.length = length
        #: Like `length`, but the same on every process: decisions may depend on this one only.
        self.size = length if self._euclidean else self.inner(np.ones(length), np.ones(length))

    def random(self, seed: int) -> np.random.Generator:
        """For vectors of this space. Ranks that drew alike would miss the modes that part them."""
        rank = self._problem.rank if isinstance(self._problem, Part) else 0
        return np.random.default_rng([seed, rank] if rank else seed)

    def inners(self, rows: Array, v: Array) -> Array:
        if self._euclidean:
            return self._kernels.inners(rows, v)
        return self._problem.state_inners(rows, v)

    def inner(self, a: Array, b: Array) -> float:
        if self._euclidean:
            return self._kernels.inner(a, b)
        return float(self._problem.state_inner(a, b))

    def norm(self, v: Array) -> float:
        square = self.inner(v, v)
        if square < _LEAST_SQUARE or square == math.inf:  # a tiny residual must not pass for none
            factor = 1 / _INTO_RANGE if square > 1 else _INTO_RANGE
            v = v * factor
            return math.sqrt(self.inner(v, v)) / factor
        return math.sqrt(square)

    def norms(self, rows: Array) -> Array:
        return np.array([self.norm(row) for row in rows])

    def typical(self, v: Array) -> float:
        """The root mean square of the entries."""
        return self.norm(v) / (math.sqrt(self.size) or 1.0)

    def anywhere(self, mask: NDArray[np.bool_]) -> bool:
        """Whether an entry is true, on any process."""
        return self.norm(mask.astype(float)) > 0

    def share(self, mask: NDArray[np.bool_]) -> float:
        """The part of all entries that are true."""
        return self.typical(mask.astype(float)) ** 2

    def gram(self, a: Array, b: Array) -> Array:
        """<a[i], b[j]> for all i and j."""
        if self._euclidean:
            return self._kernels.gram(a, b)
        if isinstance(self._problem, Part):
            return self._problem.state_gram(a, b)
        return np.array([self.inners(b, row) for row in a])

    def add_rows(self, v: Array, factors: Array, rows: Array) -> Array:
        """v += factors @ rows, in place."""
        if self.length:  # a process may hold no part of a split state
            self._kernels.add_rows(rows, factors, v)
        return v

    def mix(self, factors: Array, rows: Array) -> None:
        """Overwrite the first rows with factors @ rows."""
        if self.length:
            self._kernels.mix(factors, rows)

    def store(self, row: Array, v: Array, factor: float = 1.0) -> Array:
        """row = factor v, for a row that is not v."""
        if self.length:
            self._kernels.scale(factor, v, row)
        return row
