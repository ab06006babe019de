"""An airfoil's forces over many flight conditions: a picture with their slopes, and a table."""

from __future__ import annotations

import csv
import io
import math
import os
from collections.abc import Mapping, Sequence
from itertools import combinations_with_replacement, cycle
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..files.atomic import replacing
from ..problem import Array
from ..result import Result
from .figure import COLORS, INK, literal, new_figure, style
from .subjects import as_result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LABELS = {"alpha": "alpha, degrees", "mach": "Mach number"}
# A slope is drawn to each side over this part of the way to the nearest point.
_REACH = 0.35


def plot_polar(results: Sequence[Result], *, title: str = "") -> Figure:
    """Each response against what is swept, and the drag polar, from results of `fpsens.jacobian`.

    A stroke through each point shows its exact slope. A point with a note is hollow, and one that
    did not converge is left out.
    """
    by, first = swept(results), results[0]
    good = sorted((r for r in results if r.converged), key=lambda result: result.x[by])
    if not good:
        raise InputError("None of these results has converged, so there is no polar to draw.")
    variable, other = first.design_names[by], first.design_names[1 - by]
    panels = [(variable, name) for name in first.response_names] + [("drag", "lift")]
    if other == "lift":  # which is then the same all along a curve
        panels.pop()
    figure = new_figure(10, 7.4)
    all_axes = [figure.add_subplot(2, 2, k + 1) for k in range(len(panels))]
    for held, color in zip(dict.fromkeys(sorted(r.x[1 - by] for r in good)), cycle(COLORS)):
        curve = [result for result in good if result.x[1 - by] == held]
        for axes, names in zip(all_axes, panels, strict=True):
            _draw(axes, curve, by, names, color, f"{other.replace('mach', 'Mach')} {held:g}")
    for axes, (across, up) in zip(all_axes, panels, strict=True):
        title_of_panel = f"{up.capitalize()} against {across.replace('mach', 'Mach number')}"
        style(axes, title_of_panel, _LABELS.get(across, across), _LABELS.get(up, up))
    all_axes[0].legend(frameon=False)
    key = "Strokes are exact slopes." + " Hollow points have notes." * any(r.notes for r in good)
    if failed := len(results) - len(good):
        key += f" {failed} of {len(results)} points failed."
    figure.suptitle(f"{literal(title)}. {key}" if title else key, color=INK, fontsize=11)
    return figure


def write_polar_csv(
    path: str | os.PathLike[str],
    results: Sequence[Result],
    *,
    mesh_errors: Sequence[Mapping[str, float] | None] = (),
) -> None:
    """Write a row for each result, with its derivatives by the flight condition.

    A point that did not converge has only its condition and the reason.
    """
    swept(results)
    rows = []
    for result, errors in zip(results, mesh_errors or [None] * len(results), strict=True):
        row = {name: value for name, value in named(result).items() if not math.isnan(value)}
        row |= _derivatives(result) if result.converged else {}
        rows.append(row | {f"mesh_error_{name}": error for name, error in (errors or {}).items()})
    numbers = dict.fromkeys([*named(results[0]), *(name for row in rows for name in row)])
    text = io.StringIO()
    writer = csv.DictWriter(text, [*numbers, "converged", "notes"], lineterminator="\n")
    writer.writeheader()
    for result, row in zip(results, rows, strict=True):
        notes = " ".join(result.notes) if result.converged else result.message
        writer.writerow({**row, "converged": int(result.converged), "notes": notes})
    with replacing(path) as file:
        file.write(text.getvalue().encode())


def swept(results: Sequence[Result]) -> int:
    """Which of the first two design variables takes more values."""
    if not isinstance(results, Sequence) or not results:
        raise InputError("Give a list of results, such as fpsens.sweep returns.")
    for result in map(as_result, results):
        alike = result.design_names == results[0].design_names
        if not (alike and "mach" in result.design_names[1:2]) or (
            result.converged and result.jacobian is None
        ):
            raise InputError("A polar needs results of fpsens.jacobian or tensor for one Airfoil.")
    return int(len({r.x[1] for r in results}) > len({r.x[0] for r in results}))


def named(result: Result) -> dict[str, float]:
    """The flight condition and the responses, which are NaN unless they have converged."""
    responses = result.y if result.converged else np.full(3, np.nan)
    names = [*result.design_names[:2], *result.response_names]
    return dict(zip(names, [*result.x[:2].tolist(), *responses.tolist()], strict=True))


def derivative_name(response: str, *variables: str) -> str:
    order = len(variables) if len(variables) > 1 else ""
    return "_d".join([f"d{order}{response}", *variables])


def _derivatives(result: Result) -> dict[str, float]:
    found, variables = {}, result.design_names
    for order, array in enumerate((result.jacobian, result.tensor), 1):
        for k, response in enumerate(result.response_names if array is not None else ()):
            for places in combinations_with_replacement(range(2), order):
                name = derivative_name(response, *(variables[place] for place in places))
                found[name] = float(array[k][places])
    return found


def _draw(
    axes: Axes, curve: list[Result], by: int, names: tuple[str, str], color: str, label: str
) -> None:
    points = np.array([[named(result)[name] for name in names] for result in curve])
    slopes = np.array([[_slope(result, name, by) for name in names] for result in curve])
    gaps = np.diff([result.x[by] for result in curve], prepend=-np.inf, append=np.inf)
    reach = _REACH * np.nan_to_num(np.minimum(gaps[1:], gaps[:-1]), posinf=0)
    strokes: Array = (
        points[:, None] + (reach[:, None] * [-1, 1, np.nan])[..., None] * slopes[:, None]
    )
    axes.plot(*points.T, color=color, linewidth=0.6, alpha=0.5)
    axes.plot(*strokes.reshape(-1, 2).T, color=color, linewidth=1.8, label=label)
    faces = ["white" if result.notes else color for result in curve]
    axes.scatter(points[:, 0], points[:, 1], 22, faces, edgecolors=color, zorder=3)


def _slope(result: Result, name: str, by: int) -> float:
    if name in result.response_names:
        return float(result.jacobian[result.response_names.index(name), by])
    return float(name == result.design_names[by])
