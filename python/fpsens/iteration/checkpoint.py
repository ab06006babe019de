"""A result file that follows a run, and from which the same call resumes."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..problem import Problem
from ..result import Restart, Result
from .request import Request


class Checkpoint:
    """A result file that follows a run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._due = time.monotonic() + 0.2

    def read(self, problem: Problem, identity: str, request: Request) -> Result | None:
        """What an earlier run of this problem and design left, if anything."""
        if not os.access(self.path.parent, os.W_OK):  # better now than after hours of work
            raise InputError(
                f"Cannot write the checkpoint {self.path}. Choose a folder you can write to."
            )
        if not self.path.exists():
            return None
        saved = Result.load(self.path)
        sizes = len(problem.design_names), len(problem.response_names)
        if Restart.of(saved).identity != identity or (len(saved.x), len(saved.y)) != sizes:
            cause = "another problem"
        elif not np.array_equal(saved.x, request.x):
            cause = "another design x"
        else:
            return saved
        raise InputError(
            f"The checkpoint {self.path} belongs to {cause}, and was left as it is. "
            "Name another file, or delete this one to start afresh."
        )

    def write(self, result: Result) -> None:
        begin = time.monotonic()
        if np.isfinite(result.state).all():
            result.save(self.path)
        now = time.monotonic()
        # At most every second, and never more than 5% of the run's time.
        self._due = now + max(1.0, 20 * (now - begin))

    def write_if_due(self, result: Callable[[], Result]) -> None:
        if time.monotonic() >= self._due:
            self.write(result())
