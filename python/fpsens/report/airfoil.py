"""Pictures of the flow around an airfoil, of its adjoint, and of both along the wall."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from ..errors import InputError
from ..problem import Array
from ..problems import Airfoil
from ..problems.airfoil.fields import Surface as SurfaceOfResult
from ..problems.geometry.mesh import bodies
from ..result import Result
from .figure import COLORS, INK, literal, new_figure, style
from .subjects import EQUATIONS, as_airfoil, as_result, value_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Surface = Mapping[str, Array]


def plot_pressure(surfaces: Mapping[str, Surface]) -> Figure:
    """Surface pressure above the sections, from ``{label: problem.surface(result)}``."""
    labelled = isinstance(surfaces, Mapping) and len(surfaces) > 0
    if not labelled or not all(isinstance(each, Mapping) for each in surfaces.values()):
        raise InputError("Give labelled surfaces, as in {'before': problem.surface(result)}.")
    figure = new_figure(7, 5.2)
    pressure, sections = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    lines = []
    for surface, color in zip(surfaces.values(), cycle(COLORS)):
        x, y, cp = _outlines(_loaded(surface), "pressure_coefficient")
        lines += pressure.plot(x, cp, color=color)
        sections.plot(x, y, color=color)
    pressure.invert_yaxis()
    flights = [flight_condition(surface) for surface in surfaces.values()]
    shared = flights[0] if len(set(flights)) == 1 else ""
    labels = [
        literal(label if shared or not flight else f"{label}, {flight}")
        for label, flight in zip(surfaces, flights, strict=True)
    ]
    sonic = _sonic_levels(pressure, surfaces.values())
    pressure.legend([*lines, *sonic.values()], [*labels, *sonic], frameon=False)
    title = f"Surface pressure at {shared}" if shared else "Surface pressure"
    style(pressure, title, ylabel="pressure coefficient")
    style(sections, "", "x", "y")
    sections.set_aspect("equal", adjustable="datalim")
    return figure


def flight_condition(surface: Surface) -> str:
    """In words; "" for columns that do not come straight from `Airfoil.surface`."""
    if not isinstance(surface, SurfaceOfResult):
        return ""
    return f"Mach {surface.mach:g} and {round(surface.alpha, 3) + 0:g}\N{DEGREE SIGN}"


def _loaded(surface: Surface, **more: Array) -> Surface:
    """With more columns, and without a tunnel's walls, beside which the section would be lost."""
    kept = surface.loaded if isinstance(surface, SurfaceOfResult) else slice(None)
    return {name: np.asarray(column)[..., kept] for name, column in {**surface, **more}.items()}


def _sonic_levels(axes: Axes, surfaces: Iterable[Surface]) -> dict[str, Any]:
    """A line for each Mach number, by its label. One far off the scale does not stretch that."""
    levels = {s.mach: s.sonic_level for s in surfaces if isinstance(s, SurfaceOfResult)}
    bottom, top = axes.get_ylim()
    lines = {}
    for (mach, level), dashes in zip(levels.items(), cycle(("--", ":", "-."))):
        label = f"sonic level at Mach {mach:g}: {level:.2f}"
        lines[label] = axes.axhline(level, color=INK, linewidth=0.8, linestyle=dashes)
    near = [v for v in levels.values() if abs(v - (top + bottom) / 2) < bottom - top]
    axes.set_ylim(max([bottom, *(v + 0.05 for v in near)]), min([top, *(v - 0.05 for v in near)]))
    return lines


def plot_sensitivity(result: Result, problem: Airfoil) -> Figure:
    """How the value of a gradient's result changes as each part of the wall moves outwards."""
    surface: Surface = as_airfoil(problem).surface(as_result(result))
    surface = _loaded(surface, sensitivity=problem.surface_sensitivity(result))
    rows = np.atleast_2d(surface["sensitivity"])
    figure = new_figure(7, 3.6 * len(rows))
    upper = surface["normal_y"] > 0
    for axes, name, row in zip(
        figure.subplots(len(rows), squeeze=False)[:, 0], value_names(result), rows, strict=True
    ):
        for side, label, color in ((upper, "upper", COLORS[0]), (~upper, "lower", COLORS[1])):
            axes.plot(surface["x"], np.where(side, row, np.nan), color=color, label=label)
        # The sensitivity is singular at a sharp trailing edge, which must not set the scale.
        fraction = (surface["x"] - surface["x"].min()) / np.ptp(surface["x"])
        shown = row[(fraction < 0.95) & np.isfinite(row)]
        if len(shown) and (span := np.ptp(shown)) > 0:
            axes.set_ylim(shown.min() - 0.15 * span, shown.max() + 0.15 * span)
        axes.axhline(0, color=INK, linewidth=0.6)
        axes.legend(frameon=False)
        style(axes, f"Surface sensitivity of {name}", "x", "per outward motion and length")
    return figure


def plot_flow(result: Result, problem: Airfoil) -> Figure:
    """The pressure coefficient and the Mach number, with the sonic line."""
    figure = new_figure(10, 3.7)
    view, fields = View(result, problem), problem.fields(result)
    pressure, mach = figure.subplots(1, 2)
    view.draw(
        pressure, fields["pressure_coefficient"], "Pressure coefficient", "RdBu_r", signed=True
    )
    view.draw(mach, fields["mach"], "Mach number", "viridis")
    view.contour(mach, fields["mach"], 1.0)
    return figure


def plot_adjoint(result: Result, problem: Airfoil) -> Figure:
    """The four components of the adjoint; of the first, if there are several sets of weights."""
    view, fields = View(result, problem), problem.fields(result)
    if "adjoint" not in fields:
        raise InputError("This result has no adjoint. Give a result of fpsens.gradient.")
    adjoint = fields["adjoint"].reshape(-1, len(problem.mesh.points), 4)[0]
    figure = new_figure(10, 7.4)
    for axes, equation, values in zip(
        figure.subplots(2, 2).flat, EQUATIONS, adjoint.T, strict=True
    ):
        title = f"Adjoint of {value_names(result)[0]}: {equation}"
        view.draw(axes, values, title, "PuOr_r", signed=True, clipped=0.02)
    return figure


class View:
    """The part of a result's mesh near the airfoil, on which fields are drawn."""

    def __init__(self, result: Result, problem: Airfoil) -> None:
        mesh, points = as_airfoil(problem)._mesh_of(as_result(result))
        self.bodies = [points[loop] for loop in bodies(points, mesh.wall)]
        center = mesh.moment_center + mesh.chord * np.array([0.25, 0.15])
        half = mesh.chord * np.array([0.95, 0.72])
        self.box = center - half, center + half
        triangles = np.vstack([mesh.triangles, mesh.quads[:, :3], mesh.quads[:, [0, 2, 3]]])
        corners = points[triangles]
        overlaps = (corners.max(axis=1) > self.box[0]) & (corners.min(axis=1) < self.box[1])
        self.nodes, renumbered = np.unique(triangles[overlaps.all(axis=1)], return_inverse=True)
        self.triangulation = require("matplotlib.tri", "plot").Triangulation(
            *points[self.nodes].T, renumbered.reshape(-1, 3)
        )

    def draw(
        self,
        axes: Axes,
        field: Array,
        title: str,
        colors: str,
        *,
        signed: bool = False,
        clipped: float = 0.0,
    ) -> None:
        """``signed`` centres the colours on zero; the ``clipped`` share of nodes sets no scale."""
        values = field[self.nodes]
        if not np.isfinite(values).all():
            raise InputError(f"{title} is not finite: that run diverged. Draw a converged result.")
        low, high = np.quantile(values, [clipped / 2, 1 - clipped / 2])
        if signed:
            low, high = -max(-low, high), max(-low, high)
        locator = require("matplotlib.ticker", "plot").MaxNLocator
        levels = locator(40, symmetric=signed).tick_values(low, high)
        extend: Any = "both" if clipped else "neither"
        filled = axes.tricontourf(self.triangulation, values, levels, cmap=colors, extend=extend)
        ticks = [t for t in locator(6).tick_values(low, high) if levels[0] <= t <= levels[-1]]
        bar = axes.figure.colorbar(filled, ax=axes, shrink=0.85, ticks=ticks, pad=0.02)
        bar.ax.set_frame_on(False)
        bar.ax.tick_params(labelsize=9, length=0, labelcolor=INK)
        for body in self.bodies:
            axes.fill(*body.T, color=INK, linewidth=0, zorder=3)
        (left, bottom), (right, top) = self.box
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        style(axes, title)
        axes.set_axis_off()

    def contour(self, axes: Axes, field: Array, level: float) -> None:
        values = field[self.nodes]
        if values.min() < level < values.max():
            axes.tricontour(self.triangulation, values, [level], colors="white", linewidths=1)


def _outlines(surface: Surface, name: str) -> Array:
    """Rows of x, y and a quantity, with a gap between bodies and each closed body joined up."""
    table = np.array([surface["x"], surface["y"], surface[name]])
    steps = np.hypot(*np.diff(table[:2]))
    # A step along the wall is no longer than the lengths of wall that its two nodes stand for.
    length = surface.get("length", np.full(table.shape[1], np.inf))
    pieces = []
    for run in np.split(
        np.arange(len(length)), np.flatnonzero(steps > length[1:] + length[:-1]) + 1
    ):
        closed = np.hypot(*(table[:2, run[0]] - table[:2, run[-1]])) <= length[run[[0, -1]]].sum()
        pieces += [table[:, np.append(run, run[:1]) if closed else run], np.full((3, 1), np.nan)]
    return np.hstack(pieces[:-1])
