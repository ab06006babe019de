"""What an expression of any rank becomes: a type, a shape, and a way to get each element."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..read.text import Unsupported
from ..read.types import Type
from ..tree.expressions import (
    ONE,
    ZERO,
    Expression,
    Index,
    Operand,
    Reference,
    Shape,
    Variable,
    as_expression,
    designated,
    named,
    product,
    ravel,
    unravel,
)

#: Takes offsets from zero. It may emit statements, so call it where its result is used.
Element = Callable[[Sequence[Index]], Expression]


@dataclass(frozen=True)
class Value:
    type: Type
    element: Element
    shape: Shape = ()
    lower: Shape = ()
    #: Whether it may be assigned to.
    is_variable: bool = False
    #: For contiguous storage: the element at a distance from the first, and how many there are.
    flat: Callable[[Index], Expression] | None = None
    room: Index | None = None
    #: The variable or component, if this is all of it; "allocatable" or "pointer" if it is one.
    whole: Reference | None = None
    deferred: str = ""
    #: The elements of a short constructor, for arguments such as a shape.
    items: tuple[Value, ...] = field(default=(), repr=False)

    @property
    def first(self) -> Expression:
        """A scalar, or the first element."""
        return self.element([ZERO] * len(self.shape))

    @property
    def start(self) -> Reference:
        """Where a variable begins."""
        if (reference := designated(self.first)) is None:
            raise Unsupported("This needs a variable, not an expression.")
        return reference

    @property
    def index(self) -> Index:
        return Index.of(self.first)

    @property
    def size(self) -> Index:
        return product([extent.clamped() for extent in self.shape])

    @property
    def available(self) -> Index:
        """How many elements a dummy array may use, from here on."""
        return self.room or product(self.shape)

    @property
    def lowers(self) -> Shape:
        return self.lower or (ONE,) * len(self.shape)

    def at(self, offsets: Sequence[Index]) -> Value:
        """One element; a scalar stands for all of them."""
        if not self.shape:
            return self
        return replace(scalar(self.element(offsets)), is_variable=self.is_variable)

    def in_order(self, distance: Index) -> Expression:
        """The element at a distance from the first."""
        return self.flat(distance) if self.flat else self.element(unravel(distance, self.shape))


def scalar(operand: Operand) -> Value:
    expression = as_expression(operand)
    return Value(expression.type, lambda _: expression)


def stored(whole: Reference | Variable) -> Value:
    """A variable or a component, as it is declared."""
    reference = named(whole) if isinstance(whole, Variable) else whole
    (lower, shape), deferred = reference.bounds, reference.variable.deferred

    def element(offsets: Sequence[Index]) -> Expression:
        return reference.at([low + k for low, k in zip(lower, offsets, strict=True)])

    value = Value(reference.type, element, shape, lower, True, whole=reference, deferred=deferred)
    if not shape or deferred == "pointer":
        return value
    return replace(value, flat=lambda at: element(unravel(at, shape)), room=product(shape))


def overlay(storage: Value, shape: Shape, lower: Shape = (), start: Index = ZERO) -> Value:
    """The same elements in the same order, under another shape."""

    def flat(distance: Index) -> Expression:
        return storage.in_order(start + distance)

    def element(offsets: Sequence[Index]) -> Expression:
        if start == ZERO and len(shape) == len(storage.shape) and shape[:-1] == storage.shape[:-1]:
            return storage.element(offsets)
        return flat(ravel(offsets, shape)) if storage.shape or storage.flat else storage.first

    value = Value(storage.type, element, shape, lower, is_variable=storage.is_variable)
    if not storage.flat or not shape:
        return value
    return replace(value, flat=flat, room=storage.available - start)


@dataclass(frozen=True)
class Triplet:
    """The start counts from zero."""

    start: Index
    step: Index
    extent: Index


def section(base: Value, subscripts: Sequence[Index | Triplet | Value]) -> Value:
    """An element or a section; an `Index` counts from zero, and a `Value` is a vector subscript."""
    if len(subscripts) != len(base.shape):
        raise Unsupported(f"An array of rank {len(base.shape)} has {len(subscripts)} subscripts.")
    shape = tuple(
        s.extent if isinstance(s, Triplet) else s.size
        for s in subscripts
        if not isinstance(s, Index)
    )

    def place(offsets: Sequence[Index]) -> list[Index]:
        remaining, found = iter(offsets), []
        for subscript, low in zip(subscripts, base.lowers, strict=True):
            if isinstance(subscript, Index):
                found.append(subscript)
            elif isinstance(subscript, Triplet):
                found.append(subscript.start + subscript.step * next(remaining))
            else:
                found.append(subscript.at([next(remaining)]).index - low)
        return found

    value = Value(
        base.type, lambda at: base.element(place(at)), shape, is_variable=base.is_variable
    )
    if not base.flat or not _contiguous(base, subscripts):
        return value
    start = ravel(place([ZERO] * len(shape)), base.shape)
    room = product(shape) if shape else base.available - start
    return replace(value, flat=lambda distance: base.in_order(start + distance), room=room)


def _contiguous(base: Value, subscripts: Sequence[Index | Triplet | Value]) -> bool:
    ranges = [k for k, subscript in enumerate(subscripts) if not isinstance(subscript, Index)]
    if not ranges:
        return True
    last = subscripts[ranges[-1]]
    full = all(subscripts[k] == Triplet(ZERO, ONE, base.shape[k]) for k in range(ranges[-1]))
    return full and isinstance(last, Triplet) and last.step == ONE
