"""The Euler solver on one core.

The flow is Mach 0.8 at 1.25 degrees, from the free stream, with the default tolerance of 1e-8. The
mesh is SU2's NACA 0012, if ``FPSENS_TEST_DATA`` names a folder with
``meshes/mesh_NACA0012_inv.su2``, and else our O-grid. SU2 is not run here. Side by side with
commit efec1d5 on one Xeon core and that mesh, SU2 8.1.0 took 24 + 33 s for the drag and its
gradient with the settings of its quick start, and 13 + 26 s with the best of several others,
against 0.9 s: 64 and 43 times as long. Memory is the growth of a fresh process's peak resident
size, the mesh included.
Python's share is the time outside the Fortran kernels, so it includes numpy. The sizes
are O-grids, timed once each. The two larger start from coarser grids and smooth twice in each
cycle: their times include that work, and their sweeps do not show it.
"""

from __future__ import annotations

import math
import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from figures import Figure, medians

import fpsens
from fpsens._native import kernels
from fpsens.problems import Airfoil

_FRESH = """
import re, time
import fpsens
from fpsens.problems import Airfoil
def peak():  # in kB; getrusage would report the parent's, if that is larger
    return int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
fpsens.gradient(Airfoil(cells=32), weights="drag")  # loads every library
before = peak()
wing = Airfoil({source!r}, cells={cells})
begin = time.perf_counter()
result = fpsens.{call}
seconds = time.perf_counter() - begin
grown = peak() - before
print(len(wing.mesh.points), result.sweeps, seconds, grown / 1024)
"""
GRADIENT = "gradient(wing, weights='drag')"


def measure(quick: bool) -> list[Figure]:
    su2 = None if quick else su2_mesh()
    source, cells = (su2, None) if su2 else ("naca0012", 48 if quick else 112)
    wing = Airfoil(source, cells=cells)
    return [
        *_whole_runs(wing, bool(su2)),
        _many_bumps(source, cells),
        _memory(source, cells),
        *_kernels(wing),
        _python_share(wing),
        *_sizes((32, 64) if quick else (112, 364, 1152)),
    ]


def su2_mesh() -> str | None:
    path = Path(os.environ.get("FPSENS_TEST_DATA", ""), "meshes", "mesh_NACA0012_inv.su2")
    return str(path.resolve()) if path.is_file() else None


def fresh(call: str, source: str, cells: int | None, threads: int = 1) -> list[float]:
    """Nodes, sweeps, seconds and megabytes of one call in a process of its own."""
    command = [sys.executable, "-c", _FRESH.format(call=call, source=source, cells=cells)]
    settings = os.environ | {"OMP_NUM_THREADS": str(threads)}
    output = subprocess.run(command, env=settings, check=True, capture_output=True, text=True)
    return [float(word) for word in output.stdout.split()]


def _times(work: str, ratio: float) -> Figure:
    return Figure(work, f"{ratio:.2f} times")


def _whole_runs(wing: Airfoil, su2: bool) -> list[Figure]:
    seconds = medians(
        {
            "state": partial(fpsens.solve, wing),
            "gradient": partial(fpsens.gradient, wing, weights="drag"),
            "hessian": partial(fpsens.hessian, wing, weights="drag"),
        }
    )
    state, gradient = seconds["state"], seconds["gradient"]
    mesh = "SU2 mesh" if su2 else "O-grid"
    work = f"Drag and its gradient, {mesh}, {len(wing.mesh.points)} nodes"
    return [
        Figure(work, f"{gradient:.2f} s"),
        Figure("The state alone", f"{state:.2f} s"),
        _times("Gradient over state", gradient / state),
        _times("Hessian of drag over state", seconds["hessian"] / state),
    ]


def _many_bumps(source: str, cells: int | None) -> Figure:
    wings = {str(bumps): Airfoil(source, cells=cells, bumps=bumps) for bumps in (0, 98)}
    seconds = medians({k: partial(fpsens.gradient, w, weights="drag") for k, w in wings.items()})
    return _times("Gradient for 100 design variables over 2", seconds["98"] / seconds["0"])


def _memory(source: str, cells: int | None) -> Figure:
    state, gradient = (max(fresh(call, source, cells)[3], 1) for call in ("solve(wing)", GRADIENT))
    measured = f"{gradient / state:.2f} times ({gradient:.0f} and {state:.0f} MB)"
    return Figure("Memory, gradient over state", measured)


def _kernels(wing: Airfoil) -> list[Figure]:
    result = fpsens.gradient(wing, weights="drag")
    z, x, wbar, ybar, dx = result.state, wing.x0, result.adjoint, np.ones(3), np.ones(2)
    calls = {
        "residual": partial(wing.residual, z, x),
        "tangent": partial(wing.residual_tangent, z, x, wbar, dx),
        "adjoint": partial(wing.state_adjoint, z, x, wbar, ybar),
        "second": partial(wing.state_second_adjoint, z, x, wbar, ybar, wbar, dx, wbar),
    }
    seconds = medians(calls, repeats=201)
    residual = seconds["residual"]
    return [
        Figure("The residual", f"{1e3 * residual:.3f} ms"),
        _times("Tangent over residual", seconds["tangent"] / residual),
        _times("Adjoint over residual", seconds["adjoint"] / residual),
        _times("All four recurrences over residual", sum(seconds.values()) / residual),
    ]


def _python_share(wing: Airfoil) -> Figure:
    inside = 0.0

    def timed(kernel: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal inside
            begin = time.perf_counter()
            answer = kernel(*arguments)
            inside += time.perf_counter() - begin
            return answer

        return call

    with ExitStack() as patches:
        for module in map(kernels, ("euler", "vectors")):
            for name, kernel in list(vars(module).items()):
                if type(kernel).__name__ == "fortran":
                    patches.enter_context(mock.patch.object(module, name, timed(kernel)))
        begin = time.perf_counter()
        for _ in range(3):
            fpsens.gradient(wing, weights="drag")
        share = 1 - inside / (time.perf_counter() - begin)
    work = f"Python's share of a gradient, {4 * len(wing.mesh.points):,} unknowns"
    return Figure(work, f"{share:.0%}")


def _sizes(all_cells: tuple[int, ...]) -> list[Figure]:
    runs = [fresh(GRADIENT, "naca0012", cells) for cells in all_cells]
    nodes, sweeps, seconds, memory = np.maximum(runs[-1], 1e-3) / np.maximum(runs[0], 1e-3)
    in_time, in_memory = (math.log(ratio, nodes) for ratio in (seconds, memory))
    return [
        *(
            Figure(f"Drag and gradient, {n:,.0f} nodes", f"{t:.2f} s, {k:.0f} sweeps, {mb:.0f} MB")
            for n, k, t, mb in runs
        ),
        Figure("Sweeps over those sizes", f"{sweeps - 1:+.0%}"),
        Figure("Time over those sizes", f"N^{in_time:.2f}"),
        Figure("Memory over those sizes", f"N^{in_memory:.2f}"),
    ]
