"""Measure how fast a recurrence converges, and notice early when it will not."""

from __future__ import annotations

import math
from collections import deque

_BLOCK = 50


class Failure(Exception):
    """A run cannot go on. `run` turns this into a result, and then into an error."""


class Exhausted(Failure):
    """The caller allows no more iterations."""


class ConvergenceMonitor:
    """Follows the step sizes of one recurrence, in constant memory."""

    def __init__(self, size: float, growth: float = 1e8) -> None:
        # Information may have to cross the whole state before the steps can shrink.
        self._patience = min(max(12, size // _BLOCK), 100)
        self._growth = growth
        self.count = 0
        self._recent: deque[float] = deque(maxlen=11)
        self._start = 0.0
        self._older = self._newer = (0, 0.0)
        self._peak, self._last_peak, self._best_peak = 0.0, math.nan, math.inf
        self._trend = self._idle = 0

    def add(self, size: float) -> None:
        self.count += 1
        self._recent.append(size)
        if self.count <= 5 or not self._start:
            self._start = max(self._start, size)
        if self.count >= 2 * self._newer[0]:
            self._older, self._newer = self._newer, (self.count, size)
        self._peak = max(self._peak, size)
        if self.count % _BLOCK == 0:
            self._close_block()

    def _close_block(self) -> None:
        # Peaks, since complex eigenvalues make single steps swing.
        peak, last = self._peak, self._last_peak
        if peak > 1.0001 * last:
            self._trend = max(self._trend, 0) + 1
        elif peak < 0.9999 * last:
            self._trend = min(self._trend, 0) - 1
        else:
            self._trend = 0
        if peak < 0.999 * self._best_peak:
            self._best_peak, self._idle = peak, 0
        elif abs(self._trend) < 4:
            self._idle += 1
        self._peak, self._last_peak = 0.0, peak

    @property
    def rate(self) -> float:
        """The R-factor, over the later half or more of the steps."""
        count, size = self._older
        return _mean_ratio(size, self._recent[-1], self.count - count) if count else math.nan

    @property
    def recent_rate(self) -> float:
        """The Q-factor, averaged over the last few finite steps."""
        sizes = [size for size in self._recent if 0 < size < math.inf]
        return _mean_ratio(sizes[0], sizes[-1], len(sizes) - 1) if sizes else math.nan

    @property
    def diverges(self) -> bool:
        return not self._recent[-1] <= self._growth * self._start < math.inf

    @property
    def hesitates(self) -> bool:
        return self._idle >= 2

    @property
    def stalled(self) -> bool:
        return self._idle >= self._patience

    def trouble(self, name: str) -> str:
        """What has gone wrong with the recurrence ``name``, as the start of a sentence."""
        name = name.replace("_", " ")
        if not math.isfinite(self._recent[-1]):
            if self.recent_rate > 1.01:
                return (
                    f"The {name} iteration diverges (rate {self.recent_rate:.4g} per step) "
                    "and is no longer finite"
                )
            rate = "" if math.isnan(self.recent_rate) else f" at rate {self.recent_rate:.4g}"
            return f"The {name} iteration gave a non-finite value (NaN or infinity) in step " + (
                f"{self.count}{rate}"
            )
        if self.diverges:
            return f"The {name} iteration diverges (rate {self.recent_rate:.6g} per step)"
        return (
            f"The {name} iteration stagnates or cycles (rate {self.rate:.6g} per step, "
            f"with steps of size {self._recent[-1]:.2g})"
        )


def _mean_ratio(first: float, last: float, steps: int) -> float:
    return (last / first) ** (1 / steps) if steps > 0 and first > 0 else math.nan


def advice(name: str, accelerated: bool) -> str:
    """What to try when the recurrence ``name`` fails."""
    if name == "state":
        remedy = "" if accelerated else "accelerate=True, "
        return (
            f"There may be no solution at this design. Try {remedy}a design nearer to one that "
            "converges (with start= its result), or more damping in the solver."
        )
    remedy = "" if accelerated else "Try accelerate=True or schedule='two-phase'. "
    return (
        f"{remedy}The solution may be singular or not differentiable at this design (a fold, a "
        "level that nothing fixes, a square root at zero): run fpsens.check, or try one nearby."
    )
