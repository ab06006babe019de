"""Find, by experiment, the variable through which a wrapped solver sees more than z and x.

Each experiment evaluates one point after two different histories, in processes of its own. If the
results differ, the variables of one history go into the other one by one, to see which matter.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress

import numpy as np

from .._arguments import listed
from ..derivatives import solve
from ..errors import SolverError
from ..problem import Array, Problem
from .process.launch import Launch
from .process.solver import Compiled, Solver
from .process.worker import DESIGN, Watch

#: The bytes of each piece of each lasting variable.
Memory = dict[int, list[bytes]]
Point = tuple[Array, Array]
Probe = Callable[[Solver], Array]

_CARRIED, _LEFT, _ONCE = "no state outside z", "response reads only z and x", "nothing is set once"
DIAGNOSES = _CARRIED, _LEFT, _ONCE
_MOST_CALLS, _MOST_SECONDS = 1200, 1.0
_SEPARATE_DESIGNS = 16


def diagnose(
    problem: Problem, compiled: Compiled, launch: Launch, z: Array, x: Array
) -> dict[str, str]:
    findings = dict.fromkeys(DIAGNOSES, "")
    # Points far off show weak effects, but the solver may refuse them.
    for distance in (2e-2, 1e-5):
        with suppress(SolverError), np.errstate(all="ignore"):
            bench = _Bench(problem, compiled, launch, (z, x), distance)
            findings[_CARRIED] = bench.carried_state()
            findings[_LEFT] = bench.left_for_response()
            if not any(findings.values()):
                findings[_ONCE] = bench.set_in_first_call() or bench.set_in_init()
            break
    return findings


def _remember(solver: Solver) -> Memory:
    memory: Memory = {}
    for variable, address, size in solver.worker.storage():
        memory.setdefault(variable, []).append(solver.worker.peek(address, size))
    return memory


def _restore(solver: Solver, memory: Memory) -> None:
    pieces = {variable: iter(data) for variable, data in memory.items()}
    for variable, address, size in solver.worker.storage():
        data = next(pieces.get(variable, iter(())), None)
        if data is not None and len(data) == size:
            solver.worker.poke(address, data)


class _Bench:
    def __init__(
        self, problem: Problem, compiled: Compiled, launch: Launch, point: Point, distance: float
    ) -> None:
        self._problem, self._compiled, self._launch = problem, compiled, launch
        self._distance, self._routine = distance, f"fps_{compiled.form}"
        z, x = point
        self._group = launch.group
        random = np.random.default_rng(3)
        self._dx = np.where(x, np.abs(x), 1) * random.uniform(0.5, 1, len(x))
        sizes = np.where(z, np.abs(z), np.abs(z).max(initial=0) or 1)
        # Off the given state, whose zeros would hide a coefficient.
        self._here = z + distance * sizes * random.uniform(0.2, 1, len(z)), x
        self._away = z + distance * sizes * random.uniform(1, 2, len(z)), x + distance * self._dx
        self._solver = self._started(self._here)
        self._step(self._solver)
        self._usual = _remember(self._solver)

    def _differ(self, a: Array, b: Array) -> bool:
        """By more than the rounding of an inner iteration that starts from its last result."""
        sizes = np.abs(a) + np.abs(b)
        return self._group.any(np.abs(a - b) > 1e-13 * (sizes + 1e-2 * sizes.max(initial=0)))

    def _started(self, first: Point, watches: Sequence[Watch] = ()) -> Solver:
        solver = Solver(self._compiled, self._launch, watches=watches)
        solver.residual(*first)
        solver.response(*first)
        return solver

    def _step(self, solver: Solver) -> Array:
        w = solver.residual(*self._here)
        return self._here[0] - w if self._compiled.form == "step" else w

    def _response(self, solver: Solver) -> Array:
        return self._group.first(solver.response(*self._here))

    def _tangent(self, solver: Solver) -> Array:
        return solver.residual_tangent(*self._here, 0 * self._here[0], self._dx)

    def _after(self, memory: Memory, probe: Probe) -> Array:
        _restore(self._solver, memory)
        return probe(self._solver)

    def _culprits(self, other: Memory, probe: Probe) -> str:
        """The variables of another history that change what the probe gives; "" for none."""
        usual = self._after(self._usual, probe)
        if not self._differ(usual, self._after(other, probe)):
            return ""
        changed = sorted(self._group.union({v for v in other if other[v] != self._usual.get(v)}))
        alone = [
            v
            for v in changed
            if self._differ(usual, self._after(self._usual | {v: other.get(v, [])}, probe))
        ]
        return self._named(self._compiled.variables[v] for v in alone or changed)

    @staticmethod
    def _named(descriptions: Iterable[str]) -> str:
        # An include file declares one variable in many routines.
        names = list({text.rpartition(" (")[0]: text for text in descriptions}.values())
        return "; ".join(names[:6]) + ("; and more" if names[6:] else "")

    def _moved_away(self) -> Memory:
        _restore(self._solver, self._usual)
        self._solver.residual(*self._away)
        self._solver.response(*self._away)
        self._solver.residual(*self._away)
        return _remember(self._solver)

    def carried_state(self) -> str:
        before, away = self._after(self._usual, self._step), self._moved_away()
        if self._differ(before, self._after(self._usual, self._step)):
            names = self._named(self._compiled.unlisted) or "a file, a random number or a local"
        else:
            names = self._culprits(away, self._step) or self._counted()
        if names:
            return (
                f"{self._routine} carries state from one call to the next that is missing from z: "
                f"{names}. The derivatives would ignore it. Add it to z, or set it afresh from z "
                "and x in every call."
            )
        self._tangent(self._solver)
        if names := self._culprits(away, self._tangent):
            return (
                f"{self._routine} reuses a value for as long as x is unchanged, so the derivatives "
                f"do not see how it depends on x. That hangs on {names}. Compute it in every call."
            )
        return ""

    def _counted(self) -> str:
        """A counter may switch something on only after many calls, or in every tenth."""
        first, calls = self._after(self._usual, self._step), 0
        if not self._group.any(_remember(self._solver) != self._usual):
            return ""
        deadline = time.monotonic() + _MOST_SECONDS
        try:
            while calls < _MOST_CALLS and not self._differ(first, self._step(self._solver)):
                calls += 1
                if self._group.any(time.monotonic() > deadline):
                    return ""
        except SolverError:
            # It has its own limit on iterations, which is no business of this check.
            self._solver = self._started(self._here)
            return ""
        if calls == _MOST_CALLS:
            return ""
        _restore(self._solver, self._usual)
        for _ in range(calls + 1):
            self._step(self._solver)
        return self._culprits(_remember(self._solver), self._step)

    def left_for_response(self) -> str:
        names = self._culprits(self._moved_away(), self._response)
        return names and (
            f"fps_response reads something that {self._routine} or an earlier call left behind "
            f"outside z: {names}. Compute it in fps_response from z and x, or add it to z."
        )

    def _stale(self, other: Solver) -> str:
        self._step(other)
        memory = _remember(other)
        in_step = self._culprits(memory, self._step)
        return self._culprits(memory, self._response) or (
            in_step if in_step and self._moves_solution(memory) else ""
        )

    def _moves_solution(self, memory: Memory) -> bool:
        """False for a time step or a relaxation factor, which only change the way there."""

        def change(point: Point) -> float:
            usual, other = (
                self._after(history, lambda solver: solver.residual(*point))
                for history in (self._usual, memory)
            )
            return self._group.norm(other - usual)

        x = self._here[1]
        result = solve(self._problem, x, tol=1e-11, max_iter=3000, strict=False)
        nearby = result.state + self._away[0] - self._here[0]
        return not change((result.state, x)) <= 1e-7 * change((nearby, x))

    def set_in_first_call(self) -> str:
        names = self._stale(self._started(self._away))
        return names and (
            f"This is computed from x or z in the first call only, or only now and then, and kept: "
            f"{names}. Later designs would not reach it. Compute it in every call."
        )

    def set_in_init(self) -> str:
        """Run fps_init with each default moved the moment that it is set."""
        watches, x0 = self._watches(), self._solver.x0
        if not (names := self._stale_with(watches, range(len(x0)))):
            return ""
        groups = np.array_split(np.arange(len(x0)), min(len(x0), _SEPARATE_DESIGNS))
        found = [j for group in groups if self._stale_with(watches, group) for j in group]
        designs = listed([self._problem.design_names[j] for j in found], 12) or "the design"
        return (
            f"This is derived from {designs} once, in fps_init, so that changes of x have no "
            f"effect through it: {names}. Derive it from x in {self._routine} and fps_response. "
            "If it is meant to stay fixed, set it from a constant instead."
        )

    def _stale_with(self, watches: list[list[Watch]], designs: Iterable[int]) -> str:
        try:
            other = self._started(self._here, [watch for j in designs for watch in watches[j]])
        except SolverError:
            return ""
        if self._compiled.form == "step":
            idle = (other.z0 != self._solver.z0) & (self._step(other) == self._here[0])
            entries = np.flatnonzero(idle & (other.residual(*self._away) == 0))[:1]
            for entry in sorted(self._group.union(set(entries.tolist()))):
                return f"z({entry + 1}), which fps_step never changes"
        return self._stale(other)

    def _watches(self) -> list[list[Watch]]:
        """For each design variable: itself, and the variables that the step copies it into."""
        x0, marked = self._solver.x0, self._away[1]
        moved = x0 + self._distance / 10 * self._dx
        watches: list[list[Watch]] = [[(DESIGN, j, x0[j], moved[j])] for j in range(len(x0))]
        which = {value: j for j, value in enumerate(marked.tolist())}
        for variable, (data, *_) in self._moved_away().items():
            values = np.frombuffer(data[: len(data) // 8 * 8])
            for offset in np.flatnonzero(np.isin(values, marked)).tolist():
                j = which[values[offset]]
                if len(watches[j]) < 4:
                    watches[j].append((variable, offset, x0[j], moved[j]))
        return watches
