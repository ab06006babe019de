"""What a trial run has reported through its hooks. Time is the number of reports so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..read.text import Statement
from ..read.units import Unit
from .source.register import Loop, Register, key_of


@dataclass(frozen=True)
class Tick:
    count: float = 0
    first: float = 0
    last: float = 0


@dataclass(frozen=True)
class LoopRun:
    """In the order of native/whole.c."""

    loop: Loop
    entries: int
    all_passes: int
    #: Of the last entry. The pass in which it was left counts.
    passes: int
    first_entry: int
    last_entry: int
    last_pass: int
    #: The time spent in passes.
    work: int
    #: The calls that led to the last entry, the outermost first.
    calls: tuple[int, ...]

    def holds(self, other: LoopRun) -> bool:
        return other.last_entry > self.last_entry and other.first_entry < self.last_pass


class Survey:
    """Of an MPI program, what its first rank has seen, with the surveys of the ``others``."""

    def __init__(
        self,
        register: Register,
        tapes: Mapping[int, Sequence[float]],
        others: Sequence[Survey] = (),
    ) -> None:
        self.register, self.tapes, self.others = register, tapes, others
        self.loops = [self._run_of(loop) for loop in register.loops if loop.number in tapes]
        choices = ((list(map(self.tick, choice.ticks)), choice) for choice in register.choices)
        #: The choices that went more than one way, each with the ticks of its branches.
        self._open = [pair for pair in choices if sum(bool(tick.count) for tick in pair[0]) > 1]
        self._deciding: dict[int, set[int]] = {}

    def _run_of(self, loop: Loop) -> LoopRun:
        entries, total, passes, first, last, last_pass, work = map(int, self.tapes[loop.number])
        calls = tuple(map(int, self.tapes.get(loop.number + 1, ())))
        return LoopRun(loop, entries, total, passes, first, last, last_pass, work, calls)

    def tick(self, number: int) -> Tick:
        return Tick(*self.tapes.get(number, ()))

    def was_reached(self, number: int) -> bool:
        """Whether any rank has come to a tick or a STOP."""
        return any(number in survey.tapes for survey in (self, *self.others))

    def same_as(self, run: LoopRun) -> LoopRun | None:
        """This rank's run of a loop that another has run."""
        return next((own for own in self.loops if own.loop.number == run.loop.number), None)

    def has_run(self, unit: Unit) -> bool:
        """True also for one that is not counted: a module, or a pure procedure."""
        number = self.register.starts.get(key_of(unit.master or unit))
        return number is None or self.was_reached(number)

    @property
    def stop(self) -> tuple[int, Statement] | None:
        """The STOP at which the program ended."""
        return next(((n, s) for n, s in self.register.stops.items() if n in self.tapes), None)

    def deciding(self, run: LoopRun) -> set[int]:
        """The branches that a test of real numbers led to in the last pass, and in no other."""
        if run.loop.number in self._deciding:
            return self._deciding[run.loop.number]
        found = self._deciding[run.loop.number] = set()
        for ticks, choice in self._open:
            if sum(tick.count for tick in ticks) > run.all_passes + run.entries:
                continue
            for number, tick, by_reals in zip(choice.ticks, ticks, choice.by_reals, strict=True):
                others = [other for other in ticks if other is not tick and other.count]
                was_open = any(run.first_entry < other.last < tick.last for other in others)
                is_last = tick.last > run.last_pass and all(o.last < run.last_pass for o in others)
                if by_reals and was_open and is_last and tick.count <= run.entries:
                    found.add(number)
        for rank in self.others:
            found |= rank.deciding(own) if (own := rank.same_as(run)) else set()
        return found

    def scratch(self, run: LoopRun) -> set[str]:
        """The names of the allocatable variables that are not allocated when the loop starts."""
        named, lasting = self._allocated(run)
        for rank in self.others:
            more, kept = rank._allocated(rank.same_as(run) or run)
            named, lasting = named | more, lasting | kept
        return named - lasting

    def _allocated(self, run: LoopRun) -> tuple[set[str], set[str]]:
        """Ever, and when the loop starts."""
        named: set[str] = set()
        latest: dict[str, tuple[float, bool]] = {}
        for number, names, frees in self.register.allocations:
            tick = self.tick(number)
            named |= names if tick.count and not frees else set()
            if tick.count and tick.first < run.last_entry:
                time = tick.last if tick.last < run.last_entry else tick.first
                latest |= {name: max(latest.get(name, (0, False)), (time, frees)) for name in names}
        return named, {name for name, (_, frees) in latest.items() if not frees}
