"""Tell counters, ramps and switches from the state, by their values in each pass."""

from __future__ import annotations

import numpy as np

from ...problem import Array
from .layout import Mask

#: A real number drifts if its increments at the end shrink by less than this part.
_STEADY = 1e-2
#: A ramp ends with a change of at least this part; convergence ends with far less.
_ABRUPT = 1e-6


def differ(a: Array, b: Array) -> Mask:
    return (a != b) & ~(np.isnan(a) & np.isnan(b))


class Trace:
    def __init__(self, values: Array, is_real: Mask, last: int) -> None:
        """``values`` has a row for each pass. The trial run ended at row ``last``."""
        end, columns = len(values) - 1, np.arange(values.shape[1])
        changes = differ(values, np.vstack([values[:1], values[:-1]]))
        #: For each entry, the first pass that finds its last value.
        self.rests = np.where(changes.any(axis=0), end - np.argmax(changes[::-1], axis=0), 0)
        with np.errstate(all="ignore"):
            steps = np.diff(values, axis=0, prepend=values[:1])
            is_abrupt = np.abs(steps[self.rests, columns]) > _ABRUPT * np.abs(values[end])
            earlier, final = steps[(3 * last + 1) // 4], steps[last]
            drifts = is_abrupt & (np.abs(final) >= (1 - _STEADY) * np.abs(earlier)) & (last > 3)
            drifts &= np.all(steps[last // 2 + 1 : last + 1] * final > 0, axis=0)
        #: The entries that never come to rest.
        self.clocks = np.where(is_real, drifts, 4 * self.rests > 3 * end)
        has_ramped = ~self.clocks & is_abrupt & (~is_real | (4 * self.rests <= 3 * last))
        #: The pass by which every ramp has ended.
        self.ramps_end = int(np.max(self.rests, where=has_ramped, initial=0))
        #: Switches that are thrown once, perhaps when a residual has become small.
        self.latches = has_ramped & ~is_real & (changes.sum(axis=0) == 1) & (self.rests > 1)


def eventual_period(signatures: Array) -> tuple[int, int]:
    """The start and the period that describe a sequence most briefly."""
    count = len(signatures)
    best = max(count - 1, 0), 1
    # A period brings the last one back.
    for period in (count - 1 - np.flatnonzero(signatures[:-1] == signatures[-1]))[::-1].tolist():
        if period >= sum(best):
            break
        breaks = np.flatnonzero(signatures[period:] != signatures[:-period])
        start = int(breaks[-1]) + 1 if len(breaks) else 0
        best = min(best, (start, period), key=sum)
    return best
