"""What a loop's counters do to its passes, found by setting them as each pass had them."""

from __future__ import annotations

import hashlib
from contextlib import suppress
from itertools import pairwise

import numpy as np

from ...compiler.whole.finishing import Operation
from ...errors import BuildError, SolverError
from ...problem import Array
from .course import Course
from .layout import Mask
from .process import VALUE, Selection
from .state import traffic, whole_leaves
from .trace import differ, eventual_period

#: How far beyond the trial run the passes are watched for repeating themselves.
_FURTHER, _FURTHER_PASSES = 4, 1000
#: In units of the trial run's length.
_LEAPS = (100, 10, 1)


class Clocks:
    def __init__(self, course: Course, chosen: Mask) -> None:
        """``chosen`` is of the entries that the course watches."""
        self._course, self._chosen, self.mask = course, chosen, course.among_all(chosen)
        #: Far from the solution, where every change of a pass shows.
        self._early_count = min(course.last, max(2, course.last // 8))
        self._early = course.memory_at(self._early_count)

    def readings(self, count: int) -> Array:
        """At the start of a pass."""
        self._course.follow(count)
        return self._course.trace[count][self._chosen]

    def _stepped(self, readings: Array, period: int) -> Array:
        memory = self._early.copy()
        memory[self.mask] = readings
        return self._course.session.mapped({VALUE: memory}, period)

    def repetition(self) -> tuple[int, int] | None:
        """From which pass on, and with what period, the passes do the same; None for never."""
        course, signatures = self._course, list[bytes]()
        if not course.group.any(self.mask):
            return 0, 1
        others, changed = course.carried & ~self.mask, course.changed(0) & ~self.mask
        # What only every k-th pass writes is handed on by the others, and one of two is such.
        before = course.memory_at(max(self._early_count - 1, 0))
        written, read = traffic(course, [before, self._early], changed, 1)
        # A history of residuals changes with the count, but does not matter.
        matters = whole_leaves(course, written & read) & written | ~course.real & course.watched
        moving, gets = (
            others & (changed | course.watched),
            [(Selection.of(matters & others), VALUE)],
        )
        again, counters = (
            (Selection.of(moving), VALUE, self._early[moving]),
            Selection.of(self.mask),
        )
        horizon, most = max(course.last, 1), _FURTHER * course.last + _FURTHER_PASSES
        while True:
            course.follow(horizon)
            puts = [(course.session.everything, VALUE, self._early)]
            for count in range(len(signatures), horizon):
                puts += [again, (counters, VALUE, course.trace[count][self._chosen])]
                (after,) = course.session.call(Operation.RUN, VALUE, puts, gets, 1)
                signatures.append(hashlib.blake2b(after.tobytes(), digest_size=8).digest())
                puts = []
            # Each rank has its own factor, so that those which do the same do not cancel.
            own = np.frombuffer(b"".join(signatures), np.int64) * (2 * course.group.rank + 1)
            start, period = eventual_period(np.asarray(course.group.sum(own)))
            # A switch that was seen once may be the first of a series.
            if (start, period) == (0, 1) or 2 * start + 3 * period <= horizon:
                return start, period
            if horizon >= most:
                return None
            horizon = min(most, 2 * horizon + 2)

    def leap(self, state: Mask, count: int, period: int) -> Array:
        """As far ahead as they can be set, from a pass, without changing a step."""
        now, course = self.readings(count), self._course
        one, usual = self.readings(count + period) - now, self._stepped(now, period)
        leaps = self._leaps(one, period)
        with suppress(SolverError):
            # A history that is indexed by the count would be overrun.
            if course.group.any(differ(usual, self._stepped(now + one, period)) & ~course.watched):
                leaps = []
        for leap in (*leaps, one):
            with suppress(SolverError):
                if not course.group.any(differ(usual, self._stepped(now + leap, period))[state]):
                    return leap
        return 0 * now

    def _leaps(self, one: Array, period: int) -> list[Array]:
        return [one * (self._course.plan.passes // period + 1) * factor for factor in _LEAPS]

    def may_switch(self, state: Mask, count: int, period: int) -> bool:
        """Whether a run that is longer than the trial could come to make other steps."""
        now = self.readings(count)
        one, usual = self.readings(count + period) - now, self._stepped(now, period)
        changes = []
        for leap in self._leaps(one, period):
            with suppress(SolverError):
                changes.append(differ(usual, self._stepped(now + leap, period))[state].any())
            # The leap may have overrun a history, and so spoilt the process.
            self._course.session.process.close()
        return self._course.group.any(changes) or not changes

    def require_timeless(self, counts: list[int], period: int) -> None:
        """The responses must not follow them, as a time or a running average does.

        One of three counts may stand out: the ending may wait for it, as in ``IF (ITER == LAST)``.
        """
        course, memory = self._course, self._course.memory_at(counts[0])
        ends = []
        for count in counts:
            memory[self.mask] = self.readings(count)
            ends.append(course.session.mapped({VALUE: memory}, period, True)[course.responses])
        same = [np.isclose(a, b, rtol=1e-12, atol=0, equal_nan=True) for a, b in pairwise(ends)]
        if not course.group.first(np.all(np.any(same, axis=0))):
            parts = zip(course.plan.leaves, course.session.split(self.mask), strict=True)
            raise BuildError(
                "A response depends on how many passes the loop makes, through "
                f"{'; '.join(leaf.description for leaf, part in parts if part.any())}. It has no "
                "steady value: name responses that follow the solution alone."
            )
