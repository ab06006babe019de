"""A result as HTML: a fragment for notebooks, and a page that needs no other file."""

from __future__ import annotations

import base64
import os
from collections.abc import Iterator
from importlib.metadata import version
from importlib.resources import files
from typing import TYPE_CHECKING

import numpy as np

from .._arguments import as_problem
from ..files.atomic import replacing
from ..problem import Problem
from ..problems import Airfoil
from ..result import Result
from .airfoil import flight_condition, plot_adjoint, plot_flow, plot_pressure, plot_sensitivity
from .figure import render
from .plots import has_estimates, plot_estimates, plot_residuals
from .subjects import as_result, value_names
from .tables import answer_tables, escaped, note_list, ranking_tables, status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The page runs nothing and fetches nothing, whatever text ends up in it.
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def result_html(result: Result) -> str:
    """The answers with their errors, left to the notebook's own style."""
    tables = "".join(f"<div>{table}</div>" for table in answer_tables(result, 12, 6))
    layout = "display: flex; flex-wrap: wrap; gap: 0 2em; white-space: nowrap"
    return (
        f'<div>{status(result)}{note_list(result.notes)}<div style="{layout}">{tables}</div></div>'
    )


def write_report(
    path: str | os.PathLike[str],
    result: Result,
    problem: Problem | None = None,
    *,
    title: str | None = None,
    gradient: Result | None = None,
    ranking: bool = False,
) -> None:
    """Write one self-contained page of answers and convergence, and of an airfoil's fields.

    ``gradient`` is a second result, of `fpsens.gradient` at the same design. It supplies the
    corrected values and the adjoint where ``result`` has none, as a Jacobian by tangents has not.
    ``ranking`` adds the tables of `Result.ranking`.
    """
    as_result(result)
    second = result if gradient is None else as_result(gradient)
    name, subtitle = _heading(result, None if problem is None else as_problem(problem))
    notes = [*getattr(problem, "notes", ()), *result.notes]
    if second is not result and not second.converged:
        notes.append("The run that gave the adjoint did not converge. Do not rely on its pictures.")
    sections = [_answers(result), *([_ranking(result)] if ranking else [])]
    sections += _convergence(result, second)
    if isinstance(problem, Airfoil):
        sections += _fields(result, second, problem)
    heading = escaped(name if title is None else title)
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{heading}</title>
<style>{files(__package__).joinpath("page.css").read_text()}</style>
</head>
<body>
<header><h1>{heading}</h1><p>{escaped(subtitle)}</p>{status(result)}{note_list(notes)}</header>
<main>{"".join(sections)}</main>
<footer>Written by fpsens {version("fpsens")}.</footer>
</body>
</html>
"""
    with replacing(path) as file:
        file.write(page.encode())


def _heading(result: Result, problem: Problem | None) -> tuple[str, str]:
    if isinstance(problem, Airfoil):
        x, y = problem.moment_center.round(9) + 0
        return (
            f"{problem.mesh.name} at {flight_condition(problem.surface(result))}",
            f"Inviscid flow on {len(problem.mesh.points):,} nodes. Alpha is in degrees; the moment "
            f"is about ({x:.4g}, {y:.4g}), nose-up positive. The errors shown are the iteration's; "
            f"those of the mesh are far larger.",
        )
    sizes = f"{len(result.x):,} design variable(s) and {len(result.y):,} response(s)"
    name = "fpsens result" if problem is None else type(problem).__name__
    return name, f"A state of {result.state.size:,} unknowns, with {sizes}."


def _section(title: str, explanation: str, content: str) -> str:
    return f"\n<section><h2>{escaped(title)}</h2><p>{escaped(explanation)}</p>{content}</section>"


def _image(figure: Figure, description: str, kind: str = "svg") -> str:
    data = base64.b64encode(render(figure, kind, dpi=160)).decode()
    media = "svg+xml" if kind == "svg" else kind
    return f'<img alt="{escaped(description)}" src="data:image/{media};base64,{data}">'


def _answers(result: Result) -> str:
    boxes = "".join(f"<div>{table}</div>" for table in answer_tables(result, 1000, 24))
    explanation = "Beside each title is the estimated absolute error of the table's worst entry."
    return _section("Answers", explanation, f'<div class="tables">{boxes}</div>')


def _ranking(result: Result) -> str:
    boxes = "".join(f"<div>{table}</div>" for table in ranking_tables(result, 1000))
    explanation = "x/y dy/dx is the change of a response, in percent, for 1% of an input."
    return _section("Inputs by sensitivity", explanation, f'<div class="tables">{boxes}</div>')


def _convergence(result: Result, second: Result) -> Iterator[str]:
    explanation = (
        "The residual of each recurrence. A line is level while its recurrence waits, "
        "and while its directions or weights are solved one after another."
    )
    yield _section("Convergence", explanation, _image(plot_residuals(result), "Residuals"))
    shown = result if has_estimates(result) else second
    if has_estimates(shown):
        explanation = (
            "The corrected value adds the residual, weighted by the adjoint. "
            "The two differ only once the adjoint has started."
        )
        if shown is not result:
            explanation += f" This is a separate run, for the gradient of {value_names(shown)[0]}."
        picture = _image(plot_estimates(shown), "Plain and corrected values")
        yield _section("Plain against corrected", explanation, picture)


def _fields(result: Result, second: Result, problem: Airfoil) -> Iterator[str]:
    if not _is_finite(result, problem):
        yield _section("Flow", "The run diverged, so there is no flow to show.", "")
        return
    flow = _image(plot_flow(result, problem), "Pressure and Mach fields", "png")
    yield _section("Flow", "Pressure and Mach number. A white line marks Mach 1.", flow)
    pressure = plot_pressure({problem.mesh.name: problem.surface(result)})
    if second.adjoint is None or not _is_finite(second, problem):
        pressure.set_figwidth(10)
        yield _section("Surface", "Suction points up.", _image(pressure, "Surface pressure"))
        return
    name, sensitivity = value_names(second)[0], plot_sensitivity(second, problem)
    pressure.set_size_inches(5, 4)
    sensitivity.set_size_inches(5, max(4, sensitivity.get_figheight()))
    pictures = _image(pressure, "Surface pressure") + _image(sensitivity, "Surface sensitivity")
    explanation = f"Where the sensitivity is positive, moving the wall outwards raises {name}."
    yield _section("Surface", explanation, f'<div class="figures">{pictures}</div>')
    explanation = f"How much {name} responds to a residual in each conservation law, at each place."
    adjoint = _image(plot_adjoint(second, problem), "Adjoint fields", "png")
    yield _section("Adjoint", explanation, adjoint)


def _is_finite(result: Result, problem: Airfoil) -> bool:
    with np.errstate(all="ignore"):
        return all((abs(field) < 1e150).all() for field in problem.fields(result).values())
