"""Whether the adjoint of a threaded loop may have threads too.

It adds to the adjoint of all that the loop reads. So no two passes may reach the same element of
anything that has derivatives, not even to read it, as a stencil does.
"""

from __future__ import annotations

from collections import defaultdict

from ...analyse.aliases import Region
from ...analyse.effects import values_read
from ...tree.expressions import Index, Variable
from .accesses import Access
from .sharing import Sharing


def is_copied(access: Access, sharing: Sharing) -> bool:
    """A single number that the loop's own statements read, of which each thread can get a copy."""
    is_fixed = all(index is not None and not index.terms for index in access.subscripts)
    exists = not any(variable.deferred for variable in access.path)
    is_real = access.path[-1].type.base == "real"
    is_read = access.is_direct and access.path[0] not in sharing.written
    return is_fixed and exists and is_real and is_read


def has_no_adjoint_race(sharing: Sharing, varied: set[Variable]) -> bool:
    by_path: dict[Region, list[Access]] = defaultdict(list)
    for access in sharing.shared:
        has_adjoint = access.path[0] in varied and access.path[-1].type.is_float
        if has_adjoint and not is_copied(access, sharing):
            by_path[access.path].append(access)
    return all(_lie_apart(same, sharing) for same in by_path.values())


def _lie_apart(same: list[Access], sharing: Sharing) -> bool:
    """Whether all have one subscript in common that differs from pass to pass."""
    axes = zip(*(access.subscripts for access in same), strict=False)
    return any(len(set(axis)) == 1 and _follows_counter(axis[0], sharing) for axis in axes)


def _follows_counter(index: Index | None, sharing: Sharing) -> bool:
    terms, counter = dict(index.terms if index else ()), sharing.loop.counter
    others = (term for term in terms if term != counter)
    return counter in terms and not any(r.root in sharing.written for r in values_read(others))
