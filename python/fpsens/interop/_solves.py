"""The solves that a framework asks for, in whatever order it asks."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arguments import as_design, as_problem
from ..errors import ConvergenceError, InputError, SolverError
from ..iteration.options import Options
from ..problem import Array, Problem
from ..result import Restart, Result


class Solves:
    """Calls of the engine on one problem, each starting from what the last one left."""

    def __init__(self, problem: Problem, options: Mapping[str, Any]) -> None:
        parsed = Options.parse(options)
        if parsed.checkpoint is not None:
            raise InputError("A checkpoint follows one design, and here there are many: give none.")
        if not parsed.strict:
            raise InputError(
                "A framework gets bare numbers, which cannot say that they did not converge. "
                "Leave strict=True."
            )
        self.problem = as_problem(problem)
        self.options = {name: value for name, value in options.items() if name != "start"}
        self.last = parsed.start

    def __call__(
        self, function: Callable[..., Result], x: Array, *seeds: Array, **options: Any
    ) -> Result:
        design, start = as_design(self.problem, x), self.last
        options = self.options | options
        try:
            result = function(self.problem, design, *seeds, start=start, **options)
        except (ConvergenceError, SolverError):
            if start is None or np.array_equal(start.x, design):
                raise
            # What can be solved must not depend on the calls before it.
            result = function(self.problem, design, *seeds, **options)
        Restart.hand_on(start, result)
        if result.converged:
            self.last = result
        return result
