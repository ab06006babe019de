"""One subroutine of the view, and the means to write it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace

from ..read.text import Statement, hide
from ..read.types import INTEGER, Type
from ..read.units import Unit
from .data import Data, Variable
from .values import ONE, ZERO, Index, Shape, Value, overlay, product, root_of, scalar

_VARIABLE = re.compile(r"(?<![\w%])[a-z]\w*_\d+\b")
_INQUIRY = re.compile(r"\b(?:size|lbound|allocated|associated)\([a-z]\w*")


def variables_in(text: str) -> set[str]:
    return set(_VARIABLE.findall(text))


def values_read(text: str) -> set[str]:
    return variables_in(_INQUIRY.sub("(", text))


def substitute(text: str, replacements: dict[str, str]) -> str:
    return _VARIABLE.sub(lambda found: replacements.get(found[0], found[0]), text)


@dataclass
class Line:
    text: str
    origin: Statement
    reads: set[str]
    #: Variables that certainly have a value afterwards, or some of whose elements have.
    defines: set[str] = field(default_factory=set)
    #: Left out for Tapenade. The view runs once with these lines, which allocate its storage.
    warm_up: bool = False
    #: Left out if this variable turns out to be an automatic array.
    sizes: Variable | None = None


@dataclass(eq=False)
class Routine:
    name: str
    unit: Unit
    dummies: list[Variable] = field(default_factory=list)
    locals: dict[str, Variable] = field(default_factory=dict)
    lines: list[Line] = field(default_factory=list)
    callees: dict[Routine, None] = field(default_factory=dict)
    #: Intrinsics that Tapenade does not know, and procedures without source.
    notices: dict[str, str] = field(default_factory=dict)
    #: Variables that it or its callees write; those whose integers or bounds change; all in sight.
    writes: set[str] = field(default_factory=set)
    changes: set[str] = field(default_factory=set)
    touches: set[str] = field(default_factory=set)
    #: Variables that may be read before they are written, and that are always written.
    needs: set[str] = field(default_factory=set)
    defines: set[str] = field(default_factory=set)
    finished: bool = False
    recursive: bool = False


class Writer:
    def __init__(self, routine: Routine, data: Data) -> None:
        self.routine, self.data = routine, data
        self.statement = routine.unit.header
        #: What each integer is assigned; None where that is not one expression.
        self.assigned: dict[str, list[str | None]] = {}
        #: The bounds that each allocatable local is given, wherever it is given any.
        self.allocations: dict[Variable, list[tuple[Shape, Shape]]] = {}
        self._labels = itertools.count(1)

    def emit(self, text: str, *, warm_up: bool = False, sizes: Variable | None = None) -> Line:
        line = Line(text, self.statement, values_read(text), warm_up=warm_up, sizes=sizes)
        self.routine.lines.append(line)
        return line

    def note_write(self, root: str, changes: bool, expression: str | None = None) -> None:
        self.routine.writes.add(root)
        if changes:
            self.routine.changes.add(root)
            self.assigned.setdefault(root, []).append(expression)

    def set(self, target: Value, text: str) -> None:
        """A scalar assignment."""
        left = target.text
        line, root = self.emit(f"{left} = {text}"), root_of(left)
        line.reads, line.defines = values_read(f"{left[len(root) :]} {text}"), {root}
        self.note_write(root, target.type.base == "integer", text if left == root else None)

    def label(self) -> int:
        return next(self._labels)

    def stop(self, why: str) -> str:
        quoted = f"{self.statement.place}: {why}".replace("'", "").encode("ascii", "replace")
        return "stop " + hide(f"'{quoted.decode()}'")

    def local(self, stem: str, type: Type) -> Variable:
        variable = Variable(self.data.fresh(stem), type, "local")
        self.routine.locals[variable.name] = variable
        return variable

    def temporary(self, type: Type, shape: Shape = ()) -> Value:
        variable = self.local("t", type)
        if type.record and any(map(self.data.is_dynamic, type.record.fields().values())):
            self.data.keep(variable)
        if not shape:
            return variable.value
        size, name = product(shape), variable.name
        if size.constant is not None:
            variable.lower, variable.shape = (ONE,), (Index(max(size.constant, 0)),)
            storage = variable.value
        else:
            variable.deferred, variable.rank = "allocatable", 1
            self.allocations[variable] = [((ONE,), (size,))]
            grow = [
                f"if (allocated({name})) then",
                f"if (size({name}) < {size}) deallocate({name})",
            ]
            for text in [*grow, "end if", f"if (.not. allocated({name})) allocate({name}({size}))"]:
                self.emit(text, warm_up=True, sizes=variable)
            why = self.stop("an array expression is longer than in the first step")
            self.emit(f"if (size({name}) < {size}) {why}", sizes=variable)
            storage = replace(variable, deferred="", lower=(ONE,), shape=(size,)).value
        return replace(overlay(storage, shape), whole=name)

    def kept(self, value: Value) -> Value:
        """A scalar that later statements cannot change."""
        if value.type.record or not variables_in(text := value.text):
            return value
        copy = self.temporary(value.type)
        self.set(copy, text)
        return scalar(value.type, copy.text)

    @contextmanager
    def branch(self, condition: str) -> Iterator[None]:
        self.emit(f"if ({condition}) then")
        yield
        self.emit("end if")

    def open_loop(self, counter: Value, *limits: object) -> None:
        line = self.emit(f"do {counter.text} = {', '.join(map(str, limits))}")
        line.reads, line.defines = values_read(line.text.partition("=")[2]), {counter.text}
        self.note_write(counter.text, True)

    @contextmanager
    def loop(self, *limits: object) -> Iterator[Index]:
        counter = self.local("i", INTEGER).value
        self.open_loop(counter, *limits)
        yield counter.index
        self.emit("end do")

    @contextmanager
    def elements(self, shape: Sequence[Index]) -> Iterator[list[Index]]:
        """Loops over an array in storage order. Yields the offsets of the current element."""
        with ExitStack() as loops:
            offsets = [
                ZERO if extent == ONE else loops.enter_context(self.loop(1, extent)) - 1
                for extent in reversed(shape)
            ]
            yield offsets[::-1]

    @contextmanager
    def aside(self) -> Iterator[list[Line]]:
        """Collect lines instead of adding them to the routine."""
        kept, self.routine.lines = self.routine.lines, []
        try:
            yield self.routine.lines
        finally:
            self.routine.lines = kept
