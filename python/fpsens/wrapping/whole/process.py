"""The process of a whole program. native/whole.c is the other end."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...compiler.whole.finishing import Operation
from ...compiler.whole.phases.division import AS_WRITTEN, ENDS
from ...errors import SolverError
from ...problem import Array
from ..process.child import ANSWER, Child, last_lines_of
from ..process.launch import Launch

VALUE, TANGENT, ADJOINT, SECOND = range(4)
_PUT, _GET, _CALL, _TEST = range(4)
_MOST_AXES = 15
#: After a STOP, the other ranks get these seconds and as long again as the run has taken; or so
#: many times that, if the rank had finished with MPI.
_GRACE, _AFTER_FINALIZE = 3.0, 10
#: A site, the ordinal of an event there, and the entry of x that it takes.
Tag = Sequence[int]


class _Request(IntEnum):
    MAP = 101
    SCRIPT = 102
    RUN = 103
    TAPES = 104
    PLAN = 105
    LIST = 106
    LOAD = 107
    FREEZE = 108
    MULTIPLY = 109
    RECORDED = 110


@dataclass(frozen=True, eq=False)
class Selection:
    """Some entries of the program's memory, as runs of a first entry and a count."""

    runs: NDArray[np.int64]

    @classmethod
    def of(cls, mask: NDArray[np.bool_]) -> Selection:
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        return cls(np.stack([edges[::2], edges[1::2] - edges[::2]], axis=1).astype(np.int64))

    @classmethod
    def at(cls, places: NDArray[np.int64]) -> Selection:
        """From the numbers of its entries, in order."""
        starts = np.flatnonzero(np.diff(places, prepend=-2) != 1)
        return cls(np.stack([places[starts], np.diff(starts, append=len(places))], axis=1))

    @classmethod
    def listed(cls, runs: list[list[int]]) -> Selection:
        return cls(np.array(runs, dtype=np.int64).reshape(-1, 2))

    @classmethod
    def first(cls, count: int) -> Selection:
        return cls(np.array([[0, count]], dtype=np.int64))

    @cached_property
    def _count(self) -> int:
        return int(self.runs[:, 1].sum())

    def __len__(self) -> int:
        return self._count

    def places(self) -> NDArray[np.int64]:
        firsts, counts = self.runs.T
        return np.arange(len(self)) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)

    def others(self, size: int) -> Selection:
        """The rest of the first so many entries."""
        edges = np.concatenate([[0], np.cumsum(self.runs, axis=1).ravel(), [size]])
        runs = np.stack([edges[::2], edges[1::2] - edges[::2]], axis=1)
        return Selection(runs[runs[:, 1] > 0])


#: The entries, the row and the numbers.
Put = tuple[Selection, int, Array]
Get = tuple[Selection, int]


class _Script:
    """Commands, whose selections and numbers are laid into the shared memory."""

    def __init__(self, shared: Array) -> None:
        self._shared, self.used = shared, 0
        self.commands: list[tuple[int, ...]] = []

    def add(self, what: int, selection: Selection, row: int) -> Array:
        """Returns the place of its numbers."""
        start = self.used + selection.runs.size
        self._shared[self.used : start].view(np.int64)[:] = selection.runs.ravel()
        self.commands.append((what, row, self.used, len(selection.runs), start))
        self.used = start + (1 if what == _TEST else len(selection))
        return self._shared[start : self.used]

    def packed(self) -> bytes:
        return np.array(self.commands, dtype=np.int64).tobytes()


class Process(Child):
    def __init__(self, program: bytes, launch: Launch) -> None:
        super().__init__(program, launch)
        self._numbers, self._subject = np.empty(0), "The program"
        #: Whether an inner iteration may take no step at all.
        self.is_as_written = False

    def _routine(self) -> str:
        return self._subject

    @property
    def printed(self) -> bytes:
        """The end of what it printed during the last request."""
        while any(descriptor == self._output for descriptor, _ in self._poll.poll(0)):
            self._read_output()
        return self._printed

    def _ask(self, request: int, a: int = 0, b: int = 0, c: int = 0, data: bytes = b"") -> int:
        return self._answer(request, a, b, c, data)[0]

    def _answer(self, request: int, a: int, b: int, c: int, data: bytes) -> tuple[int, ...]:
        with self._running(jointly=False):
            self._send(request, a, b, c, data)
            return ANSWER.unpack(self._receive(ANSWER.size))

    def run(
        self,
        tags: Sequence[Tag],
        x: Iterable[float],
        pause: tuple[int, int] = (0, 0),
        records: bool = False,
        stops: Mapping[str, str] | None = None,
    ) -> bool:
        """Run the user's own code, to its end or to an entry of a loop. Returns if it paused.

        ``stops`` has the place of each STOP, for messages.
        """
        values = list(x)
        plan = np.array([(*tag, values[tag[2]]) for tag in tags], dtype=float)
        self._ask(_Request.PLAN, len(tags), data=plan.tobytes())
        started = time.monotonic()
        with self._running(jointly=True):
            has_paused, stop, has_finalized = self._answer(_Request.RUN, *pause, records, b"")
            if not has_paused and (stop or all(pause)):
                # Other ranks may be waiting for this one, or may have work left.
                taken = (time.monotonic() - started) * (_AFTER_FINALIZE if has_finalized else 1)
                where = (stops or {}).get(str(stop))
                said = f"The program ended{f' at the STOP at {where}' if where else ''}"
                error = SolverError(
                    f"{said}, while other ranks went on.{last_lines_of(self.printed)}"
                )
                self.group.doubt(error, _GRACE + taken)
        return bool(has_paused)

    def load(self, tape: int, numbers: Sequence[float]) -> None:
        self._ask(_Request.LOAD, tape, len(numbers), data=np.array(numbers, dtype=float).tobytes())

    def tapes(self) -> dict[int, Array]:
        self._send(_Request.TAPES)
        found = {}
        while (header := ANSWER.unpack(self._receive(ANSWER.size)))[0] >= 0:
            found[header[0]] = np.frombuffer(self._receive(8 * header[1]))
        return found

    def inventory(
        self, left_out: NDArray[np.bool_], with_derivatives: bool = False
    ) -> tuple[NDArray[np.int64], list[tuple[int, ...]]]:
        """Number the entries. Returns those of each leaf, and the shape of its first piece."""
        operation = Operation.LIST_ALL if with_derivatives else Operation.LIST_VALUES
        self._ask(_Request.LIST, operation, len(left_out), data=left_out.tobytes())
        size = 8 * len(left_out) * (2 + _MOST_AXES)
        table = np.frombuffer(self._receive(size), np.int64).reshape(len(left_out), -1)
        return table[:, 0], [tuple(row[2 : 2 + row[1]].tolist()) for row in table]

    def call(
        self,
        head: int,
        row: int = VALUE,
        puts: Sequence[Put] = (),
        gets: Sequence[Get] = (),
        passes: int = 0,
        ends: bool = False,
    ) -> list[Array]:
        """One of the heads, or its derivative; 0 for neither. Derivatives not put are zero."""
        script = self._script(puts, gets)
        script.commands[:0] = [(_CALL, Operation.CLEAR + row, 0, 0, 0)] if row else []
        script.commands += [self._calling(head + row, passes, ends)] if head else []
        results = [script.add(_GET, *get) for get in gets]
        self._subject = _subject(head, row, ends)
        with self._running(jointly=bool(head)):
            self._ask(_Request.SCRIPT, len(script.commands), data=script.packed())
        return [result.copy() for result in results]

    def is_zero(self, selection: Selection, row: int) -> bool:
        self._make_room(selection.runs.size + 1)
        script = _Script(self._numbers)
        found = script.add(_TEST, selection, row)
        self._ask(_Request.SCRIPT, 1, data=script.packed())
        return not found[0]

    def freeze(self, held: Put, state: Put, passes: int) -> None:
        """Take the step from these values for all products to come."""
        script = self._script([held, state], ())
        script.commands.append(self._calling(Operation.RUN, passes, False))
        self._ask(_Request.FREEZE, script.used, len(state[0]), data=script.packed())

    def recorded(self) -> int:
        """The numbers that the last adjoint at a frozen state has recorded."""
        return self._ask(_Request.RECORDED)

    def traffic(self) -> tuple[int, ...]:
        """The messages that generated code has sent so far, and its collective calls."""
        return self._answer(_Request.RECORDED, 0, 0, 0, b"")[1:]

    def multiply(self, v: Array, transposed: bool, roots: Sequence[float]) -> Array:
        """As `BatchedLinearization.multiply`."""
        row, shared = ADJOINT if transposed else TANGENT, self._numbers[: len(v)]
        shared[:], self._subject = v, _subject(Operation.RUN, row, False)
        with self._running(jointly=True):
            self._ask(_Request.MULTIPLY, row, len(roots), data=np.array(roots, float).tobytes())
        return shared.copy()

    def _script(self, puts: Sequence[Put], gets: Sequence[Get]) -> _Script:
        """With the puts in it, and room for the gets."""
        selections = [*(put[0] for put in puts), *(get[0] for get in gets)]
        self._make_room(sum(selection.runs.size + len(selection) for selection in selections))
        script = _Script(self._numbers)
        for selection, row, values in puts:
            script.add(_PUT, selection, row)[:] = values
        return script

    def _calling(self, operation: int, passes: int, ends: bool) -> tuple[int, ...]:
        return _CALL, operation, passes, ENDS * ends + AS_WRITTEN * self.is_as_written, 0

    def _make_room(self, count: int) -> None:
        if count > len(self._numbers):
            self._numbers = self._shared(4 * count)
            self._ask(_Request.MAP, self._numbers.nbytes)


def _subject(head: int, row: int, ends: bool) -> str:
    part = "set-up" if head == Operation.SET_UP else "program's end" if ends else "loop"
    kind = ("The", "The tangent of the", "The adjoint of the", "The second adjoint of the")[row]
    return f"{kind} {part}"
