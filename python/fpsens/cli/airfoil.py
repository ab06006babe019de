"""``fpsens airfoil``: lift, drag and moment of a section, with their derivatives."""

from __future__ import annotations

import argparse
from contextlib import suppress
from typing import Any

from .. import report
from .._extras import require
from ..derivatives import gradient, jacobian, tensor
from ..errors import ConvergenceError
from ..files.text import printable
from ..problems import Airfoil
from ..report.export import vtk_format
from ..result import Result
from . import _geometry, _options
from ._output import print_result

HELP = "Lift, drag and moment of an airfoil, with their derivatives by alpha and Mach."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _geometry.add_arguments(parser)
    add = parser.add_argument
    add("--mach", type=float, default=0.8, help="free-stream Mach number (default 0.8)")
    add("--alpha", type=float, default=1.25, help="angle of attack in degrees (default 1.25)")
    add("--hessian", action="store_true", help="also the Hessians of lift, drag and moment")
    _options.add_json(parser)
    _options.add_report(parser)
    add("--vtk", metavar="FILE.vtu", help="write the flow and adjoint fields, as .vtu or .vtk")
    add("--csv", metavar="FILE.csv", help="write pressure and sensitivity along the wall")
    add(
        "--adjoint",
        choices=Airfoil.response_names,
        default="drag",
        help="the response whose adjoint and sensitivity those files show (default drag)",
    )
    _options.add_engine_options(parser)


def run(arguments: argparse.Namespace) -> int:
    _check_outputs(arguments)
    problem = _geometry.airfoil(arguments)
    compute = tensor if arguments.hessian else jacobian
    try:
        result = compute(
            problem, [arguments.alpha, arguments.mach], **_options.engine_options(arguments)
        )
    except ConvergenceError as error:
        # The page and the record both say that it failed, and the page shows how.
        if arguments.report and error.result is not None:
            report.write_report(arguments.report, error.result, problem)
        if arguments.json and error.result is not None:
            _print(problem, error.result, as_json=True)
        raise
    _print(problem, result, arguments.json)
    if arguments.report or arguments.vtk or arguments.csv:
        _write_files(arguments, problem, result)
    return 0


def _check_outputs(arguments: argparse.Namespace) -> None:
    outputs = (arguments.report, arguments.vtk, arguments.csv, arguments.checkpoint)
    _geometry.check_outputs(arguments.source, outputs)
    if arguments.report:
        require("matplotlib", "plot")
    if arguments.vtk:
        vtk_format(arguments.vtk)
        require("meshio", "mesh")


def _print(problem: Airfoil, result: Result, as_json: bool) -> None:
    mesh, (alpha, mach) = problem.mesh, result.x
    result.notes = tuple(dict.fromkeys((*problem.notes, *result.notes)))
    if not as_json:
        print(
            f"{printable(mesh.name)} at Mach {mach:g} and alpha {alpha:g} degrees, "
            f"on {len(mesh.points):,} nodes. Derivatives by alpha are per degree.\n"
        )
    forces = dict(zip(result.response_names, result.y, strict=True))
    print_result(result, as_json, **forces, source=mesh.name, nodes=len(mesh.points))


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
