"""Count a run's updates, keep its history, and tell whoever listens."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np

from ..problem import Array
from .answers import correction
from .convergence import Exhausted
from .linear.krylov import Observer
from .recurrences import Iterate

#: Only a run that creeps on without stalling, as on a fold, gets this far.
DEFAULT_LIMIT = 1_000_000
# In work that is not counted as updates, listeners are called after every so many products.
_PULSE = 20
# Updates over which the latest rate is taken.
_RECENT = 50
# Updates between two values of a response that costs more than a step.
_DEAR_INTERVAL = 32


class History:
    """Entry k of the history describes iterate k; NaN stands for not yet started."""

    def __init__(self, iterate: Iterate, limit: int | None = None) -> None:
        self._iterate = iterate
        self.limit = DEFAULT_LIMIT if limit is None else limit
        self.iterations = 0
        #: The recurrence that was updated last.
        self.current = "state"
        #: Called when an iterate is complete, before the next update.
        self.listeners: list[Callable[[], None]] = []
        request = iterate.request
        estimates = ("value", "corrected") if len(request.weights) == 1 else ()
        names = [*iterate, *(name for name in estimates if name in request.answers)]
        self._column = {name: i for i, name in enumerate(names)}
        self._table = np.full((128, len(names)), np.nan)
        self._valued: Array | None = None
        self._is_dear = getattr(iterate.problem, "_has_dear_response", False)
        #: The history of the whole run, if this one is an aside.
        self.whole = self
        self._beats = 0

    def aside(self, other: Iterate, counted: bool) -> History:
        """For work on another iterate, which listeners see as updates of this one, or as pulses."""
        history = History(other)
        history.listeners.append(self.advance if counted else self.pulse)
        history.whole = self.whole
        return history

    def pulse(self) -> None:
        """Show that work goes on which is no update."""
        whole = self.whole
        whole._beats += 1
        if whole._beats % _PULSE == 0:
            for listener in whole.listeners:
                listener()

    def advance(self) -> None:
        """Begin an update, if one more is allowed."""
        if self.iterations >= self.limit:
            raise Exhausted(f"The limit of {self.limit} iterations was reached")
        for listener in self.listeners:
            listener()
        k = self.iterations
        if k + 1 == len(self._table):
            self._table = np.concatenate([self._table, np.empty_like(self._table)])
        self._table[k + 1] = self._table[k]
        self.iterations, self._beats = self.iterations + 1, 0

    def record(self, names: Iterable[str], in_passing: bool = False) -> None:
        """Describe the present iterate by the residuals of these recurrences.

        For a state that is seen only ``in_passing``, a dear response may keep its last value.
        """
        iterate, column, entry = self._iterate, self._column, self._table[self.iterations]
        for name in names:
            rows = iterate.residuals(name)
            entry[column[name]] = math.hypot(*map(iterate.space.norm, rows))
        is_spared = in_passing and self._is_dear and self.iterations % _DEAR_INTERVAL
        if "value" in column and self._valued is not iterate["state"] and not is_spared:
            self._valued = iterate["state"]
            y = iterate.problem.response(iterate.z, iterate.x)
            entry[column["value"]] = iterate.request.weights[0] @ y
        if "corrected" in column:
            entry[column["corrected"]] = entry[column["value"]] + correction(iterate)[0]

    def krylov_observer(self, name: str) -> Observer:
        """Counts each product of a solve as an update; the first must have been begun."""
        self.current = name
        column = self._column[name]
        first = self._table[self.iterations, column]
        # In one of several rows, the residual of all of them together changes little.
        single = len(self._iterate[name]) == 1
        begun = True

        def observe(reduction: float) -> bool:
            nonlocal begun
            if not begun:
                self.advance()
            begun = False
            if single:
                self._table[self.iterations, column] = first * reduction
            return self.iterations < self.limit

        return observe

    def latest(self, name: str) -> float:
        return float(self._table[self.iterations, self._column[name]])

    def rate(self, name: str) -> float:
        """The mean reduction per update of one residual, over the last updates."""
        norms = self.columns()[name][-_RECENT:]
        norms = norms[np.isfinite(norms) & (norms > 0)]
        return float(norms[-1] / norms[0]) ** (1 / (len(norms) - 1)) if len(norms) > 1 else math.nan

    def columns(self) -> dict[str, Array]:
        """Views, so that a callback does not pay for a copy in every iteration."""
        return {name: self._table[: self.iterations + 1, i] for name, i in self._column.items()}
