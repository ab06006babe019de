"""One optimisation in progress: what every method reports to, and what ends it."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable
from enum import IntEnum

import numpy as np

from ..errors import Error
from ..problem import Array
from .formulation.objective import Objective
from .formulation.optimality import LOOSEST_FEASIBILITY, StoppingTest
from .formulation.point import Point
from .formulation.scales import Scales
from .formulation.solves import FAILURES

# The solver's domain ends here if a step leaves it that is this short, relative to the way so far,
# or to the design's size. A step some times longer shows that there is room again.
_EDGE_OF_TRAVEL, _EDGE_OF_SIZE, _CLEAR_OF_EDGE = 1e-5, 1e-9, 10
# Failed solves in a row after which a direction is given up.
_BLOCKED = 3
# Failed solves that end the search, each being slow; and the steps without any that clear them.
_MOST_FAILURES, _CLEAN_STEPS = 20, 5
#: A change of the objective is believed if it is this many times its noise.
SIGNIFICANT = 10
# Stagnation: so many steps, with no significant change and no residual below this part of its best.
_MOST_IDLE, _PROGRESS = 50, 0.9
# A method goes on to this part of the tolerances, so that the verified gradient will meet them.
_MARGIN = 0.9
#: Best designs that are kept to fall back on.
RECORDS = 32
_COLUMNS = ("value", "optimality", "violation", "sweeps")


class Status(IntEnum):
    SUCCESS = 0
    LIMIT = 1
    STALLED = 2
    SOLVER_FAILS = 3
    INFEASIBLE = 4
    UNCONFIRMED = 5
    CALLBACK = 99  # as in scipy


class Stop(Exception):
    """Ends a method, from however deep inside it."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


def stalled() -> Stop:
    return Stop(
        Status.STALLED,
        "No step lowers the objective any further. It may be noisy or not smooth here: run "
        "fpsens.check at this design, or ask for a larger tol.",
    )


class Search:
    """The latest accepted point, the way to it, and the limits on going further."""

    def __init__(
        self,
        objective: Objective,
        scales: Scales,
        stopping: StoppingTest,
        first: Point,
        max_iter: int,
    ) -> None:
        self.objective, self.scales, self.stopping = objective, scales, stopping
        self.max_iter = max_iter
        self.point, self.earlier = first, first
        self.residuals = stopping.residuals(first)
        self.iterations = 0
        self.history: dict[str, list[float]] = {name: [] for name in _COLUMNS}
        self.notes: list[str] = []
        #: Called after every accepted step.
        self.listeners: list[Callable[[Search], None]] = []
        #: The designs that were the best in their time, with their ranks; the best is last.
        self.records: deque[tuple[tuple[float, float], Array]] = deque(maxlen=RECORDS)
        self._failures = self._at_edge = self._streak = self._clean_steps = self._idle = 0
        self._nearest_failure = math.inf
        self._least = np.full(2, math.inf)
        self._record()

    @property
    def done(self) -> bool:
        """Whether a method may stop."""
        return self.stopping.met(self.residuals, _MARGIN)

    @property
    def blocked(self) -> bool:
        """Whether a direction keeps leaving the solver's domain. Steepest descent may not."""
        return self._streak >= _BLOCKED

    def rank(self, point: Point) -> tuple[float, float]:
        """Lower is better: feasible designs by their value, and the others after them."""
        violation = self.stopping.residuals(point).violation if len(self.objective.low) else 0.0
        return violation * (violation > LOOSEST_FEASIBILITY), point.value

    def trial(self, x: Array) -> Point | None:
        """The point at x, no more accurate than the next step needs; None if the solver fails."""
        accuracy = self.stopping.accuracy(self.residuals.optimality, self.point)
        try:
            return self.objective.evaluate(x, self.point, *accuracy)
        except FAILURES as error:
            self.failed(x, error)
            return None

    def failed(self, x: Array, error: Error) -> None:
        """Note a failure of the solver at x, and stop if shorter steps are of no more use."""
        self._failures, self._streak, self._clean_steps = self._failures + 1, self._streak + 1, -1
        length = self.objective.metric.norm(x - self.point.x)
        self._nearest_failure = min(self._nearest_failure, length)
        self._at_edge += length <= self._negligible()
        if self._at_edge > _BLOCKED or self._failures >= _MOST_FAILURES:
            raise Stop(
                Status.SOLVER_FAILS,
                "The objective falls towards designs that the solver cannot solve, only "
                f"{self._nearest_failure:.1e} away: its solutions may end there, as at a fold. "
                "Keep the design away with bounds or constraints. The solver said: "
                f"{str(error).rstrip('.')}.",
            )

    def _negligible(self) -> float:
        x = self.point.x
        return max(_EDGE_OF_TRAVEL * self.scales.travel(x), _EDGE_OF_SIZE * self.scales.size(x))

    def accept(self, point: Point) -> None:
        """Take a step."""
        gain = self.point.value - point.value
        if self.objective.metric.norm(point.x - self.point.x) > _CLEAR_OF_EDGE * self._negligible():
            self._at_edge = 0
        self.iterations += 1
        self.move(point, self.point)
        self._streak, self._clean_steps = 0, self._clean_steps + 1
        if self._clean_steps >= _CLEAN_STEPS:
            self._failures, self._nearest_failure = 0, math.inf
        measures = np.array([self.residuals.optimality, self.residuals.violation])
        progress = (
            abs(gain) > SIGNIFICANT * point.noise or (measures < _PROGRESS * self._least).any()
        )
        self._idle = 0 if progress else self._idle + 1
        self._least = np.minimum(self._least, measures)
        self._record()
        for listener in self.listeners:
            listener(self)
        if not self.done:
            self.check_limits()

    def move(self, point: Point, earlier: Point) -> None:
        """Stand at a point without counting a step, as when it was computed more accurately."""
        self.point = point
        # The Krylov subspaces and states of the earlier point are large, and of no more use.
        self.earlier = Point(earlier.x, earlier.values, earlier.gradients, (), earlier.noise)
        self.residuals = self.stopping.residuals(point, self.earlier)

    def check_limits(self) -> None:
        if self.iterations >= self.max_iter:
            raise Stop(
                Status.LIMIT,
                f"The limit of {self.max_iter} iterations was reached. Raise max_iter or tol, or "
                "go on from this design.",
            )
        if self._idle >= _MOST_IDLE:
            raise stalled()

    def _record(self) -> None:
        point, residuals = self.point, self.residuals
        violation = float(self.objective.violations(point).max(initial=0.0))
        entries = point.value, residuals.optimality, violation, self.objective.sweeps
        for name, entry in zip(_COLUMNS, entries, strict=True):
            self.history[name].append(entry)
        rank = self.rank(point)
        if not self.records or (rank[0], rank[1] - point.noise) <= self.records[-1][0]:
            self.records.append((rank, point.x))
