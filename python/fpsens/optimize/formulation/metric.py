"""Lengths of steps and of gradients."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from ...problem import Array, Problem

Mask = NDArray[np.bool_]


class Metric:
    """The design inner product on the variables that may move."""

    def __init__(self, problem: Problem, free: Mask) -> None:
        self._problem, self.free = problem, free

    def without(self, held: Mask) -> Metric:
        return Metric(self._problem, self.free & ~held)

    def inner(self, a: Array, b: Array) -> float:
        return float(self._problem.design_inner(a * self.free, b * self.free))

    def norm(self, step: Array) -> float:
        return math.sqrt(max(self.inner(step, step), 0.0))

    def riesz(self, gradient: Array) -> Array:
        return self._problem.design_riesz(gradient * self.free) * self.free

    def dual_norm(self, gradient: Array) -> float:
        return math.sqrt(max(float(gradient @ self.riesz(gradient)), 0.0))
