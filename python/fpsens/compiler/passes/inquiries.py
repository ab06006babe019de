"""Put the answers of SIZE and LBOUND into integers before Tapenade sees them used.

It takes LBOUND in a subscript for an array, and its revision of 2023 crashes on either in a
declaration, if the subject has derivatives. That revision also crashes on a function of a function
there.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

from ..tree.builder import Builder
from ..tree.expressions import Expression, Function, Index, Inquiry, Reference, Shape, named
from ..tree.statements import Allocate, Block, Call, Routine, Statement, rewritten, walk
from ..tree.view import Storage, View


def pass_bounds(view: View) -> None:
    """Replace each such part of a declaration by a new dummy, for which the callers ask."""
    calls: dict[Routine, list[Call]] = defaultdict(list)
    for statement in dict.fromkeys(s for routine in view.routines for s in walk(routine.body)):
        if isinstance(statement, Call):
            calls[statement.routine].append(statement)
    # The heads keep their dummies. They only call the adapter, and declare nothing of this kind.
    for routine, sites in calls.items():
        _pass_bounds(routine, sites, view.storage)


def _pass_bounds(routine: Routine, calls: list[Call], storage: Storage) -> None:
    dummies: dict[Expression, Reference] = {}
    inquiries: dict[Expression, Expression] = {}

    def passed(node: Expression) -> Expression:
        if not (isinstance(node, Inquiry) or _is_nested(node)):
            return node
        # An inquiry among its subscripts has just been replaced, but the callers need it whole.
        inquiry = node.transformed(lambda part: inquiries.get(part, part))
        if inquiry not in dummies:
            dummies[inquiry] = named(storage.declare("n", node.type, "dummy"))
            inquiries[dummies[inquiry]] = inquiry
        return dummies[inquiry]

    def plain(bounds: Shape) -> Shape:
        return tuple(Index.of(index.expression.transformed(passed)) for index in bounds)

    declared = {v: (plain(v.lower), plain(v.shape)) for v in [*routine.dummies, *routine.locals()]}
    # Before the declarations change, since `in_caller` reads them.
    for call in calls:
        answers = call.in_caller(tuple(map(Index.of, dummies)))
        call.arguments += tuple(answer.expression for answer in answers)
    routine.dummies += [dummy.variable for dummy in dummies.values()]
    for variable, bounds in declared.items():
        variable.lower, variable.shape = bounds


def _is_nested(node: Expression) -> bool:
    functions = [part for part in node.walk() if isinstance(part, Function)]
    return isinstance(node, Function) and node.type.base == "integer" and len(functions) > 1


def without_allocation(routine: Routine, storage: Storage) -> Routine:
    """A copy for the time after the warm-up, when no bounds change any more."""
    entry = Builder(storage, routine.unit.header)
    on_entry: dict[Expression, Expression] = {}

    def replacement(statement: Statement) -> Block:
        if isinstance(statement, Allocate):
            return []
        before = Builder(storage, statement.origin)
        here: dict[Expression, Expression] = {}

        def hoisted(node: Expression) -> Expression:
            if not isinstance(node, Inquiry) or not node.dimension:
                return node
            builder, known = (before, here) if node.parts else (entry, on_entry)
            if node not in known:
                known[node] = builder.held(node)
            return known[node]

        before.emit(statement.mapped(lambda expression: expression.transformed(hoisted)))
        return before.block

    body = rewritten(routine.body, replacement)
    return replace(routine, body=entry.block + body)
