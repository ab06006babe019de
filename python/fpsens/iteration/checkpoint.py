"""A result file that follows a run, and from which the same call resumes."""

from __future__ import annotations

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..problem import Problem
from ..result import Restart, Result
from .request import Request

# Seconds until the first write and at least between two; and run time over time spent writing.
_FIRST_WRITE, _INTERVAL, _RUN_OVER_WRITE = 0.2, 1.0, 20.0


def require_writable(path: str | os.PathLike[str]) -> None:
    """Better now than after hours of work."""
    if "\0" in str(path) or not os.access(Path(path).parent, os.W_OK):
        raise InputError(f"Cannot write the checkpoint {path}. Choose a folder you can write to.")


def out_of_date(error: InputError) -> str:
    return f"The checkpoint is out of date. {error}"


def warn(note: str) -> None:
    """Not by `warnings`, which a filter can turn into an error that ends the run after all."""
    logging.getLogger("fpsens").warning("%s", note)


class Checkpoint:
    """A result file that follows a run."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self._due = time.monotonic() + _FIRST_WRITE
        self._trouble = ""

    def read(self, problem: Problem, identity: str, request: Request) -> Result | None:
        """What an earlier run of this problem and design left, if anything."""
        require_writable(self.path)
        if not self.path.exists():
            return None
        saved = Result.load(self.path)
        # A built-in problem that has been corrected since takes over its earlier files.
        if Restart.of(saved).identity != identity and hasattr(problem, "_migrated"):
            saved = problem._migrated(saved)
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
        """A failure, as of a full disk, must not cost the run: it warns, and tries again later."""
        begin, told, self._trouble = time.monotonic(), self._trouble, ""
        try:
            if np.isfinite(result.state).all():
                result.save(self.path)
        except InputError as error:
            self._trouble = out_of_date(error)
            if not told:
                warn(self._trouble)
        now = time.monotonic()
        self._due = now + max(_INTERVAL, _RUN_OVER_WRITE * (now - begin))

    def finish(self, result: Result) -> None:
        """Write the last result, or note in it that this failed."""
        self.write(result)
        if self._trouble:
            result.notes += (self._trouble,)

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def write_if_due(self, result: Callable[[], Result]) -> None:
        if self.is_due:
            self.write(result())
