"""Refuse the OpenMP clauses that change a result even on one thread, since all are left out."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from . import syntax
from .expressions import Node, literal_value
from .program import Program
from .scopes import Scope, Symbol
from .text import Statement, bracketed, split
from .units import Unit

_CONSTRUCT = re.compile(r"(?:parallel|do|simd|sections|single|workshare|taskloop|task(?![wyg]))+")
_CLAUSE = re.compile(r"((?:first|last|copy)?private|shared|reduction|default|linear)(?=\()")
#: The value that a reduction starts from.
_NEUTRAL = {"+": 0, "-": 0, "*": 1, ".or.": False, ".and.": True, "ior": 0, "ieor": 0}
_INVERSES = {"+": ("+", "-"), "-": ("+", "-"), "*": ("*", "/")}


@dataclass
class _Region:
    directive: Statement
    #: Its statements, without those that lie inside them.
    body: syntax.Body
    #: Those before it, in the same block.
    before: syntax.Body
    #: By variable: "private", "shared" and so on, or the operator of a reduction.
    clauses: dict[str, str]


def require_idle_clauses(program: Program, units: Sequence[Unit]) -> None:
    procedures = [unit for unit in units if unit.is_procedure and not unit.master]
    for unit in procedures:
        regions = list(_regions(program, unit))
        for region in regions:
            for name, clause in region.clauses.items():
                if clause in ("private", "firstprivate"):
                    _require_unread(program, procedures, unit, regions, region, name)
                elif clause not in ("shared", "lastprivate", "copyprivate", "linear"):
                    _require_accumulated(region, name, clause)


def _regions(program: Program, unit: Unit) -> Iterator[_Region]:
    directives = [(at, d) for at, s in enumerate(unit.body) for d in s.directives]
    if not directives:
        return
    position = {id(statement): at for at, statement in enumerate(unit.body)}
    top = program.body(unit)
    blocks = [top, *(a.body for a in syntax.walk(top) if isinstance(a, syntax.Construct))]
    for number, (start, directive) in enumerate(directives):
        if not (construct := _construct(directive.text)):
            continue
        end, depth = len(unit.body), 0
        for at, later in directives[number:]:
            depth += _construct(later.text) == construct
            depth -= later.text.startswith("end") and _construct(later.text[3:]) == construct
            if not depth:
                end = at
                break
        if construct.endswith(("do", "simd", "loop")):
            end = start + 1
        for block in blocks:
            places = [position.get(id(action.origin), -1) for action in block]
            if start in places:
                body = [a for a, at in zip(block, places, strict=True) if start <= at < end]
                clauses = _clauses(directive.text, construct, body, program.scope(unit))
                yield _Region(directive, body, block[: places.index(start)], clauses)
                break


def _construct(text: str) -> str:
    return found[0] if (found := _CONSTRUCT.match(text)) else ""


def _clauses(text: str, construct: str, body: syntax.Body, scope: Scope) -> dict[str, str]:
    """Of the variables that the region may write, with what OpenMP implies for them."""
    written = dict.fromkeys(name for action in syntax.walk(body) for name in _written(action))
    clauses, default = dict[str, str](), "shared"
    for found in _CLAUSE.finditer(text):
        operator, listed = ["", "", *split(bracketed(text[found.end() :])[0], ":")][-2:]
        if found[1] == "default":
            default = "shared" if listed == "none" else listed
            continue
        for item in split(listed):
            members = scope.commons.get(item[1:-1], []) if item.startswith("/") else []
            for name in [member.name for member in members] or [item.partition("(")[0]]:
                if clauses.get(name) != "lastprivate":
                    clauses[name] = operator if found[1] == "reduction" else found[1]
    loops = syntax.walk(body) if construct.startswith("parallel") else body
    counted = construct.startswith(("parallel", "do")) and "simd" not in construct
    counters = {loop.counter.text for loop in loops if isinstance(loop, syntax.Do) and counted}
    return {n: clauses.get(n, "private" if n in counters else default) for n in written}


def _written(action: syntax.Action) -> list[str]:
    """The variables that it may write itself."""
    match action:
        case syntax.Assignment(target=target) | syntax.Do(counter=target):
            nodes: Sequence[Node] = [target]
        case syntax.Call(reference=reference):
            nodes = [n.parts[0] if n.kind == "keyword" else n for n in reference.parts[1:]]
        case syntax.Transfer(keyword="read"):
            nodes = action.items
        case _:
            nodes = []
    return [node.root.text for node in nodes if node.root.kind == "name"]


def _count(name: str, nodes: Sequence[Node]) -> int:
    return sum((n.kind, n.text) == ("name", name) for node in nodes for n in node.walk())


def _require_accumulated(region: _Region, name: str, operator: str) -> None:
    """Without the clause, the region starts from the variable's value and not a neutral one."""
    for action in reversed(region.before):
        if isinstance(action, syntax.Assignment) and action.target == Node("name", name):
            if _is_literal(action.value, _NEUTRAL.get(operator)):
                return
            break
        if isinstance(action, syntax.Label) or _count(name, _all_nodes(action)):
            break
    if stray := next(_strays(region.body, name, operator), None):
        raise stray.fault(
            f"OpenMP's directives are left out, but the REDUCTION at {region.directive.place} "
            f"matters even on one thread: this does more with {name.upper()} than accumulate. "
            f"Use a local variable here, and then combine it with {name.upper()}."
        )


def _all_nodes(action: syntax.Action) -> list[Node]:
    return [node for inner in syntax.walk([action]) for node in inner.nodes]


def _is_literal(node: Node, value: float | None) -> bool:
    return node.kind in ("integer", "real", "logical") and literal_value(node) == value


def _strays(body: syntax.Body, name: str, operator: str) -> Iterator[Statement]:
    for action in body:
        match action:
            case syntax.Assignment(target=target, value=value) if target.root.text == name:
                settles = operator in (".or.", ".and.") and _is_literal(value, operator == ".or.")
                if settles or (_count(name, [value]) == 1 and _joins(value, target, operator)):
                    continue
            case syntax.Branch(tests=(test,), body=[syntax.Assignment(target=target, value=value)]):
                # IF (A > BIG) BIG = A
                if operator in ("max", "min") and {*test.parts} == {target, value}:
                    continue
        if _count(name, action.nodes):
            yield action.origin
        if isinstance(action, syntax.Construct):
            yield from _strays(action.body, name, operator)


def _joins(value: Node, target: Node, operator: str) -> bool:
    """Whether the value is the target, combined with something by this operator."""
    forth, back = _INVERSES.get(operator, (operator, ""))
    if value.kind == "brackets" or (value.kind == "operation" and value.text == forth):
        parts = value.parts
    elif value.kind == "operation" and value.text == back:
        parts = value.parts[:-1]
    elif value.kind == "apply" and re.fullmatch(
        rf"[ad]?{re.escape(operator)}[01]?", value.parts[0].text
    ):
        parts = value.parts[1:]
    else:
        parts = ()
    return value == target or any(_joins(part, target, operator) for part in parts)


def _require_unread(
    program: Program,
    units: Sequence[Unit],
    unit: Unit,
    regions: list[_Region],
    region: _Region,
    name: str,
) -> None:
    """Without the clause, the variable does not get its old value back after the region."""
    symbol = program.scope(unit).variable(name)
    if symbol.attributes & {"parameter", "external", "intent(in)"}:
        return
    if not any(_changes(program, unit, action, name) for action in syntax.walk(region.body)):
        return
    trace = _Trace(program, unit, symbol)
    private = (other for other in regions if other.clauses.get(name) == "private")
    trace.skipped = {action for other in private for action in other.body}
    trace.region = region
    escapes = trace.run(False)
    reader = trace.reader
    for other in units:
        if (other is not unit or symbol.is_saved) and program.scope(other).find(name) is symbol:
            reader = reader or _Trace(program, other, symbol).first_read()
    loops = (a for a in syntax.walk(region.body) if isinstance(a, syntax.Do))
    is_shared = symbol.common is not None and not any(a.counter.text == name for a in loops)
    if reader or (escapes and (is_shared or symbol.is_dummy or name in unit.all_results)):
        raise region.directive.fault(
            f"OpenMP's directives are left out, but this one matters even on one thread: "
            f"{name.upper()} is private here, and its earlier value may be read "
            f"{f'at {reader.place}' if reader else 'after the return'}. "
            "Give the region a local variable of its own."
        )


def _dummy(program: Program, unit: Unit, action: syntax.Action, name: str) -> Symbol | None:
    """The dummy that a call gives this variable to, if the subroutine has source."""
    if not isinstance(action, syntax.Call) or _count(name, action.nodes) != 1:
        return None
    called, *given = action.reference.parts
    if not (callee := program.procedure(program.scope(unit), called.text)) or callee.master:
        return None
    pairs = zip(callee.dummies, given, strict=False)
    found = next((dummy for dummy, node in pairs if node.root == Node("name", name)), "")
    return program.scope(callee).symbols.get(found)


def _changes(
    program: Program, unit: Unit, action: syntax.Action, name: str, trail: tuple[Symbol, ...] = ()
) -> bool:
    if name not in _written(action):
        return False
    if not (dummy := _dummy(program, unit, action, name)):
        return True
    callee = dummy.scope.unit
    inner = ((u, a) for u in callee.family() for a in syntax.walk(program.body(u)))
    return dummy not in trail and any(
        _changes(program, u, a, dummy.name, (*trail, dummy)) for u, a in inner
    )


class _Trace:
    """Follows a stale value through a unit. Loops run, and writing an element renews an array."""

    def __init__(
        self, program: Program, unit: Unit, symbol: Symbol, trail: tuple[Symbol, ...] = ()
    ) -> None:
        self._program, self._unit, self._name = program, unit, symbol.name
        self._trail = (*trail, symbol)
        #: What leaves the stale value, and the statements that have a variable of their own.
        self.region: _Region | None = None
        self.skipped: set[syntax.Action] = set()
        self.reader: Statement | None = None
        #: Whether it may be stale at a jump, by label; 0 is the end of the unit.
        self._arriving: set[int] = set()
        self._leaves = False

    def first_read(self) -> Statement | None:
        """Of the value on entry."""
        self.run(True)
        return self.reader

    def run(self, stale: bool) -> bool:
        """Whether it may be stale at the end."""
        while True:
            known = len(self._arriving)
            after = self._block(self._program.body(self._unit), stale)
            if len(self._arriving) == known:
                return after or 0 in self._arriving

    def _block(self, body: syntax.Body, stale: bool) -> bool:
        for action in body:
            if isinstance(action, syntax.Label):
                stale |= action.number in self._arriving
            elif self.region and action in self.region.body:
                copies = self.region.clauses[self._name] == "firstprivate"
                if stale and copies and action is self.region.body[0]:
                    self.reader = self.reader or self.region.directive
                stale = True
            elif action not in self.skipped:
                stale = self._inside(action, stale and self._survives(action))
        return stale

    def _survives(self, action: syntax.Action) -> bool:
        """Notes it if the statement itself reads the stale value."""
        mentions, writes = _count(self._name, action.nodes), _written(action).count(self._name)
        if isinstance(action, syntax.Allocation):
            return not any(item.root.text == self._name for item in action.items)
        if isinstance(action, syntax.Call) and mentions:
            dummy = _dummy(self._program, self._unit, action, self._name)
            if dummy and dummy not in self._trail:
                inner = _Trace(self._program, dummy.scope.unit, dummy, self._trail)
                survives = inner.run(True)
                self.reader = self.reader or inner.reader
                return survives
            writes = 0
        if mentions > writes and not (
            isinstance(action, syntax.Transfer) and action.keyword == "print"
        ):
            self.reader = self.reader or action.origin
        return not writes

    def _inside(self, action: syntax.Action, stale: bool) -> bool:
        match action:
            case syntax.Goto() | syntax.Return() | syntax.ComputedGoto() | syntax.ArithmeticIf():
                labels = getattr(action, "labels", [getattr(action, "label", 0)])
                self._arriving.update(labels if stale else ())
                return stale and isinstance(action, syntax.ComputedGoto)
            case syntax.Leave():
                self._leaves |= stale
            case syntax.Choice(branches=branches):
                ends = [self._block([branch], stale) for branch in branches]
                return any(ends) or (stale and all(branch.tests for branch in branches))
            case syntax.Loop(body=body):
                outer, self._leaves = self._leaves, False
                after = self._block(body, stale) or self._leaves
                if after and not stale and self._survives(action):
                    self._block(body, True)
                self._leaves = outer
                return after
            case syntax.Construct(body=body):
                return self._block(body, stale)
        return stale
