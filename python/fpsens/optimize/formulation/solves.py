"""Solve one case for an optimiser, to which a failure is an answer like any other."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from ...derivatives import gradient, trial
from ...errors import ConvergenceError, Error, InputError, SolverError
from ...iteration.algebra.counting import Counted
from ...problem import Array
from ...result import Result
from .point import Point

T = TypeVar("T")
#: What a solver raises at a design that it cannot cope with.
FAILURES = (ConvergenceError, SolverError, InputError)
#: The engine's default tolerance: for the first design, and at least that for the last.
USUAL_TOL = 1e-8
#: No solve is asked for more: few solvers round less.
TIGHTEST_TOL = 1e-12
# A solve that stagnates still serves if its error is below this part of its answer, or below this
# multiple of atol, which optimisers set far below what they must resolve.
_USABLE_ERROR, _USABLE_ATOLS = 1e-7, 1e3


def as_start(point: Point, case: int) -> Result:
    solution = point.solutions[case]
    return solution.result or Result(x=point.x, y=solution.y, state=solution.z, converged=False)


def unless_failed(outcomes: Sequence[T | Error]) -> list[T]:
    """Raise a case's error only now that the other cases have stopped working."""
    for outcome in outcomes:
        if isinstance(outcome, Error):
            raise outcome
    return [outcome for outcome in outcomes if not isinstance(outcome, Error)]


def attempt(
    problem: Counted, x: Array, weights: Array, options: dict[str, Any], verified: bool
) -> tuple[Result | Error, int]:
    """A gradient or the reason why there is none, with the count, which a failure would lose."""
    try:
        result = (gradient if verified else trial)(problem, x, weights, strict=False, **options)
    except FAILURES as error:
        return error, problem.sweeps
    if result.converged or _at_rounding_floor(result, options["atol"] or 0.0):
        return result, problem.sweeps
    return ConvergenceError(result.message, result), problem.sweeps


def _at_rounding_floor(result: Result, atol: float) -> bool:
    """Whether the run missed a very tight tolerance only. Its errors are allowed for later."""
    return all(
        result.error[name]
        <= max(_USABLE_ERROR * np.abs(getattr(result, name)).max(), _USABLE_ATOLS * atol)
        for name in ("y", "gradient")
    )
