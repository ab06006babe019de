"""From a lowered tree to one that Tapenade differentiates reliably."""

from __future__ import annotations

from dataclasses import replace

from ..tree.view import View
from .allocation import settle_allocations
from .inquiries import without_allocation
from .integers import isolate_integers
from .jumps import remove_jumps
from .roots import soften_roots
from .shields import shield
from .statics import share_static_locals


def prepare(view: View) -> None:
    """Rewrite the view in place. It can then be compiled, as its own warm-up."""
    settle_allocations(view)
    share_static_locals(view)
    soften_roots(view)
    for routine in view.routines:
        remove_jumps(routine, view.storage)
        isolate_integers(routine, view.storage)
    shield(view)


def for_tapenade(view: View) -> View:
    """A copy of a prepared view, for the time when all its storage has been allocated."""
    copies = {routine: without_allocation(routine, view.storage) for routine in view.routines}
    heads = {role: copies[head] for role, head in view.heads.items()}
    return replace(view, heads=heads, routines=list(copies.values()))
