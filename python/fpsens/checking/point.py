"""A state and a design to check at, with seeded random directions and weights."""

from __future__ import annotations

import math

import numpy as np

from ..errors import SolverError
from ..iteration.algebra.space import Space
from ..problem import Array, Problem
from .report import Finding


class Point:
    def __init__(self, problem: Problem, z: Array, x: Array, sizes: Array, where: str) -> None:
        self.problem, self.z, self.x, self.where = problem, z, x, where
        self.space = space = Space(problem, len(z))
        # Directions follow the size of each entry, since states mix pressures with tiny fractions.
        ones = np.ones(len(z))
        typical = space.norm(sizes) / space.norm(ones) or 1.0
        self._sizes = np.where(sizes > 0, sizes + 1e-9 * typical, 1e-3 * typical)
        # Two generators: processes that share a state must still draw the same design vectors.
        state, design = space.random(1), np.random.default_rng(2)
        self.dz, self.other_dz = self._sizes * state.uniform(-1, 1, (2, len(z)))
        self.wbar, self.dwbar = state.uniform(-1, 1, (2, len(z)))
        self._nudge = self._sizes * state.uniform(0.2, 1, len(z))
        self.dx, self.other_dx = np.where(x, np.abs(x), 1) * design.uniform(0.5, 1, (2, len(x)))
        self.other_dx *= design.choice([-1, 1], len(x))
        self.ybar = design.uniform(0.5, 1, len(problem.response_names))

    def generic(self) -> Point:
        """A point close by. First states sit on kinks, such as abs(0), which solutions avoid."""
        for distance in (1e-3, 1e-6):
            z = self.z + distance * self._nudge
            try:
                if math.isfinite(self.space.norm(self.problem.residual(z, self.x))):
                    return Point(self.problem, z, self.x, self._sizes, self.where)
            except SolverError:
                continue
        return self

    def finding(self, name: str, mismatch: float, limit: float, message: str) -> Finding:
        return Finding(name, self.where, mismatch <= limit, message, float(mismatch), limit)


def relative(difference: float, size: float) -> float:
    """A mismatch; NaN counts as the worst."""
    if difference == 0:
        return 0.0
    return difference / size if size > 0 and math.isfinite(difference) else math.inf
