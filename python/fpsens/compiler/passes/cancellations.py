"""Keep Tapenade from seeing that a variable cancels out, as in s/s, (a + s) - s or s**0.

It simplifies such a derivative away, but still counts on that statement to give the variable's
adjoint its first value. So each use gets a copy of its own, and a zero exponent a variable.
"""

from __future__ import annotations

import cmath
import operator
import random
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping

from ..tree.builder import Builder
from ..tree.expressions import Constant, Expression, Function, Operation, Reference
from ..tree.statements import Assign, Block, Routine, Statement, rewritten
from ..tree.view import Storage

_OPERATORS: dict[str, Callable[[complex, complex], complex]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}
#: A change this small is rounding. To take a weak dependence for none costs only a few copies.
_UNCHANGED = 1e-12


def hide_cancellations(routine: Routine, storage: Storage) -> None:
    def replacement(statement: Statement) -> Block:
        if not isinstance(statement, Assign) or statement.value.type.base != "real":
            return [statement]
        builder = Builder(storage, statement.origin)
        cancelling = set(_cancelling(statement.value))

        def hidden(node: Expression) -> Expression:
            match node:
                case Operation(operator="**", operands=(base, Constant(value=0) as zero)):
                    return base ** builder.held(zero)
            return (
                builder.held(node) if isinstance(node, Reference) and node in cancelling else node
            )

        builder.set(statement.target, statement.value.transformed(hidden))
        return builder.block

    routine.body = rewritten(routine.body, replacement)


def _cancelling(expression: Expression) -> Iterator[Expression]:
    """Those of its repeated variables on which its value at a random point does not depend."""
    uses = Counter(n for n in expression.walk() if isinstance(n, Reference) and n.type.is_float)
    draw = random.Random(0)
    point: dict[Expression, complex] = defaultdict(lambda: complex(draw.uniform(0.5, 1), 0.1))
    for variable in (variable for variable, count in uses.items() if count > 1):
        try:
            before = _value(expression, point)
            point[variable] *= 0.9
            if abs(_value(expression, point) - before) > _UNCHANGED * (1 + abs(before)):
                continue
        except (ArithmeticError, ValueError):
            pass
        yield variable


def _value(node: Expression, point: Mapping[Expression, complex]) -> complex:
    """In complex numbers, where every function is defined nearly everywhere."""
    if isinstance(node, Constant) and node.type.base in ("real", "integer"):
        return complex(node.value)
    if node.type.base != "real" or not isinstance(node, Operation | Function):
        return point[node]
    values = [_value(part, point) for part in node.parts]
    if isinstance(node, Operation):
        return _OPERATORS[node.operator](*[0j, *values][-2:])
    if len(values) == 1 and (known := getattr(cmath, node.name, None)):
        return complex(known(values[0]))
    # Conversions keep their value, and the other functions obey no identity that Tapenade knows.
    mixed = sum(value / (k + 1) for k, value in enumerate(values))
    return mixed if node.name == "real" else cmath.sin(mixed) + 2
