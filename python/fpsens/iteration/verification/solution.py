"""The solution under test: directions at it, points beside it, and the errors of its answers."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ...problem import Array
from ..accuracy.differences import SHORTEST, STEP, design_direction, entry_sizes
from ..accuracy.estimates import Estimate
from ..algebra.first_state import differentiates_first_state, first_state_change
from ..findings import Kind
from ..linear.solver import LinearSolver
from ..options import Options
from ..recurrences import Iterate, is_plain

FIRST_ORDER = ("tangent", "corrected_tangent", "gradient")
SECOND_ORDER = ("hessian_vector", "curvature")
#: One random direction may show less than the worst entry's error, by about this factor.
SAFETY = 3.0
#: The reduction of a solve that only has to show the size of an effect.
ROUGH = 1e-3
# With a preconditioner, the terms of an entry of F are at least this part of the typical one's.
_TYPICAL_SHARE = 0.1
# A finding is to blame for a missed tolerance if it is this part of the error or more.
_TO_BLAME = 0.1
# A step that is to reach a kink is this many times the state's error, but no longer than this.
_BEYOND_ERROR, _LONGEST_STEP = 10.0, 10 * STEP


class Solution:
    def __init__(
        self, iterate: Iterate, estimate: Estimate, options: Options, pulse: Callable[[], None]
    ) -> None:
        self.iterate, self._estimate, self._options, self.pulse = iterate, estimate, options, pulse
        self.problem, self.space, self.request = iterate.problem, iterate.space, iterate.request
        self.answers = estimate.answers
        self.z, self.x = z, x = iterate.z, iterate.x
        # Two generators: processes that share a state must still draw the same design vectors.
        state, self.random = self.space.random(1), np.random.default_rng(2)
        self._sizes = entry_sizes(self.space, z)
        #: A random direction, which changes every entry by about its own size, and its tangents.
        self.dz = self._sizes * state.choice([-1.0, 1.0], len(z)) * state.uniform(0.5, 1, len(z))
        self.dx = design_direction(self.problem, x, self.random)
        self.dw, self.dy = self.tangents(self.dz, self.dx)
        self.y = self.problem.response(z, x)
        error = estimate.errors["y"] / (np.abs(self.y).max() or math.inf)
        #: The shortest step. A kink within the state's own error may be at the solution.
        self.shortest = min(max(SHORTEST, _BEYOND_ERROR * error), _LONGEST_STEP)
        #: Whether there are kinks in design variables alone, which get a note and are no error.
        self.has_design_kink = False

    @cached_property
    def step_terms(self) -> Array:
        """F is a small difference of terms as large as F_z z."""
        if is_plain(self.iterate.preconditioner()):
            return self._sizes
        return np.abs(self.dw) + _TYPICAL_SHARE * self.space.typical(self.dw)

    def tangents(self, dz: Array, dx: Array) -> tuple[Array, Array]:
        problem, z, x = self.problem, self.z, self.x
        dw = problem.residual_tangents(z, x, dz[None], dx[None])[0]
        return dw, problem.response_tangent(z, x, dz, dx)

    def moved(self, dz: Array, dx: Array, h: float) -> tuple[Array, Array]:
        self.pulse()
        z, x = self.z + h * dz, self.x + h * dx
        self.problem.validate(x)
        if differentiates_first_state(self.problem):  # dz is relative to the first state's tangent
            z += first_state_change(self.problem, self.x, x)
        return z, x

    def mixed_tangent(self) -> tuple[Array, Array, float]:
        """A random mixture of the run's tangents, and the least share that one has in it."""
        directions, tangents = self.request.directions, self.iterate["tangent"]
        factors = np.array([self.fit(*pair) for pair in zip(tangents, directions, strict=True)])
        mix = factors * self.random.uniform(0.5, 1, len(factors))
        mix *= self.fit(mix @ tangents, mix @ directions)
        return mix @ tangents, mix @ directions, float(mix[mix > 0].min()) if mix.any() else 0.0

    def fit(self, dz: Array, dx: Array) -> float:
        """The factor that makes a direction as large as the state or the design; 0 for none."""
        in_design = float(np.abs(dx / np.where(self.dx, self.dx, math.inf)).max(initial=0.0))
        in_state = self.space.typical(dz / (self._sizes + self.space.typical(self._sizes)))
        return 1 / (max(in_design, in_state) or math.inf)

    def solve(self, rhs: Array, reduction: float, transposed: bool = False) -> Array:
        def observe(_: float) -> bool:
            self.pulse()
            return True

        solve = self._solver.solve_transpose if transposed else self._solver.solve
        return solve(rhs, reduction, observe)

    @cached_property
    def _solver(self) -> LinearSolver:
        findings, p = self.iterate.findings, self.iterate.preconditioner()
        singular = findings.kind == Kind.CONSERVED
        return LinearSolver(
            self.problem, self.z, self.x, p, singular=singular, units=findings.units
        )

    def add_error(self, names: Sequence[str], error: float, relative: bool = False) -> bool:
        """Add to the errors of these answers, and say whether one then misses the tolerance."""
        estimate, spoilt = self._estimate, False
        for name in estimate.errors.keys() & set(names):
            added = error * float(np.abs(estimate.answers[name]).max()) if relative else error
            added = math.inf if math.isnan(added) else added
            if added > estimate.errors[name]:
                estimate.waived.discard(name)
            estimate.errors[name] += added
            if added >= _TO_BLAME * estimate.errors[name]:
                spoilt |= name in estimate.excess(self._options)
        return spoilt
