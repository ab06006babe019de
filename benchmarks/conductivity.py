"""A gradient of Conductivity, up to a million unknowns.

The default synthetic case at its true design, from a zero state, to 1e-8, with the multigrid set-up
included. Memory is the peak of a fresh process that builds the problem and takes one gradient, less
that of the same at n = 8.
"""

from __future__ import annotations

import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from figures import Figure, medians

import fpsens
from fpsens.problems import Conductivity


def _gradient(problem: Conductivity) -> fpsens.Result:
    return fpsens.gradient(problem, problem.truth)


def _peak_bytes(n: int) -> int:
    _gradient(Conductivity(n))
    # getrusage would report the peak of the process that started this one.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def measure(quick: bool) -> list[Figure]:
    sizes = (32, 64, 128) if quick else (128, 256, 512, 1024)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        base, *peaks = pool.map(_peak_bytes, (8, *sizes))
    problems = {str(n): Conductivity(n) for n in sizes}
    seconds = medians({n: partial(_gradient, p) for n, p in problems.items()}, 1 if quick else 5)
    figures, costs = [], []
    for n, peak in zip(sizes, peaks, strict=True):
        time, memory = seconds[str(n)], max(peak - base, 1)
        costs.append((time / n**2, memory / n**2))
        measured = (
            f"{time:.3g} s ({1e6 * time / n**2:.2f} us a cell), "
            f"{memory / 1e6:.0f} MB ({memory / n**2:.0f} B a cell), "
            f"{_gradient(problems[str(n)]).sweeps} sweeps"
        )
        figures.append(Figure(f"Gradient at n = {n}", measured))
    for name, fine, coarse in zip(("Time", "Memory"), costs[-1], costs[-3], strict=True):
        work = f"{name} per cell, n = {sizes[-1]} over n = {sizes[-3]}"
        figures.append(Figure(work, f"{fine / coarse:.2f}"))
    return figures
