"""Split the directions or weights of a request over an executor's workers."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...problem import Array, Problem
from ...result import Restart, Result
from ..accuracy.estimates import Estimate
from ..checkpoint import Checkpoint
from ..options import Options
from ..request import AXES, Field, Request
from ..run import RUNNING, Stopped, call_back, delivered
from ..starting import first_vectors
from .distributed import run_anywhere
from .executors import in_parallel, worker_count

# For an executor that does not tell its size. The rows within one part share a Krylov subspace,
# so more parts than workers would only add work.
_PARTS = 16


def spread(problem: Problem, request: Request, options: Options) -> Result:
    """`run`, with what the parts share computed here first and the parts by the workers."""
    axis = "p" if len(request.directions) > 1 else "q"
    rows = request.directions if axis == "p" else request.weights
    if options.executor is None or len(rows) < 2 or options.fixed:
        return run_anywhere(problem, request, options)

    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    earlier = (
        checkpoint and checkpoint.read(problem, problem.identity(), request)
    ) or options.start
    shared = [name for name in request.answers if axis not in AXES[name]]
    base = run_anywhere(
        problem, _part(request, axis, rows[:0], shared), replace(options, strict=False)
    )
    if not base.converged:
        return delivered(base, options)

    limit = options.max_iter and max(options.max_iter - base.iterations, 0)
    alone = Options(
        options.tol, options.atol, limit, options.schedule, options.accelerate, strict=False
    )
    count = max(2, worker_count(options.executor) or _PARTS)
    own = sorted(request.answers.difference(shared))
    tasks = []
    for chunk in np.array_split(rows, min(len(rows), count)):
        part = _part(request, axis, chunk, [*own, "y"])
        tasks.append((problem, part, replace(alone, start=_start(problem, base, earlier, part))))
    so_far = replace(base, converged=False, message=RUNNING)
    meanwhile = partial(call_back, options, so_far)
    try:
        parts = in_parallel(
            options.executor, run_anywhere, tasks, progress=options.progress, meanwhile=meanwhile
        )
    except Stopped as stop:
        return delivered(replace(so_far, message=str(stop)), options)
    result = _joined(base, parts, request, axis, options)
    if checkpoint:
        checkpoint.finish(result)
    if options.callback:
        with suppress(StopIteration):
            options.callback(result)
    return delivered(result, options)


def _part(request: Request, axis: str, rows: Array, answers: list[str]) -> Request:
    part = replace(request, directions=rows) if axis == "p" else replace(request, weights=rows)
    lengths = {"p": len(part.directions), "q": len(part.weights), "n": len(part.x)}
    lengths["m"] = part.weights.shape[1]
    fields = {_field(name): Field(name, tuple(lengths[a] for a in AXES[name])) for name in answers}
    return replace(part, fields=fields)


def _field(answer: str) -> str:
    """The field of a part's result that carries an answer as it is."""
    return "hessian_vector" if answer == "curvature" else answer


def _start(problem: Problem, base: Result, earlier: Result | None, part: Request) -> Result:
    """The shared vectors, and those of the part's own that an earlier run has left."""
    restart = Restart.of(base)
    vectors = restart.vectors
    if earlier is not None and np.isfinite(earlier.state).all():
        warm = first_vectors(problem, restart.identity, part, earlier)
        del warm["state"]
        vectors = {**warm, **vectors, "directions": part.directions, "weights": part.weights}
    return replace(restart, vectors=vectors).attach(replace(base, history={}))


def _joined(
    base: Result, parts: list[Result], request: Request, axis: str, options: Options
) -> Result:
    found, errors = {}, {}
    for name in request.answers:
        if axis in AXES[name]:
            pieces = [getattr(part, _field(name)) for part in parts]
            if any(piece is None for piece in pieces):
                continue
            found[name] = np.concatenate(pieces, axis=AXES[name].index(axis))
            errors[name] = max(part.error[_field(name)] for part in parts)
        else:
            found[name], errors[name] = getattr(base, _field(name)), base.error[_field(name)]
    failed = [part for part in parts if not part.converged]
    # A part may miss tol relative to its own small entries and still meet it for the whole.
    settled = {name for name in found if axis not in AXES[name]}
    converged = not failed or (
        len(found) == len(request.answers) and not Estimate(found, errors, settled).excess(options)
    )
    iterations = base.iterations + max(part.iterations for part in parts)
    longest = max(parts, key=lambda part: part.iterations)
    fields: dict[str, Any] = dict.fromkeys(base.error) | request.present(found, errors)
    result = replace(
        base,
        **fields,
        converged=converged,
        message=f"Converged in {iterations} iterations." if converged else failed[0].message,
        notes=tuple(dict.fromkeys(note for run in (base, *parts) for note in run.notes)),
        iterations=iterations,
        sweeps=base.sweeps + sum(part.sweeps for part in parts),
        history=_chained(base, longest),
    )
    vectors, shared = _gathered(parts, request, axis), Restart.of(base)
    if (adjoint := vectors.get("adjoint")) is not None:
        result.adjoint = adjoint[0] if len(adjoint) == 1 else adjoint
    return Restart(vectors, shared.identity, shared.length, kind=Restart.of(parts[0]).kind).attach(
        result
    )


def _gathered(parts: list[Result], request: Request, axis: str) -> dict[str, Array]:
    """The parts' vectors, as one run of the whole request would have left them."""
    kept = [Restart.of(part).vectors for part in parts]
    vectors = {**kept[0], "directions": request.directions, "weights": request.weights}
    own = "tangent" if axis == "p" else "adjoint"
    for name in vectors.keys() & {own, "second_adjoint"}:
        length = vectors[name].shape[1]
        blocks = len(request.weights) if (name, axis) == ("second_adjoint", "p") else 1
        pieces = [part[name].reshape(blocks, -1, length) for part in kept]
        vectors[name] = np.concatenate(pieces, axis=1).reshape(-1, length)
    return vectors


def _chained(first: Result, second: Result) -> dict[str, Array]:
    def column(result: Result, name: str) -> Array:
        return result.history.get(name, np.full(result.iterations + 1, np.nan))

    names = {**first.history, **second.history}
    return {n: np.concatenate([column(first, n), column(second, n)[1:]]) for n in names}
