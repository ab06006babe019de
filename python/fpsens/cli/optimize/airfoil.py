"""Reshape a section for least drag at fixed lift, within limits on its shape and its moment."""

from __future__ import annotations

import argparse
import re
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ... import gradient, solve, sweep
from ..._arguments import as_count, as_number
from ...errors import InputError
from ...optimize.checkpoint import OtherCheckpoint
from ...optimize.search import Status
from ...problem import Array
from ...problems import Airfoil
from ...report import save_figure
from ...report.optimization import plot_redesign
from ...result import Result
from .. import _geometry
from .._numbers import Numbers, expanded
from .._output import table
from . import _limits, common

_BUMPS, _MARGIN, _MOST_STEPS = 12, 0.2, 100
_NO_LIFT = 0.05
# A miss of the lift or of a limit that would show in a drawing or a balance.
_FAR_OUTSIDE = 1e-4
# Beyond this the optimiser works on the drag that the grid itself causes.
_TOL = 2e-2
_FORMER_LIMITS = (
    "The checkpoint is from before the limits on the moment, the area from above and the thickness "
    "had defaults, so the run went on without them."
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _geometry.add_arguments(parser)
    add = parser.add_argument_group(
        "flight conditions",
        "Each takes numbers and ranges FIRST:LAST:STEP. Several values make several conditions; "
        "one serves for all.",
    ).add_argument
    numbers: dict[str, Any] = {"nargs": "+", "action": Numbers}
    add("--mach", default=["0.8"], help="default 0.8", **numbers)
    add("--alpha", default=["1.25"], help="in degrees (default 1.25)", **numbers)
    add("--weight", default=["1"], help="in the mean drag (default equal)", **numbers)
    add("--lift", help="the lift to hold (default: the first section's)", **numbers)
    add(
        "--free-alpha",
        "--fixed-lift",
        action="store_true",
        help="hold the lift by the angle, at each condition, and not by the shape",
    )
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
    add("-o", "--output", metavar="FILE.dat", help="the Selig file (default NAME-optimised.dat)")
    add("--confirm", type=int, metavar="CELLS", help="mesh both sections afresh and compare them")
    _limits.add_arguments(parser)
    common.add_method(parser, "one-shot", f"{_TOL:g}", "FILE.png")


def run(arguments: argparse.Namespace) -> int:
    _geometry.find_source(arguments)
    mach, alpha, shares, *lift = _conditions(arguments)
    bumps, free = as_count(arguments.bumps, "--bumps", 3), arguments.free_alpha
    wing = _geometry.airfoil(arguments, bumps, fixed_lift=free)
    shape, flat, flights = wing.shape, wing.x0[2:], np.column_stack([alpha, mach])
    limits = _limits.on_shape(wing, arguments)
    _limits.moment_range(arguments.moment, mach, mach)  # refuses a slip before any work
    # Built now, so that a count of cells that cannot be meshed does not waste the run.
    afresh = partial(_meshed_afresh, wing, cells=arguments.confirm)
    fresh = None if arguments.confirm is None else afresh(shape.section(flat))
    output, plot = _outputs(arguments)

    with ThreadPoolExecutor() as executor:
        if free:
            flights[:, 0] = lift[0] if lift else _lifts(arguments, flights, executor)
        before = _solved(wing, flights, executor)
        result = _redesign(wing, before, shares, lift, limits, arguments, executor)
        heights, after = result.x[2:], result.result[: len(flights)]
        shape.write(output, heights, title=f"{wing.mesh.name} optimised")
        if plot:
            save_figure(plot, plot_redesign(before, after, wing))
        forces = {"design_mesh": _forces(before, after)}
        if fresh:
            sections = fresh, afresh(output)
            forces["fresh_mesh"] = _forces(*(_solved(s, flights, executor) for s in sections))
    sizes = {
        measure: {"before": size(flat), "after": size(heights)}
        for measure, size in (("area", shape.area), ("thickness", shape.thickness))
    }
    thicknesses = (shape.thickness(b, _limits.STATIONS) for b in (flat, heights))
    stations = dict(zip(("x", "before", "after"), (_limits.STATIONS, *thicknesses), strict=True))
    result.notes = (*wing.notes, *result.notes)
    if result.status == Status.UNCONFIRMED:
        result.notes += ("A larger --margin keeps a second flow from the flight condition.",)
    if result.status == Status.LIMIT and result.maxcv > _FAR_OUTSIDE:
        result.notes += ("The section that was written does not yet meet the lift or the limits.",)
    files = {"output": output, "plot": plot}
    tables = _tables(forces, sizes, stations)
    return common.show(wing, result, arguments, tables, files, **forces, **sizes, stations=stations)


def _meshed_afresh(wing: Airfoil, section: Any, cells: int) -> Airfoil:
    """With the wing's references, in the coordinates of a section scaled to chord 1."""
    first = wing.shape.section(wing.x0[2:])
    nose, length = first[np.argmin(first[:, 0])], np.ptp(first[:, 0])
    options: dict[str, Any] = {"fixed_lift": wing.fixed_lift, "smooth_shocks": wing.smooth_shocks}
    if wing.chord != wing.mesh.chord or (wing.moment_center != wing.mesh.moment_center).any():
        options |= {"chord": wing.chord / length}
        options |= {"moment_center": (wing.moment_center - nose) / length}
    return Airfoil(section, cells, **options)


def _lifts(arguments: argparse.Namespace, flights: Array, executor: Executor) -> Array:
    """The first section's at each (alpha, mach); rounded, so that a checkpoint recognises them."""
    return np.round([r.y[0] for r in _solved(_geometry.airfoil(arguments), flights, executor)], 6)


def _outputs(arguments: argparse.Namespace) -> tuple[Path, Path | None]:
    name = re.sub(r"[^\w.-]+", "-", Path(arguments.source).stem)
    output = Path(arguments.output or common.unused(Path(f"{name}-optimised.dat")))
    _geometry.check_outputs(arguments.source, [output])
    plot = common.plot_path(arguments, output.with_suffix(".png"))
    _geometry.check_outputs(arguments.source, [output, plot, arguments.checkpoint])
    return output, plot


def _solved(wing: Airfoil, flights: Array, executor: Executor) -> list[Result]:
    """The undeformed section at each (alpha or lift, mach)."""
    designs = [np.append(flight, wing.x0[2:]) for flight in flights]
    return sweep(solve, wing, designs, executor=executor)


def _redesign(
    wing: Airfoil,
    before: list[Result],
    shares: Array,
    lift: list[Array],
    limits: Any,
    arguments: argparse.Namespace,
    executor: Executor,
) -> Any:
    """Optimise; from a checkpoint of release 0.1.0, on the task as that release posed it."""
    defaults = {"weights": "drag", "method": "one-shot", "tol": _TOL, "max_iter": _MOST_STEPS}
    optimise = partial(common.optimise, wing, None, arguments, executor=executor, **defaults)
    conditions, held, moment = _task(wing, before, shares, lift, arguments, executor)
    try:
        return optimise(conditions=conditions, constraints=[*held, limits, *moment])
    except OtherCheckpoint:
        if (limits := _limits.as_released(wing, arguments)) is None:
            raise
    if former := wing._as_released:  # the margins and their lifts followed from its flows
        before = _solved(former, np.array([r.x[:2] for r in before]), executor)
        conditions, held, _ = _task(former, before, shares, lift, arguments, executor)
    result = optimise(conditions=conditions, constraints=[*held, limits])
    result.notes += (_FORMER_LIMITS,)
    return result


def _task(
    wing: Airfoil,
    before: list[Result],
    shares: Array,
    lift: list[Array],
    arguments: argparse.Namespace,
    executor: Executor,
) -> tuple[list[dict[str, Any]], list[Any], list[Any]]:
    """The flight conditions with a margin from each, and any constraints on lift and moment.

    A section made shock-free at one point alone has a second flow there, with two shocks and far
    less lift, and that is the one that a solve from the free stream finds. The margin moves that
    trouble away from the flight condition, to where no fresh solve need confirm the flow.
    """
    from scipy.optimize import NonlinearConstraint

    flights, y = np.array([r.x[:2] for r in before]), np.array([r.y for r in before])
    lifts = flights[:, 0] if wing.fixed_lift else y[:, 0]
    wanted = lift[0] if lift else lifts
    margins = np.full(len(before), as_number(arguments.margin, "--margin", 0))
    if wing.fixed_lift:
        slopes = [gradient(wing, r.x, "alpha", start=r, tol=1e-6).gradient[0] for r in before]
        margins = (margins / np.abs(slopes)).round(3)
    owners, guards = _margins(flights, wanted, margins)
    held: list[Any] = [] if wing.fixed_lift else [{"lift": "start"}]
    if lift and not wing.fixed_lift:
        drops = [r.y[0] for r in _solved(wing, guards, executor)] - lifts[owners]
        # Rounded, so that a checkpoint recognises them.
        targets = np.append(wanted, wanted[owners] + drops.round(5))
        held = [NonlinearConstraint("lift", targets, targets)]
    low, high = _limits.moment_range(arguments.moment, y[:, 2], wanted - lifts)
    free = np.full(len(owners), np.inf)
    moment = NonlinearConstraint("moment", np.append(low, -free), np.append(high, free))
    shares = np.append(shares, shares[owners])
    conditions = [
        dict(zip(wing.design_names, flight, strict=False))
        | {"weight": shares[k] / shares.sum(), "fresh": k < len(before)}
        for k, flight in enumerate(np.vstack([flights, guards]))
    ]
    return conditions, held, [moment] if np.isfinite([low, high]).any() else []


def _margins(flights: Array, lifts: Array, margins: Array) -> tuple[Any, Array]:
    """Which flight conditions need a margin, and its (alpha or lift, mach) for each of those."""
    guards = flights - np.outer(margins * np.sign(lifts), [1, 0])
    # Another flight condition that is about there serves as well.
    apart = np.abs(guards[:, None] - flights)
    served = np.any((apart[..., 0] <= margins[:, None] / 2) & (apart[..., 1] == 0), axis=1)
    owners = np.flatnonzero((np.abs(lifts) > _NO_LIFT) & ~served)
    return owners, guards[owners]


def _conditions(arguments: argparse.Namespace) -> list[Array]:
    """Mach numbers, angles, weights and any lifts, of one length."""
    given = {name: getattr(arguments, name) for name in ("mach", "alpha", "weight", "lift")}
    lists = [expanded(words, f"--{name}") for name, words in given.items() if words]
    try:
        columns = list(np.broadcast_arrays(*lists))
    except ValueError:
        raise InputError(
            "--mach, --alpha, --weight and --lift must each have one value, or one for each "
            "flight condition."
        ) from None
    if not (columns[2].min() >= 0 and columns[2].any()):
        raise InputError("The weights of the flight conditions must be positive.")
    return columns


def _forces(before: list[Result], after: list[Result]) -> list[dict[str, Any]]:
    def named(result: Result) -> dict[str, float]:
        lift = {"lift": float(result.x[0])} if "lift" in result.design_names else {}
        return lift | dict(zip(result.response_names, result.y.tolist(), strict=True))

    return [
        {old.design_names[0]: old.x[0], "mach": old.x[1], "before": named(old), "after": named(new)}
        for old, new in zip(before, after, strict=True)
    ]


def _tables(
    forces: dict[str, list[dict[str, Any]]], sizes: dict[str, Any], stations: dict[str, Any]
) -> list[str]:
    def compared(title: str, pairs: dict[str, tuple[float, float]]) -> str:
        rows = [
            [name, f"{old:.6f}", f"{new:.6f}", f"{new / old - 1:+.2%}" if abs(old) > 1e-6 else ""]
            for name, (old, new) in pairs.items()
        ]
        return f"{title}\n{table([['', 'before', 'after', 'change'], *rows])}"

    def given(flight: dict[str, Any]) -> str:
        return f"lift {flight['lift']:g}" if "lift" in flight else f"{flight['alpha']:g} degrees"

    tables = [
        compared(
            f"Mach {flight['mach']:g}, {given(flight)}, {mesh.replace('_', ' ')}",
            {name: (old, flight["after"][name]) for name, old in flight["before"].items()},
        )
        for mesh, flights in forces.items()
        for flight in flights
    ]
    section = {name: (size["before"], size["after"]) for name, size in sizes.items()}
    for x, old, new in zip(*stations.values(), strict=True):
        section[f"thickness at {x:g}"] = old, new
    return [*tables, compared("Section, in chords", section)]
