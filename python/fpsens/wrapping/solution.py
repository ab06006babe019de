"""Test the derivatives at the very solution that a run has found.

The checks of a build see only the branches that its default design takes. A short cut such as
``if (a == 0) return`` leaves the values right and drops a derivative, exactly where a is zero.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..derivatives import solve, tangent
from ..errors import SolverError
from ..problem import Array, Problem

_SHORT_STEP = 1e-5
_LONG_STEPS = (1e-4, -1e-4, 2.5e-5, -2.5e-5)
_TIGHT: dict[str, Any] = {"tol": 1e-11, "max_iter": 3000, "strict": False}


def direction(vector: Array, size_of_zeros: float = 1.0) -> Array:
    # The golden ratio spreads the factors over (0.5, 1) with no pattern that could cancel.
    factors = np.arange(1, len(vector) + 1) * 0.6180339887
    return np.where(vector, np.abs(vector), size_of_zeros) * (1 + factors - np.floor(factors)) / 2


def _or_nan(function: Callable[..., Array], *arguments: Array) -> Array | float:
    try:
        return function(*arguments)
    except SolverError:
        return np.nan


def _missed(exact: Array, slopes: Sequence[Array], noise: Array) -> Array:
    """Where the slopes agree with each other but not with the derivative. At a kink they differ."""
    # At the edge of the valid designs one side is NaN, and the other speaks alone.
    low, high = np.fmin.reduce(slopes), np.fmax.reduce(slopes)
    return np.maximum(low - exact, exact - high) > 3 * (high - low) + 1e-6 * np.abs(high) + noise


def one_call(problem: Problem, z: Array, x: Array) -> tuple[bool, bool]:
    """Whether the step and the response repeat themselves, and whether their tangents fit."""

    def values(z: Array, x: Array) -> Array:
        y = problem.response(z, x)
        return np.concatenate([problem.residual(z, x), y])

    def slopes(dz: Array, dx: Array) -> list[Array]:
        steps = _SHORT_STEP, -_SHORT_STEP
        return [(_or_nan(values, z + h * dz, x + h * dx) - base) / h for h in steps]

    base, sizes = values(z, x), direction(z, np.abs(z).max() or 1.0)
    lines = (sizes, 0 * x), (0 * z, direction(x))
    exact = [
        np.concatenate([problem.residual_tangent(z, x, *d), problem.response_tangent(z, x, *d)])
        for d in lines
    ]
    # F is a small difference of terms as large as F_z z.
    terms = np.abs(base) + np.abs(exact[0]) + np.abs(exact[1])
    terms[: len(z)] += 1e-2 * terms[: len(z)].max()
    repeats = fits = True
    for wanted, line in zip(exact, lines, strict=True):
        fits &= not _missed(wanted, slopes(*line), 1e-13 * terms / _SHORT_STEP).any()
        repeats &= not np.any(np.abs(values(z, x) - base) > 1e-11 * terms)
    return repeats, fits


def whole_solves(problem: Problem, x: Array) -> str:
    """What differences of solutions say against the derivatives; "" for nothing.

    This decides. An inner iteration may have a poor tangent and still lead to the right answer.
    """
    dx = direction(x)
    here = tangent(problem, x, dx, **_TIGHT)
    assert here.tangent is not None
    errors = [here.error["y"]]

    def solved(design: Array) -> Array:
        result = solve(problem, design, **_TIGHT)
        if not np.isfinite(result.error["y"]):
            return np.nan * result.y
        errors.append(result.error["y"])
        return result.y

    slopes = [(_or_nan(solved, x + h * dx) - here.y) / h for h in _LONG_STEPS]
    noise = 4 * ((max(errors) + 1e-13 * np.abs(here.y)) / _LONG_STEPS[2] + here.error["tangent"])
    # A root at zero has slopes that grow without bound as the step shrinks.
    long, short = (np.abs(np.fmax(*pair) - here.tangent) for pair in (slopes[:2], slopes[2:]))
    missed = _missed(here.tangent, slopes, noise) | (short > 1.5 * long + 100 * noise)
    if not missed.any():
        return ""
    row = int(np.argmax(missed))
    found = np.fmax(slopes[2], slopes[3])[row]
    return (
        f"At this design the derivative of {problem.response_names[row]} in a test direction is "
        f"{here.tangent[row]:.6g}, but differences of solutions give {found:.6g}. "
        "Look for a short cut that is taken here, such as `if (a == 0) return` or a test for "
        "convergence inside the step, and take it out; or for a square root at zero."
    )
