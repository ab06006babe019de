"""Run a method to its end, and judge that end by a verified gradient from a fresh start."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import ConvergenceError, SolverError
from ..problem import Array
from .formulation.objective import FAILURES, Point
from .formulation.quadratic_model import InverseHessian, constrained_step
from .listeners import so_far
from .search import FEASIBLE, Search, Status, Stop

# How often a method may go on after the verified gradient has contradicted it.
_ROUNDS = 3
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
        point = _verified(search, search.point.x, tight=True)
        if point is None or not _holds_up(search, point, search.point.value, first):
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
    if search.residuals.violation > FEASIBLE and stop.status not in (Status.CALLBACK, Status.LIMIT):
        message = "No design was found that meets the constraints; they may contradict each other."
        return _result(search, Status.INFEASIBLE, f"{message} {stop}")
    return _result(search, stop.status, str(stop))


def _verified(search: Search, x: Array, tight: bool) -> Point | None:
    """From the first state, since a warm start can follow a branch that no user would find."""
    tol, atol = search.stopping.accuracy(0.0, search.point)
    tol, patience = (min(tol, 1e-8), 50) if tight else (1e-8, 3)
    try:
        return search.objective.evaluate(x, search.point, tol, atol, fresh=patience)
    except FAILURES:
        return None


def _holds_up(search: Search, point: Point, claimed: float, fallback: Point) -> bool:
    """Whether the verified value is about as low as the method claimed."""
    stopping = search.stopping
    doubt = max(stopping.tol, 1e-8) * (stopping.reference * stopping.size(point.x) + abs(claimed))
    return point.value <= claimed + 0.01 * abs(fallback.value - claimed) + point.noise + doubt


def _confirmed(search: Search) -> bool:
    residuals, point = search.residuals, search.point
    if not all(solution.result and solution.result.converged for solution in point.solutions):
        doubt = search.stopping.gradient_error(point)
        residuals = residuals._replace(optimality=residuals.optimality + doubt)
    return search.stopping.met(residuals)


def _with_restored(search: Search, best: Point) -> Point:
    """The better of ``best`` and the last design, moved onto the constraints.

    Methods meet curved constraints only in the limit. If that design has no solution to be found
    afresh, one nearer to the first may have.
    """
    objective, last = search.objective, search.point
    if not len(objective.low) or search.rank(best) <= (0.0, last.value + last.noise):
        return best
    shortest = InverseHessian(objective.metric, 1.0)
    for retreat in (0.0, 0.2, 0.5):
        x, worst = last.x + retreat * (search.stopping.origin - last.x), math.inf
        while point := _verified(search, x, tight=False):
            best = min(best, point, key=search.rank)
            violation = search.stopping.residuals(point).violation
            if violation <= search.stopping.feasibility and best is point:
                return best
            if not search.stopping.feasibility < violation < 0.7 * worst:
                break
            step = constrained_step(objective, point, shortest, 0 * x, point.values[1:]).step
            x, worst = objective.stepped(x, step), violation
    return best


def _best_verified(search: Search, best: Point) -> Point:
    """Go back through the records, in growing strides, to one that holds up."""
    records = list(search.records)
    for back in (1, 2, 4, 8, 16, 32):
        if back > len(records) or (rank := records[-back][0]) >= search.rank(best):
            break
        if point := _verified(search, records[-back][1], tight=False):
            holds = _holds_up(search, point, rank[1], best)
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
