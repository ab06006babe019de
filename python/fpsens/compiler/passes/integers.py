"""Tapenade takes the n/2 in z**(n/2) for a real quotient, so integers are computed apart."""

from __future__ import annotations

from ..tree.builder import Builder
from ..tree.expressions import Constant, Expression, Function, Operation, Reference
from ..tree.statements import Assign, Block, Routine, Statement, rewritten
from ..tree.view import Storage


def isolate_integers(routine: Routine, storage: Storage) -> None:
    """Afterwards every integer operand of real arithmetic is a constant or a variable."""

    def replacement(statement: Statement) -> Block:
        builder = Builder(storage, statement.origin)

        def isolated(node: Expression) -> Expression:
            if not node.type.is_float or not isinstance(node, Operation | Function):
                return node
            return node.rebuilt([builder.held(p) if _is_computed(p) else p for p in node.parts])

        # Conditions have no derivatives.
        if isinstance(statement, Assign):
            statement = Assign(
                builder.origin, statement.target, statement.value.transformed(isolated)
            )
        return [*builder.block, statement]

    routine.body = rewritten(routine.body, replacement)


def _is_computed(operand: Expression) -> bool:
    return operand.type.base == "integer" and not isinstance(operand, Constant | Reference)
