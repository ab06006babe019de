"""Pictures of what `minimize` found, and of its way there."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..problem import Array
from ..problems import Airfoil, Conductivity
from ..result import Result
from .airfoil import plot_pressure
from .figure import COLORS, new_figure, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_convergence(result: Any) -> Figure:
    """The objective and the optimality over the iterations."""
    figure = new_figure(10, 3.6)
    objective, optimality = figure.subplots(1, 2)
    objective.plot(result.history["value"], color=COLORS[0], marker=".")
    style(objective, "Objective", "iteration")
    objective.locator_params(axis="x", integer=True)
    _draw_convergence(optimality, result)
    return figure


def plot_inversion(result: Any, problem: Conductivity, points: Array | None = None) -> Figure:
    """The truth where it is known, the estimate on the same scale, and the convergence."""
    fields = {"True log conductivity": problem.truth, "Estimate": result.x}
    known = {title: field for title, field in fields.items() if field is not None}
    figure = new_figure(4.2 * len(known) + 4.2, 3.7)
    *maps, convergence = figure.subplots(1, len(known) + 1)
    reach = max(np.abs(field).max() for field in known.values()) or 1.0
    look: dict[str, Any] = {"origin": "lower", "extent": (0, 1, 0, 1), "cmap": "RdBu_r"}
    for axes, (title, field) in zip(maps, known.items(), strict=True):
        image = axes.imshow(field.reshape(problem.n, -1), vmin=-reach, vmax=reach, **look)
        style(axes, title, "x", "y")
        axes.grid(False)
    if points is not None:
        maps[-1].plot(*points.T, "k.", markersize=2)
    figure.colorbar(image, ax=maps)
    _draw_convergence(convergence, result)
    return figure


def plot_redesign(before: Sequence[Result], after: Sequence[Result], problem: Airfoil) -> Figure:
    """The pressure on the first and on the new section, at each flight condition."""
    surfaces = {}
    for k, (old, new) in enumerate(zip(before, after, strict=True), start=1):
        flight = f" ({k})" * (len(before) > 1)
        for label, solution in (("before", old), ("after", new)):
            surfaces[f"{label}{flight}, drag {solution.y[1]:.5f}"] = problem.surface(solution)
    return plot_pressure(surfaces)


def _draw_convergence(axes: Axes, result: Any) -> None:
    for name, color in zip(("optimality", "violation"), COLORS, strict=False):
        if (values := result.history[name]).any():
            axes.semilogy(np.where(values > 0, values, np.nan), color=color, marker=".", label=name)
    style(axes, "Convergence" if result.success else "Convergence (not reached)", "iteration")
    axes.locator_params(axis="x", integer=True)
    if axes.lines:
        axes.legend(frameon=False)
