"""Elemental and inquiry intrinsics, in terms of the few whose derivatives Tapenade knows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from ..read.text import Unsupported
from ..read.types import DOUBLE, INTEGER, LOGICAL, Type
from . import evaluation, transformations
from .frame import Frame
from .values import Index, Value, integer, scalar


def _words(text: str) -> list[str]:
    return text.split()


_SMOOTH = _words("sqrt exp log log10 sin cos tan asin acos atan atan2 sinh cosh tanh")
_SMOOTH += _words("abs sign mod max min aint conjg")
_GENERIC = {prefix + name: name for name in _SMOOTH for prefix in ("", "d")}
_GENERIC |= {"alog": "log", "alog10": "log10", "amod": "mod", "iabs": "abs", "isign": "sign"}
_GENERIC |= {form.format(n): n for n in ("max", "min") for form in ("a{}1", "d{}1", "{}0")}
_GENERIC |= {"dint": "aint", "cabs": "abs", "cdabs": "abs", "csqrt": "sqrt", "cexp": "exp"}
#: Their derivatives are in native/intrinsics.lib.
_DESCRIBED = {"erf": "erf", "derf": "erf", "erfc": "erfc", "derfc": "erfc"}
_FORMULAS = {
    "hypot": "sqrt({0}**2 + {1}**2)",
    "asinh": "log({0} + sqrt({0}**2 + 1))",
    "acosh": "log({0} + sqrt({0}**2 - 1))",
    "atanh": "(log((1 + {0}) / (1 - {0})) / 2)",
    "dprod": "({0} * {1})",
    **dict.fromkeys(("dim", "ddim", "idim"), "max({0} - {1}, 0*{1})"),
    **dict.fromkeys(("anint", "dnint"), "dble(nint({0}))"),
    **{f"{name}d": name + "({0} * 1.7453292519943295d-2)" for name in ("sin", "cos", "tan")},
    **{f"a{name}d": f"(a{name}({{0}}) * 57.29577951308232d0)" for name in ("sin", "cos", "tan")},
    "atan2d": "(atan2({0}, {1}) * 57.29577951308232d0)",
    **dict.fromkeys(("cotan", "dcotan"), "(cos({0}) / sin({0}))"),
}
_TESTS = {
    **dict.fromkeys(("isnan", "ieee_is_nan"), "(.not. ({0} <= 0 .or. {0} > 0))"),
    "ieee_is_finite": "({0} <= 1.7976931348623157d308 .and. {0} >= -1.7976931348623157d308)",
}
_TO_INTEGER = {"int": "int", "ifix": "int", "idint": "int", "nint": "nint", "idnint": "nint"}
_TO_REAL = _words("real float sngl dble dfloat dreal")
#: No derivative passes through these. None stands for the type of the first argument.
_PASSIVE: dict[str, Type | None] = {
    **dict.fromkeys(_words("floor ceiling len len_trim index scan verify ichar iachar"), INTEGER),
    **dict.fromkeys(_words("btest lge lgt lle llt"), LOGICAL),
    **dict.fromkeys(_words("trim adjustl adjustr char achar repeat"), Type("character", 0)),
    **dict.fromkeys(_words("iand ior ieor not ishft ibset ibclr ibits shiftl shiftr"), None),
    **dict.fromkeys(_words("gamma dgamma log_gamma algama spacing erfc_scaled"), None),
    **dict.fromkeys(_words("bessel_j0 bessel_j1 bessel_y0 bessel_y1"), None),
    **dict.fromkeys(_words("rand ran second"), DOUBLE),
}
_LIMITS = {
    "epsilon": {4: "1.1920929e-7_4", 8: "2.220446049250313d-16"},
    "tiny": {4: "1.17549435e-38_4", 8: "2.2250738585072014d-308"},
    "huge": {4: "3.4028234e38_4", 8: "1.7976931348623157d308"},
}
_INQUIRIES = _words("size lbound ubound shape kind allocated associated")
_OTHERS = _words("amax0 amin0 modulo merge aimag dimag cmplx dcmplx")
FUNCTIONS = {*_GENERIC, *_DESCRIBED, *_FORMULAS, *_TESTS, *_TO_INTEGER, *_TO_REAL, *_PASSIVE}
FUNCTIONS |= {*_LIMITS, *_INQUIRIES, *_OTHERS}
#: The user's code makes these calls; the derivatives do without them.
SUBROUTINES = {
    *_words("cpu_time system_clock date_and_time flush sleep random_number random_seed"),
    *_words("exit abort system execute_command_line ieee_set_flag ieee_get_flag"),
}
CLOCKS = {"etime", "dtime", "secnds"}


def is_function(name: str) -> bool:
    return name in FUNCTIONS or name in transformations.ARGUMENTS


def converted(value: Value, type: Type) -> Value:
    if value.type == type or type.base not in ("integer", "real", "complex"):
        return value
    form = {"integer": "int({})", "complex": "dcmplx({}, 0.0d0)"}.get(type.base, "dble({})")
    form = f"real({{}}, {type.kind})" if type.base == "real" and type != DOUBLE else form
    return Value(type, lambda at: form.format(value.element(at)), value.shape)


def call(frame: Frame, name: str, given: Sequence[Value], named: Mapping[str, Value]) -> Value:
    if name in transformations.ARGUMENTS:
        return transformations.call(frame, name, given, named)
    order = {"merge": ["tsource", "fsource", "mask"]}.get(name, list(named))
    operands = [*given, *(named[key] for key in order if key in named)]
    if name in _INQUIRIES:
        return _inquiry(name, *operands[:2])
    if name in _LIMITS:
        type = operands[0].type
        return scalar(type, _LIMITS[name][min(type.kind, 8)] if type.is_float else "2147483647")
    if name in _TO_REAL:
        kind = 8 if name[0] == "d" else operands[1].index.offset if operands[1:] else 4
        same = converted(operands[0], frame.data.promoted(Type("real", kind)))
        return Value(same.type, same.element, same.shape)
    if name in _TO_INTEGER or name in ("floor", "ceiling"):
        operands = operands[:1]
    return _elemental(frame, name, operands)


def _elemental(frame: Frame, name: str, operands: list[Value]) -> Value:
    type = evaluation.common_type(*operands) if operands else DOUBLE

    def written(type: Type, form: str) -> Value:
        def spell(*parts: Value) -> str:
            return form.format(*(texts := [part.text for part in parts]), all=", ".join(texts))

        return evaluation.elementwise(frame, type, spell, *operands)

    if name in ("amax0", "amin0"):
        return written(DOUBLE, f"dble({name[1:4]}({{all}}))")
    if name in _GENERIC:
        name = "atan2" if name == "atan" and operands[1:] else _GENERIC[name]
        operands = [converted(operand, type) for operand in operands]
        if name == "abs" and type.base == "complex":
            return written(replace(type, base="real"), "sqrt(dble({0})**2 + aimag({0})**2)")
        return written(type, name + "({all})")
    if name in _DESCRIBED:
        return written(type, _DESCRIBED[name] + "({0})")
    if name in _FORMULAS or name in _TESTS:
        return written(LOGICAL, _TESTS[name]) if name in _TESTS else written(type, _FORMULAS[name])
    if name in _TO_INTEGER:
        return written(INTEGER, _TO_INTEGER[name] + "({0})")
    if name == "modulo":
        return written(type, "({0} - {1}*floor(dble({0}) / {1}))")
    if name == "ceiling":
        return written(INTEGER, "(- floor(- {0}))")
    if name in ("aimag", "dimag"):
        return written(replace(type, base="real"), "aimag({0})")
    if name in ("cmplx", "dcmplx"):
        return written(Type("complex", 8), "dcmplx({0}, {1})" if operands[1:] else "dcmplx({0})")
    if name == "merge":
        return evaluation.elementwise(frame, operands[0].type, partial(_merge, frame), *operands)
    return passive(frame, name, _PASSIVE[name] or type, operands)


def _merge(frame: Frame, first: Value, second: Value, mask: Value) -> str:
    chosen = frame.temporary(first.type)
    with frame.branch(mask.text):
        frame.set(chosen, first.text)
        frame.emit("else")
        frame.set(chosen, second.text)
    return chosen.text


def passive(frame: Frame, name: str, type: Type, operands: list[Value]) -> Value:
    frame.routine.notices[name] = f"intrinsic {name}"

    def spell(*parts: Value) -> str:
        value = scalar(type, f"{name}({', '.join(part.text for part in parts)})")
        # Tapenade would guess the type of a temporary of its own.
        return (value if type.base == "character" else frame.kept(value)).text

    return evaluation.elementwise(frame, type, spell, *operands)


def _inquiry(name: str, value: Value, dimension: Value | None = None) -> Value:
    if name == "kind":
        return integer(value.type.kind)
    if name in ("allocated", "associated"):
        return scalar(LOGICAL, f"{name}({value.whole})" if value.deferred else ".true.")
    if name == "size" and dimension is None:
        return integer(value.size)
    uppers = [low + extent - 1 for low, extent in zip(value.lowers, value.shape, strict=True)]
    listed: Sequence[Index] = {"lbound": value.lowers, "ubound": uppers}.get(name, value.shape)
    if dimension is not None:
        return integer(listed[transformations.axis(dimension)])

    def element(offsets: Sequence[Index]) -> str:
        if offsets[0].constant is not None:
            return listed[offsets[0].offset].operand
        picks = (f"{n.operand}*(1 - min(1, abs({offsets[0] - k})))" for k, n in enumerate(listed))
        return f"({' + '.join(picks)})"

    if not listed:
        raise Unsupported(f"{name.upper()} needs an array.")
    return Value(INTEGER, element, (Index(len(listed)),), items=tuple(map(integer, listed)))
