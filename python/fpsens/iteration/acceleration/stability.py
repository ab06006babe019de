"""Find out whether the plain iteration is drawn to the solution that acceleration found."""

from __future__ import annotations

import math

import numpy as np

from ..linear.krylov import Subspace

_POWER_STEPS = 60


def dominant_eigenvalue(subspace: Subspace) -> complex:
    """Of the plain iteration's Jacobian I - P F_z, as far as the subspace shows it; else NaN."""
    if subspace.used == 0:
        return complex(math.nan)
    values, residuals, vector = subspace.ritz_pairs()
    factors = 1 - values
    margins = np.abs(factors) - 1
    suspects = np.flatnonzero(margins > np.maximum(residuals, 1e-10))
    if len(suspects):
        worst = int(suspects[np.argmax(margins[suspects])])
        # Far from a normal operator, Ritz values can lie outside the spectrum.
        if _grows(subspace, vector(worst)):
            return complex(factors[worst])
    inside = factors[margins < 0]
    return complex(inside[np.argmax(np.abs(inside))]) if len(inside) else complex(math.nan)


def _grows(subspace: Subspace, v: np.ndarray) -> bool:
    logarithms = []
    for _ in range(_POWER_STEPS):
        v = v - subspace.operator(v)
        if not (length := subspace.space.norm(v)) > 0:
            return False
        logarithms.append(math.log(length))
        v /= length
    # Peaks, since a complex pair makes the norm swing.
    levels, third = np.cumsum(logarithms), _POWER_STEPS // 3
    return bool(levels[-third:].max() > levels[third:-third].max())
