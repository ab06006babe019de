"""``fpsens airfoil``: lift, drag and moment of a section, with their derivatives."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from .. import report
from .._arguments import as_design, as_weights
from .._extras import require
from ..derivatives import gradient, jacobian, tensor
from ..errors import ConvergenceError, InputError
from ..files.text import printable
from ..problems import Airfoil
from ..report.export import vtk_format
from ..report.figure import picture_format
from ..result import Result
from . import _geometry, _options, _polar
from ._numbers import MOST_VALUES, Numbers, expanded
from ._output import print_result, result_text, table

HELP = "Lift, drag and moment of an airfoil with their derivatives, at one point or over a polar."

# Chords to a far field that lowers the lift by about a percent or more.
_NEAR_FAR_FIELD = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _geometry.add_arguments(parser)
    flight = parser.add_argument_group(
        "flight condition",
        "Each takes numbers and ranges FIRST:LAST:STEP, as in --alpha -2:6:0.5 8 10. "
        "Several values make a polar, with every combination.",
    )
    numbers: dict[str, Any] = {"nargs": "+", "action": Numbers}
    flight.add_argument("--mach", default=["0.8"], help="default 0.8", **numbers)
    add = flight.add_mutually_exclusive_group().add_argument
    add("--alpha", default=["1.25"], help="angle of attack in degrees (default 1.25)", **numbers)
    add("--lift", help="find the angle that gives this lift", **numbers)
    add = parser.add_argument
    add("--hessian", action="store_true", help="also the Hessians of lift, drag and moment")
    add("--mesh-error", action="store_true", help="also estimate the error due to the mesh")
    _options.add_json(parser)
    _options.add_report(parser)
    add("--plot", metavar="FILE.png", help="draw the polar, or the pressure at a single point")
    add("--vtk", metavar="FILE.vtu", help="write the flow and adjoint fields, as .vtu or .vtk")
    add(
        "--csv",
        metavar="FILE.csv",
        help="write the polar, or pressure and sensitivity along the wall at a single point",
    )
    add(
        "--adjoint",
        choices=(*Airfoil.response_names, "alpha"),
        default="drag",
        help="the response whose adjoint and sensitivity those files show (default drag)",
    )
    _options.add_engine_options(parser)


def run(arguments: argparse.Namespace) -> int:
    _geometry.find_source(arguments)
    designs = _designs(arguments)
    _check_outputs(arguments, several=len(designs) > 1)
    problem = _geometry.airfoil(arguments, fixed_lift=arguments.lift is not None)
    as_weights(problem, arguments.adjoint)
    for x in designs:
        as_design(problem, x)
    compute: Callable[..., Result] = partial(
        tensor if arguments.hessian else jacobian, **_options.engine_options(arguments)
    )
    if len(designs) > 1:
        return _polar.run(arguments, problem, designs, compute, _heading(arguments, problem, ""))
    try:
        result = compute(problem, designs[0])
    except ConvergenceError as error:
        # The page and the record both say that it failed, and the page shows how.
        if arguments.report and error.result is not None:
            report.write_report(arguments.report, error.result, problem)
        if arguments.json and error.result is not None:
            _print(arguments, problem, error.result, {})
        raise
    mesh_error = {}
    try:
        mesh_error = problem.mesh_error(result) if arguments.mesh_error else {}
    finally:
        _print(arguments, problem, result, mesh_error)
    if arguments.plot:
        surfaces = {problem.mesh.name: problem.surface(result)}
        report.save_figure(arguments.plot, report.plot_pressure(surfaces))
    if arguments.report or arguments.vtk or arguments.csv:
        _write_files(arguments, problem, result)
    return 0


def _designs(arguments: argparse.Namespace) -> list[list[float]]:
    first = "alpha" if arguments.lift is None else "lift"
    values, machs = (expanded(getattr(arguments, name), f"--{name}") for name in (first, "mach"))
    if len(values) * len(machs) > MOST_VALUES:
        raise InputError(f"That is more than {MOST_VALUES:,} flight conditions. Use longer steps.")
    return [[value, mach] for mach in dict.fromkeys(machs) for value in dict.fromkeys(values)]


def _check_outputs(arguments: argparse.Namespace, several: bool) -> None:
    single = {"--report": arguments.report, "--vtk": arguments.vtk}
    single["--checkpoint"] = arguments.checkpoint
    for flag, path in single.items():
        if several and path:
            raise InputError(f"{flag} is for one flight condition. A polar has --plot and --csv.")
    _geometry.check_outputs(arguments.source, [*single.values(), arguments.csv, arguments.plot])
    if arguments.report:
        require("matplotlib", "plot")
    if arguments.plot:
        picture_format(arguments.plot)
    if arguments.vtk:
        vtk_format(arguments.vtk)
        require("meshio", "mesh")


def _heading(arguments: argparse.Namespace, problem: Airfoil, flight: str) -> str:
    mesh = problem.mesh
    lines = [
        f"{printable(mesh.name)}{flight}, on {len(mesh.points):,} nodes. "
        f"Derivatives by alpha are per degree."
    ]
    distance = np.hypot(*(mesh.points[mesh.far] - mesh.moment_center).T).min() / mesh.chord
    if not arguments.mesh_error:
        lines.append(
            "The iteration's error is not the mesh's, which is far larger: --mesh-error "
            "estimates that."
        )
    elif distance < _NEAR_FAR_FIELD:
        lines.append(
            f"The mesh error is that of the cells' size. It leaves out the effect of a far field "
            f"only {distance:.3g} chords away."
        )
    return "\n".join(lines)


def _print(
    arguments: argparse.Namespace, problem: Airfoil, result: Result, mesh_error: dict[str, float]
) -> None:
    mesh, (first, mach) = problem.mesh, result.x
    result.notes = tuple(dict.fromkeys((*problem.notes, *result.notes)))
    if arguments.json:
        names = *result.design_names, *result.response_names
        more: dict[str, Any] = dict(zip(names, [*result.x, *result.y], strict=True))
        more |= {"mesh_error": mesh_error} if mesh_error else {}
        print_result(result, True, **more, source=mesh.name, nodes=len(mesh.points))
        return
    given = f"lift {first:g}" if problem.fixed_lift else f"alpha {first:g} degrees"
    parts = [_heading(arguments, problem, f" at Mach {mach:g} and {given}")]
    responses, rest = result_text(result, error_of=" of the iteration").split("\n\n", 1)
    parts.append(responses)
    if mesh_error:
        rows = [[name, f"{error:.1e}"] for name, error in mesh_error.items()]
        parts.append(f"Estimated error due to the mesh\n{table(rows)}")
    print("\n\n".join([*parts, rest]))


def _write_files(arguments: argparse.Namespace, problem: Airfoil, result: Result) -> None:
    adjoint = _adjoint(arguments, problem, result)
    if arguments.report:
        report.write_report(arguments.report, result, problem, gradient=adjoint)
    if arguments.vtk:
        report.write_vtk(arguments.vtk, adjoint, problem)
    if arguments.csv:
        report.write_csv(arguments.csv, adjoint, problem)


def _adjoint(arguments: argparse.Namespace, problem: Airfoil, result: Result) -> Result:
    """A Jacobian by two variables comes from tangents, so the files need a run of their own."""
    options: dict[str, Any] = _options.engine_options(arguments) | {"checkpoint": None}
    if arguments.report and arguments.schedule == "auto":
        # Only an adjoint that runs beside the state shows what the correction gains.
        with suppress(ConvergenceError):
            beside: dict[str, Any] = options | {"schedule": "piggyback"}
            return gradient(problem, result.x, arguments.adjoint, **beside)
    return gradient(problem, result.x, arguments.adjoint, start=result, **options)
