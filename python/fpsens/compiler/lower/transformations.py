"""The intrinsics that reduce or rearrange arrays, written out as loops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace

from ..read.text import Unsupported
from ..read.types import INTEGER, LOGICAL
from . import assignments, evaluation, intrinsics
from .frame import Frame
from .values import Index, Value, overlay, scalar

#: The arguments that are supported, in their order.
ARGUMENTS = {
    **dict.fromkeys(("sum", "product", "maxval", "minval"), ("array", "dim", "mask")),
    **dict.fromkeys(("maxloc", "minloc"), ("array", "dim", "mask")),
    **dict.fromkeys(("any", "all", "count"), ("mask", "dim")),
    "norm2": ("x", "dim"),
    "dot_product": ("vector_a", "vector_b"),
    "matmul": ("matrix_a", "matrix_b"),
    "transpose": ("matrix",),
    "reshape": ("source", "shape", "pad", "order"),
    "spread": ("source", "dim", "ncopies"),
    "cshift": ("array", "shift", "dim"),
    "eoshift": ("array", "shift", "boundary", "dim"),
    "pack": ("array", "mask"),
    "unpack": ("vector", "mask", "field"),
}
#: The first value and the update of each reduction.
_REDUCTIONS = {
    "sum": ("0", "{0} + {1}"),
    "product": ("1", "{0} * {1}"),
    "maxval": ("-{huge}", "max({0}, {1})"),
    "minval": ("{huge}", "min({0}, {1})"),
    "any": (".false.", "{0} .or. {1}"),
    "all": (".true.", "{0} .and. {1}"),
}


def axis(dimension: Value | None) -> int:
    number = 1 if dimension is None else dimension.index.constant
    if number is None:
        raise Unsupported("DIM is a variable here. Give it as a constant, or write the loops.")
    return number - 1


def call(frame: Frame, name: str, given: Sequence[Value], named: Mapping[str, Value]) -> Value:
    if len(given) > len(ARGUMENTS[name]) or named.keys() - set(ARGUMENTS[name]):
        raise Unsupported(f"This form of {name.upper()} is not supported. Write it as loops.")
    found = dict(zip(ARGUMENTS[name], given, strict=False)) | dict(named)
    if "dim" in found and found["dim"].type.base == "logical":
        found["mask"] = found.pop("dim")
    first, *rest = (found.get(key) for key in ARGUMENTS[name])
    assert first is not None
    if name in _REDUCTIONS:
        return _reduce(frame, name, first, *rest)
    if name in ("maxloc", "minloc"):
        return _locate(frame, name, first, *rest)
    return _WRITERS[name](frame, first, *rest)  # type: ignore[operator]


def _without(items: Sequence[Index], at: int) -> tuple[Index, ...]:
    return (*items[:at], *items[at + 1 :])


def _reduce(
    frame: Frame, name: str, array: Value, dim: Value | None = None, mask: Value | None = None
) -> Value:
    first, update = _REDUCTIONS[name]
    kept_shape = _without(array.shape, axis(dim)) if dim else ()
    total = frame.temporary(array.type, kept_shape)
    huge = intrinsics.call(frame, "huge", [array], {}).text
    assignments.assign(frame, total, scalar(array.type, first.format(huge=huge)))
    with frame.elements(array.shape) as at:
        part = total.at(_without(at, axis(dim)))
        with frame.branch(mask.at(at).text) if mask else nullcontext():
            frame.set(part, update.format(part.text, array.element(at)))
    return total


def _locate(frame: Frame, name: str, array: Value, dim: Value | None, mask: Value | None) -> Value:
    if dim and len(array.shape) > 1:
        raise Unsupported(f"{name.upper()} along one dimension is not supported. Write the loops.")
    place, best = frame.temporary(INTEGER, (Index(len(array.shape)),)), frame.temporary(array.type)
    assignments.assign(frame, place, scalar(INTEGER, "0"))
    frame.set(best, "0")
    with frame.elements(array.shape) as at, frame.branch(mask.at(at).text if mask else ".true."):
        element, beats = array.element(at), ">" if name == "maxloc" else "<"
        with frame.branch(f"{place.text} == 0 .or. {element} {beats} {best.text}"):
            frame.set(best, element)
            for number, offset in enumerate(at):
                frame.set(place.at([Index(number)]), str(offset + 1))
    return scalar(INTEGER, place.text) if dim else place


def _count(frame: Frame, mask: Value, dim: Value | None = None) -> Value:
    return _reduce(frame, "sum", Value(INTEGER, lambda _: "1", mask.shape), dim, mask)


def _norm(frame: Frame, array: Value, dim: Value | None) -> Value:
    squares = evaluation.elementwise(frame, array.type, lambda a: f"{a.text}**2", array)
    return intrinsics.call(frame, "sqrt", [_reduce(frame, "sum", squares, dim)], {})


def _dot(frame: Frame, left: Value, right: Value) -> Value:
    left = intrinsics.call(frame, "conjg", [left], {}) if left.type.base == "complex" else left
    return _reduce(frame, "sum", evaluation.operation(frame, "*", left, right))


def _matmul(frame: Frame, left: Value, right: Value) -> Value:
    left, right = (v if v.is_variable else assignments.copy(frame, v) for v in (left, right))
    inner = len(left.shape) - 1

    def term(at: Sequence[Index]) -> str:
        return f"({left.element(at[: inner + 1])} * {right.element(at[inner:])})"

    terms = Value(evaluation.common_type(left, right), term, (*left.shape, *right.shape[1:]))
    return _reduce(frame, "sum", terms, replace(scalar(INTEGER, ""), linear=Index(inner + 1)))


def _transpose(frame: Frame, matrix: Value) -> Value:
    return Value(matrix.type, lambda at: matrix.element(at[::-1]), matrix.shape[::-1])


def _items(vector: Value) -> list[Index]:
    if vector.size.constant is None:
        raise Unsupported("The length of this shape is not constant. Write it as [n, m].")
    listed = vector.items or [vector.at([Index(k)]) for k in range(vector.size.offset)]
    return [item.index for item in listed]


def _reshape(
    frame: Frame, source: Value, shape: Value, pad: Value | None, order: Value | None
) -> Value:
    extents = _items(shape)
    axes = [n.offset - 1 for n in _items(order)] if order else list(range(len(extents)))
    if pad or sorted(axes) != list(range(len(extents))):
        raise Unsupported("RESHAPE with PAD or a variable ORDER is not supported. Write the loops.")
    # A flat copy costs less than the divisions that would find each element.
    source = assignments.copy(frame, source) if len(source.shape) > 1 else source
    laid = overlay(source, tuple(extents[k] for k in axes))
    return Value(source.type, lambda at: laid.element([at[k] for k in axes]), tuple(extents))


def _spread(frame: Frame, source: Value, dim: Value, copies: Value) -> Value:
    k = axis(dim)
    shape = (*source.shape[:k], copies.index, *source.shape[k:])
    return Value(source.type, lambda at: source.element(_without(at, k)), shape)


def _shifted(at: Sequence[Index], shift: Value, k: int) -> Index:
    return at[k] + shift.at(_without(at, k)).index


def _cshift(frame: Frame, array: Value, shift: Value, dim: Value | None) -> Value:
    k = axis(dim)

    def element(at: Sequence[Index]) -> str:
        n = array.shape[k].operand
        wrapped = Index.of(f"mod(mod({_shifted(at, shift, k)}, {n}) + {n}, {n})")
        return array.element([*at[:k], wrapped, *at[k + 1 :]])

    return Value(array.type, element, array.shape)


def _eoshift(
    frame: Frame, array: Value, shift: Value, boundary: Value | None, dim: Value | None
) -> Value:
    k = axis(dim)

    def element(at: Sequence[Index]) -> str:
        moved, chosen = _shifted(at, shift, k), frame.temporary(array.type)
        empty = ".false." if array.type == LOGICAL else "0"
        with frame.branch(f"{moved} >= 0 .and. {moved} < {array.shape[k]}"):
            frame.set(chosen, array.element([*at[:k], moved, *at[k + 1 :]]))
            frame.emit("else")
            frame.set(chosen, boundary.at(_without(at, k)).text if boundary else empty)
        return chosen.text

    return Value(array.type, element, array.shape)


def _pack(frame: Frame, array: Value, mask: Value) -> Value:
    packed, count = frame.temporary(array.type, (array.size,)), frame.temporary(INTEGER)
    frame.set(count, "0")
    with frame.elements(array.shape) as at, frame.branch(mask.at(at).text):
        frame.set(packed.at([count.index]), array.element(at))
        frame.set(count, str(count.index + 1))
    return overlay(packed, (array.size if mask.text == ".true." else count.index,))


def _unpack(frame: Frame, vector: Value, mask: Value, field: Value) -> Value:
    filled, count = frame.temporary(vector.type, mask.shape), frame.temporary(INTEGER)
    frame.set(count, "0")
    with frame.elements(mask.shape) as at, frame.branch(mask.element(at)):
        frame.set(filled.at(at), vector.element([count.index]))
        frame.set(count, str(count.index + 1))
        frame.emit("else")
        frame.set(filled.at(at), field.at(at).text)
    return filled


_WRITERS = {
    "count": _count,
    "norm2": _norm,
    "dot_product": _dot,
    "matmul": _matmul,
    "transpose": _transpose,
    "reshape": _reshape,
    "spread": _spread,
    "cshift": _cshift,
    "eoshift": _eoshift,
    "pack": _pack,
    "unpack": _unpack,
}
