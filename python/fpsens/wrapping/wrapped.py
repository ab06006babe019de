"""The problem that `wrap` and `load` return."""

from __future__ import annotations

import hashlib
import os
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..compiler.passes.allocation import MISFITS
from ..errors import InputError, SolverError
from ..problem import Array, BatchedLinearization, Linearization, Preconditioner, Problem
from .diagnosis import diagnose
from .process.launch import Inputs, Launch
from .process.solver import Compiled, Solver
from .vectors import checked_vectors

_T = TypeVar("_T")


class Wrapped(Problem):
    """The user's Fortran, running in a process of its own that is replaced whenever it stops."""

    def __init__(
        self,
        compiled: Compiled,
        launch: Launch,
        design_names: Sequence[str] | None = None,
        response_names: Sequence[str] | None = None,
    ) -> None:
        self._compiled, self._launch = compiled, launch
        solver = Solver(compiled, launch)
        self._z0, self._x0 = solver.z0, solver.x0
        self.x0 = solver.x0.copy()
        self.design_names = _names(design_names, "x", len(self.x0), "design_names")
        self.response_names = _names(
            response_names, "y", solver.worker.y.shape[1], "response_names"
        )
        self._solver: Solver | None = solver
        self._lock, self._process = threading.Lock(), os.getpid()

    def __repr__(self) -> str:
        sizes = len(self._z0), len(self._x0), len(self.response_names)
        return "<wrapped solver: nz = {}, nx = {}, ny = {}>".format(*sizes)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_solver": None, "_lock": None, "_process": 0}

    def _checked(self, letters: str, *vectors: Array) -> list[Array]:
        lengths = {"z": len(self._z0), "x": len(self._x0), "y": len(self.response_names)}
        return checked_vectors(lengths, letters, vectors)

    def _call(self, method: Callable[..., _T], letters: str, *vectors: Array) -> _T:
        return self._call_unchecked(method, *self._checked(letters, *vectors))

    def _call_unchecked(self, method: Callable[..., _T], *arrays: Any) -> _T:
        if self._process != os.getpid():
            # A fork may have copied the lock while another thread held it.
            self._lock, self._process = threading.Lock(), os.getpid()
        with self._lock:
            if self._solver is None or not self._solver.worker.usable:
                self._solver = self._restarted()
            try:
                return method(self._solver, *arrays)
            except SolverError as error:
                if not any(reason in str(error) for reason in MISFITS):
                    raise
            # This call takes a branch that the warm-up did not. A new process warms up here.
            self._solver = self._restarted()
            return method(self._solver, *arrays)

    def _restarted(self) -> Solver:
        solver = Solver(self._compiled, self._launch)
        now, before = (
            (z.shape, x.tobytes()) for z, x in ((solver.z0, solver.x0), (self._z0, self._x0))
        )
        if self._launch.group.any(now != before):
            raise SolverError(
                "fps_init has run again, in a new process, and gave other sizes or another design. "
                f"If it reads files in {self._launch.folder} that have changed, wrap or load it "
                "again."
            )
        return solver

    def initial_state(self, x: Array) -> Array:
        return self._z0.copy()

    def residual(self, z: Array, x: Array) -> Array:
        return self._call(Solver.residual, "zx", z, x)

    def response(self, z: Array, x: Array) -> Array:
        return self._call(Solver.response, "zx", z, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._call(Solver.residual_tangent, "zxzx", z, x, dz, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._call(Solver.response_tangent, "zxzx", z, x, dz, dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self._call(Solver.adjoint, "zxzy", z, x, wbar, ybar)

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        return self._call(Solver.adjoint, "zxzyzxz", z, x, wbar, ybar, dz, dx, dwbar)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        if not self._compiled.has_preconditioner:
            return super().preconditioner(z, x, w, previous)
        return _UsersPreconditioner(self, z.copy(), x.copy())

    def linearize(self, z: Array, x: Array) -> Linearization:
        if not self._compiled.can_freeze:
            return super().linearize(z, x)
        return _Jacobian(self, *(vector.copy() for vector in self._checked("zx", z, x)))

    def identity(self) -> str:
        """From what the solver does, which outlasts rebuilds and shows the data it has read."""
        seen = [
            np.array([len(self._z0), len(self._x0), len(self.response_names)]),
            self._z0,
            self._x0,
        ]
        for distance in (1e-3, 2e-2):
            z, x = (_moved(vector, distance) for vector in (self._z0, self._x0))
            with suppress(SolverError):
                seen += [self.residual(z, x), self.response(z, x)]
        # To a few digits only: another machine's exp may round differently.
        sums = (np.abs(vector) @ np.linspace(1, 2, len(vector)) for vector in seen)
        words = [f"{s:.8e}" for s in sums]
        # Input may choose a branch that these few points do not take.
        if (given := replace(self._launch.inputs, files={}, folders=())) != Inputs():
            words.append(given.fingerprint())
        return "wrapped " + hashlib.sha256(" ".join(words).encode()).hexdigest()

    def _files_used(self) -> tuple[set[str], set[str]]:
        """Those that set-up, a step and the response open, and those that they read."""
        with suppress(SolverError):
            self.residual(self._z0, self._x0)
            self.response(self._z0, self._x0)
        opened, read = self._call_unchecked(lambda solver: solver.worker.files())
        return self._launch.group.union(opened), self._launch.group.union(read)

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        return self._diagnosed(self, z, x)

    def _diagnosed(self, problem: Problem, z: Array, x: Array) -> dict[str, str]:
        """``problem`` is this one, or on ranks the part that it is in."""
        return diagnose(problem, self._compiled, replace(self._launch, echo=False), z, x)


def _moved(vector: Array, distance: float) -> Array:
    return vector + distance * np.where(vector, vector, 1) * np.linspace(0.5, 1, len(vector))


class _Jacobian(BatchedLinearization):
    problem: Wrapped

    def multiply(self, v: Array, transposed: bool, roots: Sequence[float] = ()) -> Array:
        (v,) = self.problem._checked("z", v)
        return self.problem._call_unchecked(Solver.multiply, self.z, self.x, v, transposed, roots)

    def work(self) -> int:
        return self.problem._call_unchecked(lambda solver: solver.worker.recorded)


class _UsersPreconditioner(Preconditioner):
    """fps_precondition at one state and design."""

    def __init__(self, problem: Wrapped, z: Array, x: Array) -> None:
        self._problem, self._at = problem, (z, x)

    def apply(self, w: Array) -> Array:
        return self._problem._call(Solver.precondition, "zxz", *self._at, w)

    def apply_transpose(self, zbar: Array) -> Array:
        return self._problem._call(Solver.precondition_transpose, "zxz", *self._at, zbar)


def checked_names(names: Any, option: str) -> tuple[str, ...] | None:
    if names is None:
        return None
    listed = [names] if isinstance(names, str) else list(names) if np.iterable(names) else [names]
    if not all(isinstance(n, str) and n for n in listed) or len(set(listed)) < len(listed):
        raise InputError(f"{option} must be different, non-empty strings, not {names!r:.60}.")
    return tuple(listed)


def _names(given: Sequence[str] | None, letter: str, count: int, option: str) -> tuple[str, ...]:
    if given is not None and len(given) != count:
        raise InputError(
            f"{option} has {len(given)} names, but fps_sizes gives n{letter} = {count}."
        )
    return tuple(given or (f"{letter}({number})" for number in range(1, count + 1)))
