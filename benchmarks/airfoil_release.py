"""The Euler solver against the first release.

The drag and its gradient to 1e-8 at Mach 0.8 and 1.25 degrees, from the free stream. Commit efec1d5
and this tree each have a process of their own, and take turns on one core; the figures are medians
of processor time. ``FPSENS_RELEASED_PYTHON`` names the Python of an environment with that commit
installed. The first mesh is SU2's NACA 0012, if ``FPSENS_TEST_DATA`` names a folder with
``meshes/mesh_NACA0012_inv.su2``.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack

import numpy as np
from airfoil import su2_mesh
from figures import Figure

# Answers each line of its input with the sweeps and the seconds of one run.
_RUNNER = """
import sys, time
import fpsens
from fpsens.problems import Airfoil
wing = Airfoil({source!r}, cells={cells})
for _ in sys.stdin:
    begin = time.process_time()
    sweeps = fpsens.gradient(wing, weights="drag").sweeps
    print(sweeps, time.process_time() - begin, flush=True)
"""


def measure(quick: bool) -> list[Figure]:
    if not (released := os.environ.get("FPSENS_RELEASED_PYTHON")):
        return [Figure("Against commit efec1d5", "not measured: FPSENS_RELEASED_PYTHON is not set")]
    cases = [("naca0012", 48, 1)] if quick else [("naca0012", 112, 9), ("naca0012", 364, 1)]
    su2 = None if quick else su2_mesh()
    return [_compared(released, *case) for case in [*([(su2, None, 15)] if su2 else []), *cases]]


def _compared(released: str, source: str, cells: int | None, repeats: int) -> Figure:
    code = _RUNNER.format(source=source, cells=cells)
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        runners = [
            stack.enter_context(
                subprocess.Popen(
                    [python, "-c", code],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    cwd=folder,
                    text=True,
                )
            )
            for python in (released, sys.executable)
        ]
        runs = [[_one_run(runner) for runner in runners] for _ in range(repeats + 1)]
    (old_sweeps, old), (sweeps, new) = np.median(runs[1:], axis=0)
    return Figure(
        f"O-grid of {cells} cells" if cells else "SU2's mesh",
        f"{old / new:.2f} times as fast ({old:.2f} and {new:.2f} s; "
        f"{old_sweeps:.0f} and {sweeps:.0f} sweeps)",
    )


def _one_run(runner: subprocess.Popen[str]) -> list[float]:
    assert runner.stdin and runner.stdout
    print(file=runner.stdin, flush=True)
    return [float(word) for word in runner.stdout.readline().split()]
