"""The process of a whole program. native/whole.c is the other end."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...compiler.whole.finishing import Operation
from ...compiler.whole.phases.division import AS_WRITTEN, ENDS
from ...problem import Array
from ..process.child import ANSWER, Child
from ..process.launch import Launch

VALUE, TANGENT, ADJOINT, SECOND = range(4)
_PUT, _GET, _CALL = range(3)
_MOST_AXES = 15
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


@dataclass(frozen=True, eq=False)
class Selection:
    """Some entries of the program's memory, as runs of a first entry and a count."""

    runs: NDArray[np.int64]

    @classmethod
    def of(cls, mask: NDArray[np.bool_]) -> Selection:
        edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
        return cls(np.stack([edges[::2], edges[1::2] - edges[::2]], axis=1).astype(np.int64))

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

    def mask(self, size: int) -> NDArray[np.bool_]:
        steps = np.zeros(size + 1, dtype=np.int8)
        steps[self.runs[:, 0]] += 1
        steps[self.runs.sum(axis=1)] -= 1
        return np.cumsum(steps[:-1]) > 0


#: The entries, the row and the numbers.
Put = tuple[Selection, int, Array]
Get = tuple[Selection, int]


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
        try:
            self._send(request, a, b, c, data)
            return int(ANSWER.unpack(self._receive(ANSWER.size))[0])
        except BaseException:
            # After Ctrl-C too: it may be anywhere in the program.
            self.kill()
            raise

    def run(
        self,
        tags: Sequence[Tag],
        x: Iterable[float],
        pause: tuple[int, int] = (0, 0),
        records: bool = False,
    ) -> bool:
        """Run the user's own code, to its end or to an entry of a loop. Returns if it paused."""
        values = list(x)
        plan = np.array([(*tag, values[tag[2]]) for tag in tags], dtype=float)
        self._ask(_Request.PLAN, len(tags), data=plan.tobytes())
        return bool(self._ask(_Request.RUN, *pause, records))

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
        selections = [*(put[0] for put in puts), *(get[0] for get in gets)]
        self._make_room(sum(selection.runs.size + len(selection) for selection in selections))
        numbers, used = self._numbers, 0
        script: list[tuple[int, ...]] = [(_CALL, Operation.CLEAR + row, 0, 0, 0)] if row else []

        def added(what: int, selection: Selection, into: int) -> Array:
            nonlocal used
            start = used + selection.runs.size
            numbers[used:start].view(np.int64)[:] = selection.runs.ravel()
            script.append((what, into, used, len(selection.runs), start))
            used = start + len(selection)
            return numbers[start:used]

        for selection, into, values in puts:
            added(_PUT, selection, into)[:] = values
        mode = ENDS * ends + AS_WRITTEN * self.is_as_written
        script += [(_CALL, head + row, passes, mode, 0)] if head else []
        results = [added(_GET, *get) for get in gets]
        self._subject = _subject(head, row, ends)
        self._ask(_Request.SCRIPT, len(script), data=np.array(script, dtype=np.int64).tobytes())
        return [result.copy() for result in results]

    def _make_room(self, count: int) -> None:
        if count > len(self._numbers):
            self._numbers = self._shared(4 * count)
            self._ask(_Request.MAP, self._numbers.nbytes)


def _subject(head: int, row: int, ends: bool) -> str:
    part = "set-up" if head == Operation.SET_UP else "program's end" if ends else "loop"
    kind = ("The", "The tangent of the", "The adjoint of the", "The second adjoint of the")[row]
    return f"{kind} {part}"
