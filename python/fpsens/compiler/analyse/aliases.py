"""Which references may be the same storage."""

from __future__ import annotations

from collections.abc import Iterable

from ..tree.expressions import Reference, Variable

#: A variable, then the components that lead to a part of it. It stands for all their elements.
Region = tuple[Variable, ...]


def region(reference: Reference) -> Region:
    return tuple(level.variable for level in reference.path)


def meets(one: Region, others: Iterable[Region]) -> bool:
    """Whether it holds one of the others, or lies in one."""
    return any(one[: len(other)] == other[: len(one)] for other in others)


def may_overlap(one: Reference, other: Reference) -> bool:
    """False only if they differ in a variable, in a component, or by a constant in a subscript."""
    for left, right in zip(one.path, other.path, strict=False):
        distances = (a - b for a, b in zip(left.subscripts, right.subscripts, strict=False))
        if left.variable is not right.variable or any(d.constant for d in distances):
            return False
    return True
