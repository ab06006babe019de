"""Old code expects its locals to keep their values from one call to the next."""

from __future__ import annotations

from ..analyse.effects import Effects
from ..analyse.liveness import Liveness
from ..read.types import has_fixed_size
from ..tree.expressions import Variable, product
from ..tree.statements import Routine
from ..tree.view import View
from .threads import under_threads

# Larger arrays are static in any case: part of one may be filled in the first call only.
_SMALL = 16


def share_static_locals(view: View) -> None:
    """Locals that may be read before they are written become those of the user's routine."""
    liveness = Liveness(Effects())
    # OpenMP has made the locals of these automatic.
    threaded = under_threads(view.routines)
    static = [
        local
        for routine in view.routines
        if routine not in threaded
        for local in routine.locals()
        if _can_be_static(routine, local)
        if _is_filled_in_parts(local) or (local,) in liveness.of(routine).needs
    ]
    for local in static:
        view.storage.share(local)


def _is_filled_in_parts(local: Variable) -> bool:
    """Whether an array may get some elements in one call, and others in the next."""
    has_entries = local.symbol is not None and bool(local.symbol.scope.unit.entries)
    return product(local.shape).offset > (1 if has_entries else _SMALL)


def _can_be_static(routine: Routine, local: Variable) -> bool:
    unit, symbol = routine.unit.master or routine.unit, local.symbol
    if not symbol or symbol.scope.unit is not unit or symbol.is_deferred:
        return False
    if unit.is_pure or "recursive" in unit.prefixes or local.type.record or not local.type.kind:
        return False
    return has_fixed_size(symbol)
