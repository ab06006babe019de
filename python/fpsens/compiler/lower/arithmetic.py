"""Scalar operations applied to every element of their operands."""

from __future__ import annotations

from collections.abc import Callable

from ..read.types import Type
from ..tree import expressions
from ..tree.expressions import Constant, Expression, Function, Reference
from .frame import Frame
from .values import Value, scalar


def elementwise(frame: Frame, type: Type, form: Callable[..., Value], *operands: Value) -> Value:
    """``form`` takes one element of each operand."""
    shapes = [operand.shape for operand in operands if operand.shape]
    if not shapes:
        return scalar(form(*operands).first)
    ready = [operand if operand.shape else invariant(frame, operand) for operand in operands]
    shape = min(shapes, key=lambda extents: sum(len(extent.terms) for extent in extents))
    return Value(type, lambda at: form(*(operand.at(at) for operand in ready)).first, shape)


def mapped(frame: Frame, type: Type, form: Callable[..., Expression], *operands: Value) -> Value:
    """The same, for a form that takes and gives expressions."""

    def one(*elements: Value) -> Value:
        return scalar(expressions.converted(form(*(element.first for element in elements)), type))

    return elementwise(frame, type, one, *operands)


def invariant(frame: Frame, value: Value) -> Value:
    """In a = a / a(1), the scalar is evaluated before any element changes."""
    first = value.first
    return value if isinstance(first, Reference) and first.is_name else frame.kept(scalar(first))


def converted(value: Value, type: Type) -> Value:
    if value.type == type or type.base not in expressions.NUMERIC:
        return value
    return Value(type, lambda at: expressions.converted(value.element(at), type), value.shape)


def operation(frame: Frame, operator: str, *operands: Value) -> Value:
    """One that is built in."""
    type = expressions.result_type(operator, [operand.type for operand in operands])
    if operator == "**":
        return mapped(frame, type, _power, *operands)
    return mapped(frame, type, lambda *parts: expressions.operation(operator, *parts), *operands)


def _power(base: Expression, exponent: Expression) -> Expression:
    match base, exponent:
        # The chain rule fails where the root is zero, although its square is smooth there.
        case Function(name="sqrt"), Constant(value=2) if base.type.base == "real":
            return base.arguments[0]
    if base.type.base == "integer" and exponent.type.is_float:
        # The derivative holds the logarithm of the base, which Tapenade does not convert.
        base = expressions.converted(base, exponent.type)
    return base**exponent
