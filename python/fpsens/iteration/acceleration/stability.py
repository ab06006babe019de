"""Find out whether the plain iteration is drawn to the solution that acceleration found."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ..linear.krylov import Subspace

_POWER_STEPS = 60
# An eigenvalue this near to the unit circle is neutral, whichever way rounding puts it.
_NEUTRAL = 1e-10
# A plain iteration at a repelling point is waited for until a relative seed this small has grown,
# or for this many steps.
_LEAST_SEED, _LONGEST_ESCAPE = 1e-30, 10_000


def dominant_eigenvalue(subspace: Subspace, pulse: Callable[[], None]) -> complex:
    """Of the plain iteration's Jacobian I - P F_z, as far as the subspace shows it; else NaN."""
    if subspace.used == 0:
        return complex(math.nan)
    values, residuals, vector = subspace.ritz_pairs()
    factors = 1 - values
    margins = np.abs(factors) - 1
    suspects = np.flatnonzero(margins > np.maximum(residuals, _NEUTRAL))
    if len(suspects):
        worst = int(suspects[np.argmax(margins[suspects])])
        # Far from a normal operator, Ritz values can lie outside the spectrum.
        if _grows(subspace, vector(worst), pulse):
            return complex(factors[worst])
    inside = factors[margins < -_NEUTRAL]
    return complex(inside[np.argmax(np.abs(inside))]) if len(inside) else complex(math.nan)


def steps_to_escape(eigenvalue: complex) -> int:
    """Plain steps in which the least seed of a repelling mode would show; 0 if there is none."""
    if not abs(eigenvalue) > 1:
        return 0
    return min(math.ceil(math.log(1 / _LEAST_SEED) / math.log(abs(eigenvalue))), _LONGEST_ESCAPE)


def slowest_gain(subspace: Subspace) -> float:
    """The least part of a mode that a plain step removes, as far as the subspace shows; else 1."""
    return float(np.abs(subspace.ritz_pairs()[0]).min(initial=1.0)) if subspace.used else 1.0


def _grows(subspace: Subspace, v: np.ndarray, pulse: Callable[[], None]) -> bool:
    logarithms = []
    for _ in range(_POWER_STEPS):
        pulse()
        v = v - subspace.operator(v)
        if not (length := subspace.space.norm(v)) > 0:
            return False
        logarithms.append(math.log(length))
        v /= length
    # Peaks, since a complex pair makes the norm swing.
    levels, third = np.cumsum(logarithms), _POWER_STEPS // 3
    return bool(levels[-third:].max() > levels[third:-third].max())
