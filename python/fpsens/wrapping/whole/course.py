"""The passes of a loop as the program makes them, kept for experiments."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...compiler.whole.finishing import Operation
from ...problem import Array
from ..plan import Plan
from .layout import Mask, is_set
from .process import VALUE, Selection
from .session import Session
from .trace import differ

#: A leaf may hold counters if it has no more entries than this, or no more that change at first.
_FEW = 32


class Course:
    def __init__(self, start: Callable[[], Session], plan: Plan) -> None:
        self.plan, self._start = plan, start
        self._current = session = start()
        self.group = session.group
        #: The number of whole passes in the trial run.
        self.last = last = plan.passes - 1
        #: The entries that a value or a derivative has been seen in.
        self.seen = is_set(session.start) | is_set(session.first)
        self.real = session.of_leaves([leaf.is_real for leaf in plan.leaves])
        self.carried = session.of_leaves([leaf.is_carried for leaf in plan.leaves])
        self.responses = session.of_leaves(np.isin(range(len(plan.leaves)), plan.response_leaves))
        moving = differ(session.first, session.mapped({VALUE: session.first}, min(last, 3)))
        is_sparse = session.of_leaves([part.sum() <= _FEW for part in session.split(moving)])
        is_small = session.of_leaves(session.sizes <= _FEW)
        #: The entries that are followed pass by pass, and their values at the start of each.
        self.watched = self.carried & (is_small | moving & is_sparse & ~self.real)
        self.trace = [session.first[self.watched]]
        #: All the memory, at the start of some passes.
        self._samples = {0: session.first}
        for count in sorted({1, 2, last // 8, last // 2, last - 1, last}):
            self.follow(min(count, last))

    @property
    def session(self) -> Session:
        """A new one if an experiment has stopped the last."""
        if not self._current.process.usable:
            self._current = self._start()
        return self._current

    def follow(self, count: int) -> None:
        """Let the passes go on, until so many have been made."""
        if (done := max(self._samples)) >= count:
            return
        session, watched = self.session, [(Selection.of(self.watched), VALUE)]
        puts = [(session.everything, VALUE, self._samples[done])]
        for _ in range(done, count):
            self.trace += session.call(Operation.RUN, VALUE, puts, watched, 1)
            puts = []
        self._samples[count] = session.call(0, VALUE, (), [(session.everything, VALUE)])[0]
        self.seen |= is_set(self._samples[count])

    def memory_at(self, count: int) -> Array:
        before = max(done for done in self._samples if done <= count)
        return self.session.mapped({VALUE: self._samples[before]}, count - before)

    def among_all(self, chosen: Mask) -> Mask:
        """Some of the watched entries, as part of all the memory."""
        mask = np.zeros_like(self.watched)
        mask[self.watched] = chosen
        return mask

    def changed(self, since: int) -> Mask:
        """Between the samples from a pass on."""
        later = [memory for count, memory in sorted(self._samples.items()) if count >= since]
        return np.any([differ(later[0], memory) for memory in later], axis=0)
