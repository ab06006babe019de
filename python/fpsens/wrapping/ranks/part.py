"""A wrapped problem as one rank has it: its own part of the state, and all of x and y.

Every rank has a copy of x, so derivatives by x are summed. The responses are those of rank 0.
"""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._native import kernels
from ...problem import Array, BatchedLinearization, Linearization, Part, Preconditioner, Problem
from ..process.group import Group
from .member import Member


class RankPart(Part):
    def __init__(self, local: Problem, group: Group) -> None:
        self.local, self._group, self.rank = local, group, group.rank
        self.x0 = group.first(local.x0)
        self.design_names, self.response_names = local.design_names, local.response_names
        self._kernels = kernels("vectors")

    def ask(self, question: str, content: Any = None) -> Any:
        assert isinstance(self._group, Member)
        return self._group.ask(question, content)

    def state_inner(self, a: Array, b: Array) -> float:
        return self._group.sum(float(self._kernels.inner(a, b)) if len(b) else 0.0)

    def state_inners(self, rows: Array, b: Array) -> Array:
        return self._group.sum(self._kernels.inners(rows, b) if rows.size else np.zeros(len(rows)))

    def state_gram(self, a: Array, b: Array) -> Array:
        own = self._kernels.gram(a, b) if a.size and b.size else np.zeros((len(a), len(b)))
        return self._group.sum(own)

    def initial_state(self, x: Array) -> Array:
        return self.local.initial_state(x)

    def residual(self, z: Array, x: Array) -> Array:
        return self.local.residual(z, x)

    def response(self, z: Array, x: Array) -> Array:
        return self._group.first(self.local.response(z, x))

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.local.residual_tangent(z, x, dz, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._group.first(self.local.response_tangent(z, x, dz, dx))

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        zbar, xbar = self.local.adjoint(z, x, wbar, ybar)
        return zbar, self._group.sum(xbar)

    def second_adjoint(self, *arguments: Array) -> tuple[Array, Array]:
        dzbar, dxbar = self.local.second_adjoint(*arguments)
        return dzbar, self._group.sum(dxbar)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self.local.state_adjoint(z, x, wbar, ybar)

    def state_second_adjoint(self, *arguments: Array) -> Array:
        return self.local.state_second_adjoint(*arguments)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        return self.local.preconditioner(z, x, w, previous)

    def linearize(self, z: Array, x: Array) -> Linearization:
        local = self.local.linearize(z, x)
        assert isinstance(local, BatchedLinearization)
        return _Jacobian(local, self._group)

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        return self._group.first(self.local._diagnosed(self, z, x))  # type: ignore[attr-defined]

    def identity(self) -> str:
        """Another number of ranks lays the state out in another way."""
        own = hashlib.sha256(f"{self.rank} {self.local.identity()}".encode()).hexdigest()
        return f"wrapped on {self._group.size} ranks {self._group.sum(int(own, 16)) % 2**256:064x}"

    def _variable_at(self, entry: int) -> str:
        return "some on one of the ranks"


class WholePart(RankPart):
    """Of a whole program, whose first state follows the design."""

    _runs_its_set_up = _has_dear_response = True

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        return {}

    def initial_state_tangent(self, x: Array, dx: Array) -> Array:
        return self.local.initial_state_tangent(x, dx)

    def initial_state_adjoint(self, x: Array, zbar: Array) -> Array:
        return self._group.sum(self.local.initial_state_adjoint(x, zbar))

    def initial_state_second_adjoint(self, x: Array, zbar: Array, dx: Array) -> Array:
        return self._group.sum(self.local.initial_state_second_adjoint(x, zbar, dx))


class _Jacobian(BatchedLinearization):
    def __init__(self, local: BatchedLinearization, group: Group) -> None:
        self._local, self._group = local, group

    def multiply(self, v: Array, transposed: bool, roots: Sequence[float] = ()) -> Array:
        return self._local.multiply(v, transposed, roots)

    def work(self) -> int:
        return self._group.sum(self._local.work())
