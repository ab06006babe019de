"""Run a method to its end, and judge that end by a verified gradient from a fresh start."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ConvergenceError, SolverError
from ..problem import Array
from .formulation.optimality import LOOSEST_FEASIBILITY
from .formulation.point import Point
from .formulation.quadratic_model import restoration_step
from .formulation.solves import FAILURES, USUAL_TOL
from .listeners import so_far
from .search import RECORDS, Search, Status, Stop

# How often a method may go on after the verified gradient has contradicted it.
_ROUNDS = 3
# A solve from the first state gets so many times a trial's iterations: many at the claimed minimum,
# and few at a fallback, of which there are others.
_FINAL_MULTIPLE, _FALLBACK_MULTIPLE = 50, 3
# A claimed value stands if the verified one gives back at most this part of the gain.
_LOST_GAIN = 0.01
# Restoration starts from the last design, then from these parts of the way back to the first.
_RETREATS = (0.0, 0.2, 0.5)
# It is Newton's method, so a step that leaves more of the violation than this is not converging.
_RESTORATION_RATE = 0.7
_INFEASIBLE = (
    "No design was found that meets the constraints. They may contradict each other, or one may "
    "have no slope here, which another first design would cure."
)
_UNCONFIRMED = (
    "The method found a minimum, but a solve from the problem's first state does not confirm it. "
    "The problem may have several solutions at this design, or tol may be below what rounding "
    "allows: compare fpsens.gradient here with and without start=, or ask for a larger tol."
)


def finish(search: Search, method: Callable[[Search], None], first: Point) -> Any:
    """The `OptimizeResult`. ``first`` is a verified point to fall back on."""
    best = first
    stop = Stop(Status.UNCONFIRMED, _UNCONFIRMED)
    for _ in range(_ROUNDS):
        try:
            if not search.done:
                search.check_limits()
            method(search)
        except Stop as reason:
            stop = reason
            break
        except (ConvergenceError, SolverError) as error:  # not at a trial, so in a Hessian product
            stop = Stop(Status.SOLVER_FAILS, f"The solver failed at an accepted design: {error}")
            break
        try:
            point = _verified(search, search.point.x, tight=True)
        except FAILURES as error:
            stop = Stop(Status.UNCONFIRMED, f"{_UNCONFIRMED} That solve says: {error}")
            break
        if not _value_confirmed(search, point, search.point.value, first):
            break
        search.move(point, search.earlier)
        if _confirmed(search):
            return _result(search, Status.SUCCESS, "Converged.")
        best = min(best, point, key=search.rank)
    best = _with_restored(search, _best_verified(search, best))
    search.move(best, search.earlier)
    if (
        len(search.objective.low)
        and stop.status in (Status.LIMIT, Status.STALLED)
        and _confirmed(search)
    ):
        return _result(search, Status.SUCCESS, "Converged.")  # only feasibility was wanting
    if search.residuals.violation > LOOSEST_FEASIBILITY and stop.status not in (
        Status.CALLBACK,
        Status.LIMIT,
    ):
        return _result(search, Status.INFEASIBLE, f"{_INFEASIBLE} {stop}")
    return _result(search, stop.status, str(stop))


def _verified(search: Search, x: Array, tight: bool) -> Point:
    """From the first state, since a warm start can follow a branch that no user would find."""
    tol, atol = search.stopping.accuracy(0.0, search.point)
    tol = min(tol, USUAL_TOL) if tight else USUAL_TOL
    multiple = _FINAL_MULTIPLE if tight else _FALLBACK_MULTIPLE
    return search.objective.evaluate(x, search.point, tol, atol, fresh=multiple)


def _fallback(search: Search, x: Array) -> Point | None:
    try:
        return _verified(search, x, tight=False)
    except FAILURES:
        return None


def _value_confirmed(search: Search, point: Point, claimed: float, fallback: Point) -> bool:
    """Whether the verified value is about as low as the method claimed."""
    size = search.scales.reference * search.scales.size(point.x) + abs(claimed)
    error = point.noise + max(search.stopping.tol, USUAL_TOL) * size
    return point.value <= claimed + _LOST_GAIN * abs(fallback.value - claimed) + error


def _confirmed(search: Search) -> bool:
    residuals, point = search.residuals, search.point
    if not all(solution.result and solution.result.converged for solution in point.solutions):
        error = search.scales.gradient_error(point)
        residuals = residuals._replace(optimality=residuals.optimality + error)
    return search.stopping.met(residuals)


def _with_restored(search: Search, best: Point) -> Point:
    """The better of ``best`` and the last design, moved onto the constraints.

    Methods meet curved constraints only in the limit. If that design has no solution to be found
    afresh, one nearer to the first may have.
    """
    objective, last = search.objective, search.point
    if not len(objective.low) or search.rank(best) <= (0.0, last.value + last.noise):
        return best
    for retreat in _RETREATS:
        x, worst = last.x + retreat * (search.scales.origin - last.x), math.inf
        while point := _fallback(search, x):
            best = min(best, point, key=search.rank)
            violation = search.stopping.residuals(point).violation
            if violation <= search.stopping.feasibility and best is point:
                return best
            if not search.stopping.feasibility < violation < _RESTORATION_RATE * worst:
                break
            x, worst = objective.stepped(x, restoration_step(objective, point)), violation
    return best


def _best_verified(search: Search, best: Point) -> Point:
    """Go back through the records, in doubling steps, to one that a fresh solve confirms."""
    records = list(search.records)
    for back in (2**k for k in range(RECORDS.bit_length())):
        if back > len(records) or (rank := records[-back][0]) >= search.rank(best):
            break
        if point := _fallback(search, records[-back][1]):
            holds = _value_confirmed(search, point, rank[1], best)
            best = min(best, point, key=search.rank)
            if best is point and holds:
                break
    return best


def _result(search: Search, status: Status, message: str) -> Any:
    result, residuals = so_far(search), search.residuals
    results = [solution.result for solution in search.point.solutions]
    figures = f"The optimality is {residuals.optimality:.1e}, for a goal of {residuals.target:.1e}."
    if status != Status.SUCCESS:
        figures = f"This is the best design found. {figures}"
    result.update(
        success=status == Status.SUCCESS,
        status=int(status),
        message=f"{message} {figures}",
        result=results if result.y.ndim > 1 else results[0],
        history={name: np.array(column) for name, column in search.history.items()},
        notes=tuple(dict.fromkeys([*search.notes, *(n for r in results if r for n in r.notes)])),
    )
    return result
