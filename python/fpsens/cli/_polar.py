"""``fpsens airfoil`` at several flight conditions: a polar, a Mach sweep, or both."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Callable, Sequence
from typing import Any

from .. import report
from .._progress import progress_bar
from ..errors import Error
from ..files.text import printable
from ..problems import Airfoil
from ..report.polar import derivative_name, named, swept
from ..result import Restart, Result
from ._options import show_progress
from ._output import print_json, result_record, table

MeshErrors = list[dict[str, float] | None]


def run(
    arguments: argparse.Namespace,
    problem: Airfoil,
    designs: Sequence[Sequence[float]],
    compute: Callable[..., Result],
    heading: str,
) -> int:
    """Each point starts from the free stream, and so gives what it would give alone."""
    results: list[Result] = []
    errors: MeshErrors = []
    try:
        with progress_bar(designs, unit="point", disable=not show_progress()) as points:
            for x in points:
                points.set_description_str(_where(problem.design_names, x))
                result = compute(problem, x, strict=False, progress=False)
                errors.append(_mesh_error(problem, result) if arguments.mesh_error else None)
                results.append(_without_fields(result))
    finally:  # an interruption keeps the points so far
        if results:
            _deliver(arguments, problem, results, errors[: len(results)], heading, len(designs))
    failed = [result for result in results if not result.converged]
    for result in failed:
        news = f"{_where(result.design_names, result.x)} failed. {result.message}"
        print(f"fpsens: {printable(news)}", file=sys.stderr)
    return 1 if failed else 0


def _mesh_error(problem: Airfoil, result: Result) -> dict[str, float] | None:
    try:
        return problem.mesh_error(result) if result.converged else None
    except Error as error:
        result.notes += (f"No mesh error: {error}",)
        return None


def _without_fields(result: Result) -> Result:
    """So that memory does not grow with the number of points."""
    result.state, result.adjoint = result.state[:0].copy(), None
    return Restart().attach(result)


def _where(names: Sequence[str], x: Any) -> str:
    return f"{names[0]} {x[0]:g}, Mach {x[1]:g}"


def _deliver(
    arguments: argparse.Namespace,
    problem: Airfoil,
    results: list[Result],
    errors: MeshErrors,
    heading: str,
    asked: int,
) -> None:
    if arguments.csv:
        report.write_polar_csv(arguments.csv, results, mesh_errors=errors)
    if arguments.json:
        points = [
            result_record(result) | named(result) | ({"mesh_error": error} if error else {})
            for result, error in zip(results, errors, strict=True)
        ]
        mesh, converged = problem.mesh, sum(result.converged for result in results) == asked
        about = {"source": mesh.name, "nodes": len(mesh.points), "notes": problem.notes}
        print_json({"converged": converged, **about, "points": points})
    else:
        print(f"{heading}\n\n{_text(problem, results, errors)}")
    if arguments.plot and any(result.converged for result in results):
        report.save_figure(arguments.plot, report.plot_polar(results, title=problem.mesh.name))


def _text(problem: Airfoil, results: list[Result], errors: MeshErrors) -> str:
    """The forces and their derivatives by what is swept. Notes are numbered beneath."""
    by, responses = swept(results), problem.response_names
    variable = problem.design_names[by]
    head = [*problem.design_names, *responses]
    head += [derivative_name(name, variable) for name in responses]
    if any(result.tensor is not None for result in results):
        head += [derivative_name(name, variable, variable) for name in responses]
    head += [f"mesh_error_{name}" for name in responses] * any(errors)
    notes: dict[str, int] = {}
    rows = [[*head, "notes"]]
    for result, error in zip(results, errors, strict=True):
        cells, marks = [f"{value:g}" for value in result.x], "failed"
        if result.converged:
            cells += [f"{round(value, 6) + 0:.6f}" for value in result.y]
            cells += [f"{value:.5g}" for value in result.jacobian[:, by]]
            if result.tensor is not None:
                cells += [f"{value:.5g}" for value in result.tensor[:, by, by]]
            cells += [f"{value:.1e}" for value in (error or {}).values()]
            marks = ",".join(str(notes.setdefault(n, len(notes) + 1)) for n in result.notes)
        rows.append([*cells, *["-"] * (len(head) - len(cells)), marks])
    lines = [*problem.notes, *(f"{number}: {note}" for note, number in notes.items())]
    return "\n\n".join(filter(None, [table(rows), "\n".join(map(printable, lines))]))
