"""Decide, once a routine is written, which of its locals are automatic and which are static."""

from __future__ import annotations

import re
from dataclasses import dataclass

from ..read.text import designator_end
from ..read.types import NotConstant
from .commons import count_of
from .data import Variable
from .frame import Frame
from .routine import Line, Routine, substitute, variables_in
from .structure import remove_jumps
from .values import Index, Shape

# Larger arrays are static in any case: part of one may be filled in the first call only.
_SMALL = 16


def finish(frame: Frame) -> None:
    routine, data = frame.routine, frame.data
    routine.lines[:0] = frame.opening
    _Sizing(frame).settle()
    routine.needs, routine.defines = _flow(routine)
    for local in routine.locals.values():
        if _is_static(frame, local):
            data.share(local)
    remove_jumps(frame)
    _witness_bounds(frame)
    used = set().union(*(variables_in(line.text) for line in routine.lines))
    routine.touches |= used & data.variables.keys()
    routine.finished = True


def _witness_bounds(frame: Frame) -> None:
    """Make the adjoint need each integer that an array's bounds use.

    Tapenade restores only what the statements of a backward sweep use, not its declarations.
    """
    routine, witness = frame.routine, frame.data.witness.name
    arrays = [*routine.dummies, *routine.locals.values()]
    bounds = " ".join(str(index) for array in arrays for index in (*array.lower, *array.shape))
    bounds = re.sub(r"\b(size|lbound)\([\w%]+", "(", bounds)
    starts = [found.start() for found in re.finditer(r"(?<![\w%])[a-z]\w*_\d+\b", bounds)]
    integers = {bounds[at : at + designator_end(bounds[at:])] for at in starts}
    texts = (f"{witness} = {witness} * {name}" for name in sorted(integers))
    routine.lines[:0] = [Line(text, routine.unit.header, set()) for text in texts]


def _is_static(frame: Frame, local: Variable) -> bool:
    unit = frame.routine.unit
    if local.home != "local" or not local.symbol or local.symbol.scope is not frame.scope:
        return False
    if unit.is_pure or "recursive" in unit.prefixes or local.type.record or not local.type.kind:
        return False
    try:
        size = count_of(local.symbol)
    except NotConstant:
        return False
    return not local.symbol.is_deferred and (size > _SMALL or local.name in frame.routine.needs)


class _Sizing:
    """An allocatable local is automatic if its bounds can be worked out on entry."""

    def __init__(self, frame: Frame) -> None:
        self._frame = frame
        self._inquiries: dict[str, str] = {}

    def settle(self) -> None:
        frame, routine = self._frame, self._frame.routine
        for local in routine.locals.values():
            if local.home == "local" and local.shape and local not in frame.allocations:
                # In a BLOCK, bounds may use what the routine has computed.
                bounds = self._on_entry(local.lower), self._on_entry(local.shape)
                local.lower, local.shape = bounds[0] or local.lower, bounds[1] or local.shape
        for local, given in frame.allocations.items():
            if local.home == "local" and not self._make_automatic(local, set(given)):
                frame.data.keep(local)
        routine.lines = [line for line in routine.lines if not line.sizes or line.sizes.deferred]
        for line in routine.lines:
            line.text = re.sub(r"\b(?:allocated|associated)\((\w+)\)", self._always, line.text)

    def _always(self, test: re.Match[str]) -> str:
        local = self._frame.routine.locals.get(test[1])
        return ".true." if local and not local.deferred else test[0]

    def _make_automatic(self, local: Variable, given: set[tuple[Shape, Shape]]) -> bool:
        if len(given) != 1:
            return False
        lower, shape = map(self._on_entry, given.pop())
        if lower is None or shape is None:
            return False
        local.deferred, local.lower, local.shape = "", lower, shape
        for k, (low, extent) in enumerate(zip(lower, shape, strict=True), 1):
            self._inquiries[f"lbound({local.name},{k})"] = low.operand
            self._inquiries[f"size({local.name},{k})"] = extent.operand
        return True

    def _on_entry(self, indices: Shape) -> Shape | None:
        texts = [self._text_on_entry(index.operand) for index in indices]
        if None in texts:
            return None
        pairs = zip(indices, texts, strict=True)
        return tuple(old if text == old.operand else Index.of(str(text)) for old, text in pairs)

    def _text_on_entry(self, text: str, depth: int = 0) -> str | None:
        frame = self._frame
        for inquiry, answer in self._inquiries.items():
            text = text.replace(inquiry, answer)
        known = {}
        for name in variables_in(text):
            if name not in frame.routine.locals and name not in frame.routine.changes:
                continue
            first, *others = set(frame.assigned.get(name) or [None])
            is_plain = name in frame.routine.locals and name not in frame.data.variables
            if not is_plain or not first or others or depth > 8:
                return None
            if (value := self._text_on_entry(first, depth + 1)) is None:
                return None
            known[name] = f"int({value})" if re.search(r"\.|dble", value) else f"({value})"
        return substitute(text, known)


@dataclass
class _Open:
    """A block being read: what was defined before it, and at the end of its first branch."""

    before: set[str] | None
    first_branch: set[str] | None = None
    has_else: bool = False


def _meet(one: set[str] | None, other: set[str] | None) -> set[str] | None:
    """What is defined on both paths. None is a path that cannot be taken."""
    return other if one is None else one if other is None else one & other


def _flow(routine: Routine) -> tuple[set[str], set[str]]:
    """What may be read before it is written, and what is always written. Loops do run."""
    needs: set[str] = set()
    defined: set[str] | None = set()
    arriving: dict[str, set[str] | None] = {}
    blocks: list[_Open] = []
    for line in (line for line in routine.lines if not line.warm_up):
        if defined is not None:
            needs |= line.reads - defined
            defined = defined | line.defines
        defined = _after(line, defined, arriving, blocks)
    return needs, _meet(defined, arriving.get("return")) or set()


def _after(
    line: Line, defined: set[str] | None, arriving: dict[str, set[str] | None], blocks: list[_Open]
) -> set[str] | None:
    words = line.text.split()
    if words[0] in ("goto", "return", "stop"):
        arriving[words[-1]] = _meet(arriving.get(words[-1]), defined)
        return None
    if words[-1] == "continue":
        return _meet(defined, arriving.get(words[0]))
    if words[0] == "do" or words[-1] == "then":
        blocks.append(_Open(defined))
    elif words == ["else"]:
        blocks[-1].first_branch, blocks[-1].has_else = defined, True
        return blocks[-1].before
    elif words[0] == "end":
        block = blocks.pop()
        if words[1] == "do":
            return block.before if defined is None else defined
        return _meet(defined, block.first_branch if block.has_else else block.before)
    return defined
