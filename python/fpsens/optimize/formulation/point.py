"""A design, with what is known there."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...iteration.findings import Kind
from ...iteration.linear.solver import LinearSolver
from ...problem import Array, Problem
from ...result import Result

#: The relative rounding error allowed for in a value, which sums many terms: some 500 ulps.
VALUE_ROUNDING = 1e-13


class Solution(NamedTuple):
    """One case at one design, with a row of each array for each row of its weights."""

    z: Array
    wbar: Array
    y: Array
    values: Array
    gradients: Array
    kind: Kind
    #: The engine's, where it computed this solution.
    result: Result | None = None

    def linear_solver(self, problem: Problem, x: Array) -> LinearSolver:
        return LinearSolver(problem, self.z, x, singular=self.kind == Kind.CONSERVED)


@dataclass(eq=False)
class Point:
    """A design with its values and gradients: the objective's first, then the constraints'."""

    x: Array
    values: Array
    gradients: Array
    solutions: Sequence[Solution]
    #: Differences of the objective below this may be rounding or iteration error.
    noise: float
    solvers: Sequence[LinearSolver] = field(default=())

    @property
    def value(self) -> float:
        return float(self.values[0])

    @property
    def gradient(self) -> Array:
        return self.gradients[0]

    def rise_to(self, other: Point) -> float:
        """The objective's change; from the gradients where the values cannot resolve it."""
        rise = other.value - self.value
        by_gradients = float((self.gradient + other.gradient) @ (other.x - self.x)) / 2
        return by_gradients if abs(rise - by_gradients) <= self.noise + other.noise else rise
