"""Keep integer and real arithmetic apart.

Tapenade takes the n/2 in z**(n/2) for a real quotient, and regroups products and quotients
without regard to their types.
"""

from __future__ import annotations

from ..tree.builder import Builder
from ..tree.expressions import Constant, Expression, Function, Operation, Reference, converted
from ..tree.statements import Assign, Block, Routine, Statement, rewritten
from ..tree.view import Storage


def isolate_integers(routine: Routine, storage: Storage) -> None:
    """Afterwards every integer operand of real arithmetic is converted, or is a plain exponent."""

    def replacement(statement: Statement) -> Block:
        builder = Builder(storage, statement.origin)

        def isolated(node: Expression) -> Expression:
            if not node.type.is_float or not isinstance(node, Operation | Function):
                return node
            parts = [builder.held(part) if _is_computed(part) else part for part in node.parts]
            if isinstance(node, Operation) and node.operator != "**":
                parts = [converted(p, node.type) if p.type.base == "integer" else p for p in parts]
            return node.rebuilt(parts)

        # Conditions have no derivatives.
        if isinstance(statement, Assign):
            statement = Assign(
                builder.origin, statement.target, statement.value.transformed(isolated)
            )
        return [*builder.block, statement]

    routine.body = rewritten(routine.body, replacement)


def _is_computed(operand: Expression) -> bool:
    return operand.type.base == "integer" and not isinstance(operand, Constant | Reference)
