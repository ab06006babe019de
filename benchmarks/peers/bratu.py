"""The Bratu problem at u = 2 in Fortran, and its exact answer by direct solves."""

from __future__ import annotations

import ctypes
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import fpsens
from fpsens.problem import Array
from fpsens.tapenade.differentiate import Job, differentiate
from fpsens.tapenade.locate import find_tapenade

FOLDER = Path(__file__).parent
SIGMA, WALL = 1e-3, 2.0
#: The relative error of value and gradient that every contender must reach.
ACCURACY = 1e-8


@dataclass(frozen=True)
class Answer:
    value: float
    gradient: Array

    def error(self, value: float, gradient: Array) -> float:
        """The larger of the two relative errors; infinite for NaN."""
        off = np.abs(np.asarray(gradient) - self.gradient).max() / np.abs(self.gradient).max()
        return float(np.nan_to_num(np.max([abs(value / self.value - 1), off]), nan=np.inf))


def exact(n: int) -> Answer:
    """Newton's method and the implicit function theorem, with sparse LU factors."""
    h, angle = 1 / n, 2 * np.pi * np.arange(n) / n
    ring = np.roll(np.eye(n), 1, axis=0)
    across = np.eye(n - 1, k=1) + np.eye(n - 1, k=-1) - 4 * np.eye(n - 1)
    stencil = sparse.kronsum(sparse.csr_array(ring + ring.T), sparse.csr_array(across))
    walls, y, seed = np.zeros((3, n * (n - 1)))
    walls[:n], walls[-n:] = np.sin(angle), WALL
    for _ in range(12):
        factors = splu(sparse.csc_array(stencil + sparse.diags_array(h * h * np.exp(y))))
        y -= factors.solve(stencil @ y + walls + h * h * np.exp(y))
    miss = (y[:n] - np.sin(angle)) / h - 4 - np.cos(angle)
    seed[:n] = 2 * miss
    gradient = 2 * SIGMA * h * WALL - factors.solve(seed, "T")[-n:]
    return Answer(h * miss @ miss + SIGMA * WALL**2, gradient)


def _sources(n: int, folder: Path) -> list[Path]:
    grid = folder / "grid.f90"
    grid.write_text(f"module grid\n  integer, parameter :: n = {n}\nend module grid\n")
    return [grid, FOLDER / "jacobi.f90"]


def wrapped(n: int) -> fpsens.Problem:
    """The plain Jacobi step, given to `fpsens.wrap` with its default settings."""
    with tempfile.TemporaryDirectory() as scratch:
        return fpsens.wrap([*_sources(n, Path(scratch)), FOLDER / "jacobi_adapter.f90"])


_ENTRY = """\
subroutine reverse(steps, u, f, ub) bind(c)
  use grid, only: n
  use jacobi_b, only: whole_loop_b
  integer, value :: steps
  double precision :: u(n), f, ub(n), fb
  fb = 1
  ub = 0
  call whole_loop_b(steps, u, ub, f, fb)
end subroutine
"""


def whole_loop(n: int) -> Callable[[int], Array]:
    """steps -> gradient, by Tapenade's reverse mode through that many iterations."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        sources = _sources(n, folder)
        job = Job("adjoint", ["jacobi.whole_loop(f)/(u)"], "_b")
        files = differentiate(find_tapenade(), job, sources).files | {"entry.f90": _ENTRY}
        for name, text in files.items():
            (folder / name).write_text(text)
        stack = FOLDER.parents[1] / "fortran" / "runtime" / "stack.c"
        flags = ["-O3", "-march=native", "-flto", "-shared", "-fPIC", "-o", "loop.so"]
        subprocess.run(["gfortran", *flags, sources[0], *files, stack], cwd=folder, check=True)
        reverse = ctypes.CDLL(str(folder / "loop.so")).reverse
    reverse.argtypes = [ctypes.c_int, *[np.ctypeslib.ndpointer(np.float64)] * 3]

    def gradient(steps: int) -> Array:
        reverse(steps, np.full(n, WALL), np.zeros(1), found := np.zeros(n))
        return found

    return gradient
