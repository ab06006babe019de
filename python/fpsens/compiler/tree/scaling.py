"""Bring two numbers near one, for formulas whose derivatives hold their squares and more."""

from __future__ import annotations

from ..read.types import DOUBLE, INTEGER
from .builder import Builder
from .expressions import Expression, Function, as_expression, function, operation

#: Between this and its inverse, the powers in a second derivative stay in range.
_LARGE = 1e30
_GREATEST_EXPONENT = 1000


def common_scale(builder: Builder, a: Expression, b: Expression) -> Expression:
    """A power of two, so that it rounds nothing, through which no derivative passes."""
    size = builder.held(function("abs", a) + function("abs", b))
    scale = builder.local("t", DOUBLE)
    builder.set(scale, 1.0)
    extreme = operation(">", size, _LARGE), operation("<", size, 1 / _LARGE)
    with builder.branch(operation(".or.", *extreme)):
        power = builder.held(Function(INTEGER, "exponent", (size,), "intrinsic"))
        builder.set(power, function("min", power, _GREATEST_EXPONENT))
        builder.set(power, function("max", power, -_GREATEST_EXPONENT))
        builder.set(scale, as_expression(0.5) ** power)
    return scale
