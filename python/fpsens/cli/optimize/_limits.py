"""The limits that keep an optimised section one that could be built and trimmed."""

from __future__ import annotations

import argparse
from typing import Any, NamedTuple

import numpy as np

from ..._arguments import as_number
from ...errors import InputError
from ...problem import Array
from ...problems import Airfoil

#: Fractions of the chord at which the thickness stays within these parts of the first section's.
STATIONS = np.array([0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95])
_THINNEST, _THICKEST = 0.7, 1.25
# Whatever is asked, this part stays, so that the surfaces never cross.
_CROSSING = 0.1
_MOST_AREA = 1.05
_MORE_MOMENT = 0.01
# Thin-airfoil theory: lift that comes from camber brings about this part of itself as moment.
_MOMENT_OF_CAMBER = 0.3


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group(
        "limits",
        "Either side of LOW:HIGH may be left out, and one number is LOW. Defaults widen as far "
        "as the limits that you give need.",
    ).add_argument
    add("--area", type=float, metavar="PART", help="of the area to keep (default 1)")
    add("--max-area", type=float, metavar="PART", help=f"the most area (default {_MOST_AREA})")
    add("--thickness", type=float, metavar="CHORDS", help="least thickness at the thickest place")
    add(
        "--thickness-at",
        action="append",
        default=[],
        metavar="X=LOW:HIGH",
        help="thickness in chords at a fraction of the chord, as in 0.7=0.06:0.08; may be repeated",
    )
    add(
        "--thickness-range",
        metavar="LOW:HIGH",
        help=f"parts of the first thickness, all along the chord (default {_THINNEST}:{_THICKEST})",
    )
    add(
        "--moment",
        metavar="LOW:HIGH",
        help=f"nose-up positive (default: in size at most the first section's and {_MORE_MOMENT})",
    )


class _Limit(NamedTuple):
    """On a size that is linear in the bumps."""

    gradient: Array
    #: The first section's size, and the least and the most parts of that.
    first: float
    low: float
    high: float


def on_shape(wing: Airfoil, arguments: argparse.Namespace) -> Any:
    """Area and thicknesses. They are linear in the bumps, so every step keeps them."""
    from scipy.optimize import LinearConstraint

    shape, flat = wing.shape, wing.x0[2:]
    given = [_at_station(wing, text) for text in arguments.thickness_at]
    if arguments.thickness is not None:
        least = _in_chords(as_number(arguments.thickness, "--thickness", 0), "--thickness")
        first = shape.thickness(flat)
        given.append(_Limit(shape.thickness_gradient(flat), first, least / first, np.inf))
    area = [0.0 if arguments.area is None else as_number(arguments.area, "--area", 0), np.inf]
    if arguments.max_area not in (None, np.inf):
        area[1] = as_number(arguments.max_area, "--max-area", 0)
    band = _sides(arguments.thickness_range or ":", "--thickness-range")
    if area[0] > area[1]:
        raise InputError("--area must not exceed --max-area.")
    lows, highs = zip(*(limit[2:] for limit in given), area, band, strict=True)
    growth, shrinkage = max(1, *lows), min(1, *highs)
    if arguments.area is None:
        is_thinned = area[1] < 1 or band[1] <= 1
        area[0] = shrinkage / _MOST_AREA if is_thinned else _area_left(wing, given, growth)
    if arguments.max_area is None:
        area[1] = _MOST_AREA * growth
    if arguments.thickness_range is None:
        band = _THINNEST * shrinkage, _THICKEST * growth
    limits = [_Limit(shape.area_gradient(), shape.area(flat), *area), *given, *_along(wing, *band)]
    if _most_area(wing, limits) is None:
        raise InputError(
            f"No section with {len(flat)} bumps meets all the limits on its shape, which keep "
            f"{area[0]:.3g} to {area[1]:.3g} of its area and {max(band[0], _CROSSING):.3g} to "
            f"{band[1]:.3g} of its thickness all along. Give more --bumps, or widen --area, "
            f"--max-area, --thickness-range or the thicknesses that you ask for."
        )
    rows, low, high = _on_heights(limits)
    return LinearConstraint(np.pad(rows, ((0, 0), (2, 0))), low, high)


def _along(wing: Airfoil, low: float, high: float, at: Array = STATIONS) -> list[_Limit]:
    shape, flat = wing.shape, wing.x0[2:]
    rows, firsts = shape.thickness_gradient(flat, at), shape.thickness(flat, at)
    return [_Limit(*each, max(low, _CROSSING), high) for each in zip(rows, firsts, strict=True)]


def _area_left(wing: Airfoil, given: list[_Limit], growth: float) -> float:
    """The part of the area that limits from above leave, unless the section swells elsewhere."""
    if (shrinkage := min((limit.high for limit in given), default=1)) >= 1:
        return 1.0
    most = _most_area(wing, [*given, *_along(wing, 0, growth, np.linspace(0.02, 0.98, 49))])
    # Rounded, so that a checkpoint recognises it.
    return shrinkage / _MOST_AREA if most is None else min(round(most, 4), 1.0)


def _most_area(wing: Airfoil, limits: list[_Limit]) -> float | None:
    """Within the limits, as a part of the first area; None if no heights of the bumps meet them."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    gain = wing.shape.area_gradient() / wing.shape.area(wing.x0[2:])
    # With no integers this is a linear program, which takes its limits in this form.
    best = milp(-gain, constraints=LinearConstraint(*_on_heights(limits)), bounds=Bounds(-1, 1))
    return 1 - float(best.fun) if best.success else None


def _on_heights(limits: list[_Limit]) -> tuple[Array, Array, Array]:
    """A matrix, and the least and the most of its product with the bumps' heights."""
    rows, firsts, low, high = map(np.array, zip(*limits, strict=True))
    firsts = np.maximum(firsts, 1e-9)  # a cusp has no thickness to take parts of
    return rows, (low - 1) * firsts, (high - 1) * firsts


def as_released(wing: Airfoil, arguments: argparse.Namespace) -> Any:
    """The only limits that release 0.1.0 had, for its checkpoints; None if others are given."""
    from scipy.optimize import LinearConstraint

    newer = arguments.max_area, arguments.thickness_range, arguments.moment
    if arguments.thickness_at or wing.fixed_lift or any(given is not None for given in newer):
        return None
    shape, flat = (wing._as_released or wing).shape, wing.x0[2:]
    stations = np.linspace(0.05, 0.95, 10)
    rows = [shape.area_gradient(), *shape.thickness_gradient(flat, stations)]
    gains = [0.0 if arguments.area is None else (arguments.area - 1) * shape.area(flat)]
    gains += list(-0.5 * shape.thickness(flat, stations))
    if arguments.thickness is not None:
        rows.append(shape.thickness_gradient(flat))
        gains.append(arguments.thickness - shape.thickness(flat))
    return LinearConstraint(np.pad(rows, ((0, 0), (2, 0))), gains, np.inf)


def moment_range(text: str | None, moments: Array, added_lift: Array) -> tuple[Array, Array]:
    """At each flight condition, from the first section's moment and the lift that it is to gain."""
    if text is not None:
        low, high = _sides(text, "--moment")
        return np.full(len(moments), low), np.full(len(moments), high)
    # Rounded, so that a checkpoint recognises it.
    most = (abs(moments) + _MORE_MOMENT + _MOMENT_OF_CAMBER * abs(added_lift)).round(5)
    return -most, most


def _at_station(wing: Airfoil, text: str) -> _Limit:
    place, _, sides = text.partition("=")
    try:
        station = float(place)
    except ValueError:
        station = np.nan
    if not (0 < station < 1 and sides):
        raise InputError(
            "--thickness-at takes a fraction of the chord and limits in chords, as in "
            f"0.7=0.06:0.08, not {text!r:.60}."
        )
    shape, flat, (low, high) = wing.shape, wing.x0[2:], _sides(sides, "--thickness-at")
    first = max(float(shape.thickness(flat, station)), 1e-9)
    low, high = (_in_chords(side, "--thickness-at") for side in (low, high))
    return _Limit(shape.thickness_gradient(flat, station), first, low / first, high / first)


def _in_chords(thickness: float, flag: str) -> float:
    if 1 <= thickness < np.inf:
        raise InputError(f"{flag} is in chords: for {thickness:g}%, write {thickness / 100:g}.")
    return thickness


def _sides(text: str, flag: str) -> tuple[float, float]:
    low, _, high = text.partition(":")
    try:
        sides = float(low or "-inf"), float(high or "inf")
    except ValueError:
        sides = np.nan, np.nan
    if not (sides[0] <= sides[1] and sides[0] < np.inf and sides[1] > -np.inf):
        raise InputError(f"{flag} takes LOW:HIGH, with LOW at most HIGH, not {text!r:.60}.")
    return sides
