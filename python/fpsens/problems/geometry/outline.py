"""Turn points, in whatever order and scale they were saved, into a section."""

from __future__ import annotations

from collections.abc import Callable
from typing import NoReturn

import numpy as np

from ...errors import InputError
from ...problem import Array
from .mesh import Indices, enclosed_area
from .section import SAMPLES, Complex, Section, curve_through

MOST_POINTS = 100_000
_FEWEST_POINTS = 7
_SAME = 1e-9  # chords between points that count as one
_TOUCHING = 2e-5  # chords by which the rounding of a table may cross the surfaces of a cusp


def section_from_points(
    points: Array, source: str, label: Callable[[int], str], notes: tuple[str, ...] = ()
) -> Section:
    """``source`` names the whole and ``label(k)`` its point k in messages."""
    outline = _Outline(points, source, label)
    outline.refuse_strays()
    outline.drop_repeats()
    outline.join_surfaces()
    outline.start_at_trailing_edge()
    outline.drop_base()
    outline.refuse_disorder()
    outline.close_trailing_edge()
    return outline.section(notes)


class _Outline:
    """Points on their way into Selig order; each remembers its row in the source."""

    def __init__(self, points: Array, source: str, label: Callable[[int], str]) -> None:
        self.given, self.source, self.label = points, source, label
        self.notes: list[str] = []
        #: Whether both surfaces were given up to the same x.
        self.whole = True
        if len(points) > MOST_POINTS:
            self.refuse(
                f"it has {len(points):,} points and the limit is {MOST_POINTS:,}", "Thin it"
            )
        self.require_enough(len(points))
        if abs(points).max() > 1e100 or np.ptp(points[:, 0]) < 1e-100:
            self.refuse("its x values span no usable chord", "Give x and y in two columns")
        self.left, self.span = points[:, 0].min(), np.ptp(points[:, 0])
        self.z: Complex = (points[:, 0] - self.left + 1j * points[:, 1]) / self.span
        self.rows: Indices = np.arange(len(points), dtype=np.int32)

    def refuse(self, cause: str, remedy: str) -> NoReturn:
        raise InputError(f"Cannot use {self.source} as a section: {cause}. {remedy}.")

    def require_enough(self, count: int) -> None:
        if count < _FEWEST_POINTS:
            self.refuse(
                f"it has {count} distinct points", f"Give at least {_FEWEST_POINTS} around it"
            )

    def describe(self, index: int) -> str:
        x, y = self.given[self.rows[index]]
        return f"{self.label(int(self.rows[index]))} (x = {x:g}, y = {y:g})"

    def keep(self, selection: np.ndarray | slice) -> None:
        self.z, self.rows = self.z[selection], self.rows[selection]

    def refuse_strays(self) -> None:
        """A slipped decimal point puts one point far from all the others."""
        trim = 1 if len(self.z) < 20 else 2
        x, y = np.sort(self.z.real), np.sort(self.z.imag)
        chord, height = x[-1 - trim] - x[trim], y[-1 - trim] - y[trim]
        beyond_x = np.maximum(self.z.real - x[-1 - trim], x[trim] - self.z.real) / 0.5
        beyond_y = np.maximum(self.z.imag - y[-1 - trim], y[trim] - self.z.imag) / 0.15
        beyond = np.maximum(beyond_x, beyond_y)
        if beyond.max() > max(chord, height):
            stray = self.describe(int(np.argmax(beyond)))
            self.refuse(f"{stray} lies far from the other points", "Correct or remove it")
        if height > 1.001 * chord + 0.1:
            self.refuse("it is taller than it is long", "Give x, along the chord, first and then y")

    def drop_repeats(self) -> None:
        fresh = np.append(True, abs(np.diff(self.z)) > _SAME)
        if not fresh.all():
            first = self.label(int(self.rows[np.argmin(fresh)]))
            self.notes.append(f"Dropped {np.sum(~fresh)} repeated point(s), the first at {first}.")
        self.keep(fresh)
        self.require_enough(len(self.z))

    def join_surfaces(self) -> None:
        """Two surfaces that run the same way, as in Lednicer order, become one loop."""
        x = self.z.real
        cut = int(np.argmax(abs(np.diff(x)))) + 1
        first, second, jump = x[cut - 1] - x[0], x[-1] - x[cut], x[cut] - x[cut - 1]
        if min(abs(first), abs(second), abs(jump)) < 0.8 or first * second < 0 or first * jump > 0:
            return
        one, other = np.arange(cut), np.arange(cut, len(x))
        self.keep(np.r_[one[::-1], other] if first > 0 else np.r_[one, other[::-1]])
        self.keep(np.append(True, abs(np.diff(self.z)) > _SAME))

    def start_at_trailing_edge(self) -> None:
        """Start at the right, and run over the top first."""
        x = self.z.real
        if min(x[0], x[-1]) < 0.89 or max(x[0], x[-1]) < 1 - _SAME:
            self._restart_loop()
        area = enclosed_area(np.column_stack([self.z.real, self.z.imag]))
        if area < 0:
            self.keep(slice(None, None, -1))

    def _restart_loop(self) -> None:
        gap, steps = abs(self.z[0] - self.z[-1]), abs(np.diff(self.z))
        if gap > 0.1 or gap > 2 * max(steps[0], steps[-1]):
            self.refuse(
                f"the outline is open between {self.describe(0)} and {self.describe(-1)}",
                "Give both surfaces, each all the way to the trailing edge",
            )
        if gap <= _SAME:
            self.keep(slice(-1))
        tail = int(np.argmax(self.z.real))
        self.keep(np.r_[tail : len(self.z), : tail + 1])

    def drop_base(self) -> None:
        """Remove the points on the base of a blunt trailing edge, and keep its two corners."""
        steps = np.diff(self.z)
        aft = np.minimum(self.z.real[1:], self.z.real[:-1]) > 0.98
        base = aft & (steps.imag > 1.5 * abs(steps.real))
        start, stop = int(np.argmin(base)), len(self.z) - int(np.argmin(base[::-1]))
        self.keep(slice(start, stop))
        self.require_enough(len(self.z))
        # A surface that stops short, as where a closing point is left out, goes on to the edge.
        closing = self.z[0] if self.z[0].real > self.z[-1].real else self.z[-1]
        for _ in range(2):
            self.keep(slice(None, None, -1))
            end, step = self.z[-1], self.z[-1] - self.z[-2]
            short = 1 - end.real
            if short > 1e-4 and step.real > 0:
                reached = end + step * short / step.real
                if closing.real > 1 - _SAME and abs(reached - closing) < 0.1 * short:
                    reached = closing
                self.whole &= short < 0.02
                if short > 1e-3:
                    self.notes.append(
                        f"Extended the surface that ends at {self.describe(-1)} "
                        f"to the trailing edge."
                    )
                self.z, self.rows = np.append(self.z, reached), np.append(self.rows, self.rows[-1])

    def refuse_disorder(self) -> None:
        nose = int(np.argmin(self.z.real))
        if min(nose, len(self.z) - 1 - nose) < 2:
            self.refuse("it holds one surface only", "Give points along the upper and the lower")
        steps = np.diff(self.z)
        backwards = steps.real * np.where(np.arange(len(steps)) < nose, 1, -1)
        backwards[abs(self.z.real[1:]) < 0.01] = 0
        if backwards.max() > 1e-3:
            turn = int(np.argmax(backwards > 1e-3))
            self.refuse(
                f"the outline doubles back between {self.describe(turn)} and "
                f"{self.describe(turn + 1)}, so the order of its points is ambiguous",
                "List one section, from the trailing edge around the nose and back",
            )
        thickness = _thickness(self.z)
        if abs(thickness).max() < 1e-3:
            self.refuse("it has no thickness", "Give an upper and a lower surface")
        if thickness.min() < -_TOUCHING:
            self.refuse(
                f"the outline crosses itself near {self.describe(int(np.argmin(thickness)))}, "
                f"where the upper surface lies below the lower",
                "Check the signs and the order of the points there",
            )
        front, back = (np.interp(x, self.z.real[nose:], thickness[nose:]) for x in (0.03, 0.97))
        if back > 2.5 * front and back > 3 * thickness[0]:
            self.refuse(
                "its round end is on the right, and the flow comes from the left",
                "Mirror x, so that the trailing edge has the largest x",
            )

    def close_trailing_edge(self) -> None:
        """Thin the section by its gap times x^4, which keeps the camber line and the front."""
        gap = (self.z[0] - self.z[-1]).imag
        if gap > 0.1:
            ends = f"{gap:.0%} of the chord between {self.describe(0)} and {self.describe(-1)}"
            if self.whole:
                self.refuse(
                    f"its base is too thick: {ends}, and a blunt trailing edge is closed only up "
                    f"to 10%",
                    "The flow behind a flatback needs a viscous solver. For an inviscid estimate, "
                    "add a tapering tail, or give a mesh file",
                )
            self.refuse(
                f"the outline is open by {ends}, and a trailing edge is closed only up to 10%",
                "Give both surfaces all the way to the trailing edge, or give a mesh file",
            )
        if gap > _SAME:
            side = np.sign(np.argmin(self.z.real) - np.arange(len(self.z)))
            removed = np.clip(_thickness(self.z), 0, gap) * self.z.real**4
            self.z = self.z - 0.5j * side * removed
            self.notes.append(
                f"Closed the blunt trailing edge, {100 * gap:.2g}% of the chord thick, "
                f"by thinning the rear of the section."
            )
        self.z[[0, -1]] = (self.z[0] + self.z[-1]) / 2

    def section(self, notes: tuple[str, ...]) -> Section:
        curve = curve_through(self.z)
        if _thickness(curve(SAMPLES)).min() < -5 * _TOUCHING:
            curve = curve_through(self.z, smooth=False)
            self.notes.append("Joined the points without smoothing: a spline would cross itself.")
        z = curve(SAMPLES)
        nose = z[np.argmin(z.real)]
        chord = z[0].real - nose.real
        origin = complex(nose.real, nose.imag if abs(nose.imag) > 0.05 else 0)
        if abs(chord * self.span - 1) > 0.005:
            self.notes.append(f"Rescaled the chord from {self.span:.4g} to 1.")
        if abs(origin + self.left / self.span) > 0.005:
            self.notes.append("Moved the leading edge to the origin.")
        slope = np.degrees(np.angle(z[0] - nose))
        if abs(slope) > 2:
            self.notes.append(
                f"The chord line is at {-slope:.1f} degrees nose-up to the x axis, "
                f"from which the angle of attack is measured."
            )
        return Section(
            lambda t: (curve(t) - origin) / chord,
            (nose - origin) / chord,
            self.source,
            (*notes, *self.notes),
        )


def _thickness(z: Complex) -> Array:
    """At each point of a loop in Selig order, the upper surface's height over the lower."""
    nose = int(np.argmin(z.real))
    upper, lower = (
        np.interp(z.real, np.maximum.accumulate(side.real), side.imag)
        for side in (z[nose::-1], z[nose:])
    )
    return upper - lower
