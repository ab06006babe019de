"""From a lowered tree to one that Tapenade differentiates reliably."""

from __future__ import annotations

from dataclasses import replace

from ..tree.view import View
from .allocation import settle_allocations
from .cancellations import hide_cancellations
from .carriers import carry_by_witness
from .complex_parts import split_complex
from .deliveries import add_deliveries
from .inquiries import pass_bounds, without_allocation
from .integers import isolate_integers
from .jumps import remove_jumps
from .norms import mark_norms
from .overrides import skip_overridden
from .powers import flatten_powers
from .replays import allow_replays
from .roots import soften_roots
from .shields import shield_bounds, shield_statements
from .statics import share_static_locals
from .status import track_status
from .threads import keep_threads
from .ties import orient_ties


def prepare(view: View) -> None:
    """Rewrite the view in place. It can then be compiled, as its own warm-up."""
    add_deliveries(view.routines, view.storage)
    track_status(view)
    settle_allocations(view)
    share_static_locals(view)
    simplify(view)


def simplify(view: View) -> None:
    """The passes that come after all storage has been found."""
    keep_threads(view)
    allow_replays(view)
    mark_norms(view)
    for routine in view.routines:
        split_complex(routine, view.storage)
    soften_roots(view)
    for routine in view.routines:
        remove_jumps(routine, view.storage)
        orient_ties(routine)
        flatten_powers(routine, view.storage)
        skip_overridden(routine)
        isolate_integers(routine, view.storage)
        hide_cancellations(routine, view.storage)
    carry_by_witness(view)
    # Calls are judged by the bounds as they were declared, and the new dummies need shields too.
    shield_statements(view)
    pass_bounds(view)
    shield_bounds(view)


def for_tapenade(view: View) -> View:
    """A copy of a prepared view, for the time when all its storage has been allocated."""
    copies = {routine: without_allocation(routine, view.storage) for routine in view.routines}
    heads = {role: copies[head] for role, head in view.heads.items()}
    return replace(view, heads=heads, routines=list(copies.values()))
