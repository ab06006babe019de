"""Values and derivatives of a problem's responses at its steady state.

Every function takes the same options: ``tol``, ``atol``, ``max_iter``, ``schedule``,
``accelerate``, ``start``, ``strict``, ``callback``, ``progress``, ``checkpoint``, ``executor``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from concurrent.futures import Executor
from functools import partial
from typing import Any, TypeVar, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._arguments import as_design, as_rows, as_weights
from .errors import InputError
from .iteration.options import Keywords, Options
from .iteration.request import Field, Request
from .iteration.workers.executors import in_parallel
from .iteration.workers.splitting import spread
from .problem import Array, Problem
from .result import Result

T = TypeVar("T")
Weights = ArrayLike | str | None

# Design variables beyond which a dense Hessian is out of reach: it needs a solve for each.
_MOST_COLUMNS = 20_000


def solve(problem: Problem, x: ArrayLike | None = None, **options: Unpack[Keywords]) -> Result:
    """The steady state and its responses ``y``."""
    return _compute(problem, as_design(problem, x), options, {})


def tangent(
    problem: Problem,
    x: ArrayLike | None,
    direction: ArrayLike,
    *,
    corrected: bool = False,
    **options: Unpack[Keywords],
) -> Result:
    """``tangent``: the derivative of y along a direction, or along each row of a matrix."""
    design = as_design(problem, x)
    dx = as_rows(direction, problem.design_names, "direction")
    m = len(problem.response_names)
    shape = (*dx.shape[:-1], m)
    if corrected:
        fields = {"tangent": Field("corrected_tangent", shape, transposed=True)}
        return _compute(problem, design, options, fields, dx, np.eye(m))
    return _compute(problem, design, options, {"tangent": Field("tangent", shape)}, dx)


def gradient(
    problem: Problem,
    x: ArrayLike | None = None,
    weights: Weights = None,
    *,
    corrected: bool = False,
    **options: Unpack[Keywords],
) -> Result:
    """``value`` = weights . y, its doubly accurate estimate ``corrected``, and ``gradient``.

    A matrix of weights, or a list of names, gives a value and a gradient for each row.
    """
    design, ybar = as_design(problem, x), as_weights(problem, weights, rows=True)
    fields = _gradient_fields(ybar, len(design))
    if not corrected:
        return _compute(problem, design, options, fields, None, ybar)
    fields["gradient"] = fields["gradient"]._replace(answer="corrected_tangent")
    return _compute(problem, design, options, fields, _unit_directions(design), ybar)


def jacobian(
    problem: Problem,
    x: ArrayLike | None = None,
    *,
    corrected: bool = False,
    **options: Unpack[Keywords],
) -> Result:
    """``jacobian``, (m, n): by n tangents or m adjoints, whichever are fewer."""
    design = as_design(problem, x)
    m, n = len(problem.response_names), len(design)
    if corrected:
        fields = {"jacobian": Field("corrected_tangent", (m, n))}
        return _compute(problem, design, options, fields, _unit_directions(design), np.eye(m))
    if n <= m:
        fields = {"jacobian": Field("tangent", (m, n), transposed=True)}
        return _compute(problem, design, options, fields, np.eye(n))
    fields = {"jacobian": Field("gradient", (m, n))}
    return _compute(problem, design, options, fields, None, np.eye(m))


def hessian_vector(
    problem: Problem,
    x: ArrayLike | None,
    direction: ArrayLike,
    weights: Weights = None,
    **options: Unpack[Keywords],
) -> Result:
    """All of `gradient` and `tangent`, ``corrected_tangent`` and ``hessian_vector``."""
    design, ybar = as_design(problem, x), as_weights(problem, weights)
    dx = as_rows(direction, problem.design_names, "direction")
    fields = _gradient_fields(ybar, len(design)) | {
        "tangent": Field("tangent", (*dx.shape[:-1], len(ybar))),
        "corrected_tangent": Field("corrected_tangent", dx.shape[:-1]),
        "hessian_vector": Field("hessian_vector", dx.shape),
    }
    return _compute(problem, design, options, fields, dx, ybar)


def hessian(
    problem: Problem,
    x: ArrayLike | None = None,
    weights: Weights = None,
    **options: Unpack[Keywords],
) -> Result:
    """All of `gradient`, ``hessian``, (n, n), and its ``asymmetry`` before symmetrising."""
    design, ybar = as_design(problem, x), as_weights(problem, weights)
    n, parsed = len(design), Options.parse(options)
    # Tangents alone halve the solves, but the papers iterate a second adjoint for each column,
    # and a worker has only its own tangents.
    by_columns = parsed.executor is not None or not parsed.accelerate
    fields = _gradient_fields(ybar, n)
    fields["hessian"] = Field("hessian_vector" if by_columns else "curvature", (n, n))
    return _compute(problem, design, options, fields, _unit_directions(design), ybar)


def tensor(problem: Problem, x: ArrayLike | None = None, **options: Unpack[Keywords]) -> Result:
    """``jacobian`` and ``tensor``, (m, n, n): every response's Hessian, from m + n solves."""
    design = as_design(problem, x)
    m, n = len(problem.response_names), len(design)
    by_columns = Options.parse(options).executor is not None and n > 1
    fields = {
        "jacobian": Field("gradient", (m, n)),
        "tensor": Field("hessian_vector" if by_columns else "curvature", (m, n, n)),
    }
    return _compute(problem, design, options, fields, _unit_directions(design), np.eye(m))


def sweep(
    function: Callable[..., T],
    problem: Problem,
    designs: Iterable[ArrayLike],
    *,
    executor: Executor | None = None,
    **keywords: Any,
) -> list[T]:
    """``function(problem, x, **keywords)`` for each design x, on the executor's workers if given.

    For example ``sweep(gradient, wing, [[a, 0.8] for a in angles], weights="drag")``.
    """
    Options.parse({"executor": executor})
    if not callable(function) or not isinstance(designs, Iterable):
        raise InputError("sweep takes a function such as fpsens.gradient, a problem and designs.")
    if keywords.get("checkpoint") is not None:
        raise InputError("A checkpoint follows one design: give sweep's runs none.")
    tasks = [(problem, as_design(problem, x)) for x in designs]
    # Workers' own progress displays would write over each other.
    progress = executor is not None and bool(keywords.pop("progress", False))
    return in_parallel(executor, partial(function, **keywords), tasks, progress=progress)


def _gradient_fields(ybar: Array, n: int) -> dict[str, Field]:
    rows = ybar.shape[:-1]
    return {
        "value": Field("value", rows),
        "corrected": Field("corrected", rows),
        "gradient": Field("gradient", (*rows, n)),
    }


def _unit_directions(design: Array) -> Array:
    if len(design) > _MOST_COLUMNS:
        raise InputError(
            f"This takes a solve for each of {len(design)} design variables, and the limit is "
            f"{_MOST_COLUMNS}. Use gradient or hessian_vector instead."
        )
    return np.eye(len(design))


def _compute(
    problem: Problem,
    x: Array,
    options: Keywords,
    fields: dict[str, Field],
    directions: Array | None = None,
    weights: Array | None = None,
    trial: bool = False,
) -> Result:
    m = len(problem.response_names)
    request = Request(
        x,
        np.empty((0, len(x))) if directions is None else np.atleast_2d(directions),
        np.empty((0, m)) if weights is None else np.atleast_2d(weights),
        {"y": Field("y", (m,)), **fields},
        trial,
    )
    return spread(problem, request, Options.parse(options))


def value(problem: Problem, x: Array, ybar: Array, **options: Unpack[Keywords]) -> Result:
    """`solve`, with ``value`` held to the tolerance too: it may be far smaller than y."""
    return _compute(problem, x, options, {"value": Field("value", ())}, None, ybar)


def trial(
    problem: Problem, x: Array, ybar: Array, dx: Array | None = None, **options: Unpack[Keywords]
) -> Result:
    """`gradient`, with ``hessian_vector`` if there is a direction, for an optimiser on its way.

    It has no tests at the solution, so the optimiser must confirm its end.
    """
    fields = _gradient_fields(ybar, len(x))
    if dx is not None:
        fields["hessian_vector"] = Field("hessian_vector", dx.shape)
    return _compute(problem, as_design(problem, x), options, fields, dx, ybar, trial=True)
