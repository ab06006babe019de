"""Keep the second derivatives of a smooth function of a norm, where the norm is zero.

With r = norm2(v), r**2 is a polynomial, but the chain rule meets 0/0 at v = 0. So there r becomes
sqrt(v.v + floor), which is smooth and too small to change any value. Only a comparison could tell
it from zero, so from then on comparisons round such small numbers away.
"""

from __future__ import annotations

from ..analyse.dependence import dependents
from ..analyse.effects import outputs, values_read
from ..read.expressions import COMPARISONS
from ..read.types import DOUBLE
from ..tree.expressions import (
    ROOT_OF_ZERO,
    Expression,
    Function,
    Operation,
    as_expression,
    function,
    named,
)
from ..tree.statements import Assign, Block, Statement, rewritten, walk
from ..tree.view import View

_FLOOR = 1e-200
#: Adding this and taking it away again turns the root of the floor into zero.
_BLUR = 1e-60


def soften_roots(view: View) -> None:
    statements = (statement for routine in view.routines for statement in walk(routine.body))
    roots = [outputs(statement)[0].root for statement in statements if _squares(statement)]
    if not roots:
        return
    affected = dependents(view.routines, roots)
    blur = named(view.storage.declare("fps_blur", DOUBLE, "common"))

    def rounded(side: Expression) -> Expression:
        is_affected = any(read.root in affected for read in values_read([side]))
        return (side + blur) - blur if side.type.base == "real" and is_affected else side

    def blurred(node: Expression) -> Expression:
        if isinstance(node, Operation) and node.operator in COMPARISONS:
            return node.rebuilt([rounded(side) for side in node.operands])
        return node

    def replacement(statement: Statement) -> Block:
        if squares := _squares(statement):
            root = function("sqrt", squares + _FLOOR)
            origin, (target,) = statement.origin, outputs(statement)
            return [Assign(origin, blur, as_expression(_BLUR)), Assign(origin, target, root)]
        return [statement.mapped(lambda expression: expression.transformed(blurred))]

    for routine in view.routines:
        routine.body = rewritten(routine.body, replacement)
    for head in view.heads.values():
        head.body.insert(0, Assign(head.unit.header, blur, as_expression(0.0)))


def _squares(statement: Statement) -> Expression | None:
    """The sum of squares, if this takes its root where it is zero."""
    match statement:
        case Assign(value=Function(name=name, arguments=(squares,))) if name == ROOT_OF_ZERO:
            return squares
    return None
