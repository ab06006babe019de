"""Why a whole program has failed its checks, by experiment.

What these find may be harmless by itself, so they only explain a check that has failed.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...checking.report import Finding
from ...errors import SolverError
from ..plan import Plan, Planned
from ..process.launch import Launch
from .layout import Mask
from .process import TANGENT, VALUE
from .session import Session
from .trace import differ

#: So small that no integer and no branch is likely to change.
_NUDGE = 1e-7
_MOST_NAMES = 6
#: A step is rough if a relative change of the state by the first changes its tangent by the second.
_SHAKE, _ROUGH = 1e-10, 1e-4


def unfollowed(planned: Planned, launch: Launch) -> Iterator[Finding]:
    """A part of the state that follows the design where the derivatives do not see it."""
    plan, x = planned.plan, np.array(planned.plan.x0)
    dx = np.where(x, np.abs(x), 1) * np.random.default_rng(0).uniform(0.5, 1, len(x))
    with suppress(SolverError):
        here, beside = (Session(planned.program, launch, plan, x + h * dx) for h in (0, _NUDGE))
        if launch.group.any(not np.array_equal(here.sizes, beside.sizes)):
            return
        # After a pass, since what the loop only reads is no part of the memory.
        changed = differ(*(s.mapped({VALUE: s.first}, 1) for s in (here, beside)))
        moved = here.mapped({VALUE: here.first, TANGENT: here.set_up_tangent(dx)}, 1)
        parts = map(here.split, (changed & _real_state(plan, here), moved))
        names = [
            leaf.description
            for leaf, changes, slopes in zip(plan.leaves, *parts, strict=True)
            if launch.group.any(changes.any() and not slopes.any())
        ]
        if names:
            message = (
                "This follows the design in a way that the derivatives cannot: "
                f"{'; '.join(names[:_MOST_NAMES])}. The design reaches it through a pointer whose "
                "target is set under another name, through a file, or through a library. Pass that "
                "value on by an assignment, or write an adapter."
            )
            yield Finding("the set-up is followed", "set-up", False, message)


def roughness(planned: Planned, launch: Launch) -> Iterator[Finding]:
    """A step whose derivative has no limit at the solution."""
    plan = planned.plan
    assert plan.schedule
    with suppress(SolverError), np.errstate(all="ignore"):
        session = Session(planned.program, launch, plan, np.array(plan.x0))
        state = _real_state(plan, session)
        last = session.mapped({VALUE: session.first}, plan.passes - 1)
        direction = np.where(state, last, 0) * np.random.default_rng(0).uniform(-1, 1, len(last))
        for passes in sorted({1, plan.schedule.period}):
            # Values first, which allocate what the tangent needs.
            session.mapped({VALUE: last}, passes)
            here, beside = (
                session.mapped({VALUE: last + h * direction, TANGENT: direction}, passes)[state]
                for h in (0, _SHAKE)
            )
            change = launch.group.norm(beside - here) / (launch.group.norm(here) or np.inf)
            if not change <= _ROUGH:
                message = (
                    f"The loop at {plan.place} is not smooth where it ends: a change of "
                    f"{_SHAKE:.0e} in its state changes its derivative by {change:.0e}. It has a "
                    "kink there, or divides by something that vanishes as it converges, as do "
                    "inner Krylov methods and extrapolation by Aitken, Anderson or DIIS. Choose "
                    "the program's plain method."
                )
                yield Finding("the step is smooth", "end of the run", False, message)
                return


def _real_state(plan: Plan, session: Session) -> Mask:
    assert plan.schedule
    state = session.layout.mask(plan.schedule.state)
    return state & session.of_leaves([leaf.is_real for leaf in plan.leaves])
