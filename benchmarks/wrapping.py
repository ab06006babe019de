"""What wrapping costs: the first build, a cached one, and the memory of a long gradient."""

from __future__ import annotations

import os
import tempfile
import time
import tracemalloc
from pathlib import Path
from unittest import mock

from figures import Figure, medians, solver_peak

import fpsens
from fpsens.tapenade.locate import find_tapenade

_EXAMPLE = Path(__file__).parents[1] / "examples" / "legacy"
_SOURCES = [_EXAMPLE / "plate.f", _EXAMPLE / "adapter.f"]


def _memory(problem: fpsens.Problem, iterations: int) -> tuple[int, int]:
    """The peak memory of Python and of the solver's process."""
    plain = {"schedule": "piggyback", "accelerate": False, "tol": 0, "strict": False}
    tracemalloc.start()
    fpsens.gradient(problem, problem.x0, "y(1)", max_iter=iterations, **plain)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak, solver_peak()


def measure(quick: bool) -> list[Figure]:
    home = str(find_tapenade().home)
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, FPSENS_CACHE=cache, TAPENADE_HOME=home),
    ):
        begin = time.perf_counter()
        fpsens.wrap(_SOURCES)
        first = time.perf_counter() - begin
        cached = medians({"cached": lambda: fpsens.wrap(_SOURCES)})["cached"]
        problem = fpsens.wrap(_SOURCES)
    many = 1000 if quick else 10_000
    _memory(problem, 10)
    short, long = _memory(problem, 100), _memory(problem, many)
    in_python, in_solver = ((b - a) / (many - 100) for a, b in zip(short, long, strict=True))
    state = problem.initial_state(problem.x0).nbytes
    return [
        Figure("First build of examples/legacy, with its checks", f"{first:.1f} s"),
        Figure("The same build from the cache", f"{cached:.3f} s"),
        Figure(
            f"Growth of the solver's memory in a gradient, from 100 to {many:,} iterations",
            f"{in_solver:.0f} bytes an iteration",
        ),
        Figure(
            "Growth of Python's memory in that gradient, which keeps the convergence history",
            f"{in_python:.0f} bytes an iteration; one state has {state:,}",
        ),
    ]
