"""Where a run starts: from scratch, or from an earlier result."""

from __future__ import annotations

import os

import numpy as np

from ..errors import InputError
from ..problem import Array, Problem
from ..result import Restart, Result
from .request import Request


def first_vectors(
    problem: Problem, identity: str, request: Request, start: Result | None
) -> dict[str, Array]:
    """The state, and zero derivatives except where ``start`` has them for the same seeds."""
    if start is None:
        state = np.array(problem.initial_state(request.x), dtype=float)
        if state.ndim != 1:
            raise InputError(f"initial_state must return a 1-D array, not shape {state.shape}.")
    else:
        state = _state_of(start, problem, identity, request)
    saved = Restart.of(start).vectors if start else {}
    p = _matches(request.directions, saved.get("directions"))
    q = _matches(request.weights, saved.get("weights"))
    width = len(saved.get("directions", ()))
    rows = {
        "tangent": p,
        "adjoint": q if request.needs_adjoint else [],
        "second_adjoint": [
            None if i is None or j is None else i * width + j
            for i in (q if request.needs_second_adjoint else [])
            for j in p
        ],
    }
    _check_memory(sum(map(len, rows.values())), len(state))
    vectors = {"state": state[None]}
    for name, sources in rows.items():
        if sources:
            vectors[name] = np.zeros((len(sources), len(state)))
        for row, source in enumerate(sources):
            if source is not None and name in saved and np.isfinite(saved[name][source]).all():
                vectors[name][row] = saved[name][source]
    return vectors


def _check_memory(rows: int, length: int) -> None:
    """Refuse at once what the system would later kill."""
    needed = 5 * 8 * rows * length  # each row has a residual and a step, and their successors
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{rows} derivative vectors of {length} entries need about {needed / 2**30:.0f} GiB, "
            "more than this machine has. Ask for a few directions or weights at a time."
        )


def _state_of(start: Result, problem: Problem, identity: str, request: Request) -> Array:
    state = np.array(start.state, dtype=float)
    # The first state may cost a coarse solve, so ask for it only when in doubt.
    restart = Restart.of(start)
    known = restart.identity == identity != Problem.identity(problem)
    expected = restart.length if known else len(problem.initial_state(request.x))
    if state.shape != (expected,):
        raise InputError(
            f"start has a state of {state.size} entries, but this problem has {expected}. "
            "Start from a result of the same problem."
        )
    if not np.isfinite(state).all():
        raise InputError("The state of start is not finite. Start from a result that converged.")
    return state


def _matches(wanted: Array, saved: Array | None) -> list[int | None]:
    rows = {} if saved is None else {row.tobytes(): i for i, row in enumerate(saved)}
    return [rows.get(row.tobytes()) for row in wanted]
