"""How a unit's statements use its names."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from . import syntax
from .expressions import Node
from .program import Program
from .scopes import Formula, Scope, Symbol
from .units import Unit


def expressions(program: Program, unit: Unit, *, printed: bool = True) -> Iterator[Node]:
    """Every node of its statements, statement functions and bounds."""
    scopes = [program.scope(unit)]
    for action in syntax.walk(program.body(unit)):
        if isinstance(action, syntax.Block):
            scopes.append(action.scope)
        is_output = isinstance(action, syntax.Transfer) and action.keyword in ("print", "write")
        if printed or not is_output:
            yield from (inner for node in action.nodes for inner in node.walk())
    for scope in scopes:
        declared = [bound for symbol in list(scope.symbols.values()) for bound in symbol.bounds]
        declared += [formula.value for formula in scope.formulas.values()]
        yield from (inner for node in declared for inner in node.walk())


def names(nodes: Iterable[Node]) -> set[str]:
    return {inner.text for node in nodes for inner in node.walk() if inner.kind == "name"}


def takes_part(program: Program, dummy: Symbol) -> bool:
    """Old code passes anything for a dummy that is unused, and Hollerith for one it only prints."""
    units = [*dummy.scope.unit.family(), *dummy.scope.unit.entries]
    nodes = (node for unit in units for node in expressions(program, unit, printed=False))
    return any(node.kind == "name" and node.text == dummy.name for node in nodes)


def allocations(program: Program, unit: Unit) -> list[syntax.Allocation]:
    actions = syntax.walk(program.body(unit))
    return [action for action in actions if isinstance(action, syntax.Allocation)]


def scratch_names(program: Program, units: Iterable[Unit]) -> set[str]:
    """The variables that these units free, and also allocate."""
    freed, made = set[str](), set[str]()
    for action in (action for unit in units for action in syntax.walk(program.body(unit))):
        if isinstance(action, syntax.Allocation):
            (freed if action.frees else made).update(item.root.text for item in action.items)
        elif isinstance(action, syntax.Assignment) and action.target.kind != "apply":
            made.add(action.target.root.text)
        elif isinstance(action, syntax.Call):
            made |= names(action.reference.parts[1:])
    return freed & made


def variables_in_bounds(scope: Scope) -> dict[str, Symbol]:
    """The scalar variables that a procedure's declarations use in bounds, by their names there."""
    used = names(bound for symbol in list(scope.symbols.values()) for bound in symbol.bounds)
    return {
        name: symbol
        for name in sorted(used)
        if isinstance(symbol := scope.find(name), Symbol)
        if not symbol.dimensions and not symbol.attributes & {"parameter", "external"}
    }


def may_allocate(program: Program, unit: Unit, symbol: Symbol) -> bool:
    """Whether an internal procedure, or one beside it, allocates or frees a host's variable."""
    inner = unit.parent.children if unit.parent else []
    items = (
        item for u in inner for statement in allocations(program, u) for item in statement.items
    )
    return any(item.root.text == symbol.name for item in items)


def host_variables(program: Program, unit: Unit) -> list[Symbol]:
    """What an internal procedure, with those that it calls, uses of its host's variables."""
    if not unit.parent or not unit.parent.is_procedure:
        return []
    host, called = program.scope(unit.parent), [unit]
    found: dict[Symbol, None] = {}
    for inner in called:
        scope, nodes = program.scope(inner), list(expressions(program, inner))
        for node in nodes:
            if node.kind == "name" and isinstance(formula := scope.find(node.text), Formula):
                nodes += formula.value.walk()
        applied = {node.parts[0].text for node in nodes if node.kind == "apply"}
        for name in sorted({node.text for node in nodes if node.kind == "name"}):
            meaning = scope.find(name)
            if meaning is None and not host.implicit_none and name not in applied:
                meaning = scope.variable(name)
            if isinstance(meaning, Unit) and meaning.parent is unit.parent:
                called += [meaning] if meaning not in called else []
            elif isinstance(meaning, Symbol) and meaning.scope is host:
                found |= {meaning: None} if _is_data(meaning, name in applied) else {}
    return list(found)


def _is_data(symbol: Symbol, is_applied: bool) -> bool:
    return symbol.is_dummy or (symbol.common is None and symbol.is_variable(is_applied))


def taken_for_arrays(program: Program, units: list[Unit]) -> set[Symbol]:
    """Scalars in COMMON that stand for an array or a buffer, which covers the members after."""
    found = set()
    for caller in units:
        scope = program.scope(caller)
        for call in (node for node in expressions(program, caller) if node.kind == "apply"):
            name, *given = call.parts
            if name.text == "mpi_bcast" and given[1:] and given[1].text != "1":
                first = scope.find(given[0].text) if given[0].kind == "name" else None
                if isinstance(first, Symbol) and first.common is not None and not first.dimensions:
                    found.add(first)
            if name.kind != "name" or not (unit := program.procedure(scope, name.text)):
                continue
            actuals = (scope.find(node.text) if node.kind == "name" else None for node in given)
            dummies = map(program.scope(unit).symbols.get, unit.dummies)
            found |= {
                actual
                for actual, dummy in zip(actuals, dummies, strict=False)
                if isinstance(actual, Symbol) and actual.common is not None
                if dummy and dummy.dimensions and not actual.dimensions
            }
    return found
