"""The problem that `wrap` and `load` return for a whole program."""

from __future__ import annotations

import hashlib
import math
import os
import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_design
from ...checking.report import CheckReport
from ...compiler.passes.allocation import MISFITS
from ...errors import InputError, SolverError
from ...problem import Array, BatchedLinearization, Linearization, Problem
from ...result import Result
from ..plan import Planned
from ..process.launch import Launch
from ..vectors import checked_vectors
from .comparison import compare_runs
from .layout import Outgrown
from .stepper import Stepper

_T = TypeVar("_T")
#: Differences go to and fro between a design and its neighbours, each of which has a process.
_DESIGNS = 4


class WholeProgram(Problem):
    """The user's program, set up anew in a process of its own for each design."""

    #: For `check`: a design variable that has no effect here has none in the program either.
    _runs_its_set_up = True
    #: For the history: a response costs passes and the program's end.
    _has_dear_response = True

    def __init__(
        self,
        planned: Planned,
        launch: Launch,
        design_names: Sequence[str] | None = None,
        response_names: Sequence[str] | None = None,
    ) -> None:
        planned = planned.on_rank(launch.group.rank)
        self._planned, self._launch, self._plan = planned, launch, planned.plan
        self.x0 = np.array(self._plan.x0)
        self.design_names = _renamed(self._plan.design_names, design_names, "design_names")
        self.response_names = _renamed(self._plan.response_names, response_names, "response_names")
        #: FILE:LINE of the iteration.
        self.loop = self._plan.place
        #: What a careful user should know about this program.
        self.notes = tuple(self._plan.notes)
        self._steppers: dict[bytes, Stepper] = {}
        assert self._plan.schedule
        self._in_use = {int(leaf): runs for leaf, runs in self._plan.schedule.in_use.items()}
        self._lock, self._process = threading.Lock(), os.getpid()
        self._lengths = {"x": len(self.x0), "y": len(self.response_names)}
        self._first = self.initial_state(self.x0)
        self._lengths["z"] = len(self._first)

    def __repr__(self) -> str:
        sizes = ", ".join(f"n{letter} = {self._lengths[letter]}" for letter in "zxy")
        return f"<wrapped program, loop at {self._plan.place}: {sizes}>"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_steppers": {}, "_lock": None, "_process": 0}

    def _checked(self, letters: str, *vectors: Array) -> list[Array]:
        return checked_vectors(self._lengths, letters, vectors)

    def _at(self, x: Array, work: Callable[[Stepper], _T], z: Array | None = None) -> _T:
        if self._process != os.getpid():
            # A fork may have copied the lock while another thread held it.
            self._lock, self._process = threading.Lock(), os.getpid()
        with self._lock, np.errstate(all="ignore"):
            while True:
                try:
                    return self._with_scratch(x, work, z)
                except Outgrown as outgrown:
                    kept = self._in_use.keys() - outgrown.leaves
                    self._in_use = {leaf: self._in_use[leaf] for leaf in kept}

    def _with_scratch(self, x: Array, work: Callable[[Stepper], _T], z: Array | None) -> _T:
        try:
            return work(self._stepper(x))
        except SolverError as error:
            if z is None or not any(reason in str(error) for reason in MISFITS):
                raise
        # Derivatives find their scratch arrays only where values have been computed before.
        (stepper := self._stepper(x)).response(z)
        return work(stepper)

    def _stepper(self, x: Array) -> Stepper:
        stepper = self._steppers.pop(key := x.tobytes(), None)
        if stepper is None or not stepper.session.process.usable:
            if len(self._steppers) >= _DESIGNS:
                self._steppers.pop(next(iter(self._steppers))).session.process.close()
            stepper = Stepper(
                self._planned.program, self._launch, self._plan, x.copy(), self._in_use
            )
        self._steppers[key] = stepper
        return stepper

    def initial_state(self, x: Array) -> Array:
        return self._at(self._checked("x", x)[0], lambda stepper: stepper.first_state.copy())

    def initial_state_tangent(self, x: Array, dx: Array) -> Array:
        x, dx = self._checked("xx", x, dx)
        return self._at(x, lambda stepper: stepper.first_state_tangent(dx))

    def initial_state_adjoint(self, x: Array, zbar: Array) -> Array:
        x, zbar = self._checked("xz", x, zbar)
        return self._at(x, lambda stepper: stepper.pulled_back(stepper.as_memory(zbar)))

    def initial_state_second_adjoint(self, x: Array, zbar: Array, dx: Array) -> Array:
        x, zbar, dx = self._checked("xzx", x, zbar, dx)
        return self._at(x, lambda s: s.pulled_back(s.as_memory(zbar), dx, s.as_memory(0 * zbar)))

    def residual(self, z: Array, x: Array) -> Array:
        z, x = self._checked("zx", z, x)
        return z - self._at(x, lambda stepper: stepper.step(z))

    def response(self, z: Array, x: Array) -> Array:
        z, x = self._checked("zx", z, x)
        return self._at(x, lambda stepper: stepper.response(z))

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        z, x, dz, dx = self._checked("zxzx", z, x, dz, dx)
        return dz - self._at(x, lambda stepper: stepper.step_tangent(z, dz, dx), z)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        z, x, dz, dx = self._checked("zxzx", z, x, dz, dx)
        return self._at(x, lambda stepper: stepper.response_tangent(z, dz, dx), z)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        z, x, wbar, ybar = self._checked("zxzy", z, x, wbar, ybar)
        return wbar + self._at(x, lambda stepper: stepper.backward(z, -wbar, ybar, (), False), z)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        z, x, wbar, ybar = self._checked("zxzy", z, x, wbar, ybar)

        def both(stepper: Stepper) -> tuple[Array, Array]:
            whole = stepper.backward(z, -wbar, ybar, (), True)
            return wbar + stepper.state_of(whole), stepper.pulled_back(stepper.as_parameters(whole))

        return self._at(x, both, z)

    def state_second_adjoint(self, *arguments: Array) -> Array:
        z, x, wbar, ybar, dz, dx, dwbar = self._checked("zxzyzxz", *arguments)
        tangents = dz, dx, -dwbar
        return dwbar + self._at(x, lambda s: s.backward(z, -wbar, ybar, tangents, False), z)

    def second_adjoint(self, *arguments: Array) -> tuple[Array, Array]:
        z, x, wbar, ybar, dz, dx, dwbar = self._checked("zxzyzxz", *arguments)

        def both(stepper: Stepper) -> tuple[Array, Array]:
            moved = stepper.backward(z, -wbar, ybar, (dz, dx, -dwbar), True)
            whole = stepper.backward(z, -wbar, ybar, (), True)
            weights = map(stepper.as_parameters, (whole, moved))
            return dwbar + stepper.state_of(moved), stepper.pulled_back(
                next(weights), dx, next(weights)
            )

        return self._at(x, both, z)

    def linearize(self, z: Array, x: Array) -> Linearization:
        return _Jacobian(self, *(vector.copy() for vector in self._checked("zx", z, x)))

    def _variable_at(self, entry: int) -> str:
        """For the engine's messages."""
        leaf = self._at(self.x0, lambda stepper: stepper.leaf_at(entry))
        return f"in {self._plan.leaves[leaf].description}"

    def identity(self) -> str:
        """From what the program does and is given, which outlasts rebuilds."""
        seen = self.x0, self._first, np.array(self._plan.y0)
        # To a few digits only: another machine's exp may round differently.
        sums = [f"{np.abs(vector) @ np.linspace(1, 2, len(vector)):.8e}" for vector in seen]
        words = [*sums, *self.design_names, *self.response_names, self._launch.inputs.fingerprint()]
        return "wrapped " + hashlib.sha256(" ".join(words).encode()).hexdigest()

    def check_against_program(self, x: ArrayLike | None = None) -> CheckReport:
        """Compare values and first derivatives with whole runs of the user's own code."""
        return self._compared(self, as_design(self, x))

    def _compared(self, problem: Problem, x: Array) -> CheckReport:
        """``problem`` is this one, or on ranks the part that it is in."""
        return CheckReport(tuple(compare_runs(problem, self._planned, self._launch, x)))

    def variables(self, result: Result) -> dict[str, Array]:
        """The variables of the loop at a result's state, by their names and in their shapes.

        They are as a pass leaves them, before the program's end changes anything.
        """
        if not isinstance(result, Result):
            raise InputError(f"Expected a Result, not {result!r:.60}.")
        return self._variables(*self._checked("zx", result.state, result.x))

    def _variables(self, z: Array, x: Array) -> dict[str, Array]:
        def named(stepper: Stepper) -> dict[str, Array]:
            session = stepper.session
            parts, found = session.split(stepper.memory_after_step(z)), {}
            for name in self._plan.names:
                values = session.layout.as_declared(name.leaf, parts[name.leaf])[name.offset :]
                if name.shape is not None:
                    found[name.name] = values[: math.prod(name.shape)].reshape(
                        name.shape, order="F"
                    )
                elif len(values):
                    found[name.name] = _shaped(values, session.shapes[name.leaf])
            return found

        return self._at(x, named)


class _Jacobian(BatchedLinearization):
    problem: WholeProgram

    def multiply(self, v: Array, transposed: bool, roots: Sequence[float] = ()) -> Array:
        problem, z = self.problem, self.z
        (v,) = problem._checked("z", v)
        return problem._at(self.x, lambda stepper: stepper.multiply(z, v, transposed, roots), z)

    def work(self) -> int:
        return self.problem._at(self.x, lambda stepper: stepper.session.process.recorded())


def _renamed(own: Sequence[str], given: Sequence[str] | None, option: str) -> tuple[str, ...]:
    if given is not None and len(given) != len(own):
        raise InputError(f"{option} has {len(given)} names, but there are {len(own)} entries.")
    return tuple(given or own)


def _shaped(values: Array, inner: Sequence[int]) -> Array:
    """A component of an array of structures has that array's elements along its first axis."""
    count, rest = divmod(len(values), math.prod(inner) or 1)
    if rest:
        return values
    if count == 1:
        return values.reshape(inner, order="F")
    return np.moveaxis(values.reshape((*inner, count), order="F"), -1, 0)
