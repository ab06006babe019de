"""The processes that share a solver's state. A serial solver has one, and that is this class.

Code that runs a solver asks its group before it decides anything from its own part of the data, so
that all ranks go the same way. `ranks.member` is the group as one of several ranks sees it, and
`ranks.team` as the user's own process does.
"""

from __future__ import annotations

import operator
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, Protocol, TypeVar

import numpy as np

from ...errors import SolverError

T = TypeVar("T")


@dataclass(frozen=True)
class Command:
    """How to start a solver. The numbers are descriptors."""

    program: int
    arguments: Sequence[str]
    folder: str | None
    stdin: int
    #: By the variable of the environment that names each.
    passed: Mapping[str, int]
    #: Further variables.
    settings: Mapping[str, str]


class Running(Protocol):
    """The part of `subprocess.Popen` that is used."""

    stdout: IO[bytes] | None
    returncode: int | Any

    def wait(self, timeout: float | None = None) -> int: ...

    def kill(self) -> None: ...


class Group:
    rank, size = 0, 1
    #: Whether the solver is an MPI program, be it on one rank.
    has_ranks = False
    #: Becomes readable when a solver on another rank may have ended.
    alarm: int | None = None

    def each(
        self, function: Callable[..., T], *arguments: Any, seconds: float | None = None
    ) -> list[T]:
        """What a call gives on every rank. Ranks that take more ``seconds`` raise `SolverError`."""
        return [function(*arguments)]

    @contextmanager
    def closed_on_error(self) -> Iterator[None]:
        """Around work after whose failure no rank is to stay behind."""
        yield

    def combined(self, value: T, combine: Callable[[T, T], T]) -> T:
        """Of the values of all ranks, and the same on each to the bit."""
        return value

    def sum(self, value: T) -> T:
        return self.combined(value, operator.add)

    def max(self, value: int) -> int:
        return self.combined(value, max)

    def any(self, flags: Any) -> bool:
        return self.combined(bool(np.any(flags)), operator.or_)

    def union(self, items: set[T]) -> set[T]:
        return self.combined(items, operator.or_)

    def norm(self, v: Any) -> float:
        return float(self.combined(np.linalg.norm(v), np.hypot))

    def first(self, value: T) -> T:
        """That of rank 0."""
        return self.combined(value, _former)

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        """Around work of one rank alone: a `SolverError` in it is raised on all."""
        yield

    @contextmanager
    def jointly(self, process: Running, kill: Callable[[], None]) -> Iterator[None]:
        """The same around a request in which the solver's ranks may wait for each other."""
        yield

    def doubt(self, error: SolverError, seconds: float) -> None:
        """Inside `jointly`: this is the error, unless all ranks come to the end so soon."""

    def heed_alarm(self, process: Running) -> None:
        """Raise if the process must not be waited for any longer."""

    def lost(self, error: SolverError) -> SolverError:
        """What to raise for a solver that has ended."""
        return error

    def echo(self, text: str) -> None:
        sys.stderr.write(text)

    def scratch(self, prefix: str, stack: ExitStack) -> Path:
        """A new folder, which lasts as long as ``stack``."""
        # Not a TemporaryDirectory, which the child of a fork would remove as it ends.
        folder = self._new_folder(prefix)
        stack.callback(shutil.rmtree, folder, ignore_errors=True)
        return Path(folder).resolve()

    def _new_folder(self, prefix: str) -> str:
        return tempfile.mkdtemp(prefix=prefix)

    def start(self, command: Command) -> Running:
        settings = {name: str(number) for name, number in command.passed.items()}
        return subprocess.Popen(
            ["fpsens-solver", *command.arguments],
            executable=f"/proc/self/fd/{command.program}",
            cwd=command.folder,
            env={**os.environ, **settings, **command.settings},
            pass_fds=(command.program, *command.passed.values()),
            stdin=command.stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            # Ctrl-C is for Python, which then decides.
            process_group=0,
        )


ALONE = Group()


def _former(one: T, other: T) -> T:
    return one
