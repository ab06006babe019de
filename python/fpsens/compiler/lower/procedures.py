"""Find the procedure that a reference means, and match its arguments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

from ..read import syntax, usage
from ..read.expressions import BUILT_IN, Node
from ..read.scopes import Generic, Record, Scope, Symbol
from ..read.text import Unsupported
from ..read.units import Unit
from ..tree.expressions import FALSE, NUMERIC, TRUE, Function
from ..tree.statements import ExternalCall
from . import arithmetic, assignments, calls, intrinsics, names, parallel
from .frame import Argument, Frame
from .modes import Procedure
from .values import Value, scalar


def result(value: Value | None) -> Value:
    if value is None:
        raise Unsupported("A subroutine is used as a function here.")
    return value


def call(frame: Frame, name: str, nodes: Sequence[Node], kind: str) -> Value | None:
    """Call a "function" or a "subroutine" by name."""
    meaning = frame.scope.find(name)
    target = _procedure(frame, name, kind)
    if not target.unit and parallel.is_library(name) and not isinstance(meaning, Generic):
        return parallel.call(frame, name, nodes)
    unknown = not target.unit and "external" not in getattr(meaning, "attributes", ())
    unknown &= not isinstance(meaning, Generic | Record)
    if unknown and kind == "subroutine" and frame.context.is_intrinsic(name):
        _left_out(frame, name)
        return None
    given = [_actual(frame, node) for node in nodes if node.kind not in ("keyword", "star")]
    named = {node.text: _actual(frame, node.parts[0]) for node in nodes if node.kind == "keyword"}
    if name == "present" and not meaning:
        return scalar(FALSE if [*given, *named.values()][0] is None else TRUE)
    if unit := _specific(frame, _specifics(frame, frame.scope, name), given, named):
        return invoke(frame, unit, given, named)
    if target.unit and not isinstance(meaning, Generic):
        if target.unit.kind != kind:
            raise Unsupported(f"{name.upper()} is called as a {kind}, but is a {target.unit.kind}.")
        return invoke(frame, target.unit, given, named)
    if not frame.scope.record(name):
        # What needs an absent argument is in a branch that is not taken. Any variable will do.
        needed = 1 if intrinsics.has_options(target.name) else len(given)
        listed = zip(given[:needed], nodes, strict=False)
        given[:needed] = [frame.value(node) if found is None else found for found, node in listed]
    values = [found for found in given if isinstance(found, Value)]
    keywords = {key: found for key, found in named.items() if isinstance(found, Value)}
    if record := frame.scope.record(name):
        return assignments.construct(frame, record, values, keywords)
    if kind == "function" and intrinsics.is_function(target.name):
        return intrinsics.call(frame, target.name, values, keywords)
    if unknown and name in intrinsics.CLOCKS:
        return scalar(0.0)
    if unknown and frame.context.is_intrinsic(name):
        return intrinsics.other(frame, name, values)
    if isinstance(meaning, Generic):
        raise Unsupported(f"No procedure with source under {name.upper()} takes these arguments.")
    return _without_source(frame, name, values, kind)


def _procedure(frame: Frame, name: str, kind: str) -> Procedure:
    meaning = frame.scope.find(name)
    if isinstance(meaning, Symbol):
        if isinstance(passed := frame.bound.get(meaning), Procedure):
            return passed
        if "pointer" in meaning.attributes:
            raise Unsupported("Procedure pointers cannot be followed. Call the procedure by name.")
    declared = isinstance(meaning, Unit) or "external" in getattr(meaning, "attributes", ())
    built_in = (
        intrinsics.is_function(name) if kind == "function" else name in intrinsics.SUBROUTINES
    )
    unit = None if built_in and not declared else frame.program.procedure(frame.scope, name)
    return Procedure(name, unit)


def _actual(frame: Frame, node: Node) -> Argument:
    if node.kind == "name" and node.text not in frame.aliases:
        meaning = frame.scope.find(node.text)
        if isinstance(meaning, Symbol) and meaning in frame.bound:
            return frame.bound[meaning]
        if isinstance(meaning, Unit):
            return Procedure(node.text, meaning)
        if isinstance(meaning, Symbol) and meaning.attributes & {"external", "intrinsic"}:
            return Procedure(node.text, frame.program.procedure(frame.scope, node.text))
    return frame.value(node)


def _left_out(frame: Frame, name: str) -> None:
    if name in ("exit", "abort"):
        frame.stop(f"CALL {name.upper()}")
    elif name in ("move_alloc", "c_f_pointer", "mvbits"):
        raise Unsupported(f"Tapenade cannot follow {name.upper()}. Copy the values instead.")
    elif name == "random_number":
        raise Unsupported(
            "A step that draws random numbers is not repeatable. Draw them once, in fps_init."
        )


def _without_source(frame: Frame, name: str, values: list[Value], kind: str) -> Value | None:
    """Tapenade says whether a derivative would have to pass through it."""
    held = [v if not v.shape or v.whole or v.flat else assignments.copy(frame, v) for v in values]
    arguments = tuple(value.whole or value.first for value in held)
    if kind == "subroutine":
        frame.emit(ExternalCall(frame.origin, name, arguments))
        return None
    type = frame.data.type_of(frame.scope.variable(name))
    return scalar(frame.held(Function(type, name, arguments, "external")))


def _specifics(frame: Frame, scope: Scope, name: str) -> Iterator[Unit]:
    for generic in scope.meanings(name):
        if isinstance(generic, Generic):
            units = (frame.program.procedure(generic.scope, n) for n in generic.specifics)
            yield from filter(None, units)


def _matched(
    frame: Frame, unit: Unit, given: Sequence[Argument], named: Mapping[str, Argument]
) -> dict[Symbol, Argument] | None:
    symbols = frame.program.scope(unit).symbols
    dummies = [name for name in unit.dummies if name != "*"]
    found = dict(zip(dummies, given, strict=False)) | dict(named)
    required = {name for name in dummies if "optional" not in symbols[name].attributes}
    if len(given) > len(dummies) or found.keys() - set(dummies) or required - found.keys():
        return None
    return {symbols[name]: found.get(name) for name in dummies}


def _specific(
    frame: Frame, units: Iterator[Unit], given: Sequence[Argument], named: Mapping[str, Argument]
) -> Unit | None:
    def fits(unit: Unit) -> bool:
        matched = _matched(frame, unit, given, named)
        return matched is not None and all(
            calls.accepts(frame, dummy, value)
            and ("elemental" in unit.prefixes or len(dummy.dimensions) == len(value.shape))
            for dummy, value in matched.items()
            if isinstance(value, Value)
        )

    return min(filter(fits, units), key=lambda unit: "elemental" in unit.prefixes, default=None)


def invoke(
    frame: Frame, unit: Unit, given: Sequence[Argument], named: Mapping[str, Argument]
) -> Value | None:
    if (matched := _matched(frame, unit, given, named)) is None:
        raise Unsupported(
            f"{unit.name.upper()} is given {len(given) + len(named)} arguments, but at "
            f"{unit.header.place} it takes ({', '.join(unit.dummies).upper()}). Make them agree."
        )
    arrays = {s: v for s, v in matched.items() if isinstance(v, Value)}
    if "elemental" not in unit.prefixes or not any(value.shape for value in arrays.values()):
        return calls.call(frame, unit, matched | _from_host(frame, unit))

    def one(*elements: Value) -> Value | None:
        each = matched | dict(zip(arrays, elements, strict=True)) | _from_host(frame, unit)
        return calls.call(frame, unit, each)

    if unit.result:
        type = frame.data.type_of(frame.program.scope(unit).symbols[unit.result])
        return arithmetic.elementwise(frame, type, lambda *e: result(one(*e)), *arrays.values())
    # A VALUE is taken before any element changes.
    arrays |= {
        dummy: arithmetic.invariant(frame, value)
        for dummy, value in arrays.items()
        if "value" in dummy.attributes and not value.shape and value.type.base in NUMERIC
    }
    with frame.elements(next(value.shape for value in arrays.values() if value.shape)) as at:
        one(*(value.at(at) for value in arrays.values()))
    return None


def _from_host(frame: Frame, unit: Unit) -> dict[Symbol, Argument]:
    """An internal procedure gets what it uses of its host as further arguments."""
    symbols = usage.host_variables(frame.program, unit)
    return {symbol: names.argument(frame, symbol) for symbol in symbols}


def _bound(frame: Frame, record: Record, name: str) -> Iterator[tuple[Unit, str | None]]:
    """The procedures under a binding, each with the dummy that takes the object."""
    for ancestor in reversed(record.ancestry()):
        if not (binding := ancestor.bindings.get(name)):
            continue
        for target in binding.targets:
            if binding.is_generic:
                yield from _bound(frame, record, target)
            elif unit := frame.program.procedure(ancestor.scope, target):
                yield unit, binding.passed
                return


def call_bound(frame: Frame, owner: Value, name: str, nodes: Sequence[Node]) -> Value | None:
    """A type-bound procedure. The type is known, since no variable in the view is polymorphic."""
    given = [_actual(frame, node) for node in nodes if node.kind != "keyword"]
    named = {node.text: _actual(frame, node.parts[0]) for node in nodes if node.kind == "keyword"}
    for unit, passed in _bound(frame, owner.type.record, name) if owner.type.record else ():
        at = unit.dummies.index(passed) if passed else 0
        listed = given if passed is None else [*given[:at], owner, *given[at:]]
        if _specific(frame, iter([unit]), listed, named):
            return invoke(frame, unit, listed, named)
    raise Unsupported(f"Cannot tell which procedure %{name.upper()} is. Call it by its own name.")


def _overloaded(frame: Frame, name: str, operands: Sequence[Value]) -> Unit | None:
    records = [operand.type.record for operand in operands if operand.type.record]
    bound = [unit for record in records for unit, _ in _bound(frame, record, name)]
    return _specific(frame, iter([*_specifics(frame, frame.scope, name), *bound]), operands, {})


def operation(frame: Frame, symbol: str, operands: Sequence[Value]) -> Value:
    if symbol in BUILT_IN and not any(operand.type.record for operand in operands):
        return arithmetic.operation(frame, symbol, *operands)
    if unit := _overloaded(frame, f"operator({symbol})", operands):
        return result(invoke(frame, unit, operands, {}))
    raise Unsupported(f"No procedure with source defines {symbol} for these operands.")


def assign(frame: Frame, assignment: syntax.Assignment, mask: Value | None = None) -> None:
    value, target = frame.value(assignment.value), frame.value(assignment.target)
    derived = target.type.record or value.type.record
    if derived and (unit := _overloaded(frame, "assignment(=)", [target, value])):
        invoke(frame, unit, [target, value], {})
    else:
        assignments.assign(frame, target, value, mask)
