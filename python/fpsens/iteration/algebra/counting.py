"""Count the calls of a problem's loop body."""

from __future__ import annotations

from collections.abc import Sequence

from ...errors import InputError
from ...problem import Array, BatchedLinearization, Linearization, Problem
from .first_state import following_first_state
from .forwarding import Forwarding


class Counted(Forwarding):
    """The problem as the engine sees it; ``sweeps`` counts its residuals and their derivatives."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(following_first_state(problem))
        self.sweeps = 0
        #: An optimiser's limits on the design, which the engine's own tests must keep to as well.
        self.bounds: tuple[Array, Array] | None = (
            problem.bounds if isinstance(problem, Counted) else None
        )

    def validate(self, x: Array) -> None:
        if self.bounds is not None and not ((self.bounds[0] <= x) & (x <= self.bounds[1])).all():
            raise InputError("The design is outside the bounds.")
        self.problem.validate(x)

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
        linearization = self.problem.linearize(z, x)
        if isinstance(linearization, BatchedLinearization):
            return _CountedBatches(self, linearization)
        return _CountedLinearization(self, linearization)


class _CountedLinearization(Linearization):
    def __init__(self, counter: Counted, linearization: Linearization) -> None:
        self._counter, self._linearization = counter, linearization

    def apply(self, dz: Array) -> Array:
        self._counter.sweeps += 1
        return self._linearization.apply(dz)

    def apply_transpose(self, wbar: Array) -> Array:
        self._counter.sweeps += 1
        return self._linearization.apply_transpose(wbar)


class _CountedBatches(BatchedLinearization):
    def __init__(self, counter: Counted, linearization: BatchedLinearization) -> None:
        self._counter, self._linearization = counter, linearization

    def multiply(self, v: Array, transposed: bool, roots: Sequence[float] = ()) -> Array:
        self._counter.sweeps += len(roots) - 1 if roots else 1
        return self._linearization.multiply(v, transposed, roots)

    def work(self) -> int:
        return self._linearization.work()
