"""Count the calls of a problem's loop body."""

from __future__ import annotations

from typing import Any

from ...problem import Array, Linearization, Preconditioner, Problem


class Counted(Problem):
    """The same problem; ``sweeps`` counts its residuals and their derivatives of every kind."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.x0 = problem.x0
        self.design_names = problem.design_names
        self.response_names = problem.response_names
        self.sweeps = 0

    def __getattr__(self, name: str) -> Any:
        if name == "problem":  # not yet there while unpickling
            raise AttributeError(name)
        return getattr(self.problem, name)

    def residual(self, z: Array, x: Array) -> Array:
        self.sweeps += 1
        return self.problem.residual(z, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        self.sweeps += 1
        return self.problem.residual_tangent(z, x, dz, dx)

    def residual_tangents(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        self.sweeps += len(dz)
        return self.problem.residual_tangents(z, x, dz, dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        self.sweeps += 1
        return self.problem.adjoint(z, x, wbar, ybar)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        self.sweeps += 1
        return self.problem.state_adjoint(z, x, wbar, ybar)

    def state_adjoints(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        self.sweeps += len(wbar)
        return self.problem.state_adjoints(z, x, wbar, ybar)

    def second_adjoint(self, *arguments: Array) -> tuple[Array, Array]:
        self.sweeps += 1
        return self.problem.second_adjoint(*arguments)

    def state_second_adjoint(self, *arguments: Array) -> Array:
        self.sweeps += 1
        return self.problem.state_second_adjoint(*arguments)

    def linearize(self, z: Array, x: Array) -> Linearization:
        return _CountedLinearization(self, self.problem.linearize(z, x))

    def initial_state(self, x: Array) -> Array:
        return self.problem.initial_state(x)

    def response(self, z: Array, x: Array) -> Array:
        return self.problem.response(z, x)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.problem.response_tangent(z, x, dz, dx)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        return self.problem.preconditioner(z, x, w, previous)

    def validate(self, x: Array) -> None:
        self.problem.validate(x)

    def identity(self) -> str:
        return self.problem.identity()

    def _doubt(self, z: Array, x: Array) -> str:
        return self.problem._doubt(z, x)

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        return self.problem.diagnose(z, x)

    def state_inner(self, a: Array, b: Array) -> float:
        return self.problem.state_inner(a, b)

    def state_inners(self, rows: Array, b: Array) -> Array:
        return self.problem.state_inners(rows, b)

    def design_inner(self, a: Array, b: Array) -> float:
        return self.problem.design_inner(a, b)

    def design_riesz(self, gradient: Array) -> Array:
        return self.problem.design_riesz(gradient)


class _CountedLinearization(Linearization):
    def __init__(self, counter: Counted, linearization: Linearization) -> None:
        self._counter, self._linearization = counter, linearization

    def apply(self, dz: Array) -> Array:
        self._counter.sweeps += 1
        return self._linearization.apply(dz)

    def apply_transpose(self, wbar: Array) -> Array:
        self._counter.sweeps += 1
        return self._linearization.apply_transpose(wbar)


def uncounted(problem: Problem) -> Problem:
    """The problem inside any number of counters."""
    while isinstance(problem, Counted):
        problem = problem.problem
    return problem
