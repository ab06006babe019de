"""Estimate a conductivity from observations of the potential; by default, synthetic ones."""

from __future__ import annotations

import argparse
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...files.tables import read_table
from ...problems import Conductivity
from ...report.optimization import plot_inversion
from . import common

_PLOT = "conductivity.png"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-n", "--n", type=int, default=64, help="cells along a side (default 64)")
    add(
        "--observations",
        metavar="FILE",
        help="rows of x, y and the value; or the values on the grid's vertices, bottom row first",
    )
    add("--source", metavar="NUMBER|FILE", help="the source term, or its values on the vertices")
    add(
        "--region",
        type=float,
        nargs=4,
        metavar=("LEFT", "RIGHT", "BOTTOM", "TOP"),
        help="observe only this box",
    )
    add("--regularization", type=float, metavar="ALPHA", help="the weight of the design's square")
    add("--noise", type=float, help="of synthetic observations, relative to their size")
    add("--seed", type=int, help="of that noise")
    common.add_design(parser)
    common.add_method(parser, "newton-cg", "1e-8", _PLOT)


def run(arguments: argparse.Namespace) -> int:
    names = ("region", "regularization", "noise", "seed")
    given = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if arguments.source is not None:
        given["source"] = _number_or_grid(arguments.source)
    if arguments.observations is not None:
        given |= _observations(arguments.observations, arguments.n)
    problem = Conductivity(arguments.n, **given)
    return common.run_vector(
        problem,
        arguments,
        inputs=[arguments.observations, arguments.source],
        default_plot=Path(_PLOT),
        draw=partial(plot_inversion, problem=problem, points=given.get("points")),
    )


def _number_or_grid(text: str) -> Any:
    try:
        return float(text)
    except ValueError:
        values = read_table(text)
        return values.ravel() if 1 in values.shape else values


def _observations(path: str, n: int) -> dict[str, Any]:
    table = read_table(path, ("x", "y", "value"))
    if table.shape[1] == 3:
        return {"points": table[:, :2], "observations": table[:, 2]}
    if not any(table.shape in ((k, k), (k * k, 1), (1, k * k)) for k in (n - 1, n + 1)):
        raise InputError(
            f"{path} holds {len(table)} rows of {table.shape[1]} numbers. Give rows of x, y and "
            f"the value, or a grid of {n - 1} or {n + 1} values a side for --n {n}."
        )
    return {"observations": table.ravel()}
