"""Find the user's own norms, such as r = sqrt(u**2 + v**2), that are squared later.

Where such a root is zero, Tapenade gives it no derivatives, and so none to its square. These get
the root of `roots` there, as NORM2 does. Other roots stay as they are, and cost nothing more.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

from ..analyse.dependence import flows, reached_from
from ..analyse.effects import outputs
from ..read.types import DOUBLE
from ..tree.builder import Builder
from ..tree.expressions import (
    ROOT_OF_ZERO,
    Constant,
    Expression,
    Function,
    Operation,
    Reference,
    Variable,
    function,
    operation,
)
from ..tree.statements import Assign, Block, Statement, rewritten, walk
from ..tree.view import View

#: Their square is needed for their second derivative at zero.
_EVEN = ("cos", "cosh")


def mark_norms(view: View) -> None:
    _powers_of_roots(view)
    assignments = _assignments(view)
    if not any(_is_root(node) for s in assignments for node in s.value.walk()):
        return
    sums = _Holders(view, assignments, _terms, _is_square)

    def is_norm(node: Expression) -> bool:
        return _is_root(node) and sums.holds(node.parts[0])

    norms = _Holders(view, assignments, _factors, is_norm)
    squared = {
        factor
        for statement in assignments
        for node in statement.value.walk()
        for factor in _squared(node, norms.holds)
    }
    variables = {factor.root for factor in squared if isinstance(factor, Reference)}

    def replacement(statement: Statement) -> Block:
        if not isinstance(statement, Assign):
            return [statement]
        builder = Builder(view.storage, statement.origin)

        def marked(node: Expression) -> Expression:
            is_needed = is_norm(node) and (
                node in squared or not variables.isdisjoint(norms.fed_by(statement))
            )
            whole = node.rebuilt([marked(part) for part in node.parts])
            return _root(builder, whole.parts[0]) if is_needed else whole

        builder.set(statement.target, marked(statement.value))
        return builder.block

    for routine in view.routines if squared else ():
        routine.body = rewritten(routine.body, replacement)


def _powers_of_roots(view: View) -> None:
    """Write s**1.5 as sqrt(s)**3 if s is a sum of squares, so that it counts as a norm's power."""
    assignments = _assignments(view)
    if not any(_has_steep_slope(node) for s in assignments for node in s.value.walk()):
        return
    sums = _Holders(view, assignments, _terms, _is_square)

    def rooted(node: Expression) -> Expression:
        match node.parts:
            case (base, Constant() as power) if _has_steep_slope(node) and sums.holds(base):
                return function("sqrt", base) ** Constant(power.type, 2 * power.value)
        return node

    for routine in view.routines:
        routine.body = rewritten(
            routine.body, lambda s: [s.mapped(lambda e: e.transformed(rooted))]
        )


def _assignments(view: View) -> list[Assign]:
    return [s for r in view.routines for s in walk(r.body) if isinstance(s, Assign)]


class _Holders:
    """The variables that may hold a kind of expression as one of their ``pieces``."""

    def __init__(
        self,
        view: View,
        assignments: list[Assign],
        pieces: Callable[[Expression], Iterable[Expression]],
        is_of_kind: Callable[[Expression], bool],
    ) -> None:
        self._pieces, self._is_of_kind = pieces, is_of_kind
        self._flows = flows(view.routines, self._reads)
        direct = (s for s in assignments if any(map(is_of_kind, pieces(s.value))))
        self._variables = reached_from((outputs(s)[0].root for s in direct), self._flows)

    def _reads(self, expressions: Iterable[Expression]) -> Iterator[Reference]:
        return (p for e in expressions for p in self._pieces(e) if isinstance(p, Reference))

    def holds(self, expression: Expression) -> bool:
        return any(
            piece.root in self._variables
            if isinstance(piece, Reference)
            else self._is_of_kind(piece)
            for piece in self._pieces(expression)
        )

    def fed_by(self, statement: Assign) -> set[Variable]:
        return reached_from([outputs(statement)[0].root], self._flows)


def _is_root(node: Expression) -> bool:
    return isinstance(node, Function) and node.name == "sqrt" and node.type == DOUBLE


def _has_steep_slope(node: Expression) -> bool:
    """As s**1.5, whose second derivative by s is infinite at zero."""
    match node:
        case Operation(operator="**", operands=(base, Constant() as exponent)):
            return (
                base.type == DOUBLE
                and exponent.type.base == "real"
                and 1 < float(exponent.value) < 2
            )
    return False


def _factors(node: Expression) -> Iterator[Expression]:
    """Where one of them is zero, so is the whole."""
    match node:
        case (
            Operation(operator="*", operands=parts) | Function(name="max" | "min", arguments=parts)
        ):
            yield from (factor for part in parts for factor in _factors(part))
        case (
            Operation(operator="/", operands=(part, _))
            | Operation(operands=(part,))
            | Function(name="abs" | "real" | "sign", arguments=(part, *_))
        ):
            yield from _factors(part)
        case _:
            yield node


def _terms(node: Expression) -> Iterator[Expression]:
    """It, and what it adds up or is a multiple of."""
    yield node
    for factor in _factors(node):
        if isinstance(factor, Operation) and factor.operator in ("+", "-"):
            yield from (term for part in factor.operands for term in _terms(part))
        elif factor is not node:
            yield factor


def _is_square(node: Expression) -> bool:
    match node:
        case Operation(operator="**", operands=(_, Constant(value=2 | 4))):
            return True
        case Operation(operator="+", operands=(Reference(), Operation(operator="*") as term)):
            # A routine for scalar products may be given one vector twice.
            if all(isinstance(a, Reference) and a.root.is_array for a in term.operands):
                return True
    counts = Counter(factor for factor in _factors(node) if not isinstance(factor, Constant))
    return max(counts.values(), default=0) > 1


def _squared(node: Expression, has_norm: Callable[[Expression], bool]) -> list[Expression]:
    """The factors that this operation may multiply by a norm, if they are norms themselves."""
    match node:
        case Operation(operator="*", operands=(a, b)) if has_norm(a) and has_norm(b):
            bases = [a, b]
        case Operation(operator="**", operands=(base, exponent)):
            is_low = isinstance(exponent, Constant) and float(exponent.value) < 2
            bases = [] if is_low else [base]
        case Function(name=name, arguments=(base,)) if name in _EVEN:
            bases = [base]
        case _:
            bases = []
    return [factor for base in bases for factor in _factors(base) if has_norm(factor)]


def _root(builder: Builder, squares: Expression) -> Expression:
    squares, root = builder.held(squares), builder.local("t", DOUBLE)
    with builder.branch(operation("==", squares, 0)):
        builder.set(root, Function(DOUBLE, ROOT_OF_ZERO, (squares,)))
    with builder.otherwise():
        builder.set(root, function("sqrt", squares))
    return root
