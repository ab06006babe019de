"""End a run whose state makes no progress, where the problem can say why it will not."""

from __future__ import annotations

import math

from ..problem import Array
from .convergence import Interrupted
from .history import History
from .recurrences import Iterate

# A run that has reached its limit of iterations this many updates after its last progress is
# taken to have stalled. With fewer, the limit may just have been too low.
_DOUBTFUL = 30


class Stalled(Interrupted):
    """The problem's patience has run out."""


class StallWatch:
    """Counts the updates of the state since its residual last halved."""

    def __init__(self, iterate: Iterate, history: History) -> None:
        self._iterate, self._history = iterate, history
        self._seen: Array | None = None
        self._least, self._idle = math.inf, 0

    def __call__(self) -> None:
        """A listener of the history."""
        iterate = self._iterate
        if self._history.current != "state":
            return
        self._idle += 1
        # The history will not do: within a Newton step it holds what the linear solve promises.
        if self._seen is not iterate["state"]:
            self._seen = iterate["state"]
            if (size := iterate.space.norm(iterate.w)) < self._least / 2:
                self._least, self._idle = size, 0
        if self._idle > iterate.problem.stall_limit:
            if cause := self.cause():
                raise Stalled(
                    f"The state iteration does not settle: its residual fell to {self._least:.0e}, "
                    f"and has not halved in the last {self._idle} iterations. {cause}"
                )
            self._idle = 0

    @property
    def is_doubtful(self) -> bool:
        return self._idle >= _DOUBTFUL

    def cause(self) -> str:
        return self._iterate.problem.cause_of_stall(self._iterate.z, self._iterate.x)
