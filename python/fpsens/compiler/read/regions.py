"""The statements that each OpenMP directive governs, and what its clauses say of their names."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from . import syntax
from .program import Program
from .scopes import Scope, Symbol
from .text import NAME, Statement, assignment, bracketed, split
from .units import Unit

_CONSTRUCT = re.compile(
    r"parallel(?:master|masked)|(?:parallel|do|loop|simd|sections|single|workshare|task(?![wyg]))+"
)
_CLAUSE = re.compile(r"((?:first|last|copy)?private|shared|reduction|default|linear)(?=\()")
DO = re.compile(rf"(?:{NAME}:)?do(\d*),?({NAME}=.*|while\(.*|concurrent\(.*|)")


@dataclass(frozen=True)
class Region:
    directive: Statement
    #: Its statements in the unit's body.
    span: range
    scope: Scope
    #: For each name in it: "private", "shared" and so on, or the operator of a reduction.
    clauses: dict[str, str]


def loop_ends(body: list[Statement]) -> dict[int, int]:
    """From the place of each DO to the place after its last statement."""
    ends: dict[int, int] = {}
    unclosed: list[tuple[int, int]] = []
    for at, statement in enumerate(body):
        closes = bool(re.fullmatch(r"enddo\w*", statement.text))
        while unclosed and (closes or unclosed[-1][1] == statement.label != 0):
            ends[unclosed.pop()[0]], closes = at + 1, False
        if (loop := DO.fullmatch(statement.text)) and not assignment(statement.text):
            unclosed.append((at, int(loop[1] or 0)))
    return ends


def regions(program: Program, unit: Unit) -> Iterator[Region]:
    """Each before those inside it."""
    directives = [(at, d) for at, s in enumerate(unit.body) for d in s.directives]
    if not directives:
        return
    position, ends = {id(s): at for at, s in enumerate(unit.body)}, loop_ends(unit.body)
    scoped = list(_scoped(program.whole_body(unit), program.scope(unit), frozenset()))
    for number, (start, directive) in enumerate(directives):
        if not (construct := construct_of(directive.text)):
            continue
        if construct.endswith(("do", "simd", "loop")):
            end = next((ends[at] for at in sorted(ends) if at >= start), start)
        else:
            end = _end(construct, directives[number:]) or len(unit.body)
        span = range(start, end)
        if inside := [item for item in scoped if position.get(id(item[0].origin)) in span]:
            clauses = _clauses(directive.text, inside)
            yield Region(directive, span, inside[0][1], clauses)


#: A statement, its scope, and the names that ASSOCIATE has given.
_Scoped = tuple[syntax.Action, Scope, frozenset[str]]


def _scoped(body: syntax.Body, scope: Scope, aliases: frozenset[str]) -> Iterator[_Scoped]:
    for action in body:
        yield action, scope, aliases
        if isinstance(action, syntax.Construct):
            inner = action.scope if isinstance(action, syntax.Block) else scope
            names = action.names if isinstance(action, syntax.Associate) else ()
            yield from _scoped(action.body, inner, aliases.union(names))


def construct_of(text: str) -> str:
    return found[0] if (found := _CONSTRUCT.match(text)) else ""


def _end(construct: str, directives: list[tuple[int, Statement]]) -> int | None:
    depth = 0
    for at, directive in directives:
        depth += construct_of(directive.text) == construct
        depth -= directive.text.startswith("end") and construct_of(directive.text[3:]) == construct
        if not depth:
            return at
    return None


def _listed(text: str, scope: Scope) -> Iterator[str]:
    for item in split(text):
        members = scope.commons.get(item[1:-1], []) if item.startswith("/") else []
        yield from [member.name for member in members] or [item.partition("(")[0]]


def _clauses(text: str, inside: list[_Scoped]) -> dict[str, str]:
    """With what OpenMP implies for the variables that no clause lists."""
    scope, construct = inside[0][1], construct_of(text)
    clauses, default = dict[str, str](), "shared"
    for found in _CLAUSE.finditer(text):
        operator, listed = ["", "", *split(bracketed(text[found.end() :])[0], ":")][-2:]
        if found[1] == "default":
            default = "shared" if listed == "none" else listed
            continue
        for name in _listed(listed, _top(scope)):
            if clauses.get(name) != "lastprivate":
                clauses[name] = operator if found[1] == "reduction" else found[1]
    counters = [action.counter.text for action, *_ in inside if isinstance(action, syntax.Do)]
    if not construct.startswith(("parallel", "task")):
        counters = counters[: construct == "do"]
    elif construct.endswith("simd"):
        counters = counters[1:]
    return {n: clauses.get(n, "private" if n in counters else default) for n in _variables(inside)}


def _top(scope: Scope) -> Scope:
    return _top(scope.host) if scope.unit.kind == "block" and scope.host else scope


def _variables(inside: list[_Scoped]) -> Iterator[str]:
    """Those that the statements name, and that exist outside them."""
    outer = inside[0][1]
    for action, scope, aliases in inside:
        nodes = [inner for node in action.nodes for inner in node.walk()]
        applied = {node.parts[0].text for node in nodes if node.kind == "apply"}
        for name in sorted({node.text for node in nodes if node.kind == "name"} - aliases):
            meaning = scope.find(name)
            if meaning is None and name not in applied and not scope.implicit_none:
                meaning = scope.variable(name)
            if not isinstance(meaning, Symbol) or meaning is not outer.find(name):
                continue
            if meaning.is_variable(name in applied) and not is_per_thread(meaning):
                yield name


def is_per_thread(symbol: Symbol) -> bool:
    scope = symbol.scope
    texts = (directive.text for s in scope.unit.body for directive in s.directives)
    lists = (text[14:-1] for text in texts if text.startswith("threadprivate("))
    return any(symbol.name in _listed(listed, scope) for listed in lists)
