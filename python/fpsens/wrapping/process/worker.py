"""The process of a solver that has an adapter."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from ...errors import SolverError
from ...problem import Array
from .child import ANSWER, Child
from .launch import Launch


class Operation(IntEnum):
    """As in native/worker.c and the glue."""

    SIZES = 1
    INIT = 2
    LIST = 3
    WARM_UP = 4
    PRECONDITION = 5
    TRANSPOSE = 6
    SOLVER = 10
    SOLVER_TANGENT = 11
    SOLVER_ADJOINT = 12
    SOLVER_SECOND_ADJOINT = 13
    RESPONSE = 20
    RESPONSE_TANGENT = 21
    RESPONSE_ADJOINT = 22
    RESPONSE_SECOND_ADJOINT = 23
    MAP = 101
    PEEK = 102
    POKE = 103
    WATCH = 104
    FREEZE = 105
    MULTIPLY = 106


#: The variable of a `Watch` that stands for fps_init's argument x.
DESIGN = -1
#: Variable, entry, the value to look for, and the value to put in its place.
Watch = tuple[int, int, float, float]

_GUARD = 8


class Worker(Child):
    """Starts the solver and calls fps_sizes. ``z[1]`` is then the tangent of z, and so on."""

    def __init__(self, program: bytes, launch: Launch, solver: str) -> None:
        super().__init__(program, launch)
        self._solver = solver
        #: The numbers that the last adjoint at a frozen state has recorded.
        self.recorded = 0
        with self._running(jointly=True):
            self._send(Operation.SIZES)
            nz, nx, ny = ANSWER.unpack(self._receive(ANSWER.size))
            self._finish()
        if self.group.any(self.group.first((nx, ny)) != (nx, ny)):
            raise SolverError("fps_sizes must give the same nx and ny on all ranks.")
        if self.group.any(nz < 0) or min(self.group.max(nz), nx, ny) < 1:
            raise SolverError(
                f"fps_sizes gave nz = {nz}, nx = {nx} and ny = {ny}. Set each to at least 1; "
                "fps_sizes is called before fps_init."
            )
        self.z, self.x, self.w, self.y = self._map((nz, nx, nz, ny))

    def _map(self, lengths: Sequence[int]) -> list[Array]:
        count = _GUARD + 4 * sum(length + _GUARD for length in lengths)
        shared = self._shared(count)[_GUARD:]
        self._send(Operation.MAP, 8 * count)
        self._finish()
        ends = np.cumsum([4 * (length + _GUARD) for length in lengths])
        return [block.reshape(4, -1)[:, :-_GUARD] for block in np.split(shared, ends[:-1])]

    def run(self, operation: int, a: int = 0, b: int = 0, data: bytes = b"") -> None:
        with self._running(jointly=True):
            self._send(operation, a, b, data=data)
            self._finish()

    def storage(self) -> list[tuple[int, int, int]]:
        """The variable, the address and the size of each piece of the user's lasting data."""
        self._send(Operation.LIST)
        pieces = []
        while (piece := ANSWER.unpack(self._receive(ANSWER.size)))[0] >= 0:
            pieces.append(piece)
        return pieces

    def peek(self, address: int, size: int) -> bytes:
        self._send(Operation.PEEK, address, size)
        data = self._receive(size)
        self._finish()
        return data

    def poke(self, address: int, data: bytes) -> None:
        self._send(Operation.POKE, address, len(data), data=data)
        self._finish()

    def watch(self, watches: Sequence[Watch]) -> None:
        packed = b"".join(struct.pack("2q2dq", *watch, 0) for watch in watches)
        self._send(Operation.WATCH, len(watches), data=packed)
        self._finish()

    def _finish(self) -> None:
        _, overrun, self.recorded = ANSWER.unpack(self._receive(ANSWER.size))
        if overrun:
            self.kill()
            name = "zxwy"[overrun // 4]
            raise SolverError(
                f"{self._routine()} wrote outside {name}, which has {len(getattr(self, name)[0])} "
                "entries. Check the lengths in fps_sizes."
            )

    def _routine(self) -> str:
        name = Operation(self._doing).name.lower().replace("solver", self._solver)
        routine, _, derivative = name.partition("_")
        if self._doing in (Operation.WARM_UP, Operation.TRANSPOSE, Operation.MULTIPLY):
            return "The derivative code"
        return (
            f"The {derivative.replace('_', ' ')} of fps_{routine}" if derivative else f"fps_{name}"
        )
