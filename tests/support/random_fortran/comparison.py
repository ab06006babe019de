"""Build many programs as one solver, and hold each against its original."""

import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import fpsens

from .programs import COMMON

_FORTRAN = Path(__file__).parent / "fortran"
_QUAD = ["-freal-4-real-16", "-freal-8-real-16", "-std=legacy", "-w"]
_RANDOM = np.random.default_rng(0)
_DIRECTION, _POINTS = _RANDOM.uniform(0.5, 1, 7), _RANDOM.uniform(-1, 1, (150, 7))
#: Beyond this size of a derivative, rounding in double precision may exceed the tolerance.
_WILD, _TOLERANCE = 1e5, 1e-8


@dataclass(frozen=True)
class Outcome:
    #: "right", "wrong", "refused" (with file, line and cause) or "failed" (in any other way).
    verdict: str
    detail: str = ""
    points: int = 0


def compare(programs, folder, flags=()):
    """The outcome for each program, by its seed. One that stops the build is taken out."""
    sources = _written(programs, folder)
    try:
        problem = fpsens.wrap(sources, check=False, flags=flags)
    except Exception as error:
        placed = isinstance(error, fpsens.BuildError) and re.match(r"p(\d+)\.\w+, line", str(error))
        outcome = Outcome("refused" if placed else "failed", f"{type(error).__name__}: {error}")
        if named := placed or re.search(r"SUBROUTINE (?:P|IN)(\d+)_", str(error)):
            rest = [p for p in programs if p.seed != int(named[1])]
            return {int(named[1]): outcome} | (compare(rest, folder, flags) if rest else {})
        if len(programs) == 1:
            return {programs[0].seed: outcome}
        return compare(programs[::2], folder, flags) | compare(programs[1::2], folder, flags)
    table = _reference(programs, folder)
    return {p.seed: _judged(problem, p.seed, table[table[:, 0] == p.seed, 1:]) for p in programs}


def _written(programs, folder):
    uses = "".join(f"use m{p.seed}\n" for p in programs if p.modern)
    cases = "".join(f"case ({p.seed})\ncall p{p.seed}(z, x(1), y(1))\n" for p in programs)
    adapter = (_FORTRAN / "adapter.txt").read_text().format(uses=uses, cases=cases)
    files = {p.file: p.text for p in programs} | {"both.inc": COMMON, "adapter.f90": adapter}
    shutil.copytree(_FORTRAN, folder, dirs_exist_ok=True)
    for name, text in files.items():
        (folder / name).write_text(text)
    return [folder / name for name in ("old.f", "modern.f90", *files) if name != "both.inc"]


def _reference(programs, folder):
    """A row for each point: the seed, the point's number, the value and the derivatives."""

    def gfortran(*words):
        done = subprocess.run(["gfortran", *words], cwd=folder, capture_output=True, text=True)
        assert not done.returncode, done.stderr

    old = ["old.f", *(p.file for p in programs if not p.modern)]
    modern = ["modern.f90", *(p.file for p in programs if p.modern), "adapter.f90"]
    traced = ["-c", *_QUAD, "-fsanitize-coverage=trace-pc"]
    gfortran(*traced, "-fno-automatic", *old)
    gfortran(*traced, *modern)
    objects = [f"{Path(name).stem}.o" for name in [*old, *modern]]
    gfortran("reference.f90", "branches.c", *objects, "-o", "reference")
    numbers = " ".join(f"{value:.36e}" for value in [*_DIRECTION, *_POINTS.flat])
    given = "\n".join([numbers, *(str(p.seed) for p in programs), ""])
    printed = subprocess.check_output([folder / "reference"], input=given, text=True)
    return np.loadtxt(printed.splitlines(), ndmin=2)


def _judged(problem, seed, rows):
    rows = rows[np.abs(rows[:, 1:]).max(axis=1) < _WILD]
    for number, value, *rest in rows:
        slopes, bends = np.split(np.array(rest), 2)
        expected = {
            "value": value,
            "tangent": slopes @ _DIRECTION,
            "value of the rewriting": value,
            "adjoint": slopes,
            "second adjoint": bends,
        }
        try:
            found = _computed(problem, seed, _POINTS[int(number)])
        except fpsens.SolverError as error:
            return Outcome("failed", f"At point {number:.0f}: {error}")
        limit = _TOLERANCE * (1 + np.abs(rest).max())
        for (name, right), ours in zip(expected.items(), found, strict=True):
            if not np.all(np.abs(ours - right) <= limit):
                return Outcome("wrong", f"The {name} at point {number:.0f} is {ours}, not {right}.")
    return Outcome("right", points=len(rows))


def _computed(problem, seed, point):
    z, x, none, one = point[:6], np.array([point[6], seed]), np.zeros(6), np.ones(1)
    dz, dx = _DIRECTION[:6], np.array([_DIRECTION[6], 0])
    return (
        problem.response(z, x)[0],
        problem.response_tangent(z, x, dz, dx)[0],
        # The tangent code computes the value too, from the rewritten statements.
        problem._solver.worker.y[0, 0],
        np.concatenate(problem.adjoint(z, x, none, one))[:7],
        np.concatenate(problem.second_adjoint(z, x, none, one, dz, dx, none))[:7],
    )
