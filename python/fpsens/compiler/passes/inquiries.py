"""Tapenade takes LBOUND in a subscript for an array, so bounds go into integers first."""

from __future__ import annotations

from dataclasses import replace

from ..tree.builder import Builder
from ..tree.expressions import Expression, Inquiry
from ..tree.statements import Allocate, Block, Routine, Statement, rewritten
from ..tree.view import Storage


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
