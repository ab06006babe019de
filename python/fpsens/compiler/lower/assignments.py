"""Assignment and allocation."""

from __future__ import annotations

import re
from contextlib import nullcontext
from dataclasses import replace

from ..read.expressions import parse
from ..read.text import Unsupported, split
from ..read.types import INTEGER, Type
from . import evaluation, names
from .data import Variable
from .frame import Frame
from .values import ONE, Index, Shape, Value, root_of, scalar


def copy(frame: Frame, value: Value) -> Value:
    """The same in storage of its own."""
    held = frame.temporary(value.type, value.shape)
    assign(frame, held, value)
    return held


def assign(frame: Frame, target: Value, value: Value, mask: Value | None = None) -> None:
    if target.deferred == "allocatable" and len(value.shape) == len(target.shape) and not mask:
        reserve(frame, target, value.lowers, value.shape, explicit=False)
    if not target.shape:
        return _assign_scalar(frame, target, value)
    if not value.shape and not value.text.isidentifier():
        value = frame.kept(value)
    elif value.shape and _overlaps(frame, target, value):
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
        return frame.set(target, value.text)
    for name, symbol in target.type.record.fields().items():
        if "pointer" in symbol.attributes:
            raise Unsupported(
                f"This copies the pointer {name.upper()}, which Tapenade cannot follow. "
                "Assign the components that you need one by one."
            )
        source = names.component(frame, value, name)
        with frame.branch(f"allocated({source.whole})") if source.deferred else nullcontext():
            assign(frame, names.component(frame, target, name), source)


def _overlaps(frame: Frame, target: Value, value: Value) -> bool:
    """Whether an element may be read after it has been overwritten."""
    at = [Index.of(f"k{number}") for number in range(len(target.shape))]
    with frame.aside() as lines:
        left, right = target.element(at), value.element(at)
    rest = " ".join([right, *(line.text for line in lines)]).replace(left, "")
    rest = re.sub(r"\b(size|lbound)\([\w%]*", "", rest)
    path = re.match(r"[\w%]*", left)[0]  # type: ignore[index]
    return re.search(rf"\b{path}\b", rest) is not None


def give_defaults(frame: Frame, target: Value) -> None:
    """Default initialisation of a derived type."""
    assert target.type.record
    for name, symbol in target.type.record.fields().items():
        nested = symbol.type.startswith("type")
        if symbol.is_deferred or not (symbol.initial or nested):
            continue
        with frame.elements(target.shape) as at, frame.within(symbol.scope):
            part = names.component(frame, target.at(at), name)
            if symbol.initial:
                assign(frame, part, evaluation.value(frame, parse(symbol.initial)))
            else:
                give_defaults(frame, part)


def construct(frame: Frame, type: Type, given: list[Value], named: dict[str, Value]) -> Value:
    """A structure constructor."""
    assert type.record
    frame.data.records.setdefault(type.record, {})
    made = frame.temporary(type)
    give_defaults(frame, made)
    for name, value in (dict(zip(type.record.fields(), given, strict=False)) | named).items():
        assign(frame, names.component(frame, made, name), value)
    return made


def reserve(frame: Frame, target: Value, lower: Shape, shape: Shape, *, explicit: bool) -> None:
    """Allocation happens once, in the warm-up, and the storage is kept."""
    name, root = target.whole, root_of(target.whole)
    lasting = frame.data.variables.get(root)
    local = frame.routine.locals.get(name)
    if (lasting and lasting.home == "module") or f"({name}," in str(shape):
        return _require_shape(frame, target, shape) if local and not explicit else None
    if local in frame.allocations:
        if frame.allocations[local] and not explicit:
            return _require_shape(frame, target, shape)
        frame.allocations[local].append((lower, shape))
    elif explicit or lasting:
        frame.routine.changes.add(root)
    bounds = ", ".join(f"{low}:{low + n - 1}" for low, n in zip(lower, shape, strict=True))
    test = "allocated" if target.deferred == "allocatable" else "associated"
    statement = f"allocate({name}({bounds}))" if shape else f"allocate({name})"
    frame.emit(f"if (.not. {test}({name})) {statement}", warm_up=True, sizes=local)
    if explicit or local:
        _require_shape(frame, target, shape, local)


def _require_shape(
    frame: Frame, target: Value, shape: Shape, sizes: Variable | None = None
) -> None:
    if shape and shape != target.shape:
        differs = " .or. ".join(
            f"{a} /= max({b}, 0)" for a, b in zip(target.shape, shape, strict=True)
        )
        why = frame.stop("the derivatives need this array to keep the same size in every call")
        frame.emit(f"if ({differs}) {why}", sizes=sizes)


def allocate(frame: Frame, listed: str, freeing: bool) -> None:
    nodes = [parse(item) for item in split(split(listed, "::")[-1])]
    options = {n.text: n.parts[0] for n in nodes if n.kind == "keyword" and n.text != "errmsg"}
    if "stat" in options:
        frame.set(evaluation.value(frame, options.pop("stat")), "0")
    model = (
        evaluation.value(frame, next(iter(options.values()))) if options else scalar(INTEGER, "")
    )
    for node in [] if freeing else [node for node in nodes if node.kind != "keyword"]:
        base, *ranges = node.parts if node.kind == "apply" else (node,)
        target = evaluation.value(frame, base)
        if not target.deferred:
            raise Unsupported(
                "This allocates a dummy argument in a way that cannot be followed. "
                "Allocate it in the caller, or once in fps_init."
            )
        limits = [
            evaluation.triplet(frame, n)
            if n.kind == "range"
            else [ONE, evaluation.value(frame, n).index]
            for n in ranges
        ]
        lower = tuple(limit[0] for limit in limits) or model.lowers
        shape = tuple(limit[1] - limit[0] + 1 for limit in limits) or model.shape
        reserve(frame, target, lower, shape, explicit=True)
        if "source" in options:
            assign(frame, replace(target, deferred=""), model)
