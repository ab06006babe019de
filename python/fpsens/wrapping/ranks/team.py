"""The group of ranks, as the user's process sees it. It starts an agent on each when needed."""

from __future__ import annotations

import itertools
import json
import math
import os
import secrets
import sys
import threading
import time
import weakref
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from multiprocessing.connection import wait
from typing import Any

from ...errors import SolverError
from ..process.group import Group, T
from . import links
from .jobs import Job, end_all
from .launcher import Ranks
from .links import GROUP, LAST_WORDS, START, SUBJECT, Link, NotStarted, Word
from .started import SETTINGS

#: By name: what answers a question, given what each rank has sent with it.
Answers = Mapping[str, Callable[[list[Any]], Any]]
#: Seconds between looks at the launchers; and for the other ranks to come once the first has.
_LOOK, _ARRIVAL = 0.05, 120.0
_AGENTS = 0


class Team(Group):
    has_ranks = True

    def __init__(self, ranks: Ranks) -> None:
        self.ranks, self.size = ranks, ranks.count
        self._crew: _Crew | None = None
        self._lock, self._owner = threading.RLock(), os.getpid()

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy has agents of its own."""
        return Team, (self.ranks,)

    @contextmanager
    def closed_on_error(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            # After Ctrl-C too. The ranks may be anywhere.
            if self._crew:
                self._crew.close()
            raise

    def each(
        self, function: Callable[..., T], *arguments: Any, seconds: float | None = None
    ) -> list[T]:
        return self.shared_out(function, [arguments] * self.size, seconds=seconds)

    def shared_out(
        self,
        function: Callable[..., T],
        shares: Sequence[Sequence[Any]],
        subject: tuple[object, Callable[[], object]] | None = None,
        answers: Answers | None = None,
        seconds: float | None = None,
    ) -> list[T]:
        """With other arguments on each rank.

        ``subject`` is an object, and what makes the one that stands for it on a rank.
        """
        if self._owner != os.getpid():
            self.__init__(self.ranks)  # type: ignore[misc]
        with self._lock:
            if self._crew is None or not self._crew.close.alive:
                self._crew = _Crew(self.ranks)
            crew = self._crew

            def standing_for(thing: object) -> str | None:
                return (
                    GROUP if thing is self else SUBJECT if subject and thing is subject[0] else None
                )

            with self.closed_on_error():
                crew.gather()
                if subject and not crew.has_subject:
                    crew.carry_out(_hold, [(self, subject[1])] * self.size, standing_for, {}, None)
                    crew.has_subject = True
                return crew.carry_out(function, shares, standing_for, answers or {}, seconds)


def _hold(member: Any, make: Callable[[], object]) -> None:
    member.subject = make()


class _Crew:
    """The agents from one start, and the jobs of their solvers."""

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self._token = ranks, secrets.token_hex(8)
        self._links: list[Link] = []
        self._jobs: dict[int, Job] = {}
        self._numbers = itertools.count(_AGENTS + 1)
        #: When the ranks are to be told that a job is over; infinity once they have been.
        self._ends: dict[int, float] = {}
        self.has_subject = False
        self.close = weakref.finalize(self, _close, self._links, self._jobs, os.getpid())

    def gather(self) -> None:
        if self._links:
            return
        key, count = secrets.token_bytes(32), self._ranks.count
        listener, address = links.listening()
        settings = {"ranks": count, "key": key.hex(), "token": self._token, "address": address}
        given = {SETTINGS: json.dumps(settings | {"path": [os.path.abspath(p) for p in sys.path]})}
        came: list[tuple[int, links.Address, Link]] = []
        with listener:
            job = self._jobs[_AGENTS] = Job(self._ranks, "-P", ["agent"], given)
            deadline = math.inf
            while len(came) < count:
                if job.has_ended or time.monotonic() > deadline:
                    raise SolverError(
                        f"{self._ranks.launcher[0]} has started {len(came)} of {count} ranks."
                        f"{job.last_words()}\nGive the command that starts your program, without "
                        "its name, as `launcher` (--launcher)."
                    )
                if wait([listener], _LOOK) and (link := links.accepted(listener, key)):
                    self._links.append(link)
                    _, (rank, own_address) = link.receive()
                    came.append((rank, own_address, link))
                    deadline = time.monotonic() + _ARRIVAL
        came.sort(key=lambda agent: agent[0])
        if (numbers := [agent[0] for agent in came]) != list(range(count)):
            raise SolverError(f"The launcher numbers its {count} ranks as {numbers[:8]}.")
        self._links[:] = [agent[2] for agent in came]
        for rank, link in enumerate(self._links):
            link.send((Word.ANSWER, came[(rank - 1) // 2][1] if rank else None))

    def carry_out(
        self,
        function: Callable[..., T],
        shares: Sequence[Sequence[Any]],
        standing_for: Callable[[object], str | None],
        answers: Answers,
        seconds: float | None,
    ) -> list[T]:
        deadline = time.monotonic() + (math.inf if seconds is None else seconds)
        for link, arguments in zip(self._links, shares, strict=True):
            # A rank that has gone shows when it is heard.
            with suppress(ConnectionError):
                link.send((Word.ORDER, (function, arguments)), standing_for)
        own = {START: lambda _: self._start_solver(), LAST_WORDS: self._last_words}
        while True:
            words, contents = zip(*self._one_from_each(deadline), strict=True)
            if set(words) == {Word.DONE}:
                return list(contents)
            if Word.DONE in words or len({question for question, _ in contents}) > 1:
                raise SolverError("The ranks have come out of step with each other.")
            answer = {**own, **answers}[contents[0][0]]([content for _, content in contents])
            self._tell_all(Word.ANSWER, answer)

    def _tell_all(self, word: Word, content: Any) -> None:
        for link in self._links:
            with suppress(ConnectionError):
                link.send((word, content))

    def _one_from_each(self, deadline: float) -> list[tuple[Word, Any]]:
        heard: dict[Link, tuple[Word, Any]] = {}
        while len(heard) < len(self._links):
            for link in wait(self._links, _LOOK):  # type: ignore[arg-type]
                assert isinstance(link, Link)
                word, content = _heard(link)
                if isinstance(content, NotStarted):
                    said = self._last_words(list(content.args))
                    raise SolverError(f"The launcher has not started the solver.{said}")
                if word is Word.FAILED:
                    raise content
                if word is None or word is Word.LEAVING:
                    raise self._loss(link, word)
                if word is Word.ECHO:
                    sys.stderr.write(content)
                elif word is Word.END_JOB:
                    job, due = content[0], time.monotonic() + content[1]
                    self._ends[job] = min(due, self._ends.get(job, due))
                else:
                    heard[link] = word, content
            self._announce_ends()
            if time.monotonic() > deadline:
                raise SolverError("The program has not ended in the time that it was given.")
        return [heard[link] for link in self._links]

    def _announce_ends(self) -> None:
        for number, job in self._jobs.items():
            if number != _AGENTS and number not in self._ends and job.has_ended:
                self._ends[number] = 0
        for number, due in self._ends.items():
            if due <= time.monotonic():
                self._tell_all(Word.ENDED, number)
                self._ends[number] = math.inf

    def _start_solver(self) -> int:
        for number, due in list(self._ends.items()):
            if due == math.inf and self._jobs[number].has_ended:
                del self._jobs[number], self._ends[number]
        number = next(self._numbers)
        self._jobs[number] = Job(self._ranks, "-IS", ["solver", self._token, str(number)], {})
        return number

    def _last_words(self, jobs: list[int]) -> str:
        return self._jobs[jobs[0]].last_words() if jobs[0] in self._jobs else ""

    def _loss(self, first: Link, its_word: Word | None) -> BaseException:
        """An agent that has gone without a word was killed. The others have only followed it."""
        for rank, link in enumerate(self._links):
            word, content = (its_word, None) if link is first else (Word.ECHO, None)
            while word not in (None, Word.LEAVING, Word.FAILED) and wait([link], 2 * _LOOK):  # type: ignore[list-item]
                word, content = _heard(link)
            if isinstance(content, BaseException):
                return content
            if word is None:
                return SolverError(
                    f"On rank {rank}: The process was killed, or its machine is lost."
                )
        self.close()
        return SolverError(f"The launcher has ended the ranks.{self._last_words([_AGENTS])}")


def _heard(link: Link) -> tuple[Word | None, Any]:
    try:
        return link.receive()
    except (EOFError, OSError):
        return None, None


def _close(agents: list[Link], jobs: dict[int, Job], owner: int) -> None:
    """An agent ends when its link does, and a solver when its agent does."""
    if os.getpid() == owner:
        for link in agents:
            link.close()
        end_all(jobs.values())
