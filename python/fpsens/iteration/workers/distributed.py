"""Send a run to the ranks that hold a problem's state. Each runs the engine on its own part.

The vectors travel at the start and at the end, and for a checkpoint.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Array, Distributed, Part, Problem
from ...result import Restart, Result
from ..algebra.counting import Counted
from ..algebra.forwarding import Forwarding, innermost
from ..checkpoint import Checkpoint
from ..options import Options
from ..request import Request
from ..run import RUNNING, Stopped, call_back, delivered, progress_shown, run

#: The vectors of a `Restart` that are no states.
_SEEDS = ("directions", "weights")


def is_distributed(problem: Problem) -> bool:
    return isinstance(innermost(problem), Distributed)


def run_anywhere(problem: Problem, request: Request, options: Options) -> Result:
    """`run`, here or on the problem's ranks."""
    if not isinstance(whole := innermost(problem), Distributed):
        return run(problem, request, options)
    checkpoint = None if options.checkpoint is None else Checkpoint(options.checkpoint)
    saved = checkpoint and checkpoint.read(problem, problem.identity(), request)
    starts = _parts(saved or options.start, whole)
    # What only this process can do is replaced on the ranks.
    plain = replace(options, start=None, strict=False, callback=None, executor=None)
    wants = bool(options.callback), bool(saved)
    with ExitStack() as stack:
        answers: dict[str, Callable[[list[Any]], Any]] = {"callback": partial(_stops, options)}
        if checkpoint:
            answers["is due"] = lambda _: checkpoint.is_due
            answers["write"] = lambda parts: checkpoint.write(_joined(parts))
        if options.progress:
            show = stack.enter_context(progress_shown())
            answers["progress"] = lambda told: show(*told[0])
        shares = [(problem, request, replace(plain, start=start), *wants) for start in starts]
        result = _joined(whole.on_parts(_run_part, shares, answers))
    while isinstance(problem, Forwarding):
        if isinstance(problem, Counted):
            problem.sweeps += result.sweeps
        problem = problem.problem
    if checkpoint:
        checkpoint.finish(result)
    return delivered(result, options)


def _stops(options: Options, parts: list[Result]) -> bool:
    try:
        call_back(options, _joined(parts))
    except Stopped:
        return True
    return False


def _with_states(result: Result, change: Callable[[str], Array], length: int) -> Result:
    """``change`` gives each vector of the state's kind, by its name."""
    restart = Restart.of(result)
    vectors = {name: v if name in _SEEDS else change(name) for name, v in restart.vectors.items()}
    adjoint = None if result.adjoint is None else change("Result.adjoint")
    changed = replace(result, state=change("Result.state"), adjoint=adjoint)
    return replace(restart, vectors=vectors, length=length).attach(changed)


def _vector(result: Result, name: str) -> Array:
    field = name.removeprefix("Result.")
    return np.asarray(Restart.of(result).vectors[name] if field == name else getattr(result, field))


def _joined(parts: list[Result]) -> Result:
    def joined(name: str) -> Array:
        return np.concatenate([_vector(part, name) for part in parts], axis=-1)

    return _with_states(parts[0], joined, sum(len(part.state) for part in parts))


def _parts(start: Result | None, whole: Distributed) -> list[Result | None]:
    if start is None:
        return [None] * len(whole.lengths)
    if np.shape(start.state) != (sum(whole.lengths),):
        raise InputError(
            f"start has a state of {np.size(start.state)} entries, but this problem has "
            f"{sum(whole.lengths)}. Start from a result of the same problem, on as many ranks."
        )
    if not np.isfinite(start.state).all():
        raise InputError("The state of start is not finite. Start from a result that converged.")

    def part(rank: int, name: str) -> Array:
        vector = _vector(start, name)
        # All ranks must take a row, or all leave it.
        is_finite = np.isfinite(vector).all(axis=-1, keepdims=True)
        return np.where(is_finite, whole.split(vector)[rank], 0.0)

    return [_with_states(start, partial(part, r), n) for r, n in enumerate(whole.lengths)]


def _run_part(
    problem: Problem, request: Request, options: Options, calls_back: bool, resumes: bool
) -> Result:
    part = innermost(problem)
    assert isinstance(part, Part)

    def callback(so_far: Result) -> None:
        if so_far.message == RUNNING:
            so_far = _with_states(so_far, lambda name: _vector(so_far, name)[..., :0], 0)
        if part.ask("callback", so_far):
            raise StopIteration

    checkpoint = None if options.checkpoint is None else _Asking(part, options.start, resumes)
    shows = partial(_ask_to_show, part) if options.progress else None
    options = replace(options, callback=callback if calls_back else None)
    return run(problem, request, options, checkpoint, shows)


def _ask_to_show(part: Part, *told: object) -> None:
    part.ask("progress", told)


class _Asking(Checkpoint):
    """The user's process keeps the one file, and the clock."""

    def __init__(self, part: Part, start: Result | None, resumes: bool) -> None:
        self._part, self._saved = part, start if resumes else None

    @property
    def is_due(self) -> bool:
        return bool(self._part.ask("is due"))

    def read(self, problem: Problem, identity: str, request: Request) -> Result | None:
        return self._saved

    def write(self, result: Result) -> None:
        self._part.ask("write", result)

    def finish(self, result: Result) -> None:
        """The result is on its way there."""
