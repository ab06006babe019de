"""A problem that passes every call on to another: the base of the engine's views of a problem."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ...problem import Array, Linearization, Preconditioner, Problem


class Forwarding(Problem):
    """The same problem, until a subclass overrides a method."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x0, self.well_posed = problem.x0, problem.well_posed
        self.stall_limit = problem.stall_limit
        self.design_names = problem.design_names
        self.response_names = problem.response_names

    def __getattr__(self, name: str) -> Any:
        if name == "problem":  # not yet there while unpickling
            raise AttributeError(name)
        return getattr(self.problem, name)

    def initial_state(self, x: Array) -> Array:
        return self.problem.initial_state(x)

    def residual(self, z: Array, x: Array) -> Array:
        return self.problem.residual(z, x)

    def response(self, z: Array, x: Array) -> Array:
        return self.problem.response(z, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.problem.residual_tangent(z, x, dz, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.problem.response_tangent(z, x, dz, dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self.problem.adjoint(z, x, wbar, ybar)

    def second_adjoint(self, *arguments: Array) -> tuple[Array, Array]:
        return self.problem.second_adjoint(*arguments)

    def residual_tangents(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.problem.residual_tangents(z, x, dz, dx)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self.problem.state_adjoint(z, x, wbar, ybar)

    def state_adjoints(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self.problem.state_adjoints(z, x, wbar, ybar)

    def state_second_adjoint(self, *arguments: Array) -> Array:
        return self.problem.state_second_adjoint(*arguments)

    def linearize(self, z: Array, x: Array) -> Linearization:
        return self.problem.linearize(z, x)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        return self.problem.preconditioner(z, x, w, previous)

    def validate(self, x: Array) -> None:
        self.problem.validate(x)

    def identity(self) -> str:
        return self.problem.identity()

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        return self.problem.diagnose(z, x)

    def notes_at(self, z: Array, x: Array, order: int) -> Sequence[str]:
        return self.problem.notes_at(z, x, order)

    def cause_of_stall(self, z: Array, x: Array) -> str:
        return self.problem.cause_of_stall(z, x)

    def state_inner(self, a: Array, b: Array) -> float:
        return self.problem.state_inner(a, b)

    def state_inners(self, rows: Array, b: Array) -> Array:
        return self.problem.state_inners(rows, b)

    def design_inner(self, a: Array, b: Array) -> float:
        return self.problem.design_inner(a, b)

    def design_riesz(self, gradient: Array) -> Array:
        return self.problem.design_riesz(gradient)


def innermost(problem: Problem) -> Problem:
    """The user's problem inside any number of views."""
    while isinstance(problem, Forwarding):
        problem = problem.problem
    return problem
