"""Hold a wrapped program against runs of the user's own code.

Such a run stops at its own tolerance, and so is only near the solution. But the same number of our
passes must give just what it gives, and the derivative of those passes must be its derivative.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...checking.report import Finding
from ...derivatives import jacobian, solve
from ...errors import SolverError
from ...problem import Array, Problem
from ..plan import Planned
from ..process.launch import Launch
from .process import TANGENT, VALUE, Process
from .session import Session
from .trial import first_tapes, passes_in, run_whole

#: Two compilations of the same passes may differ by so much, relative to the terms of a response.
_ROUNDING = 1e-7
#: The program's distance from its limit is within so many times its change in its second half.
_REMAINDER = 10.0
#: A loop that only counts is taken for converged within this part, and gets a note beyond the next.
_COUNTED, _NOTED = 5e-2, 1e-3
#: Single precision may lose so much in all, and so much more with each pass.
_SINGLE, _SINGLE_PER_PASS = 1e-3, 2e-6
_DIFFERENCES, _STEPS, _GROUPS = 1e-5, (1e-5, 1e-4, 1e-6, 1e-3, 1e-7), 12
_WHERE = "whole run"


class _Passes:
    """Our copy of the program, run for as many passes as the program made."""

    def __init__(self, planned: Planned, launch: Launch, x: Array, passes: int) -> None:
        self._session = session = Session(planned.program, launch, planned.plan, x)
        self._passes, session.process.is_as_written = passes - 1, True
        places = session.split(np.arange(len(session.first)))
        self._y = np.concatenate([places[leaf] for leaf in planned.plan.response_leaves])
        # The pass that the program's own count is in decides how the ending goes.
        self._half = session.mapped({VALUE: session.first}, self._passes // 2)
        last = session.mapped({VALUE: self._half}, self._passes - self._passes // 2)
        self.y = self._ended({VALUE: last})
        self.change = np.abs(self.y - self._ended({VALUE: self._half}))
        real = session.of_leaves([leaf.is_real for leaf in planned.plan.leaves])
        signs = np.random.default_rng(0).uniform(0.5, 1, len(last))
        moved = np.where(real & np.isfinite(last), last * signs, 0)
        #: The size of what each response is made from, which may cancel.
        self.terms = np.abs(self.y) + np.nan_to_num(
            np.abs(self._ended({VALUE: last, TANGENT: moved}))
        )

    def _ended(self, rows: dict[int, Array], passes: int = 0) -> Array:
        return self._session.group.first(self._session.mapped(rows, passes, ends=True)[self._y])

    def tangents(self, dx: Array) -> tuple[Array, Array]:
        """Of the responses after all passes, and after half of them."""
        rows = {VALUE: self._session.first, TANGENT: self._session.set_up_tangent(dx)}
        return self._ended(rows, self._passes), self._ended(rows, self._passes // 2)


def _finding(name: str, errors: Array, allowed: Array, sizes: Array, message: str) -> Finding:
    """For the worst response, as parts of its size."""
    with np.errstate(all="ignore"):
        worst = np.argmax(np.nan_to_num(np.where(errors, errors / allowed, 0), nan=np.inf))
    size = sizes[worst] or 1.0
    mismatch, limit = float(errors[worst] / size), float(allowed[worst] / size)
    return Finding(name, _WHERE, mismatch <= limit, message, mismatch, limit)


def _listed(problem_names: list[str], *columns: Array) -> str:
    rows = zip(problem_names, *columns, strict=True)
    return "; ".join([f"{name} = {a:.7g} against {b:.7g}" for name, a, b in rows][:4])


def compare_passes(planned: Planned, launch: Launch) -> Iterator[Finding]:
    plan = planned.plan
    yield _same_passes(
        planned, _Passes(planned, launch, np.array(plan.x0), plan.passes), np.array(plan.y0)
    )


def _same_passes(planned: Planned, ours: _Passes, y: Array) -> Finding:
    message = (
        "The same passes as the program's give other responses than the program: "
        f"{_listed(planned.plan.response_names, ours.y, y)}. Something reaches them that the "
        "derivatives cannot follow, such as a file that is written and read again, a timer or a "
        "pointer. Write an adapter for this program."
    )
    return _finding(
        "the program's passes", np.abs(ours.y - y), _ROUNDING * ours.terms, np.abs(y), message
    )


def compare_solution(problem: Problem, planned: Planned, launch: Launch) -> Iterator[Finding]:
    """At the program's own design, in double precision and in the program's own."""
    plan = planned.plan
    ours, y = _Passes(planned, launch, np.array(plan.x0), plan.passes), np.array(plan.y0)
    result = solve(problem, problem.x0, tol=1e-8, atol=1e-12 * ours.terms.min(), strict=False)
    other = "If another loop is the iteration, name it with `loop` (--loop FILE:LINE)."
    if not result.converged:
        message = (
            f"The loop at {plan.place} does not come to a steady state. {result.message} {other}"
        )
        yield Finding("the loop converges", _WHERE, False, message)
        return
    allowed = _REMAINDER * ours.change + _ROUNDING * ours.terms + result.error["y"]
    if not plan.is_tested:
        allowed = np.minimum(
            allowed, _COUNTED * np.abs(y) + _ROUNDING * ours.terms + result.error["y"]
        )
    message = (
        f"The program ends, after {plan.passes} passes, far from where its loop at {plan.place} "
        f"leads: {_listed(plan.response_names, y, result.y)}. If it is meant to reach a steady "
        f"state, let it run for longer. fpsens does not differentiate a course in time. {other}"
    )
    finding = _finding("the program's responses", np.abs(y - result.y), allowed, np.abs(y), message)
    if finding.passed and np.any(
        np.abs(y - result.y) > _NOTED * np.abs(y) + _ROUNDING * ours.terms
    ):
        note = (
            "The program stops before it has converged: "
            f"{_listed(plan.response_names, y, result.y)}. Values and derivatives are those of "
            "the converged solution."
        )
        finding = replace(finding, note=note)
    yield finding
    if len(own := np.array(plan.own_responses)) != len(y):
        note = (
            "In single precision the program does not run to its end, so only double is compared."
        )
        yield Finding("the program's own precision", _WHERE, True, note=note)
        return
    message = (
        "In its own precision the program gives other responses than in double precision: "
        f"{_listed(plan.response_names, own, y)}. Look for an integer or a test that hangs on "
        "rounding, or for a file or a library of single precision."
    )
    noise = (_SINGLE + _SINGLE_PER_PASS * plan.passes) * ours.terms
    yield _finding(
        "the program's own precision", np.abs(own - y), 2 * allowed + noise, np.abs(y), message
    )


def compare_runs(problem: Problem, planned: Planned, launch: Launch, x: Array) -> Iterator[Finding]:
    """Values and first derivatives at any design."""
    plan, launch = planned.plan, replace(launch, echo=False)
    process = Process(planned.program, launch)
    process.run(plan.tags, x, stops=plan.stops)
    tapes = first_tapes(process, [plan.loop, *plan.response_tapes])
    y = np.concatenate([tapes.get(tape, np.empty(0)) for tape in plan.response_tapes])
    if len(y) != len(plan.y0):
        raise SolverError("With this design the program ends before it has all its responses.")
    ours = _Passes(planned, launch, x, passes_in(tapes, plan))
    yield _same_passes(planned, ours, y)
    converged = jacobian(problem, x, strict=False)
    for group in np.array_split(np.arange(len(x)), min(len(x), _GROUPS)):
        dx = np.zeros(len(x))
        dx[group] = np.where(x, np.abs(x), 1)[group]
        label = " to ".join(dict.fromkeys(problem.design_names[k] for k in group[[0, -1]]))
        tangent, earlier = ours.tangents(dx)
        sizes = np.abs(tangent) + _DIFFERENCES * ours.terms
        errors = np.full(len(y), np.inf)
        for h in _STEPS:
            with suppress(SolverError, ValueError):
                ends = [
                    run_whole(planned.program, launch, plan.tags, x + s * dx, plan.response_tapes)
                    for s in (h, -h)
                ]
                errors = np.fmin(errors, np.abs((ends[0] - ends[1]) / (2 * h) - tangent))
            if np.all(errors <= _DIFFERENCES * sizes / 10):
                break
        message = f"Differences of whole runs by {label} are not the derivative of the same passes."
        yield _finding(f"differences by {label}", errors, _DIFFERENCES * sizes, sizes, message)
        errors = np.abs(converged.jacobian @ dx - tangent) + (0 if converged.converged else np.inf)
        allowed = _REMAINDER * np.abs(tangent - earlier) + _DIFFERENCES * sizes
        message = f"The derivative by {label} is not what that of the program's passes tends to."
        yield _finding(f"limit of that by {label}", errors, allowed, sizes, message)
