"""``fpsens reproduce``: the papers' experiments from live runs, beside the published figures."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from ..._extras import require
from ..._progress import progress_bar
from ...errors import InputError, MissingExtraError
from ...files.text import printable
from .._options import add_json, show_progress
from .._output import print_json
from . import airfoil, bratu, potential
from .exhibit import Exhibit

HELP = "rerun the papers' experiments and print our figures beside theirs"

_FOLDER = "fpsens-figures"
_BY_PROBLEM: dict[str, dict[str, Callable[[], Exhibit]]] = {
    "airfoil": {
        "residuals": airfoil.residuals,
        "corrected": airfoil.corrected,
        "derivatives": airfoil.derivatives,
    },
    "bratu": {"lag": bratu.lag},
    "potential": {
        "table-5.1": partial(potential.gmres_table, "5.1", eta2=-1),
        "table-5.2": partial(potential.gmres_table, "5.2", eta2=0),
        "table-5.3": partial(potential.correction_table, "5.3", eta2=0),
        "table-5.4": partial(potential.correction_table, "5.4", eta2=-1),
        "table-5.5": potential.prediction_table,
    },
}
_EXPERIMENTS = {name: make for group in _BY_PROBLEM.values() for name, make in group.items()}
_CHOICES = f"{', '.join(_EXPERIMENTS)}; or {', '.join(_BY_PROBLEM)} for all on that problem"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"{_CHOICES} (default: all)")
    plots = parser.add_mutually_exclusive_group()
    plots.add_argument(
        "-o", "--output", metavar="FOLDER", help=f"where NAME.png goes (default {_FOLDER})"
    )
    plots.add_argument("--no-plots", action="store_true", help="write no files")
    add_json(parser)


def run(arguments: argparse.Namespace) -> int:
    names = _chosen(arguments.names)
    folder = None if arguments.no_plots else _plot_folder(arguments.output)
    records = {}
    for name in (bar := progress_bar(names, disable=not show_progress(), unit="experiment")):
        bar.set_description(name)
        exhibit, path = _EXPERIMENTS[name](), folder / f"{name}.png" if folder else None
        if path:
            exhibit.draw(path)
        if arguments.json:
            records[name] = exhibit.record() | {"plot": path and str(path)}
        else:
            plot = f"\n\nPlot: {printable(path)}" if path else ""
            bar.write(f"[{name}] {exhibit.text()}{plot}\n")
    if arguments.json:
        print_json(records)
    return 0


def _chosen(given: list[str]) -> list[str]:
    names: list[str] = []
    for name in given or _BY_PROBLEM:
        if name not in _EXPERIMENTS and name not in _BY_PROBLEM:
            raise InputError(f"There is no experiment {name!r}. Choose from {_CHOICES}.")
        names += _BY_PROBLEM.get(name, [name])
    return list(dict.fromkeys(names))


def _plot_folder(output: str | None) -> Path | None:
    """Settled before the runs. Plots that nobody asked for are no reason to withhold the tables."""
    folder = Path(output or _FOLDER)
    try:
        require("matplotlib.figure", "plot")
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"Cannot make the folder {folder}: {error.strerror}. Name another with -o."
            ) from error
    except (MissingExtraError, InputError) as error:
        if output:
            raise
        print(f"fpsens: no plots. {error}", file=sys.stderr)
        return None
    return folder
