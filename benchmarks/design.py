"""Designing an airfoil.

``fpsens optimize airfoil naca0012 --mach 0.8 --alpha 1.25`` with its defaults, timed once as a
whole command with its start-up and its plot. The written file and the NACA 0012 are then meshed
afresh with twice the cells around them. The cost in plain solves is the optimisation's loop-body
calls, at the flight condition and its margin, over those of one unaccelerated state solve of the
first section to 1e-8.
"""

from __future__ import annotations

import json
import subprocess
import sys
import tempfile
import time
from typing import Any

from figures import Figure

import fpsens
from fpsens.problems import Airfoil
from fpsens.problems.geometry import DEFAULT_CELLS

THREADS = 2


def _command(folder: str, *flags: str) -> tuple[dict[str, Any], float]:
    command = [sys.executable, "-m", "fpsens", "optimize", "airfoil", "naca0012", "--json", *flags]
    begin = time.perf_counter()
    finished = subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    return json.loads(finished.stdout), time.perf_counter() - begin


def _gain(work: str, before: float, after: float) -> Figure:
    gain = 1 - after / before
    return Figure(work, f"{before:.5f} to {after:.5f}, {gain:.1%} less")


def _most_growth(record: dict[str, Any]) -> str:
    stations = zip(*(record["stations"][name] for name in ("x", "before", "after")), strict=True)
    growth, x = max((after / before - 1, x) for x, before, after in stations)
    return f"{growth:+.0%} at {x:.0%} of the chord"


def measure(quick: bool) -> list[Figure]:
    cells = 48 if quick else DEFAULT_CELLS
    flags = ["--cells", str(cells), *(["--bumps", "8"] if quick else [])]
    with tempfile.TemporaryDirectory() as folder:
        record, seconds = _command(folder, *flags)
        sources = "naca0012", f"{folder}/{record['output']}"
        old, new = (fpsens.solve(Airfoil(source, cells=2 * cells)).y for source in sources)
        nested, nested_seconds = _command(folder, *flags, "--method", "SLSQP")
    plain = fpsens.solve(Airfoil(cells=cells), accelerate=False).sweeps
    before, after = (record["design_mesh"][0][when] for when in ("before", "after"))
    lift = after["lift"] / before["lift"] - 1
    area = record["area"]["after"] / record["area"]["before"] - 1
    return [
        Figure(
            "The command", f"{seconds:.1f} s" + ("" if record["success"] else ", NOT converged")
        ),
        _gain(f"Drag, {cells} cells around", before["drag"], after["drag"]),
        Figure("Change of lift", f"{lift:+.3%}"),
        Figure("Change of area", f"{area:+.3%}"),
        Figure("Most growth of the thickness at a station", _most_growth(record)),
        _gain(f"Drag of the written file, {2 * cells} cells around", old[1], new[1]),
        Figure("Change of lift on that mesh", f"{new[0] / old[0] - 1:+.2%}"),
        *(
            Figure(
                f"Cost with {name}",
                f"{time:.1f} s, {run['nit']} steps, {run['sweeps'] / plain:.1f} plain solves, "
                f"drag {run['design_mesh'][0]['after']['drag']:.5f}",
            )
            for name, run, time in (
                ("one-shot", record, seconds),
                ("SLSQP", nested, nested_seconds),
            )
        ),
    ]
