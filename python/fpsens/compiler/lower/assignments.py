"""Assignment of whole arrays and structures."""

from __future__ import annotations

from contextlib import nullcontext

from ..analyse.aliases import may_overlap, meets, region
from ..analyse.effects import inputs, values_read
from ..read.scopes import Record
from ..read.text import Unsupported
from ..read.types import LOGICAL, Type
from ..tree.expressions import Inquiry, designated
from ..tree.statements import Call, Release, Reserve, walk
from .arithmetic import invariant
from .frame import Frame
from .values import Value


def copy(frame: Frame, value: Value) -> Value:
    """The same in storage of its own."""
    held = frame.temporary(value.type, value.shape)
    assign(frame, held, value)
    return held


def assign(frame: Frame, target: Value, value: Value, mask: Value | None = None) -> None:
    if target.deferred == "allocatable" and len(value.shape) == len(target.shape) and not mask:
        assert target.whole
        frame.emit(Reserve(frame.origin, target.whole, value.lowers, value.shape, "assignment"))
    if not target.shape:
        return _assign_scalar(frame, target, value)
    if not value.shape:
        value = invariant(frame, value)
    elif _overlaps(frame, target, value):
        held = frame.temporary(value.type, target.shape)
        assign(frame, held, value, mask)
        value = held
    with (
        frame.elements(target.shape) as at,
        frame.branch(mask.element(at)) if mask else nullcontext(),
    ):
        _assign_scalar(frame, target.at(at), value.at(at))


def _assign_scalar(frame: Frame, target: Value, value: Value) -> None:
    if not target.type.record:
        return frame.set(target.first, value.first)
    for name, symbol in target.type.record.fields().items():
        if "pointer" in symbol.attributes:
            raise Unsupported(
                f"This copies the pointer {name.upper()}, which Tapenade cannot follow. "
                "Assign the components that you need one by one."
            )
        source = frame.data.component(value, name)
        assert source.whole
        exists = Inquiry(LOGICAL, "allocated", source.whole)
        with frame.branch(exists) if source.deferred else nullcontext():
            assign(frame, frame.data.component(target, name), source)


def _overlaps(frame: Frame, target: Value, value: Value) -> bool:
    """Whether an element may be read after it has been overwritten."""
    at = frame.any_offsets(target)
    with frame.aside() as block:
        left, right = designated(target.element(at)), value.element(at)
    assert left
    evaluated = [right]
    for statement in walk(block):
        evaluated += inputs(statement)
        if isinstance(statement, Call):
            evaluated += statement.arguments
            if meets(region(left), frame.context.effects.of(statement.routine).touches):
                return True
    # Subscripts that vary from element to element tell nothing apart.
    varying = {index.expression for index in at}
    steady = [part for part in left.parts if varying.isdisjoint(part.walk())]
    unknown = frame.any_offsets(target)[0].expression
    others = left.rebuilt([part if part in steady else unknown for part in left.parts])
    return any(read != left and may_overlap(read, others) for read in values_read(evaluated))


def give_defaults(frame: Frame, target: Value) -> None:
    """Default initialisation of a derived type."""
    assert target.type.record
    for name, symbol in target.type.record.fields().items():
        if symbol.is_deferred or not (symbol.initial or symbol.record):
            continue
        with frame.elements(target.shape) as at, frame.within(symbol.scope):
            part = frame.data.component(target.at(at), name)
            if symbol.initial:
                assign(frame, part, frame.value(symbol.value))
            else:
                give_defaults(frame, part)


def renew(frame: Frame, target: Value) -> None:
    """As a local or an INTENT(OUT) dummy is on entry."""
    if target.deferred and target.whole:
        frame.emit(Release(frame.origin, target.whole))
    elif target.type.record:
        give_defaults(frame, target)
        _release_parts(frame, target)


def _release_parts(frame: Frame, target: Value) -> None:
    assert target.type.record
    for name, symbol in target.type.record.fields().items():
        is_plain = not symbol.is_polymorphic and symbol.record is not target.type.record
        if symbol.is_dynamic and is_plain and "pointer" not in symbol.attributes:
            with frame.elements(target.shape) as at:
                part = frame.data.component(target.at(at), name)
                if part.deferred:
                    renew(frame, part)
                else:
                    _release_parts(frame, part)


def construct(frame: Frame, record: Record, given: list[Value], named: dict[str, Value]) -> Value:
    """A structure constructor."""
    frame.data.structure(record)
    made = frame.temporary(Type("type", 0, record))
    give_defaults(frame, made)
    for name, value in (dict(zip(record.fields(), given, strict=False)) | named).items():
        assign(frame, frame.data.component(made, name), value)
    return made
