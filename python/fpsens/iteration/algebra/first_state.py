"""Let derivatives follow a first state that depends on the design.

Tangents are taken relative to the first state's: with J = d initial_state / dx, the engine's dz
stands for dz + J dx. So every recurrence still starts from zero, and the gradient gains J^T L_z,
which is what reverse mode over the whole loop would leave for the first state.
"""

from __future__ import annotations

import numpy as np

from ...problem import Array, Problem
from .forwarding import Forwarding, innermost

_DERIVATIVES = ("initial_state_tangent", "initial_state_adjoint", "initial_state_second_adjoint")


def differentiates_first_state(problem: Problem) -> bool:
    """Whether the user's class gives derivatives of its first state."""
    methods = {name: getattr(innermost(problem), name) for name in _DERIVATIVES}
    return any(getattr(m, "__func__", m) is not getattr(Problem, n) for n, m in methods.items())


def following_first_state(problem: Problem) -> Problem:
    """The problem with tangents relative to its first state's, where that makes a difference."""
    if isinstance(problem, Forwarding) or not differentiates_first_state(problem):
        return problem
    return _Relative(problem)


def first_state_change(problem: Problem, x: Array, other: Array) -> Array:
    """How the first state changes on the way from x to another design."""
    return np.subtract(problem.initial_state(other), problem.initial_state(x), dtype=float)


class _Relative(Forwarding):
    def _whole(self, x: Array, dz: Array, dx: Array) -> Array:
        return dz + self.problem.initial_state_tangent(x, dx) if dx.any() else dz

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.problem.residual_tangent(z, x, self._whole(x, dz, dx), dx)

    def residual_tangents(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        rows = np.array([self._whole(x, *pair) for pair in zip(dz, dx, strict=True)])
        return self.problem.residual_tangents(z, x, rows, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.problem.response_tangent(z, x, self._whole(x, dz, dx), dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        zbar, xbar = self.problem.adjoint(z, x, wbar, ybar)
        return zbar, xbar + self.problem.initial_state_adjoint(x, zbar)

    def second_adjoint(self, *arguments: Array) -> tuple[Array, Array]:
        problem, (z, x, wbar, ybar, dz, dx, dwbar) = self.problem, arguments
        dzbar, dxbar = problem.second_adjoint(z, x, wbar, ybar, self._whole(x, dz, dx), dx, dwbar)
        bent = problem.initial_state_second_adjoint(x, problem.state_adjoint(z, x, wbar, ybar), dx)
        return dzbar, dxbar + problem.initial_state_adjoint(x, dzbar) + bent

    def state_second_adjoint(self, *arguments: Array) -> Array:
        z, x, wbar, ybar, dz, dx, dwbar = arguments
        whole = self._whole(x, dz, dx)
        return self.problem.state_second_adjoint(z, x, wbar, ybar, whole, dx, dwbar)
