"""Intrinsics in terms of the few whose derivatives Tapenade knows.

Each formula holds over the intrinsic's whole range, and so do its first two derivatives.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Callable
from decimal import Decimal
from functools import partial

from ..read.types import DOUBLE, INTEGER, Type
from ..tree.builder import Builder
from ..tree.expressions import (
    ROOT_OF_ZERO,
    Constant,
    Expression,
    Function,
    as_expression,
    converted,
    function,
    operation,
)
from ..tree.scaling import common_scale

_RADIANS, _DEGREES = math.pi / 180, 180 / math.pi
# Squares between these limits have lost nothing. Others come within range under the scale.
_LEAST_SQUARE, _GREATEST_SQUARE, _SCALE = 1e-200, 1e200, 2.0**600
#: From this argument on, so many terms of a continued fraction give ERFC_SCALED to rounding.
_FAR_TAIL, _TAIL_TERMS = 4, 30
#: Of each kind of real: the bits of the significand, and the greatest exponent.
_MODELS = {4: (24, 128), 8: (53, 1024), 10: (64, 16384), 16: (113, 16384)}


def limit(name: str, type: Type) -> Expression:
    """HUGE, TINY or EPSILON."""
    if not type.is_float:
        return Constant(type, 2 ** (8 * type.kind - 1) - 1)
    if type.kind == 8:
        known = sys.float_info
        value = {"huge": known.max, "tiny": known.min, "epsilon": known.epsilon}[name]
        return Constant(DOUBLE, Decimal(repr(value)))
    (bits, top), two = _MODELS[type.kind], Decimal(2)
    huge = (1 - two ** -min(bits, 80)) * two**top
    exact = {"huge": huge, "tiny": two ** (2 - top), "epsilon": two ** (1 - bits)}
    return Constant(Type("real", type.kind), exact[name])


def model_number(name: str, type: Type) -> int:
    """KIND, DIGITS, PRECISION and their like."""
    bits, top = _MODELS[type.kind] if type.is_float else (8 * type.kind - 1, 8 * type.kind + 1)
    numbers = {"kind": type.kind, "digits": bits, "radix": 2, "bit_size": 8 * type.kind}
    numbers |= {"maxexponent": top, "minexponent": 3 - top}
    decimal = {"precision": bits - 1, "range": top - 2}
    return (numbers | {key: int(count * math.log10(2)) for key, count in decimal.items()})[name]


def root_of_squares(
    builder: Builder, squares: Callable[[Expression | None], Expression]
) -> Expression:
    """A Euclidean norm. ``squares`` sums the squares of its entries, each times a scale."""
    plain = builder.held(squares(None))
    root = builder.local("t", plain.type)
    usual = operation(">", plain, _LEAST_SQUARE), operation("<", plain, _GREATEST_SQUARE)
    with builder.branch(operation(".and.", *usual)):
        builder.set(root, function("sqrt", plain))
    with builder.otherwise():
        builder.set(scale := builder.local("t", plain.type), _SCALE)
        with builder.branch(operation(">", plain, 1)):
            builder.set(scale, 1 / _SCALE)
        in_range = builder.held(squares(scale))
        # Unscaled, so that the stand-in for the root of an inner norm of zero counts as zero too.
        with builder.branch(operation("==", function("sqrt", in_range) / scale, 0)):
            builder.set(root, Function(plain.type, ROOT_OF_ZERO, (plain,)))
        with builder.otherwise():
            builder.set(root, builder.held(function("sqrt", in_range)) / scale)
    return root


def widened(type: Type) -> Type:
    return Type("real", max(type.kind, 8))


def square(builder: Builder, entry: Expression, scale: Expression | None) -> Expression:
    return (builder.held(entry * scale) if scale else converted(entry, widened(entry.type))) ** 2


def hypot(builder: Builder, a: Expression, b: Expression) -> Expression:
    a, b = builder.held(a), builder.held(b)
    return root_of_squares(builder, lambda s: square(builder, a, s) + square(builder, b, s))


def _mod(_: Builder, a: Expression, p: Expression) -> Expression:
    if a.type.base == "integer":
        return function("mod", a, p)
    # Tapenade's own MOD puts the quotient into an integer, which may overflow.
    return function("modulo", a, function("sign", p, a))


def _modulo(builder: Builder, a: Expression, p: Expression) -> Expression:
    if a.type.base != "integer":
        return function("modulo", a, p)
    rest = builder.held(function("mod", a, p))
    differs = operation(".neqv.", operation("<", rest, 0), operation("<", p, 0))
    with builder.branch(operation(".and.", operation("/=", rest, 0), differs)):
        builder.set(rest, rest + p)
    return rest


def _sign(builder: Builder, a: Expression, b: Expression) -> Expression:
    if a.type.base == "integer":
        # Tapenade takes every SIGN for real, and would give its own temporaries that type.
        return builder.held(function("sign", a, b))
    # Tapenade would simplify -0 to 0.
    has_zero = any(isinstance(n, Constant) and n.type.is_float and not n.value for n in b.walk())
    return function("sign", a, builder.held(b) if has_zero else b)


def _in_radians(builder: Builder, degrees: Expression) -> Expression:
    return _mod(builder, degrees, Constant(degrees.type, Decimal(360))) * _RADIANS


def _circular(name: str) -> Callable[..., Expression]:
    return lambda builder, a: function(name, _in_radians(builder, a))


def _inverse(name: str) -> Callable[..., Expression]:
    return lambda _, *arguments: function(name, *arguments) * _DEGREES


def _cotangent(builder: Builder, angle: Expression) -> Expression:
    return function("cos", angle) / function("sin", angle)


def _angle(builder: Builder, y: Expression, x: Expression) -> Expression:
    if y.type != DOUBLE:
        return function("atan2", y, x)
    y, x = builder.held(y), builder.held(x)
    scale = common_scale(builder, y, x)
    return function("atan2", builder.held(y * scale), builder.held(x * scale))


def _area(name: str, builder: Builder, a: Expression) -> Expression:
    """ASINH or ACOSH. For large numbers the square in their derivatives would overflow."""
    if a.type != DOUBLE:
        return function(name, a)
    a, area = builder.held(a), builder.local("t", a.type)
    with builder.branch(operation(">", function("abs", a), math.sqrt(_GREATEST_SQUARE))):
        builder.set(area, function("sign", function("log", function("abs", a)) + math.log(2), a))
    with builder.otherwise():
        builder.set(area, function(name, a))
    return area


def _erfc_scaled(builder: Builder, a: Expression) -> Expression:
    """Far out the product overflows, and before that its derivatives cancel."""
    a, result = builder.held(a), builder.local("t", a.type)
    with builder.branch(operation("<", a, _FAR_TAIL)):
        builder.set(result, function("exp", a**2) * function("erfc", a))
    with builder.otherwise():
        builder.set(result, a)
        with builder.loop(_TAIL_TERMS, 1, -1) as term:
            builder.set(result, a + converted(term.expression, a.type) / (result * 2))
        builder.set(result, as_expression(1 / math.sqrt(math.pi)) / result)
    return result


def _exponent(builder: Builder, a: Expression) -> Expression:
    return builder.held(Function(INTEGER, "exponent", (a,), "intrinsic"))


def scaled(builder: Builder, a: Expression, power: Expression) -> Expression:
    """SCALE. In two steps, since the factor itself may be out of range."""
    power, two = builder.held(converted(power, INTEGER)), Constant(a.type, Decimal(2))
    return builder.held(a * two ** (power / 2)) * two ** (power - power / 2)


def with_exponent(builder: Builder, a: Expression, exponent: Expression) -> Expression:
    return scaled(builder, a := builder.held(a), exponent - _exponent(builder, a))


def _spacing(builder: Builder, a: Expression) -> Expression:
    a, gap = builder.held(a), builder.held(limit("tiny", a.type))
    with builder.branch(operation("/=", a, 0)):
        power = _exponent(builder, a) - model_number("digits", a.type)
        builder.set(gap, function("max", gap, Constant(a.type, Decimal(2)) ** power))
    return gap


#: Each takes a builder and the arguments, which all have the type of the result.
FORMULAS: dict[str, Callable[..., Expression]] = {
    "hypot": hypot,
    "atan2": _angle,
    "atan2d": lambda builder, y, x: _angle(builder, y, x) * _DEGREES,
    "asinh": partial(_area, "asinh"),
    "acosh": partial(_area, "acosh"),
    "erfc_scaled": _erfc_scaled,
    "fraction": lambda builder, a: with_exponent(builder, a, as_expression(0)),
    "spacing": _spacing,
    "dim": lambda _, a, b: function("max", a - b, 0),
    "dprod": lambda _, a, b: a * b,
    "sign": _sign,
    "mod": _mod,
    "modulo": _modulo,
    "cotan": _cotangent,
    "cotand": lambda builder, a: _cotangent(builder, _in_radians(builder, a)),
    **{f"{name}d": _circular(name) for name in ("sin", "cos", "tan")},
    **{f"{name}d": _inverse(name) for name in ("asin", "acos", "atan")},
}
