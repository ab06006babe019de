"""The group of ranks, as the agent of one of them sees it.

Agents stand in a binary tree, through which they combine their numbers. The user's process takes
no part in that; it starts solvers, and tells all agents when one of those has ended.
"""

from __future__ import annotations

import hashlib
import itertools
import os
import select
import signal
import socket
import struct
import subprocess
import tempfile
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from enum import IntEnum
from typing import Any, NamedTuple

from ...errors import SolverError
from ..process.group import Command, Group, Running, T
from . import links
from .links import GROUP, LAST_WORDS, START, Link, NotStarted, Word
from .started import ENDED_BY_LAUNCHER, door, is_own_user
from .supervised import Supervised

_MOMENT = 1e-3


class Fatal(BaseException):
    """Ends the team with this error. No `Exception`, which the engine takes for a bad trial."""

    def __init__(self, error: SolverError) -> None:
        self.error = error


class Disbanded(BaseException):
    """The user's process, or another agent, has gone."""


class _Cause(IntEnum):
    """When several ranks fail, the first of these explains the others."""

    KILLED = 0
    OWN = 1
    DOUBT = 2
    LAUNCHER = 3
    ANOTHER = 4
    NONE = 5


class _Failure(NamedTuple):
    cause: _Cause = _Cause.NONE
    rank: int = 0
    message: str = ""


class _Alarmed(SolverError):
    """Another rank's solver has ended."""


class Member(Group):
    has_ranks = True

    def __init__(self, rank: int, settings: dict[str, Any]) -> None:
        self.rank, self.size = rank, settings["ranks"]
        self._key = bytes.fromhex(settings["key"])
        self._door = socket.socket(socket.AF_UNIX)
        self._door.bind(door(settings["token"], rank))
        self._door.listen()
        self._control = links.reached(settings["address"], self._key)
        self.alarm = self._control.fileno()
        #: The problem that this agent holds.
        self.subject: Any = None
        self._ended_jobs: set[int] = set()
        self._unread: deque[tuple[Word, Any]] = deque()
        self._folders = itertools.count()
        #: The job of the request in which all ranks take part now, and what `doubt` was told.
        self._joint, self._doubt = 0, _Failure()
        self._join_tree()

    def _join_tree(self) -> None:
        expected = [child for child in (2 * self.rank + 1, 2 * self.rank + 2) if child < self.size]
        listener, address = links.listening() if expected else (None, None)
        self.tell(Word.DONE, (self.rank, address))
        parent = self._next(Word.ANSWER)
        self._parent = links.reached(parent, self._key) if parent else None
        if self._parent:
            self._parent.send(self.rank)
        children: dict[int, Link] = {}
        while listener and len(children) < len(expected):
            self._wait_for(listener.fileno())
            if link := links.accepted(listener, self._key):
                children[link.receive()] = link
        if listener:
            listener.close()
        self._children = [children[rank] for rank in expected]

    # The user's process.

    def tell(self, word: Word, content: Any = None) -> None:
        try:
            self._control.send((word, content))
        except OSError:
            raise Disbanded from None

    def ask(self, question: str, content: Any = None) -> Any:
        """All ranks ask, and get one answer."""
        self.tell(Word.QUESTION, (question, content))
        return self._next(Word.ANSWER)

    def obey(self) -> None:
        """For ever."""
        self._next(None)

    def _next(self, wanted: Word | None) -> Any:
        """Orders may come first, as when a callback asks the problem something."""
        while True:
            while not self._unread:
                self._hear()
            word, content = self._unread.popleft()
            if word is wanted:
                return content
            function, arguments = content
            self.tell(Word.DONE, function(*arguments))

    def _hear(self) -> None:
        try:
            word, content = self._control.receive(lambda n: self if n == GROUP else self.subject)
        except (EOFError, ConnectionError, TimeoutError):
            raise Disbanded from None
        if word is Word.ENDED:
            self._ended_jobs.add(content)
        else:
            self._unread.append((word, content))

    def _wait_for(self, descriptor: int, job: int = 0) -> bool:
        """Until it can be read; False if the job ends before."""
        poll = select.poll()
        for watched in (descriptor, self._control):
            poll.register(watched, select.POLLIN)
        while job not in self._ended_jobs:
            if any(ready == descriptor for ready, _ in poll.poll()):
                return True
            self._hear()
        return False

    def echo(self, text: str) -> None:
        self.tell(Word.ECHO, text)

    # The other agents.

    def combined(self, value: T, combine: Callable[[T, T], T]) -> T:
        try:
            for child in self._children:
                self._wait_for(child.fileno())
                name, theirs = child.receive()
                if name != combine.__name__:
                    raise Fatal(SolverError("The ranks have come out of step with each other."))
                value = combine(value, theirs)
            if self._parent:
                self._parent.send((combine.__name__, value))
                self._wait_for(self._parent.fileno())
                value = self._parent.receive()
            for child in self._children:
                child.send(value)
        except (EOFError, OSError):
            raise Disbanded from None
        return value

    @contextmanager
    def agreeing(self) -> Iterator[None]:
        failure = _Failure()
        try:
            yield
        except SolverError as error:
            failure = _Failure(_Cause.OWN, self.rank, str(error))
        if (first := self.combined(failure, min)).cause != _Cause.NONE:
            raise SolverError(f"On rank {first.rank}: {first.message}")

    # The solvers.

    def _new_folder(self, prefix: str) -> str:
        """The same for the ranks on one machine, since one may read what another has written."""
        secret = hashlib.sha256(self._key + b"%d" % next(self._folders)).hexdigest()[:16]
        os.makedirs(folder := os.path.join(tempfile.gettempdir(), prefix + secret), 0o700, True)
        return folder

    def start(self, command: Command) -> Running:
        job = self.ask(START)
        while self._wait_for(self._door.fileno(), job):
            supervisor = self._door.accept()[0]
            if is_own_user(supervisor) and supervisor.recv(8) == struct.pack("q", job):
                world = {"FPSENS_RANK": str(self.rank), "FPSENS_RANKS": str(self.size)}
                return Supervised(job, supervisor, command, world)
            supervisor.close()
        raise Fatal(NotStarted(job))

    @contextmanager
    def jointly(self, process: Running, kill: Callable[[], None]) -> Iterator[None]:
        assert isinstance(process, Supervised)
        self._joint, self._doubt, failure = process.job, _Failure(), _Failure()
        try:
            self.heed_alarm(process)
            yield
        except SolverError as error:
            failure = _Failure(_cause_of(error, process), self.rank, str(error))
            self.tell(Word.END_JOB, (process.job, 0.0))
        finally:
            self._joint = 0
        first, doubt = self.combined((failure, self._doubt), _earlier_of_each)
        if first.cause == _Cause.NONE:
            return
        kill()
        first = min(first, doubt)
        if first.cause >= _Cause.LAUNCHER:
            said = self.ask(LAST_WORDS, process.job)
            raise Fatal(SolverError(f"The launcher has ended the ranks.{said}"))
        named = SolverError(f"On rank {first.rank}: {first.message}")
        raise Fatal(named) if first.cause == _Cause.KILLED else named

    def doubt(self, error: SolverError, seconds: float) -> None:
        self._doubt = _Failure(_Cause.DOUBT, self.rank, str(error))
        self.tell(Word.END_JOB, (self._joint, seconds))

    def heed_alarm(self, process: Running) -> None:
        while select.select([self._control], [], [], 0)[0]:
            self._hear()
        if self._joint in self._ended_jobs:
            # Its own end may be what the launcher has noticed.
            with suppress(subprocess.TimeoutExpired):
                process.wait(_MOMENT)
            raise _Alarmed("The solver was killed.")

    def lost(self, error: SolverError) -> SolverError:
        if not self._joint:
            # The other ranks have no reason to ask how this one is.
            raise Fatal(SolverError(f"On rank {self.rank}: {error}"))
        return error


def _cause_of(error: SolverError, process: Supervised) -> _Cause:
    if process.returncode in (-signal.SIGKILL, -signal.SIGTERM) and not process.was_ended_here:
        return _Cause.KILLED
    if process.returncode == ENDED_BY_LAUNCHER:
        return _Cause.LAUNCHER
    return _Cause.ANOTHER if isinstance(error, _Alarmed) else _Cause.OWN


def _earlier_of_each(
    one: tuple[_Failure, _Failure], other: tuple[_Failure, _Failure]
) -> tuple[_Failure, _Failure]:
    return min(one[0], other[0]), min(one[1], other[1])
