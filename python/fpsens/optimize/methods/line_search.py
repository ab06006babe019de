"""The rules of backtracking that Newton-CG and one-shot share."""

from __future__ import annotations

#: Sufficient decrease: a step must gain this part of what its slope promises. The usual value.
ARMIJO = 1e-4
#: Where the solver fails there is no value to interpolate, so the step is cut to this part.
AFTER_FAILURE = 0.25
#: After a whole step, the next may be this many times as long.
EXPANSION = 3
# Safeguards on interpolation: each cut is worth a trial, and one wild value does not end the step.
_LEAST_PART, _MOST_PART = 0.1, 0.5


def backtracked(slope: float, rise: float) -> float:
    """The part of a step to try next: the minimum of the parabola with that slope and rise."""
    return min(max(slope / (2 * (slope - rise)), _LEAST_PART), _MOST_PART)
