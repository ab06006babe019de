"""Reshape a section for least drag, at fixed lift and without losing area."""

from __future__ import annotations

import argparse
import re
from concurrent.futures import Executor, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from ... import solve, sweep
from ..._arguments import as_count, as_number
from ...errors import InputError
from ...optimize.search import Status
from ...problem import Array
from ...problems import Airfoil
from ...report import save_figure
from ...report.optimization import plot_redesign
from ...result import Result
from .. import _geometry
from .._output import table
from . import common

_BUMPS, _MARGIN, _MOST_STEPS = 12, 0.2, 100
_NO_LIFT = 0.05
# Beyond this the optimiser works on the drag that the grid itself causes.
_TOL = 2e-2
# At these fractions of the chord, the section keeps this part of its thickness at least.
_STATIONS, _THINNEST = np.linspace(0.05, 0.95, 10), 0.5


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _geometry.add_arguments(parser)
    add = parser.add_argument_group(
        "flight conditions", "Several values make several conditions; one serves for all."
    ).add_argument
    add("--mach", type=float, nargs="+", default=[0.8], help="default 0.8")
    add("--alpha", type=float, nargs="+", default=[1.25], help="in degrees (default 1.25)")
    add("--weight", type=float, nargs="+", default=[1.0], help="in the mean drag (default equal)")
    add("--lift", type=float, nargs="+", help="the lift to hold (default: the first section's)")
    add(
        "--margin",
        type=float,
        default=_MARGIN,
        metavar="DEGREES",
        help="also optimise this much nearer to zero lift, which keeps the flow unique "
        f"(default {_MARGIN})",
    )
    add = parser.add_argument_group("shape").add_argument
    add("--bumps", type=int, default=_BUMPS, metavar="N", help=f"variables (default {_BUMPS})")
    add("--area", type=float, default=1.0, metavar="PART", help="of the area to keep (default 1)")
    add("--thickness", type=float, metavar="CHORDS", help="least thickness at the thickest place")
    add("-o", "--output", metavar="FILE.dat", help="the Selig file (default NAME-optimised.dat)")
    add("--confirm", type=int, metavar="CELLS", help="mesh both sections afresh and compare them")
    common.add_method(parser, "one-shot", f"{_TOL:g}", "FILE.png")


def run(arguments: argparse.Namespace) -> int:
    mach, alpha, shares, *lift = _conditions(arguments)
    wing = _geometry.airfoil(arguments, as_count(arguments.bumps, "--bumps", 3))
    shape, flat, flights = wing.shape, wing.x0[2:], np.column_stack([alpha, mach])
    limits = _shape_constraints(wing, arguments.area, arguments.thickness)
    # Built now, so that a count of cells that cannot be meshed does not waste the run.
    fresh = None if arguments.confirm is None else Airfoil(shape.section(flat), arguments.confirm)
    output, plot = _outputs(arguments)

    with ThreadPoolExecutor() as executor:
        before = _solved(wing, flights, executor)
        result = _redesign(wing, before, shares, lift, limits, arguments, executor)
        heights, after = result.x[2:], result.result[: len(flights)]
        shape.write(output, heights, title=f"{wing.mesh.name} optimised")
        if plot:
            save_figure(plot, plot_redesign(before, after, wing))
        forces = {"design_mesh": _forces(before, after)}
        if fresh:
            sections = fresh, Airfoil(output, arguments.confirm)
            forces["fresh_mesh"] = _forces(*(_solved(s, flights, executor) for s in sections))
    sizes = {
        measure: {"before": size(flat), "after": size(heights)}
        for measure, size in (("area", shape.area), ("thickness", shape.thickness))
    }
    result.notes = (*wing.notes, *result.notes)
    if result.status == Status.UNCONFIRMED:
        result.notes += ("A larger --margin keeps a second flow from the flight condition.",)
    files = {"output": output, "plot": plot}
    return common.show(wing, result, arguments, _tables(forces, sizes), files, **forces, **sizes)


def _outputs(arguments: argparse.Namespace) -> tuple[Path, Path | None]:
    name = re.sub(r"[^\w.-]+", "-", Path(arguments.source).stem)
    output = Path(arguments.output or common.unused(Path(f"{name}-optimised.dat")))
    _geometry.check_outputs(arguments.source, [output])
    plot = common.plot_path(arguments, output.with_suffix(".png"))
    _geometry.check_outputs(arguments.source, [output, plot, arguments.checkpoint])
    return output, plot


def _solved(wing: Airfoil, flights: Array, executor: Executor) -> list[Result]:
    """The undeformed section at each (alpha, mach)."""
    designs = [np.append(flight, wing.x0[2:]) for flight in flights]
    return sweep(solve, wing, designs, executor=executor)


def _redesign(
    wing: Airfoil,
    before: list[Result],
    shares: Array,
    lift: list[Array],
    limits: list[Any],
    arguments: argparse.Namespace,
    executor: Executor,
) -> Any:
    """Optimise at the flight conditions, and at a margin from each towards zero lift.

    A section made shock-free at one point alone has a second flow there, with two shocks and far
    less lift, and that is the one that a solve from the free stream finds. The margin moves that
    trouble away from the flight condition, to where no fresh solve need confirm the flow.
    """
    from scipy.optimize import NonlinearConstraint

    flights, lifts = np.array([r.x[:2] for r in before]), np.array([r.y[0] for r in before])
    wanted = lift[0] if lift else lifts
    owners, guards = _margins(flights, wanted, as_number(arguments.margin, "--margin", 0))
    held: Any = {"lift": "start"}
    if lift:
        drops = [r.y[0] for r in _solved(wing, guards, executor)] - lifts[owners]
        # Rounded, so that a checkpoint recognises them.
        targets = np.append(wanted, wanted[owners] + drops.round(5))
        held = NonlinearConstraint("lift", targets, targets)
    shares = np.append(shares, shares[owners])
    conditions = [
        {"alpha": alpha, "mach": mach, "weight": shares[k] / shares.sum(), "fresh": k < len(before)}
        for k, (alpha, mach) in enumerate(np.vstack([flights, guards]))
    ]
    task = {"weights": "drag", "conditions": conditions, "constraints": [held, *limits]}
    defaults = {"method": "one-shot", "tol": _TOL, "max_iter": _MOST_STEPS}
    return common.optimise(wing, None, arguments, executor=executor, **task, **defaults)


def _margins(flights: Array, lifts: Array, margin: float) -> tuple[Any, Array]:
    """Which flight conditions need a margin, and its (alpha, mach) for each of those."""
    guards = flights - np.outer(margin * np.sign(lifts), [1, 0])
    # Another flight condition that is about there serves as well.
    near = np.abs(guards[:, None] - flights) <= [margin / 2, 0]
    served = np.any(near[..., 0] & near[..., 1], axis=1)
    owners = np.flatnonzero((np.abs(lifts) > _NO_LIFT) & ~served)
    return owners, guards[owners]


def _conditions(arguments: argparse.Namespace) -> list[Array]:
    """Mach numbers, angles, weights and any lifts, of one length."""
    lists = [arguments.mach, arguments.alpha, arguments.weight, arguments.lift]
    try:
        columns = list(np.broadcast_arrays(*filter(None, lists)))
    except ValueError:
        raise InputError(
            "--mach, --alpha, --weight and --lift must each have one value, or one for each "
            "flight condition."
        ) from None
    if not (np.isfinite(columns).all() and columns[2].min() >= 0 and columns[2].any()):
        raise InputError("Flight conditions must be finite numbers, and their weights positive.")
    return columns


def _shape_constraints(wing: Airfoil, area: float, thickness: float | None) -> list[Any]:
    """Least area and thicknesses. They are linear in the bumps, so every step keeps them."""
    from scipy.optimize import LinearConstraint

    shape, flat = wing.shape, wing.x0[2:]
    rows = [shape.area_gradient(), *shape.thickness_gradient(flat, _STATIONS)]
    gains = [(as_number(area, "--area", 0) - 1) * shape.area(flat)]
    gains += list((_THINNEST - 1) * shape.thickness(flat, _STATIONS))
    if thickness is not None:
        rows.append(shape.thickness_gradient(flat))
        gains.append(as_number(thickness, "--thickness", 0) - shape.thickness(flat))
    return [LinearConstraint(np.pad(rows, ((0, 0), (2, 0))), gains, np.inf)]


def _forces(before: list[Result], after: list[Result]) -> list[dict[str, Any]]:
    def named(result: Result) -> dict[str, float]:
        return dict(zip(result.response_names, result.y.tolist(), strict=True))

    return [
        {"alpha": old.x[0], "mach": old.x[1], "before": named(old), "after": named(new)}
        for old, new in zip(before, after, strict=True)
    ]


def _tables(forces: dict[str, list[dict[str, Any]]], sizes: dict[str, Any]) -> list[str]:
    def compared(title: str, pairs: dict[str, tuple[float, float]]) -> str:
        rows = [
            [name, f"{old:.6f}", f"{new:.6f}", f"{new / old - 1:+.2%}" if abs(old) > 1e-6 else ""]
            for name, (old, new) in pairs.items()
        ]
        return f"{title}\n{table([['', 'before', 'after', 'change'], *rows])}"

    tables = [
        compared(
            f"Mach {flight['mach']:g}, {flight['alpha']:g} degrees, {mesh.replace('_', ' ')}",
            {name: (old, flight["after"][name]) for name, old in flight["before"].items()},
        )
        for mesh, flights in forces.items()
        for flight in flights
    ]
    section = {name: (size["before"], size["after"]) for name, size in sizes.items()}
    return [*tables, compared("Section, in chords", section)]
