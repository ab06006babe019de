"""The tangents of the step and the response against differences."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError, SolverError
from ...problem import Array
from ..accuracy.differences import Comparison, Line, compare
from ..algebra.space import ROUGHEST
from .solution import FIRST_ORDER, ROUGH, SAFETY, SECOND_ORDER, Solution

# The reduction of the solve for a test tangent.
_ACCURATE = 1e-10
# Calls at one point must agree to this part of their terms, with a call this far away between.
_REPEATS, _ELSEWHERE = 1e-11, 1e-2

_REMEDY = (
    "Look for a short cut that is taken here, such as `if (a == 0) return` or a test for "
    "convergence inside the step, and take it out; for a square root at zero; or for a wrong "
    "formula in a derivative written by hand."
)
_DESIGN_KINK = (
    "The step or the response has a kink in a design variable exactly at this design. The "
    "derivatives by that variable are one-sided, or the mean of the two sides."
)


class _Objections(NamedTuple):
    step: Comparison
    response: Comparison

    @property
    def fault(self) -> bool:
        return self.step.has_fault or self.response.has_fault

    @property
    def kink(self) -> bool:
        return self.step.has_kink or self.response.has_kink


def check_tangent(at: Solution) -> str:
    found = _compared(at, at.dz, at.dx, at.dw, at.dy)
    if (found.step.irregular or found.response.irregular) and (hidden := _hidden_state(at)):
        at.add_error(FIRST_ORDER + SECOND_ORDER, math.inf)
        return f"At this design, {hidden}"
    if not (found.fault or found.kink):
        return ""
    if found.kink and not _compared(at, at.dz, 0 * at.dx, *at.tangents(at.dz, 0 * at.dx)).kink:
        # As at a bound, where the one side is all that the user wants.
        at.has_design_kink = True
        at.iterate.findings.notes.append(_DESIGN_KINK)
        if not found.fault:
            return ""
    try:
        return _along_solution(at)
    except ConvergenceError:
        at.add_error(FIRST_ORDER + SECOND_ORDER, math.inf)
        return f"At this design the step's derivative does not fit its differences. {_REMEDY}"


def _along_solution(at: Solution) -> str:
    """This decides. An inner iteration may have a poor tangent, and lead to the right answer."""
    if len(at.request.directions):
        dz, dx, share = at.mixed_tangent()
    else:
        dz = -at.solve(at.tangents(0 * at.z, at.dx)[0], _ACCURATE)
        factor = at.fit(dz, at.dx)
        dz, dx, share = factor * dz, factor * at.dx, factor * float(np.abs(at.dx).mean())
    if not share:
        return ""
    dw, dy = at.tangents(dz, dx)
    step, response = _compared(at, dz, dx, dw, dy)
    fault = _effect(at, step.fault, response.fault)
    kink = np.zeros_like(fault)
    for sides in () if at.has_design_kink else zip(step.kink, response.kink, strict=True):
        kink = np.maximum(kink, np.abs(_effect(at, *sides)))
    effect = SAFETY * (np.abs(fault) + kink)
    weighted = (np.abs(at.request.weights) @ effect).max(initial=0.0)
    spoilt = at.add_error(("tangent",), effect.max() / share)
    spoilt |= at.add_error(("gradient", "corrected_tangent"), weighted / share)
    # Second derivatives are made of the same tangents and adjoints.
    spoilt |= at.add_error(SECOND_ORDER, effect.max() / (np.abs(dy).max() or 1.0), relative=True)
    if not spoilt:
        return ""
    if kink.max() > np.abs(fault).max():
        return "The step or the response has kinks at this solution, such as ties in a limiter."
    row = int(np.argmax(np.abs(fault)))
    found = f"give {dy[row] + fault[row]:.9g}" if np.isfinite(fault[row]) else "disagree"
    return (
        f"At this design the derivative of {at.problem.response_names[row]} in a test direction is "
        f"{dy[row]:.9g}, but differences of solutions {found}. {_REMEDY}"
    )


def _compared(at: Solution, dz: Array, dx: Array, dw: Array, dy: Array) -> _Objections:
    def along(function: Callable[[Array, Array], Array]) -> Line:
        return lambda h: function(*at.moved(dz, dx, h))

    problem, w = at.problem, at.iterate.w
    return _Objections(
        compare(along(problem.residual), w, dw, at.step_terms, at.shortest, at.space.anywhere),
        compare(along(problem.response), at.y, dy, np.abs(at.dy), at.shortest),
    )


def _effect(at: Solution, in_step: Array, in_response: Array) -> Array:
    """What defects in the two tangents do to the derivative of y."""
    if not at.space.anywhere(in_step != 0):
        return in_response
    moving = at.iterate.moving
    if moving is not None and at.space.anywhere((in_step != 0) & (moving == 0)):
        return in_response + math.inf  # entries that seem frozen do move
    dz = at.solve(in_step, ROUGH)
    return in_response - at.problem.response_tangent(at.z, at.x, dz, 0 * at.x)


def _hidden_state(at: Solution) -> str:
    """What is wrong, if the step or the response remembers a call at another point."""
    problem, z, x = at.problem, at.z, at.x
    with suppress(SolverError):
        problem.residual(z + _ELSEWHERE * at.dz, x)
    in_response = np.abs(problem.response(z, x) - at.y)
    in_step = np.abs(problem.residual(z, x) - at.iterate.w)

    def changed(limit: float) -> bool:
        response = bool((in_response > limit * (np.abs(at.y) + np.abs(at.dy))).any())
        return at.space.anywhere(in_step > limit * at.step_terms) or response

    if changed(_REPEATS) and (found := next(filter(None, problem.diagnose(z, x).values()), "")):
        return found
    if not changed(ROUGHEST):
        return ""
    return "the step or the response depends on earlier calls, so it has state outside z."
