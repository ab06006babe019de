"""Make MAX, MIN and ABS take the same side where a value meets a constant.

Upwind schemes split a flux as max(f, 0) + min(f, 0), or max(f, 0) - max(-f, 0), which is smooth.
At a tie Tapenade takes the first argument, and would count f twice. Here f is always taken as a
little larger than it is, so the pieces fit to every order.
"""

from __future__ import annotations

from ..tree.expressions import Constant, Expression, Function, Operation, Reference
from ..tree.statements import Routine, rewritten


def orient_ties(routine: Routine) -> None:
    routine.body = rewritten(
        routine.body, lambda statement: [statement.mapped(lambda e: e.transformed(_oriented))]
    )


def _oriented(node: Expression) -> Expression:
    if not isinstance(node, Function) or node.type.base != "real":
        return node
    match node.name, node.arguments:
        case "abs", (value,) if value.type.base == "real" and _is_negated(value):
            return node.rebuilt([-value])
        case "max" | "min", (a, b) if _is_constant(a) != _is_constant(b):
            value, limit = (b, a) if _is_constant(a) else (a, b)
            wins = (node.name == "max") != _is_negated(value)
            return node.rebuilt([value, limit] if wins else [limit, value])
    return node


def _is_constant(node: Expression) -> bool:
    return not any(isinstance(part, Reference) for part in node.walk())


def _is_negated(node: Expression) -> bool:
    """Whether its factors hold an odd number of minus signs."""
    match node:
        case Operation(operator="-", operands=(part,)):
            return not _is_negated(part)
        case Operation(operator="*" | "/", operands=(a, b)):
            return _is_negated(a) != _is_negated(b)
        case Constant(value=value):
            return float(value) < 0
    return False
