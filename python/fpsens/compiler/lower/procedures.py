"""Find the procedure that a reference means, and match its arguments."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence

from ..read.expressions import Node
from ..read.scopes import Generic, Record, Scope, Symbol
from ..read.text import Unsupported
from ..read.types import DOUBLE, INTEGER, LOGICAL, Type
from ..read.units import Unit
from . import assignments, calls, evaluation, intrinsics, names
from .frame import Argument, Frame, Procedure
from .routine import variables_in
from .values import Value, scalar


def result(value: Value | None) -> Value:
    if value is None:
        raise Unsupported("A subroutine is used as a function here.")
    return value


def call(frame: Frame, name: str, nodes: Sequence[Node], kind: str) -> Value | None:
    """Call a "function" or a "subroutine" by name."""
    meaning = frame.scope.find(name)
    target = _procedure(frame, name, kind)
    unknown = not target.unit and "external" not in getattr(meaning, "attributes", ())
    unknown &= not isinstance(meaning, Generic | Record)
    if unknown and kind == "subroutine" and frame.session.is_intrinsic(name):
        _left_out(frame, name)
        return None
    given = [_actual(frame, node) for node in nodes if node.kind not in ("keyword", "star")]
    named = {node.text: _actual(frame, node.parts[0]) for node in nodes if node.kind == "keyword"}
    if name == "present" and not meaning:
        return scalar(LOGICAL, ".false." if [*given, *named.values()][0] is None else ".true.")
    if unit := _specific(frame, _specifics(frame, frame.scope, name), given, named):
        return invoke(frame, unit, given, named)
    if target.unit and not isinstance(meaning, Generic):
        if target.unit.kind != kind:
            raise Unsupported(f"{name.upper()} is called as a {kind}, but is a {target.unit.kind}.")
        return invoke(frame, target.unit, given, named)
    values = [found for found in given if isinstance(found, Value)]
    keywords = {key: found for key, found in named.items() if isinstance(found, Value)}
    if record := frame.scope.record(name):
        return assignments.construct(frame, Type("type", 0, record), values, keywords)
    if kind == "function" and intrinsics.is_function(target.name):
        return intrinsics.call(frame, target.name, values, keywords)
    if unknown and name in intrinsics.CLOCKS:
        return scalar(DOUBLE, "0.0d0")
    if unknown and frame.session.is_intrinsic(name):
        return intrinsics.passive(frame, name, values[0].type if values else INTEGER, values)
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
    return evaluation.value(frame, node)


def _left_out(frame: Frame, name: str) -> None:
    if name in ("exit", "abort"):
        frame.emit(frame.stop(f"CALL {name.upper()}"))
    elif name in ("move_alloc", "c_f_pointer", "mvbits"):
        raise Unsupported(f"Tapenade cannot follow {name.upper()}. Copy the values instead.")
    elif name == "random_number":
        raise Unsupported(
            "A step that draws random numbers is not repeatable. Draw them once, in fps_init."
        )


def _without_source(frame: Frame, name: str, values: list[Value], kind: str) -> Value | None:
    """Tapenade says whether a derivative would have to pass through it."""
    held = [v if not v.shape or v.whole or v.flat else assignments.copy(frame, v) for v in values]
    listed = ", ".join(value.whole or value.text for value in held)
    frame.routine.notices[name] = f"external {name}"
    if kind == "subroutine":
        line = frame.emit(f"call {name}({listed})")
        line.defines = {value.root for value in held if value.is_variable}
        line.reads = variables_in(listed) - line.defines
        for root in line.defines:
            frame.routine.writes.add(root)
        return None
    type = frame.data.type_of(frame.scope.variable(name))
    frame.routine.notices[f"type of {name}"] = f"{frame.data.spelled(type)} :: {name}"
    answer = frame.temporary(type)
    frame.set(answer, f"{name}({listed})")
    return answer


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
    for name, statement in unit.entries().items():
        raise statement.fault(
            f"ENTRY {name.upper()} in {unit.name.upper()} cannot be differentiated safely: "
            "Tapenade drops it. Make it a subroutine of its own, with shared variables in COMMON."
        )
    if (matched := _matched(frame, unit, given, named)) is None:
        raise Unsupported(
            f"{unit.name.upper()} is given {len(given) + len(named)} arguments, but at "
            f"{unit.header.place} it takes ({', '.join(unit.dummies).upper()}). Make them agree."
        )
    arrays = {s: v for s, v in matched.items() if isinstance(v, Value)}
    if "elemental" not in unit.prefixes or not any(value.shape for value in arrays.values()):
        return calls.call(frame, unit, matched | _from_host(frame, unit))

    def one(*elements: Value) -> str:
        each = matched | dict(zip(arrays, elements, strict=True)) | _from_host(frame, unit)
        answer = calls.call(frame, unit, each)
        return answer.text if answer else ""

    if unit.result:
        type = frame.data.type_of(frame.program.scope(unit).symbols[unit.result])
        return evaluation.elementwise(frame, type, one, *arrays.values())
    with frame.elements(next(value.shape for value in arrays.values() if value.shape)) as at:
        one(*(value.at(at) for value in arrays.values()))
    return None


def _from_host(frame: Frame, unit: Unit) -> dict[Symbol, Argument]:
    """An internal procedure gets what it uses of its host as further arguments."""
    if not unit.parent or not unit.parent.is_procedure:
        return {}
    host, found = frame.program.scope(unit.parent), {}
    code = " ".join(s.text for member in unit.parent.family() for s in member.body)
    for inner in frame.program.reached([unit]):
        if inner.parent is not unit.parent or not _leads_to(frame, unit, inner):
            continue
        scope = frame.program.scope(inner)
        sized = (re.findall(r"\w+", " ".join(s.dimensions)) for s in scope.symbols.values())
        for name in sorted(scope.used_names.union(*sized)):
            meaning = scope.find(name)
            if (
                meaning is None
                and not host.implicit_none
                and re.search(rf"(\b|do\d*){name}=", code)
            ):
                meaning = scope.variable(name)
            if isinstance(meaning, Symbol) and meaning.scope is host and _is_data(meaning, code):
                found[meaning] = names.argument(frame, meaning)
    return found


def _leads_to(frame: Frame, unit: Unit, other: Unit) -> bool:
    assert unit.parent
    seen = [unit]
    for caller in seen:
        used = frame.program.scope(caller).used_names
        seen += [u for u in unit.parent.children if u.name in used and u not in seen]
    return other in seen


def _is_data(symbol: Symbol, code: str) -> bool:
    if symbol.is_dummy:
        return True
    if symbol.common is not None or symbol.attributes & {"parameter", "external", "intrinsic"}:
        return False
    is_text = symbol.type.startswith("character")
    return bool(symbol.dimensions) or is_text or not re.search(rf"(?<![\w%]){symbol.name}\(", code)


def _bound(frame: Frame, record: Record, name: str) -> Iterator[tuple[Unit, str]]:
    """The procedures under a binding, each with the attributes of its own binding."""
    for ancestor in reversed(record.ancestry()):
        targets, kind = ancestor.bindings.get(name, ([], "generic"))
        for target in targets:
            if kind.startswith("generic"):
                yield from _bound(frame, record, target)
            elif unit := frame.program.procedure(ancestor.scope, target):
                yield unit, kind
                return


def call_bound(frame: Frame, owner: Value, name: str, nodes: Sequence[Node]) -> Value | None:
    """A type-bound procedure. The type is known, since no variable in the view is polymorphic."""
    given = [_actual(frame, node) for node in nodes if node.kind != "keyword"]
    named = {node.text: _actual(frame, node.parts[0]) for node in nodes if node.kind == "keyword"}
    for unit, kind in _bound(frame, owner.type.record, name) if owner.type.record else ():
        passed = re.search(r"pass\((\w+)\)", kind)
        at = unit.dummies.index(passed[1]) if passed else 0
        listed = given if "nopass" in kind else [*given[:at], owner, *given[at:]]
        if _specific(frame, iter([unit]), listed, named):
            return invoke(frame, unit, listed, named)
    raise Unsupported(f"Cannot tell which procedure %{name.upper()} is. Call it by its own name.")


def overloaded(frame: Frame, name: str, operands: Sequence[Value]) -> Unit | None:
    records = [operand.type.record for operand in operands if operand.type.record]
    bound = [unit for record in records for unit, _ in _bound(frame, record, name)]
    return _specific(frame, iter([*_specifics(frame, frame.scope, name), *bound]), operands, {})


def defined_operation(frame: Frame, symbol: str, operands: Sequence[Value]) -> Value:
    if unit := overloaded(frame, f"operator({symbol})", operands):
        return result(invoke(frame, unit, operands, {}))
    raise Unsupported(f"No procedure with source defines {symbol} for these operands.")
