"""What an expression becomes: a type, a shape, and a way to write each element."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from ..read.text import Unsupported
from ..read.types import INTEGER, Type


@dataclass(frozen=True)
class Index:
    """An integer expression, kept as a sum so that (i + 1) - (i - 1) is seen to be 2."""

    offset: int = 0
    terms: tuple[tuple[str, int], ...] = ()

    @staticmethod
    def of(text: str) -> Index:
        return Index(0, ((text, 1),))

    @property
    def constant(self) -> int | None:
        return None if self.terms else self.offset

    def __add__(self, other: Index | int) -> Index:
        other = Index(other) if isinstance(other, int) else other
        terms = dict(self.terms)
        for text, factor in other.terms:
            terms[text] = terms.get(text, 0) + factor
        return Index(self.offset + other.offset, tuple(sorted(t for t in terms.items() if t[1])))

    def __sub__(self, other: Index | int) -> Index:
        return self + other * -1

    def __mul__(self, other: Index | int) -> Index:
        factor = other if isinstance(other, int) else other.constant
        if factor is not None:
            return Index(
                self.offset * factor, tuple((t, f * factor) for t, f in self.terms if factor)
            )
        assert isinstance(other, Index)
        return other * self if not self.terms else Index.of(f"({self.operand}*{other.operand})")

    def over(self, other: Index) -> Index:
        """Fortran's integer division."""
        if other == ONE:
            return self
        if not self.terms and other.constant:
            return Index(int(self.offset / other.constant))
        return Index.of(f"({self.operand}/{other.operand})")

    def modulo(self, other: Index) -> Index:
        return self - self.over(other) * other

    @property
    def operand(self) -> str:
        simple = self.offset >= 0 if not self.terms else self == Index.of(self.terms[0][0])
        return str(self) if simple else f"({self})"

    def __str__(self) -> str:
        signed = [(f, t if abs(f) == 1 else f"{abs(f)}*{t}") for t, f in self.terms]
        signed += [(self.offset, str(abs(self.offset)))] if self.offset or not signed else []
        signed.sort(key=lambda pair: pair[0] < 0)
        return " ".join(f"{'+-'[sign < 0]} {text}" for sign, text in signed).removeprefix("+ ")


ZERO, ONE = Index(0), Index(1)
Shape = tuple[Index, ...]
#: Takes offsets from zero. It may emit statements, so call it where its result is used.
Element = Callable[[Sequence[Index]], str]


@dataclass(frozen=True)
class Value:
    type: Type
    element: Element
    shape: Shape = ()
    lower: Shape = ()
    #: An integer scalar as a sum.
    linear: Index | None = None
    #: Whether it may be assigned to.
    is_variable: bool = False
    #: For contiguous storage: the element at a distance from the first, and how many there are.
    flat: Callable[[Index], str] | None = None
    room: Index | None = None
    #: The designator of a whole array, and "allocatable" or "pointer" if it is one.
    whole: str = ""
    deferred: str = ""
    #: The elements of a short constructor, for arguments such as a shape.
    items: tuple[Value, ...] = field(default=(), repr=False)

    @property
    def text(self) -> str:
        """A scalar, or the first element."""
        return self.element([ZERO] * len(self.shape))

    @property
    def index(self) -> Index:
        whole_number = self.type.base == "integer"
        return self.linear or Index.of(self.text if whole_number else f"int({self.text})")

    @property
    def size(self) -> Index:
        return product(self.shape)

    @property
    def available(self) -> Index:
        """How many elements a dummy array may use, from here on."""
        return self.room or self.size

    @property
    def lowers(self) -> Shape:
        return self.lower or (ONE,) * len(self.shape)

    @property
    def root(self) -> str:
        return root_of(self.whole or self.text)

    def at(self, offsets: Sequence[Index]) -> Value:
        """One element; a scalar stands for all of them."""
        if not self.shape:
            return self
        return scalar(self.type, self.element(offsets), is_variable=self.is_variable)

    def in_order(self, distance: Index) -> str:
        """The element at a distance from the first."""
        return self.flat(distance) if self.flat else self.element(unravel(distance, self.shape))


def root_of(designator: str) -> str:
    return re.split(r"\W", designator, maxsplit=1)[0]


def scalar(type: Type, text: str, *, is_variable: bool = False) -> Value:
    return Value(type, lambda _: text, is_variable=is_variable)


def integer(index: Index | int) -> Value:
    index = Index(index) if isinstance(index, int) else index
    return replace(scalar(INTEGER, index.operand), linear=index)


def product(extents: Sequence[Index]) -> Index:
    return extents[0] * product(extents[1:]) if extents else ONE


def ravel(offsets: Sequence[Index], shape: Shape) -> Index:
    return sum((offset * product(shape[:k]) for k, offset in enumerate(offsets)), ZERO)


def unravel(distance: Index, shape: Shape) -> list[Index]:
    offsets = []
    for extent in shape[:-1]:
        offsets.append(distance.modulo(extent) if distance != ZERO else ZERO)
        distance = distance.over(extent) if distance != ZERO else ZERO
    return [*offsets, distance]


def array(type: Type, name: str, lower: Shape, shape: Shape, deferred: str = "") -> Value:
    """A variable or a component, as it is declared."""

    def element(offsets: Sequence[Index]) -> str:
        subscripts = ", ".join(str(low + k) for low, k in zip(lower, offsets, strict=True))
        return f"{name}({subscripts})" if shape else name

    value = Value(type, element, shape, lower, is_variable=True, whole=name, deferred=deferred)
    if not shape or deferred == "pointer":
        return value
    return replace(value, flat=lambda at: element(unravel(at, shape)), room=product(shape))


def deferred_array(type: Type, name: str, rank: int, deferred: str) -> Value:
    lower = tuple(Index.of(f"lbound({name},{k + 1})") for k in range(rank))
    shape = tuple(Index.of(f"size({name},{k + 1})") for k in range(rank))
    return array(type, name, lower, shape, deferred)


def overlay(storage: Value, shape: Shape, lower: Shape = (), start: Index = ZERO) -> Value:
    """The same elements in the same order, under another shape."""

    def flat(distance: Index) -> str:
        return storage.in_order(start + distance)

    def element(offsets: Sequence[Index]) -> str:
        if start == ZERO and len(shape) == len(storage.shape) and shape[:-1] == storage.shape[:-1]:
            return storage.element(offsets)
        return flat(ravel(offsets, shape))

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
