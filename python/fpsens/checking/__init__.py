"""Verify a problem's derivatives against each other and against the problem itself."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import as_design, listed
from ..derivatives import solve
from ..errors import InputError, SolverError
from ..iteration.algebra.first_state import differentiates_first_state
from ..iteration.algebra.space import Space
from ..problem import Array, Distributed, Problem
from .identities import REPEATABILITY, identities, is_finite, repeatability
from .point import Point
from .report import CheckReport, Finding
from .taylor import first_state_tests, taylor_tests

_ITERATIONS = 20
_MOST_UPDATES = 1000
_DESIGN_STEP = 1e-4
_DERIVE_IN_THE_STEP = (
    "If something is derived from them once, during set-up, derive it from x in the step and the "
    "response instead."
)


def check(problem: Problem, x: ArrayLike | None = None) -> CheckReport:
    """Dot-product, Taylor, symmetry and repeatability checks.

    They are made at the first state, after some steps, and near the solution if that is quickly
    found; nothing needs to converge. What cannot spoil an answer, such as a kink at the first state
    only, passes with a note. The report has ``passed`` and prints as a table.
    """
    design = as_design(problem, x)
    if isinstance(problem, Distributed):
        return problem.on_parts(check, [(problem, design)] * len(problem.lengths))[0]
    with np.errstate(all="ignore"):
        return CheckReport(tuple(_findings(problem, design)))


def failures(problem: Problem) -> list[Finding]:
    """Why `check` fails at the default design, if it does. Only tests that decide are made."""
    if isinstance(problem, Distributed):
        return problem.on_parts(failures, [(problem,)] * len(problem.lengths))[0]
    with np.errstate(all="ignore"):
        findings = _findings(problem, as_design(problem, None), brief=True)
        return [finding for finding in findings if not finding.passed]


def _findings(problem: Problem, x: Array, brief: bool = False) -> Iterator[Finding]:
    first = np.array(problem.initial_state(x), dtype=float)
    later, count = _iterated(problem, first, x)
    states = {"first state": first} | ({f"after {count} steps": later} if count else {})
    # A branch of the code, or a design variable, may act only in a regime reached later on.
    if (solution := _solution(problem, x)) is not None:
        states["near the solution"] = solution
    *_, decisive = states
    at_state: list[list[Finding]] = []
    idle: list[NDArray[np.bool_]] = []
    for where, z in states.items():
        point = Point(problem, z, x, np.abs(first) + np.abs(later if z is first else z), where)
        diagnoses = problem.diagnose(z, x).items()
        found = [Finding(name, where, not trouble, trouble) for name, trouble in diagnoses]
        finite = list(is_finite(point))
        found += finite
        if all(finding.passed for finding in finite):
            found += repeatability(point)
            nearby = point.generic()
            if where == decisive or not brief:
                found += identities(point, nearby)
                found += _until_failure(taylor_tests(nearby)) if brief else taylor_tests(nearby)
            idle.append(_without_effect(point) & _without_effect(nearby))
        at_state.append(found)
    # State outside z is a fault of the code wherever it shows.
    everywhere = {REPEATABILITY, *(name for name, _ in diagnoses)}
    yield from _judged(at_state, everywhere)
    if differentiates_first_state(problem):
        point = Point(problem, first, x, np.abs(first), "first state")
        yield from first_state_tests(point)
        idle.append(problem.initial_state_adjoint(x, point.wbar) == 0)
    if idle and np.all(idle, axis=0).any():
        # A slope may vanish at this very design, as that of cos(angle) does at zero.
        for step in (_DESIGN_STEP, -_DESIGN_STEP):
            with suppress(InputError, SolverError):
                problem.validate(other := x + step * point.dx)
                idle.append(_without_effect(Point(problem, z, other, np.abs(z), where)))
    unused = np.flatnonzero(np.all(idle, axis=0)).tolist() if idle else []
    names = [problem.design_names[i] for i in unused]
    is_whole = getattr(problem, "_runs_its_set_up", False)
    remedy = "Leave them out." if is_whole else _DERIVE_IN_THE_STEP
    acts = Finding(
        "every design variable acts",
        "all states",
        passed=not names,
        message=f"These design variables have no effect on the step or the responses: "
        f"{listed(names, 20)}. Their derivatives would be zero. {remedy}",
    )
    # An array may be declared longer than it is used.
    acting = {name.partition("(")[0] for name in set(problem.design_names) - set(names)}
    is_spare = is_whole and all(n.partition("(")[0] in acting for n in names)
    yield acts.excused(f"{listed(names, 20)} have no effect.") if is_spare else acts


def _until_failure(findings: Iterator[Finding]) -> Iterator[Finding]:
    """A Taylor test that fails tries every step length, and the next ones would fail with it."""
    for finding in findings:
        yield finding
        if not finding.passed:
            return


def _judged(at_state: list[list[Finding]], everywhere: set[str]) -> Iterator[Finding]:
    """An answer is made of derivatives at the solution, so the last state decides."""
    *earlier, last = at_state
    sound = {finding.name for finding in last if finding.passed} - everywhere
    for finding in chain(*earlier):
        reason = (
            f"{finding.message.partition('. ')[0]}, but this check passes {last[0].where}. "
            "A state that the iteration leaves behind does not enter an answer."
        )
        yield finding.excused(reason) if finding.name in sound else finding
    yield from last


def _iterated(problem: Problem, z: Array, x: Array) -> tuple[Array, int]:
    """The state after some plain steps; fewer if it is running away."""
    space, p = Space(problem, len(z)), None
    w = problem.residual(z, x)
    ceiling = 1e3 * space.norm(w)
    if not math.isfinite(ceiling):
        return z, 0
    for count in range(_ITERATIONS):
        p = problem.preconditioner(z, x, w, p)
        step = p.apply(w)
        new = z - p.damping(z, step) * step
        w = problem.residual(new, x)
        if not space.norm(w) <= ceiling:
            return z, count
        z = new
    return z, _ITERATIONS


def _solution(problem: Problem, x: Array) -> Array | None:
    """Roughly, and only if it is quickly found."""
    try:
        result = solve(problem, x, tol=1e-3, max_iter=_MOST_UPDATES, strict=False)
    except SolverError:
        return None
    return result.state if result.converged else None


def _without_effect(point: Point) -> NDArray[np.bool_]:
    return point.problem.adjoint(point.z, point.x, point.wbar, point.ybar)[1] == 0
