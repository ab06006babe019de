"""Those who follow an optimisation: the user's callback and the progress line."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._progress import progress_bar
from .search import Search, Status, Stop

Listener = Callable[[Search], None]


def so_far(search: Search) -> Any:
    """The present point and the cost of reaching it, as scipy's `OptimizeResult`."""
    from scipy.optimize import OptimizeResult

    objective, point = search.objective, search.point
    responses = len(objective.cases[0].problem.problem.response_names)
    y = np.array([solution.y[:responses] for solution in point.solutions])
    return OptimizeResult(
        x=point.x.copy(),
        fun=point.value,
        jac=point.gradient.copy(),
        y=y if objective.cases[0].condition.settings or len(y) > 1 else y[0],
        optimality=search.residuals.optimality,
        maxcv=float(objective.violations(point).max(initial=0.0)),
        multipliers=search.residuals.multipliers.copy(),
        nit=search.iterations,
        nfev=objective.evaluations,
        njev=objective.evaluations,
        nhev=objective.products,
        sweeps=objective.sweeps,
    )


def calling(callback: Callable[..., Any]) -> Listener:
    """Call a callback in the form that its signature asks for, as scipy does."""
    try:
        parameters = inspect.signature(callback).parameters
    except (TypeError, ValueError):
        parameters = inspect.Signature().parameters
    positional = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    needed = sum(p.default is p.empty and p.kind in positional for p in parameters.values())

    def listener(search: Search) -> None:
        try:
            if set(parameters) == {"intermediate_result"}:
                callback(intermediate_result=so_far(search))
            elif needed < 2:
                callback(search.point.x.copy())
            elif callback(search.point.x.copy(), so_far(search)) is True:
                raise StopIteration
        except StopIteration:
            raise Stop(Status.CALLBACK, "The callback stopped the run.") from None

    return listener


@contextmanager
def progress_line() -> Iterator[Listener]:
    with progress_bar(bar_format="{desc} [{elapsed}]", desc="solving the first design") as bar:
        yield lambda search: bar.set_description_str(
            f"iteration {search.iterations}  objective {search.point.value:.8g}  "
            f"optimality {search.residuals.optimality:.1e} (goal {search.residuals.target:.1e})"
        )
