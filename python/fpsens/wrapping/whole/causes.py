"""Name what the program's set-up derives from the design where the derivatives do not see it."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...checking.report import Finding
from ...errors import SolverError
from ...problem import Array
from ..plan import Plan, Planned
from ..process.launch import Launch
from .process import TANGENT, VALUE
from .session import Mask, Session
from .trace import differ

#: So small that no integer and no branch is likely to change.
_NUDGE = 1e-7
_MOST_NAMES = 6


def unfollowed(planned: Planned, launch: Launch) -> Iterator[Finding]:
    """Such a value may be harmless, so this only explains a check that has failed."""
    plan, x = planned.plan, np.array(planned.plan.x0)
    dx = np.where(x, np.abs(x), 1) * np.random.default_rng(0).uniform(0.5, 1, len(x))
    with suppress(SolverError):
        here, beside = (Session(planned.program, launch, plan, x + h * dx) for h in (0, _NUDGE))
        if not np.array_equal(here.sizes, beside.sizes):
            return
        moved = here.set_up_tangent(dx)
        names = _without_tangent(plan, here, differ(here.first, beside.first), moved)
        if not names:
            # What the loop only reads is no part of the memory, but shows in a pass.
            after = [session.mapped({VALUE: session.first}, 1) for session in (here, beside)]
            moved = here.mapped({VALUE: here.first, TANGENT: moved}, 1)
            names = _without_tangent(plan, here, differ(after[0], after[1]), moved)
        if names:
            message = (
                "This follows the design in a way that the derivatives cannot: "
                f"{'; '.join(names[:_MOST_NAMES])}. Its value comes through a pointer whose target "
                "is set under another name, through a file, or through a library. Give it that "
                "value by an assignment, or write an adapter."
            )
            yield Finding("the set-up is followed", "set-up", False, message)


def _without_tangent(plan: Plan, session: Session, changed: Mask, tangent: Array) -> list[str]:
    parts = zip(plan.leaves, session.split(changed), session.split(tangent), strict=True)
    return [
        leaf.description
        for number, (leaf, changes, slopes) in enumerate(parts)
        if leaf.is_real and number != plan.design_leaf and changes.any() and not slopes.any()
    ]
