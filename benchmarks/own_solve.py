"""A gradient against the user's own solve.

The three programs in ``benchmarks/programs`` are wrapped by naming their variables. Our time is
that of ``load`` and a gradient from the first state, at the default tolerance and with every check.
The program's is that of ``gfortran -O2``, with its own tolerance as loose as gives the response to
1e-8. A product is one with the transpose at a frozen state, as Python sees it, and a step is a pass
of the original. Memory is what Python allocates and what the solver's process gains during the
gradient, in states. Runs of over 3 s are timed once.
"""

from __future__ import annotations

import subprocess
import tempfile
import time
import tracemalloc
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from figures import Figure, medians, solver_peak

import fpsens

_FOLDER = Path(__file__).parent / "programs"
_ACCURACY = 1e-8
#: The programs' own tolerance while they are wrapped, which does not limit ours.
_LOOSE = 1e-5
#: A program that takes more seconds is timed once.
_LONG = 3.0


class Program(NamedTuple):
    file: str
    design: list[str]
    response: str


_RELAXATION = Program("relaxation.f", ["cond", "beta", "film", "power"], "tmean")
_SIMPLE = Program("simple.f90", ["viscosity", "lid"], "energy")
_MULTISTAGE = Program("multistage.f90", ["mach", "height"], "lift")
#: A name, a program, and its input before the tolerance.
_CASES = [
    ("Point relaxation", _RELAXATION, "65 1.4"),
    ("Point relaxation", _RELAXATION, "205 1.4"),
    ("Point relaxation, over-relaxed", _RELAXATION, "205 1.97"),
    ("SIMPLE", _SIMPLE, "20"),
    ("SIMPLE", _SIMPLE, "34"),
    ("SIMPLE", _SIMPLE, "108"),
    ("Explicit multistage", _MULTISTAGE, "10"),
    ("Explicit multistage", _MULTISTAGE, "34"),
]


def _own_run(program: Path, settings: str, tolerance: float) -> tuple[int, float]:
    """Its passes and its response."""
    given = f"{settings} {tolerance}\n"
    done = subprocess.run([program], input=given, capture_output=True, text=True, check=True)
    passes, response = done.stdout.split()
    return int(passes), float(response)


def _like_accuracy(program: Path, settings: str, exact: float) -> tuple[float, int, float]:
    """A tolerance that just gives the accuracy, and the passes and the seconds that it takes."""
    tolerance = _LOOSE / 10
    for _ in range(8):
        began = time.perf_counter()
        passes, response = _own_run(program, settings, tolerance)
        if (error := abs(response / exact - 1)) <= _ACCURACY:
            return tolerance, passes, time.perf_counter() - began
        tolerance *= 0.8 * _ACCURACY / error
    raise RuntimeError(f"{program.name} does not come to our value.")


def _memory(folder: Path) -> tuple[fpsens.Problem, fpsens.Result, float]:
    problem = fpsens.load(folder)
    before = solver_peak()
    tracemalloc.start()
    result = fpsens.gradient(problem, problem.x0)
    peak = tracemalloc.get_traced_memory()[1] + solver_peak() - before
    tracemalloc.stop()
    return problem, result, peak / result.state.nbytes


def _figure(name: str, program: Program, settings: str, scratch: Path) -> Figure:
    source, own, folder = _FOLDER / program.file, scratch / "own", scratch / "built"
    subprocess.run(["gfortran", "-O2", "-std=legacy", source, "-o", own], cwd=scratch, check=True)
    (stdin := scratch / "input").write_text(f"{settings} {_LOOSE}\n")
    options = {"design": program.design, "responses": [program.response], "stdin": stdin}
    fpsens.wrap([source], folder=folder, **options)
    problem, result, states = _memory(folder)
    tolerance, passes, once = _like_accuracy(own, settings, result.value)

    def gradient() -> None:
        fpsens.gradient(loaded := fpsens.load(folder), loaded.x0)

    jacobian, v = problem.linearize(result.state, problem.x0), np.ones(len(result.state))
    work = {
        "ours": gradient,
        "own": partial(_own_run, own, settings, tolerance),
        "products": lambda: [jacobian.apply_transpose(v) for _ in range(50)],
    }
    if once > _LONG:
        del work["own"]
    seconds = {"own": once} | (medians(work, 1, warm=False) if once > _LONG else medians(work, 3))
    product = seconds["products"] / 50 / (seconds["own"] / passes)
    return Figure(
        f"{name}, {len(v):,} unknowns",
        f"{seconds['ours'] / seconds['own']:.2g} times its {passes:,} steps "
        f"({seconds['ours']:.2g} s, {result.sweeps:,} sweeps); a product is {product:.1f} steps; "
        f"memory {states:.0f} states",
    )


def measure(quick: bool) -> list[Figure]:
    with tempfile.TemporaryDirectory() as scratch:
        return [_figure(*case, Path(scratch)) for case in _CASES[: 1 if quick else None]]
