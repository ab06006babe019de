"""How the passes of a loop make a first state and steps, found by running them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...problem import Array
from ..plan import Plan, Schedule
from .clocks import Clocks
from .course import Course
from .layout import Mask, is_set, parts_in_use
from .process import Selection
from .session import Session
from .state import find_state
from .trace import Trace, differ

#: The passes that follow a ramp which never ends, before it is held at its last value.
_LONGEST_LEAD = 500


def find_schedule(start: Callable[[], Session], plan: Plan) -> Schedule:
    course = Course(start, plan)
    trace, last = Trace(_traced(course), course.real[course.watched], course.last), course.last
    clocks = Clocks(course, trace.clocks)
    repetition = clocks.repetition()
    lead, period = repetition or (min(last, _LONGEST_LEAD), 1)
    # The ending is to find its counters as the trial run's last pass did.
    opening = max(course.group.max(trace.ramps_end), lead)
    opening += (last - opening) % period
    readings = clocks.readings(held_at := max(last - period, opening))
    state, held, padding = find_state(course, clocks.mask, readings, opening, period)
    leap = clocks.readings(len(course.trace) - 1) - readings
    may_switch = False
    if course.group.any(clocks.mask) and repetition:
        leap = clocks.leap(state, held_at, period)
        away = -period if held_at >= opening + 2 * period else period
        clocks.require_timeless([held_at + k * away for k in range(3)], period)
        may_switch = clocks.may_switch(state, held_at, period)
    return Schedule(
        sizes=course.session.sizes.tolist(),
        state=_runs(state),
        held=_runs(held),
        padding=_runs(padding),
        clocks=_runs(clocks.mask),
        readings=readings.tolist(),
        opening=opening,
        period=period,
        latches=_runs(course.among_all(trace.latches)),
        latched=course.trace[-1][trace.latches].tolist(),
        latched_by=course.group.max(int(np.max(trace.rests, where=trace.latches, initial=0))),
        repeats=bool(repetition),
        leap=leap.tolist(),
        may_switch=may_switch,
        in_use=parts_in_use(course.session.split(_seen(course))),
    )


def _seen(course: Course) -> Mask:
    session, plan = course.session, course.plan
    seen = course.seen | course.watched | course.responses
    seen |= session.of_leaves(np.arange(len(plan.leaves)) == plan.design_leaf)
    with suppress(SolverError):
        seen |= is_set(session.set_up_tangent(np.ones(len(plan.x0))))
    return seen


def _runs(mask: Mask) -> list[list[int]]:
    runs: list[list[int]] = Selection.of(mask).runs.tolist()
    return runs


def _traced(course: Course) -> Array:
    """For longer than the trial ran, if an integer may either be a counter or come to rest."""
    later = np.array(course.trace[course.last // 2 :])
    changes = differ(later[:-1], later[1:])
    if course.group.any(~course.real[course.watched] & changes.any(axis=0) & ~changes.all(axis=0)):
        course.follow(2 * course.last + 2)
    return np.array(course.trace)
