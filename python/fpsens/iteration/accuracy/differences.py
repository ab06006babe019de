"""Compare a derivative with differences, entry by entry, and tell a fault from a kink or noise."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError, SolverError
from ...problem import Array, Problem
from ..algebra.counting import Counted
from ..algebra.space import EPS, ROUGHEST, TINY, Space

#: A routine's output along a line, as a function of the distance from the point.
Line = Callable[[float], Array]
Mask = NDArray[np.bool_]

#: The step that balances rounding against truncation. It decides alone where all entries fit.
STEP = 3e-6
#: Kinks nearer than this relative distance count as lying at the point.
SHORTEST = STEP / 100
#: No test goes farther than this along a `design_direction`.
FARTHEST = 1e-2
#: The parts of a step that are taken on each side. Equal ones would be blind to a kink at which the
#: derivative is the mean of the two slopes, as with sign(0) = 0 or ties that fall both ways.
AHEAD, BEHIND = 1.4, 0.8
# So many design variables may be tried one by one.
_FEW_VARIABLES = 200
# The relative mismatch that differences can show, and the roundings allowed in an entry's terms.
_RESOLUTION, _ROUNDINGS = 1e-8, 30 * EPS
# The rounding in a sum of millions of numbers.
_LONG_SUM = 1e-11
# The truncation error of a central difference, over the gap between the one-sided ones.
_TRUNCATION = 1e-4
# A gap this large, relative to an entry's terms, calls for a shorter step whatever the mismatch.
_WIDE_GAP = 1e-3
# Over a tenfold shorter step, what truncation causes shrinks to well below this part.
_SHRINKS = 0.3
# Over this step only noise shows, and other steps may meet this many times as much.
_TINY_STEP, _NOISE_MARGIN = 1e-10, 3.0
# Over a tenfold longer step, the slopes beside a kink change by less than this part of their gap.
_SAME_SIDES = 0.5
# An entry this much smaller than the typical one has no size of its own.
_ZERO = 1e-12
# Over a tenfold shorter step, the slopes at a square root of zero grow by more than this.
_GROWS = 2.0
# A design variable far below its default is moved by up to this many times its size.
_NEAR_DEFAULT = 1e3


class Comparison(NamedTuple):
    """For each entry, differences less the derivative; zero wherever they do not object."""

    #: Where the slopes at several steps agree with each other, but not with the derivative.
    fault: Array
    #: Where the slopes on the two sides differ however short the step: each side's.
    kink: tuple[Array, Array]
    has_fault: bool = False
    has_kink: bool = False
    #: Whether some entries did not fit, and curvature does not explain that.
    irregular: bool = False


class _Slopes(NamedTuple):
    step: float
    #: The slopes ahead and behind, less the derivative.
    ahead: Array
    behind: Array

    @property
    def mismatch(self) -> Array:
        return mean_slope(self.ahead, self.behind)

    @property
    def gap(self) -> Array:
        return np.abs(self.ahead - self.behind)


def mean_slope(ahead: Array, behind: Array) -> Array:
    """Of the slopes over `AHEAD` and `BEHIND`, such that curvature cancels."""
    return (BEHIND * ahead + AHEAD * behind) / (AHEAD + BEHIND)


def design_direction(problem: Problem, x: Array, random: np.random.Generator) -> Array:
    """A change of every design variable by about its own size, away from an optimiser's bounds."""
    default = np.abs(problem.x0)
    usual = np.where(default > 0, np.minimum(default, _NEAR_DEFAULT * np.abs(x)), 1.0)
    sizes = np.maximum(np.abs(x), usual)
    dx = np.where(sizes > 0, sizes, default) * random.uniform(0.5, 1, len(x))
    if isinstance(problem, Counted) and problem.bounds is not None:
        below, above = x - problem.bounds[0], problem.bounds[1] - x
        return np.minimum(dx, np.maximum(below, above) / FARTHEST) * np.where(below > above, -1, 1)
    if len(x) <= _FEW_VARIABLES and not any(_valid(problem, x + h * dx) for h in (STEP, -STEP)):
        # On two edges of the valid designs at once, each variable must find its own way in.
        for change in np.diag(STEP * dx):
            if not _valid(problem, x + change):
                dx[change != 0] *= -1.0 * _valid(problem, x - change)
    return dx


def _valid(problem: Problem, x: Array) -> bool:
    try:
        problem.validate(x)
    except InputError:
        return False
    return True


def entry_sizes(space: Space, z: Array) -> Array:
    """How large each entry of a state is, with the typical size for those that are zero."""
    typical = space.typical(z) or 1.0
    return np.where(np.abs(z) > _ZERO * typical, np.abs(z), typical)


def compare(
    line: Line,
    base: Array,
    exact: Array,
    sizes: Array | float,
    shortest: float = SHORTEST,
    anywhere: Callable[[Mask], bool] = lambda mask: bool(mask.any()),
) -> Comparison:
    """What differences have against a derivative; nothing if they cannot be taken.

    ``sizes`` are those of the terms that cancel in each entry. ``anywhere`` reduces a mask, so that
    processes that share a state take the same steps.
    """
    terms, zero = sizes + np.abs(base) + np.abs(exact), np.zeros_like(exact)
    nothing = Comparison(zero, (zero, zero))

    def rounding(slopes: _Slopes) -> Array:
        return _RESOLUTION * np.abs(exact) + _ROUNDINGS * terms / slopes.step

    @cache
    def at(step: float) -> _Slopes | None:
        return _slopes(line, base, exact, step, anywhere)

    if (first := at(STEP) or at(STEP / 10)) is None:
        return nothing
    suspect = np.abs(first.mismatch) > rounding(first) + _TRUNCATION * first.gap
    suspect |= first.gap > _WIDE_GAP * terms
    if not anywhere(suspect):
        return nothing
    shorter = at(first.step / 10) or first
    # Where the gap closes with the step, a mismatch that changes with it is curvature or rounding.
    curved = (np.abs(first.mismatch) <= first.gap) & (shorter.gap <= _SHRINKS * first.gap)
    curved_and_fits = curved & (np.abs(first.mismatch) <= rounding(first))

    def changes(other: _Slopes) -> Mask:
        return np.abs(other.mismatch - first.mismatch) >= _SHRINKS * np.abs(first.mismatch)

    if not anywhere(suspect := suspect & ~(curved_and_fits | (curved & changes(shorter)))):
        return nothing
    longer = at(10 * first.step) or first
    # At an inflection there is no gap to close, and the mismatch goes with the square of the step.
    # A large state has some such entries by chance. The tests below would clear them too:
    # the mismatch shrinks too fast for a fault, and the gap is too small for a kink.
    inflected = np.abs(first.mismatch - longer.mismatch / 100) <= rounding(first)
    inflected &= np.abs(first.mismatch) <= _SHRINKS * np.abs(longer.mismatch)
    inflected &= shorter.gap <= rounding(first._replace(step=shortest))
    inflected &= shortest <= shorter.step
    # So they would a sum of many terms, whose rounding a longer step divides: it is too small for a
    # jump, and a kink that hid beneath it would be below the noise of the shortest step.
    summed = np.abs(first.mismatch) * first.step <= _LONG_SUM * terms
    summed &= np.abs(longer.mismatch) <= _SHRINKS * np.abs(first.mismatch)
    summed &= longer.gap <= _WIDE_GAP * terms
    if not anywhere(suspect := suspect & ~(inflected | summed | (curved & changes(longer)))):
        return nothing

    longest = at(100 * first.step) or first
    last = at(shortest) or shorter
    before_last, tiny = at(10 * shortest) or last, at(_TINY_STEP) or last
    roughest = ROUGHEST * (terms + _mean(terms))

    def noise(*among: _Slopes) -> Array:
        """How far values scatter; in one entry they may by chance seem not to."""
        jumps = np.max([s.step * (np.abs(s.mismatch) + s.gap) for s in among], axis=0)
        jumps = np.minimum(jumps, roughest)
        return _NOISE_MARGIN * (jumps + _mean(jumps / (roughest + TINY)) * roughest)

    # A fault stays whatever the step, and is not the mean of a kink's two sides.
    fault = suspect & (np.abs(first.mismatch) > np.abs(first.gap - longer.gap / 10))
    fault &= np.abs(first.mismatch) > np.maximum(rounding(first), _SHRINKS * abs(longer.mismatch))
    fault &= np.abs(longer.mismatch) > _SHRINKS * np.abs(first.mismatch)
    fault &= np.abs(longest.mismatch) > noise(shorter, tiny) / longest.step
    # A value may follow only in jumps, or not at all, if it is rounded as part of a larger one.
    still = [s.ahead == -exact for s in (shorter, first, longer, longest)]
    too_weak = np.abs(exact) * longest.step < _ROUNDINGS
    fault &= ~np.where(still[-1], too_weak, np.any(still, axis=0))
    # The slopes on the two sides of a kink stay too. At a jump, or a root at zero, they grow.
    apart = suspect & (last.gap > 2 * rounding(last))
    jump = (
        apart
        & (last.gap > _GROWS * before_last.gap)
        & (last.gap * last.step > _NOISE_MARGIN * roughest)
    )
    drift = np.abs(last.ahead - before_last.ahead) + np.abs(last.behind - before_last.behind)
    kink = (
        apart
        & ~(fault | jump)
        & (drift < _SAME_SIDES * last.gap)
        & (longer.gap > _SHRINKS * last.gap)
    )
    kink &= last.gap * last.step > noise(tiny)
    sides = last.ahead * kink, last.behind * kink
    worst = np.where(jump, last.gap, first.mismatch * fault)
    return Comparison(worst, sides, anywhere(fault | jump), anywhere(kink), True)


def _mean(values: Array) -> float:
    return float(values.sum()) / (len(values) or 1)


def _slopes(
    line: Line, base: Array, exact: Array, step: float, anywhere: Callable[[Mask], bool]
) -> _Slopes | None:
    def slope(h: float) -> Array | None:
        try:
            values = line(h)
        except (InputError, SolverError):
            return None
        return None if anywhere(~np.isfinite(values)) else (values - base) / h - exact

    ahead, behind = slope(AHEAD * step), slope(-BEHIND * step)
    if ahead is not None and behind is not None:
        return _Slopes(step, ahead, behind)
    # At the edge of the valid designs one side speaks alone, to second order.
    near, h = (behind, -BEHIND * step) if ahead is None else (ahead, AHEAD * step)
    if near is None or (far := slope(2 * h)) is None:
        return None
    return _Slopes(step, 2 * near - far, 2 * near - far)
