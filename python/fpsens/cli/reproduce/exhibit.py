"""What an experiment shows, and how that becomes text, JSON and a picture."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from ..._extras import require
from ...files.atomic import replacing
from .._output import table


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]


@dataclass(frozen=True)
class Panel:
    """One set of axes. Each curve is a pair of arrays, across and up."""

    title: str
    quantity: str
    curves: dict[str, tuple[Any, Any]]
    across: str = "iteration"
    scales: tuple[str, str] = ("linear", "log")
    limits: tuple[float, float] | None = None


@dataclass(frozen=True)
class Exhibit:
    title: str
    source: str
    tables: Sequence[Table]
    #: How to read the tables, and why entries differ from the published ones.
    notes: Sequence[str]
    panels: Sequence[Panel]

    def text(self) -> str:
        parts = [f"{self.title}\n{self.source}"]
        for shown in self.tables:
            rows = [[_cell(value) for value in row] for row in shown.rows]
            parts.append(f"{shown.title}\n{table([shown.columns, *rows])}")
        return "\n\n".join([*parts, *(textwrap.fill(note, 100) for note in self.notes)])

    def record(self) -> dict[str, Any]:
        tables = {
            shown.title: [dict(zip(shown.columns, row, strict=True)) for row in shown.rows]
            for shown in self.tables
        }
        curves = {panel.title: asdict(panel)["curves"] for panel in self.panels}
        about = {"title": self.title, "source": self.source, "notes": self.notes}
        return {**about, "tables": tables, "curves": curves}

    def draw(self, path: Path) -> None:
        count = len(self.panels)
        figure = require("matplotlib.figure", "plot").Figure(
            (5.4 * count, 4.9), layout="constrained"
        )
        figure.suptitle(self.title)
        for axes, panel in zip(
            figure.subplots(1, count, squeeze=False)[0], self.panels, strict=True
        ):
            _draw(axes, panel)
        with replacing(path) as file:
            figure.savefig(file, format="png", dpi=120)


def _cell(value: Any) -> Any:
    return "-" if value is None else f"{value:.5g}" if isinstance(value, float) else value


def _draw(axes: Any, panel: Panel) -> None:
    """A curve "<name>, published" or "<name>, expected" is dashed, in its namesake's colour."""
    colours: dict[str, str] = {}
    others = set()
    for label, (across, up) in panel.curves.items():
        name = label.removesuffix(", published").removesuffix(", expected")
        colour = colours.setdefault(name, f"C{len(colours)}")
        if name == label:
            axes.plot(across, up, ".-" if len(up) < 40 else "-", color=colour, label=label)
        else:
            # Two points make a line; more are a table's entries.
            style = "--" if len(up) == 2 else "o"
            axes.plot(across, up, style, color=colour, fillstyle="none")
            others.add((style, label.removeprefix(f"{name}, ")))
    for style, label in others:
        axes.plot([], [], style, color="grey", fillstyle="none", label=label)
    axes.set(title=panel.title, xlabel=panel.across, ylabel=panel.quantity)
    axes.set(xscale=panel.scales[0], yscale=panel.scales[1])
    if panel.limits:
        axes.set_ylim(panel.limits)
    if panel.across == "iteration" and panel.scales[0] == "linear":
        axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    axes.legend(fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, -0.15))
