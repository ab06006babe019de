"""Build the view and write it out."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

from ..adapter import Adapted
from ..read.scopes import Record
from ..read.text import Statement, closing, reveal
from ..read.types import INTEGER
from ..read.units import Unit
from .calls import instance
from .data import Data, Variable
from .frame import Session
from .routine import Line, Routine, variables_in
from .sites import Mode

#: A line of the view, and the user's statement that it comes from.
Traced = tuple[str, Statement | None]


@dataclass(frozen=True)
class View:
    data: Data
    heads: dict[str, Routine]
    routines: list[Routine]
    #: The user's units that the heads reach.
    units: list[Unit]

    @property
    def needs_warm_up(self) -> bool:
        return any(variable.home == "own" for variable in self.data.variables.values()) or any(
            line.warm_up for routine in self.routines for line in routine.lines
        )

    def records(self) -> list[Record]:
        """Each after those that it holds."""
        ordered: dict[Record, None] = {}

        def visit(record: Record) -> None:
            for part in self.data.records[record].values():
                if part.type.record:
                    visit(part.type.record)
            ordered[record] = None

        for record in self.data.records:
            visit(record)
        return list(ordered)

    def data_module(self) -> str:
        """As Tapenade sees it. Nothing is allocatable, since nothing is ever allocated again."""
        data, lines = self.data, ["module fps_data", "implicit none"]
        for record in self.records():
            parts = [data.declaration(part) for part in data.records[record].values()]
            lines += [f"type {data.name(record)}", *(parts or ["integer :: unused"]), "end type"]
        lines += map(data.declaration, data.variables.values())
        return text_of([*lines, "end module fps_data"])

    def code_module(self, name: str, *, warm_up: bool) -> list[Traced]:
        public = ", ".join(head.name for head in self.heads.values())
        opening = [f"module {name}", "use fps_data", "implicit none", "private"]
        lines: list[Traced] = [
            (text, None) for text in [*opening, f"public :: {public}", "contains"]
        ]
        for routine in self.routines:
            lines += self._subroutine(routine, warm_up)
        lines.append((f"end module {name}", None))
        return [(part, origin) for text, origin in lines for part in _folded(text)]

    def _subroutine(self, routine: Routine, warm_up: bool) -> Iterator[Traced]:
        lines = [line for line in routine.lines if warm_up or not line.warm_up]
        if not warm_up:
            lines = _Inquiries(routine, self.data).hoisted(lines)
        used = variables_in(" ".join(line.text for line in lines)) - self.data.variables.keys()
        variables = [*routine.dummies, *(v for v in routine.locals.values() if v.name in used)]
        listed = ", ".join(dummy.name for dummy in routine.dummies)
        opening = [f"{'recursive ' * routine.recursive}subroutine {routine.name}({listed})"]
        opening += map(self.data.declaration, sorted(variables, key=lambda v: bool(v.shape)))
        yield from ((text, routine.unit.header) for text in [*opening, *routine.notices.values()])
        yield from ((line.text, line.origin) for line in lines)
        yield f"end subroutine {routine.name}", routine.unit.header


class _Inquiries:
    """Tapenade takes LBOUND in a subscript for an array, so bounds go into integers first."""

    def __init__(self, routine: Routine, data: Data) -> None:
        self._routine, self._data = routine, data
        self._on_entry: dict[str, str] = {}

    def hoisted(self, lines: list[Line]) -> list[Line]:
        body = [new for line in lines for new in self._line(line)]
        header = self._routine.unit.header
        return [Line(f"{n} = {text}", header, set()) for text, n in self._on_entry.items()] + body

    def _line(self, line: Line) -> Iterator[Line]:
        text, here = line.text, dict[str, str]()
        while starts := list(re.finditer(r"\b(?:lbound|size)(?=\()", text)):
            inquiry = text[starts[-1].start() : closing(text, starts[-1].end()) + 1]
            known = self._on_entry if inquiry.count("(") == 1 else here
            if inquiry not in known:
                known[inquiry] = name = self._data.fresh("n")
                self._routine.locals[name] = Variable(name, INTEGER, "local")
            text = re.sub(rf"\b{re.escape(inquiry)}", known[inquiry], text)
        yield from (Line(f"{name} = {asked}", line.origin, set()) for asked, name in here.items())
        yield replace(line, text=text)


def build_view(adapted: Adapted, promote: bool, is_intrinsic: Callable[[str], bool]) -> View:
    units = adapted.program.reached(adapted.heads.values())
    session = Session(adapted.program, Data(adapted.program, units, promote), is_intrinsic)
    heads = {}
    for role, unit in adapted.heads.items():
        session.family = role if role == "precondition" else ""
        modes = {
            symbol: Mode(
                "explicit" if symbol.dimensions else "scalar", session.data.type_of(symbol)
            )
            for symbol in map(adapted.program.scope(unit).symbol, unit.dummies)
        }
        heads[role] = instance(session, unit, modes)
    routines = list(heads.values())
    for routine in routines:
        routines += [callee for callee in routine.callees if callee not in routines]
    return View(session.data, heads, routines, units)


def _folded(text: str) -> list[str]:
    parts = textwrap.wrap(text, 90, break_long_words=False, break_on_hyphens=False)
    return [reveal(part) for part in " &\n& ".join(parts).split("\n")]


def text_of(lines: Iterable[str]) -> str:
    return "".join(f"{part}\n" for line in lines for part in _folded(line))
