"""The solves that a framework asks for, in whatever order it asks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._arguments import as_design, as_problem, as_switch
from ..derivatives import solve
from ..errors import ConvergenceError, InputError, SolverError
from ..iteration.options import Options
from ..problem import Array, Problem
from ..result import Restart, Result


class Solves:
    """Calls of the engine on one problem. Those at one design share its state.

    What a call gives does not depend on the calls before it, unless ``warm_start`` lets each start
    from what the last one left.
    """

    def __init__(self, problem: Problem, options: Mapping[str, Any], warm_start: bool) -> None:
        parsed = Options.parse(options)
        if parsed.checkpoint is not None:
            raise InputError("A checkpoint follows one design, and here there are many: give none.")
        if not parsed.strict:
            raise InputError(
                "A framework gets bare numbers, which cannot say that they did not converge. "
                "Leave strict=True."
            )
        self.problem, self._warm = as_problem(problem), as_switch(warm_start, "warm_start")
        self.options = {name: value for name, value in options.items() if name != "start"}
        self.last = self._first = parsed.start
        self._state: Result | None = None

    def __call__(
        self, function: Callable[..., Result], x: Array, *seeds: Array, **options: Any
    ) -> Result:
        design, own = as_design(self.problem, x), bool(options)
        call = partial(function, self.problem, design, *seeds, **(self.options | options))
        if self._warm:
            result = _from_nearby(call, design, self.last)
        else:
            state = self._state_at(design)
            result = state if function is solve and not own else call(start=state)
        if result.converged:
            self.last = result
        return result

    def _state_at(self, x: Array) -> Result:
        state = self._state  # once, since threads may share this object
        if state is None or not np.array_equal(state.x, x):
            call = partial(solve, self.problem, x, **self.options)
            state = self._state = _from_nearby(call, x, self._first)
        return state


def _from_nearby(call: Callable[..., Result], x: Array, start: Result | None) -> Result:
    try:
        result = call(start=start)
    except (ConvergenceError, SolverError):
        if start is None or np.array_equal(start.x, x):
            raise
        # What can be solved must not depend on the calls before it.
        result = call()
    Restart.hand_on(start, result)
    return result
