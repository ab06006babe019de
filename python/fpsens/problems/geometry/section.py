"""A section as a smooth curve of chord 1, and such a curve through tabulated points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from ...problem import Array

Complex = NDArray[np.complex128]
Curve = Callable[[Array], Complex]

# Parameters at which a curve is sampled; closer at the trailing edge, where maps magnify.
SAMPLES = 0.5 - 0.5 * np.cos(np.linspace(0.0, np.pi, 4001))


@dataclass(frozen=True)
class Section:
    """``curve(t)`` is x + iy, from the sharp trailing edge (t = 0) over the top and back (1)."""

    curve: Curve
    leading_edge: complex
    name: str
    notes: tuple[str, ...] = ()


def nose_focus(z: Complex) -> complex:
    """The focus of the parabola that fits the nose of a finely sampled curve."""
    nose = int(np.argmax(abs(z - z[0])))
    reach = 0.004
    for _ in range(2):
        ends = [_at_distance(side, reach) for side in (z[nose::-1], z[nose:])]
        axis, half_width = (ends[0] + ends[1]) / 2 - z[nose], abs(ends[0] - ends[1]) / 2
        depth = min(half_width**2 / (4 * abs(axis) + 1e-12), 0.1)
        reach = max(reach, 2 * depth)
    inward = axis if abs(axis) > 1e-6 else z[0] - z[nose]
    return complex(z[nose] + max(depth, 1e-9) * inward / abs(inward))


def _at_distance(side: Complex, distance: float) -> complex:
    """Where a run of points first gets that far from its start."""
    return complex(np.interp(distance, np.maximum.accumulate(abs(side - side[0])), side))


def unwrapped_log(values: Complex, anchor: int) -> Complex:
    """A logarithm that is continuous along ``values`` and principal at ``anchor``."""
    # Outlines run counter-clockwise, and a coarse one may pass more than half a turn in one step.
    steps = (np.diff(np.angle(values)) + np.pi / 2) % (2 * np.pi) - np.pi / 2
    angle = np.append(0.0, np.cumsum(steps))
    return np.log(abs(values)) + 1j * (angle - angle[anchor] + np.angle(values[anchor]))


def curve_through(z: Complex, *, smooth: bool = True) -> Curve:
    """A curve through points in Selig order, which keeps a round nose round, however few.

    The square root about the nose's focus opens the section into a nearly straight line.
    A spline follows that line without the overshoot it would have around the nose itself.
    """
    nose = int(np.argmax(abs(z - z[0])))
    turns = abs(np.angle(np.diff(z)[1:] / np.diff(z)[:-1]))[max(nose - 2, 0) : nose + 1]
    if turns[1] > max(2.0, 20 * turns[0], 20 * turns[-1]):  # the nose is a corner
        return _spline(z, np.abs(np.diff(z)), smooth=smooth)
    # The first guess is the parabola through the foremost point and its neighbours.
    sides = z[[nose - 1, nose + 1]] - z[nose]
    inward = np.sum(sides / abs(sides))
    inward = inward / abs(inward) if abs(inward) > 1e-6 else 1.0
    local = sides / inward
    depth = np.mean(local.imag**2 / (4 * np.maximum(local.real, 1e-12)))
    focus = z[nose] + np.clip(depth, 1e-9, 0.02) * inward
    for _ in range(3):
        curve = _opened_spline(z, focus, nose, smooth)
        focus = nose_focus(curve(SAMPLES))
    return curve


def _opened_spline(z: Complex, focus: complex, nose: int, smooth: bool) -> Curve:
    opened = np.exp(0.5 * unwrapped_log(focus - z, nose))
    spline = _spline(opened, abs(np.diff(opened)), smooth=smooth)
    return lambda t: focus - spline(t) ** 2


def _spline(z: Complex, steps: Array, *, smooth: bool) -> Curve:
    """A cubic spline that keeps the corners of the polygon, or the polygon itself."""
    from scipy.interpolate import CubicSpline, PPoly

    knots = np.append(0.0, np.cumsum(steps)) / steps.sum()
    if not smooth:
        return lambda t: np.interp(t, knots, z)
    turn = np.pad(abs(np.angle(np.diff(z)[1:] / np.diff(z)[:-1])), 1)
    corner = (turn[1:-1] > 0.05) & (turn[1:-1] > 10 * np.maximum(turn[:-2], turn[2:]))
    breaks = [0, *(np.flatnonzero(corner) + 1), len(z) - 1]
    pieces = [CubicSpline(knots[a : b + 1], z[a : b + 1]).c for a, b in pairwise(breaks)]
    return PPoly(np.hstack(pieces), knots)
