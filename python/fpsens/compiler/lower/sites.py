"""A call as its caller writes it: what is passed, and what is copied in and out."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ..read.scopes import Symbol
from ..read.types import INTEGER, Type
from . import assignments, names
from .data import Variable
from .frame import Argument, Frame
from .routine import Routine, substitute, values_read
from .values import ONE, ZERO, Index, Value, product


@dataclass(frozen=True)
class Mode:
    """How one dummy gets its value.

    "scalar" and "explicit" are passed as they are, "sized" with the room that the array has, and
    "shaped" with its lower bounds and extents. The others are not passed: "given" is the actual
    argument itself, and "same" lies on the storage of another dummy.
    """

    kind: str
    type: Type | None = None
    rank: int = 0
    detail: object = None
    actual: Argument = field(default=None, compare=False)


class Site:
    """One call, as the caller writes it."""

    def __init__(self, frame: Frame, routine: Routine) -> None:
        self._frame, self._routine = frame, routine
        self._texts: list[str] = []
        self._after: list[tuple[Value, Value]] = []
        #: The arrays and structures that are passed, each with its dummy and if it is written.
        self._parts: list[tuple[Value, Variable, bool]] = []
        self._reads: set[str] = set()
        self._defines: set[str] = set()

    def _has(self, names: set[str]) -> bool:
        """Whether the next dummy is among these. Of a recursive call, anything may be true."""
        return not self._routine.finished or self._routine.dummies[len(self._texts)].name in names

    def add(self, dummy: Symbol, mode: Mode, actual: Value) -> None:
        frame, written = self._frame, self._has(self._routine.writes)
        if mode.kind == "scalar":
            passed = actual = actual.at([ZERO] * len(actual.shape))
            # Copies of real inputs rule out aliasing, which Tapenade assumes never happens.
            by_reference = actual.is_variable and "value" not in dummy.attributes
            plain = not actual.type.is_float and not actual.type.record
            if not (by_reference if written or actual.type.record else plain):
                passed = assignments.copy(frame, actual)
            elif actual.type.is_float and "(" in actual.text:
                passed = assignments.copy(frame, actual)
                self._after.append((actual, passed))
        elif actual.is_variable and (actual.flat or (actual.whole and actual.shape)):
            passed = actual
        else:
            passed = frame.temporary(actual.type, actual.shape or (ONE,))
            assignments.assign(frame, passed, actual)
            if written and actual.is_variable:
                self._after.append((actual, passed if actual.shape else passed.at([ZERO])))
        if mode.kind != "scalar" or passed.type.record:
            self._parts.append((passed, self._routine.dummies[len(self._texts)], written))
        self._pass(passed)
        if mode.kind == "sized":
            self._integers([passed.available])
        elif mode.kind == "shaped":
            self._integers([*actual.shape, *(actual.lowers if mode.detail else ())])

    def _integers(self, indices: list[Index]) -> None:
        self._texts += map(str, indices)
        self._reads |= values_read(" ".join(map(str, indices)))

    def _pass(self, value: Value) -> None:
        routine, text = self._routine, value.whole if value.shape and value.whole else value.text
        own = {value.root} if value.is_variable else set()
        needed = routine.finished and self._has(routine.needs)
        self._reads |= values_read(text) - (set() if needed else own)
        if own and self._has(routine.writes):
            integers = value.type.base == "integer" or value.type.record is not None
            self._frame.note_write(value.root, integers and self._has(routine.changes))
            if value.shape or self._has(routine.defines):
                self._defines |= own
        elif own and routine.finished and self._has(routine.changes):
            self._frame.routine.changes |= own
        self._texts.append(text)

    def _emit_call(self, given: dict[str, str]) -> None:
        """Tapenade takes a dummy for all of its actual argument, and for all that lies there.

        Where a derivative is of no use before or after the call, it lets the callee zero it: too
        little of it, or too much. Lines that never run make it of use on both sides.
        """
        frame, routine = self._frame, self._routine
        paths = [value.whole or value.text.rpartition("(")[0] for value, _, _ in self._parts]
        unsafe = [
            (text, written)
            for path, (value, dummy, written) in zip(paths, self._parts, strict=True)
            if paths.count(path) > 1
            or value.root in routine.touches
            or not _covers(dummy, value, given)
            for text in self._reals(value.at([ZERO] * len(value.shape)))
        ]
        never, witness = f"if ({frame.data.never.name})", frame.data.witness.name
        for text in (text for text, written in unsafe if written):
            frame.emit(f"{never} {text} = {text} + {witness}").reads = set()
            # A product, so that the same holds in the tangent of the adjoint.
            frame.emit(f"{never} {witness} = {witness} * {text}").reads = set()
        line = frame.emit(f"call {routine.name}({', '.join(self._texts)})")
        line.reads, line.defines = self._reads, self._defines
        for text, _ in unsafe:
            frame.emit(f"{never} {witness} = {witness} + {text}").reads = set()

    def _reals(self, value: Value) -> Iterator[str]:
        """A real scalar, or the first element of each real component."""
        if value.type.base == "real":
            yield value.text
        for name in self._frame.data.records[value.type.record] if value.type.record else ():
            part = names.component(self._frame, value, name)
            yield from self._reals(part.at([ZERO] * len(part.shape)))

    def finish(self) -> Value | None:
        frame, routine = self._frame, self._routine
        answer = frame.session.results.get(routine)
        passes_answer = answer is not None and answer.root not in frame.data.variables
        given = {d.name: f"({t})" for d, t in zip(routine.dummies, self._texts, strict=False)}
        if answer and passes_answer:
            answer = frame.temporary(answer.type, tuple(_moved(n, given) for n in answer.shape))
            self._pass(answer)
        elif "*" in routine.unit.dummies:
            self._pass(answer := frame.temporary(INTEGER))
        self._emit_call(given)
        frame.routine.callees[routine] = None
        lasting = frame.data.variables.keys()
        frame.routine.writes |= routine.writes & lasting
        frame.routine.changes |= routine.changes & lasting
        frame.routine.touches |= routine.touches
        for target, held in self._after:
            assignments.assign(frame, replace(target, deferred=""), held)
        kept_by_callee = answer and routine.unit.result and not passes_answer
        return assignments.copy(frame, answer) if answer and kept_by_callee else answer


def _moved(extent: Index, given: dict[str, str]) -> Index:
    """An extent in terms of dummies, in terms of the actual arguments."""
    moved = Index(extent.offset)
    for term, factor in extent.terms:
        text = re.sub(r"\(([\w%]+)\)(?=[(%]|,\d\))", r"\1", substitute(term, given))
        text = re.sub(r"(?<![\w)])\((\w+)\)", r"\1", text)
        moved += (Index(int(text)) if text.isdigit() else Index.of(text)) * factor
    return moved


def _covers(dummy: Variable, actual: Value, given: dict[str, str]) -> bool:
    """Whether the dummy is a whole variable or component, no more and no less."""
    if not actual.whole or "(" in actual.whole:
        return False
    extents = (_moved(extent, given) for extent in dummy.shape)
    return str(product(list(extents))).strip("()") == str(actual.size).strip("()")
