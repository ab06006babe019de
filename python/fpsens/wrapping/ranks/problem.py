"""The problem that `wrap` and `load` return for an MPI program.

Its state is the ranks' parts, one after the other. A run goes to the ranks as a whole. A single
method that is called here sends its vectors there and fetches the results.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_design
from ...checking.report import CheckReport
from ...errors import InputError
from ...problem import Array, Distributed, Preconditioner
from ...result import Result
from ..vectors import checked_vectors
from .part import RankPart
from .team import Team

_T = TypeVar("_T")


class OnRanks(Distributed):
    def __init__(self, team: Team, make_part: Callable[[], RankPart]) -> None:
        self._team, self._make_part = team, make_part
        #: The number of ranks that it runs on.
        self.ranks = team.size
        described = self.on_parts(_described, [(self,)] * team.size)
        self.lengths = [length for length, _ in described]
        self.x0, self.design_names, self.response_names, self._has_preconditioner = described[0][1]
        self._identity = ""

    def __repr__(self) -> str:
        sizes = ", ".join(f"n{letter} = {size}" for letter, size in self._sizes().items())
        return f"<wrapped solver on {self.ranks} rank{'s' * (self.ranks > 1)}: {sizes}>"

    def _sizes(self) -> dict[str, int]:
        return {"z": sum(self.lengths), "x": len(self.x0), "y": len(self.response_names)}

    def on_parts(
        self,
        function: Callable[..., _T],
        shares: Sequence[Sequence[Any]],
        answers: Mapping[str, Callable[[list[Any]], Any]] | None = None,
    ) -> list[_T]:
        return self._team.shared_out(function, shares, (self, self._make_part), answers)

    def _on_each(
        self, function: Callable[..., _T], name: str, letters: str, *given: Array
    ) -> list[_T]:
        """Each letter says whether its vector is like z, x or y."""
        vectors = zip(letters, checked_vectors(self._sizes(), letters, given), strict=True)
        columns = [self.split(v) if letter == "z" else [v] * self.ranks for letter, v in vectors]
        return self.on_parts(function, [(self, name, *row) for row in zip(*columns, strict=True)])

    def _state(self, name: str, letters: str, *vectors: Array) -> Array:
        return np.concatenate(self._on_each(_called, name, letters, *vectors))

    def _shared(self, name: str, letters: str, *vectors: Array) -> Any:
        return self._on_each(_called, name, letters, *vectors)[0]

    def _both(self, name: str, letters: str, *vectors: Array) -> tuple[Array, Array]:
        pairs = self._on_each(_called, name, letters, *vectors)
        return np.concatenate([state for state, _ in pairs]), pairs[0][1]

    def initial_state(self, x: Array) -> Array:
        return self._state("initial_state", "x", x)

    def residual(self, z: Array, x: Array) -> Array:
        return self._state("residual", "zx", z, x)

    def response(self, z: Array, x: Array) -> Array:
        return self._shared("response", "zx", z, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._state("residual_tangent", "zxzx", z, x, dz, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._shared("response_tangent", "zxzx", z, x, dz, dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self._both("adjoint", "zxzy", z, x, wbar, ybar)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self._state("state_adjoint", "zxzy", z, x, wbar, ybar)

    def second_adjoint(self, *arguments: Array) -> tuple[Array, Array]:
        return self._both("second_adjoint", "zxzyzxz", *arguments)

    def state_second_adjoint(self, *arguments: Array) -> Array:
        return self._state("state_second_adjoint", "zxzyzxz", *arguments)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        if not self._has_preconditioner:
            return super().preconditioner(z, x, w, previous)
        return _UsersPreconditioner(self, z.copy(), x.copy())

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        return dict(self._shared("diagnose", "zx", z, x))

    def _files_used(self) -> Any:
        return self.on_parts(_called_locally, [(self, "_files_used")] * self.ranks)[0]

    def identity(self) -> str:
        if not self._identity:
            self._identity = self.on_parts(_called, [(self, "identity")] * self.ranks)[0]
        return self._identity


class WholeOnRanks(OnRanks):
    #: As for a serial program.
    loop: str
    notes: tuple[str, ...]

    def initial_state_tangent(self, x: Array, dx: Array) -> Array:
        return self._state("initial_state_tangent", "xx", x, dx)

    def initial_state_adjoint(self, x: Array, zbar: Array) -> Array:
        return self._shared("initial_state_adjoint", "xz", x, zbar)

    def initial_state_second_adjoint(self, x: Array, zbar: Array, dx: Array) -> Array:
        return self._shared("initial_state_second_adjoint", "xzx", x, zbar, dx)

    def check_against_program(self, x: ArrayLike | None = None) -> CheckReport:
        """Compare values and first derivatives with whole runs of the user's own code."""
        return self.on_parts(_compared, [(self, as_design(self, x))] * self.ranks)[0]

    def variables(self, result: Result) -> dict[str, Array]:
        """The variables of the loop at a result's state; u on rank 2 is named "rank2:u"."""
        if not isinstance(result, Result):
            raise InputError(f"Expected a Result, not {result!r:.60}.")
        found = self._on_each(_called_locally, "_variables", "zx", result.state, result.x)
        return {f"rank{r}:{name}": v for r, own in enumerate(found) for name, v in own.items()}


class _UsersPreconditioner(Preconditioner):
    def __init__(self, problem: OnRanks, z: Array, x: Array) -> None:
        self._problem, self._at = problem, (z, x)

    def _applied(self, name: str, v: Array) -> Array:
        return np.concatenate(self._problem._on_each(_preconditioned, name, "zxz", *self._at, v))

    def apply(self, w: Array) -> Array:
        return self._applied("apply", w)

    def apply_transpose(self, zbar: Array) -> Array:
        return self._applied("apply_transpose", zbar)


# These run on the ranks, where the problem has become the rank's part.


def _described(part: RankPart) -> tuple[int, tuple[Any, ...]]:
    z = part.initial_state(part.x0)
    has_preconditioner = type(part.preconditioner(z, part.x0, z, None)) is not Preconditioner
    return len(z), (part.x0, part.design_names, part.response_names, has_preconditioner)


def _called(part: RankPart, name: str, *vectors: Array) -> Any:
    return getattr(part, name)(*vectors)


def _called_locally(part: RankPart, name: str, *vectors: Array) -> Any:
    return getattr(part.local, name)(*vectors)


def _preconditioned(part: RankPart, name: str, z: Array, x: Array, v: Array) -> Any:
    return getattr(part.preconditioner(z, x, v, None), name)(v)


def _compared(part: RankPart, x: Array) -> CheckReport:
    return _called_locally(part, "_compared", part, x)  # type: ignore[arg-type]
