"""The value behind a name, declared in the view when it is first used."""

from __future__ import annotations

from dataclasses import replace

from ..read.expressions import parse
from ..read.scopes import Symbol
from ..read.text import Unsupported
from ..read.types import NotConstant, constant
from . import assignments, evaluation, intrinsics
from .data import Variable
from .frame import Argument, Frame
from .values import ONE, Index, Shape, Value, array, deferred_array, integer, product


def argument(frame: Frame, symbol: Symbol) -> Argument:
    if symbol not in frame.bound:
        frame.bound[symbol] = _first_use(frame, symbol)
    return frame.bound[symbol]


def variable(frame: Frame, name: str) -> Value:
    if name in frame.aliases:
        return frame.aliases[name]
    symbol = frame.scope.variable(name)
    found = argument(frame, symbol)
    if found is None:
        # An absent argument is only used in branches that are not taken.
        return frame.temporary(frame.data.type_of(symbol), (ONE,) * len(symbol.dimensions))
    if not isinstance(found, Value):
        raise Unsupported(f"{name.upper()} is a procedure, but is used as a variable.")
    return found


def component(frame: Frame, owner: Value, name: str) -> Value:
    """Of a scalar."""
    if not owner.type.record:
        raise Unsupported(f"%{name.upper()} follows something that has no derived type.")
    part, text = frame.data.component(owner.type.record, name), f"{owner.text}%{name}"
    if part.deferred:
        return deferred_array(part.type, text, part.rank, part.deferred)
    return array(part.type, text, part.lower, part.shape)


def bounds(frame: Frame, symbol: Symbol, room: Index | None = None) -> tuple[Shape, Shape]:
    """The declared lower bounds and extents. ``room`` overrules the last extent."""
    lower: list[Index] = []
    shape: list[Index] = []
    with frame.within(symbol.scope), frame.aside() as lines:
        for number, node in enumerate(map(parse, symbol.dimensions), 1):
            low, high = node.parts[:2] if node.kind == "range" else (None, node)
            given = low is not None and low.kind != "nothing"
            lower.append(evaluation.value(frame, low).index if low and given else ONE)
            if room is not None and number == len(symbol.dimensions):
                shape.append((room + product(shape) - 1).over(product(shape)))
            elif high.kind != "nothing":
                shape.append(evaluation.value(frame, high).index - lower[-1] + 1)
    if lines:
        raise Unsupported(
            f"The bounds of {symbol.name.upper()} call a function. Pass its size as an argument."
        )
    return tuple(lower), tuple(shape)


def _first_use(frame: Frame, symbol: Symbol) -> Value:
    if "parameter" in symbol.attributes:
        return _named_constant(frame, symbol)
    return frame.data.lasting(symbol) or _local(frame, symbol).value


def _named_constant(frame: Frame, symbol: Symbol) -> Value:
    type = frame.data.type_of(symbol)
    if not symbol.dimensions and not type.record:
        if type.base == "integer" and type.kind <= 4:
            try:
                return integer(int(constant(parse(symbol.name), symbol.scope)))
            except NotConstant:
                pass
        with frame.within(symbol.scope), frame.aside() as lines:
            value = intrinsics.converted(evaluation.value(frame, parse(symbol.initial)), type)
            text = value.text
        if not lines:
            return Value(type, lambda _: text)
    if symbol.scope.unit.kind == "module" and symbol.dimensions != ["*"]:
        return frame.data.lasting(symbol)  # type: ignore[return-value]
    with frame.at_entry(symbol.scope):
        value = evaluation.value(frame, parse(symbol.initial))
        copy = frame.temporary(type, value.shape or bounds(frame, symbol)[1])
        assignments.assign(frame, copy, value)
    return replace(copy, lower=bounds(frame, symbol, copy.size)[0])


def is_saved(symbol: Symbol) -> bool:
    is_result = symbol.name == symbol.scope.unit.result
    return not is_result and bool(
        "save" in symbol.attributes or symbol.initial or symbol.scope.saves_all
    )


def _local(frame: Frame, symbol: Symbol) -> Variable:
    data, dynamic = frame.data, frame.data.is_dynamic(symbol)
    name = data.fresh(symbol.name) if dynamic and not is_saved(symbol) else data.name(symbol)
    if symbol.is_deferred:
        local = data.declared(symbol, name, "local")
        frame.allocations[local] = []
    else:
        local = Variable(name, data.type_of(symbol), "local", *bounds(frame, symbol), symbol=symbol)
    frame.routine.locals[name] = local
    fixed = all(extent.constant is not None for extent in local.shape)
    if dynamic and (is_saved(symbol) or local.type.record):
        if not fixed:
            raise Unsupported(
                f"Give {symbol.name.upper()} a constant size, or make it allocatable."
            )
        data.keep(local)
    elif is_saved(symbol) and local.type.record:
        data.keep(local)
    elif is_saved(symbol) and fixed:
        data.share(local)
    if local.type.record and not is_saved(symbol) and not symbol.is_deferred:
        with frame.at_entry(symbol.scope):
            assignments.give_defaults(frame, local.value)
    return local
