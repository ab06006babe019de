"""Find the moment at which each design variable gets the value that x stands for.

A run reports an event whenever a statement may have given a design variable a value. The one that
counts is the last before the loop, unless that only updates an earlier value. Short runs with an
earlier value disturbed tell which is so.
"""

from __future__ import annotations

import bisect
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from ...compiler.whole.source.register import Capture
from ...compiler.whole.survey import LoopRun, Survey
from ...errors import InputError, SolverError
from ...problem import Array
from ..process.launch import Launch
from .labels import entry_names
from .process import Process, Tag

#: Runs the set-up with other values at some events, and returns each rank's tapes, if any.
Experiment = Callable[[Sequence[Tag], Sequence[float]], Sequence[Mapping[int, Array]]]
#: Up to so many doubtful entries are tried one by one.
_SINGLY = 24
_NUDGE = 1e-3
_SAME_ON_ALL = "The design is the same on all ranks: name what this is computed from."


@dataclass(frozen=True, order=True)
class Event:
    time: float
    site: int
    ordinal: int
    value: float
    rank: int = 0


def set_up_with(
    program: bytes, launch: Launch, run: LoopRun, tags: Sequence[Tag], values: Sequence[float]
) -> Sequence[Mapping[int, Array]]:
    """An `Experiment`, given its first three arguments."""
    return launch.group.each(_set_up, program, launch, (run.loop.number, run.entries), tags, values)


def _set_up(
    program: bytes,
    launch: Launch,
    pause: tuple[int, int],
    tags: Sequence[Tag],
    values: Sequence[float],
) -> Mapping[int, Array]:
    with suppress(SolverError):
        process = Process(program, launch)
        process.run(tags, values, pause)
        return process.tapes()
    return {}


def find_tags(
    survey: Survey, run: LoopRun, experiment: Experiment
) -> tuple[list[Tag], list[float]]:
    """Where each entry of x goes in, and the value that the program itself has there."""
    ranks = [_Rank(number, own, run) for number, own in enumerate([survey, *survey.others])]
    histories, groups, names = [], [], list[str]()
    for number, capture in enumerate(survey.register.designs):
        holders = [rank for rank in ranks if rank.take(capture, len(names))]
        if not holders:
            raise InputError(
                f"The design variable {capture.text} has no entries with this input: its routine "
                "is never called, or it is never allocated."
            )
        if len({len(rank.survey.tapes[capture.entries]) for rank in holders}) > 1:
            raise InputError(f"{capture.text} has other sizes on other ranks. {_SAME_ON_ALL}")
        for name in entry_names(capture, holders[0].survey):
            # One rank may read it and send it on, or only one may need it.
            lead = max(holders, key=lambda rank: rank.count_before_loop(len(names)))
            events = lead.events[len(names)]
            histories.append(_before_the_loop(lead.survey, lead.run, name, events))
            groups.append(number)
            names.append(name)
    chosen = _first_that_lasts(histories, groups, experiment)
    for rank, (entry, event) in product(ranks, enumerate(chosen)):
        if not rank.agrees(entry, event):
            place = survey.register.sites[event.site].place
            raise InputError(
                f"{names[entry]} gets another value on rank {rank.number} than on rank "
                f"{event.rank}, at {place}. {_SAME_ON_ALL}"
            )
    return [(e.site, e.ordinal, entry) for entry, e in enumerate(chosen)], [e.value for e in chosen]


class _Rank:
    """What the design variables are given on one rank. A serial program has one."""

    def __init__(self, number: int, survey: Survey, run: LoopRun) -> None:
        self.number, self.survey, self.run = number, survey, survey.same_as(run) or run
        self._all, self._names = Events(survey, self.run), dict[float, str]()
        #: By the entry of x.
        self.events: dict[int, list[Event]] = {}

    def take(self, capture: Capture, first: int) -> bool:
        """Note the events of a design variable, unless this rank lacks it."""
        if not len(addresses := self.survey.tapes.get(capture.entries, ())):
            return False
        events = self._all.at(np.asarray(addresses))
        named = zip(addresses, entry_names(capture, self.survey), strict=True)
        for entry, (address, name) in enumerate(named, first):
            if address in self._names:
                raise InputError(
                    f"The design names one variable twice: {self._names[address]} and {name}."
                )
            self._names[address] = name
            self.events[entry] = [replace(event, rank=self.number) for event in events[address]]
        return True

    def count_before_loop(self, entry: int) -> int:
        given = (event for event in self.events[entry] if event.time or event.value)
        return sum(event.time < self.run.last_entry for event in given)

    def agrees(self, entry: int, event: Event) -> bool:
        """Whether, if it comes to that event at all, it gives the same entry the same value."""
        if len(self.survey.tapes.get(event.site, ())) < 3 * event.ordinal:
            return True
        place = event.site, event.ordinal, event.value
        return any((e.site, e.ordinal, e.value) == place for e in self.events.get(entry, ()))


class Events:
    """Those of a run. The loop may have millions, of which only the first for each entry counts."""

    def __init__(self, survey: Survey, run: LoopRun) -> None:
        tables = [np.empty((0, 5))]
        for site in survey.register.sites.keys() & survey.tapes.keys():
            addresses, values, times = np.reshape(survey.tapes[site], (-1, 3)).T
            # A routine may be called first in the loop, and has had its DATA all along.
            times = times * (site not in survey.register.initial_sites)
            first, last = np.searchsorted(times, (run.last_entry, run.last_pass))
            inside = first + np.unique(addresses[first:last], return_index=True)[1]
            kept = np.concatenate([np.arange(first), inside, np.arange(last, len(times))])
            columns = addresses[kept], times[kept], np.full(len(kept), site), kept + 1, values[kept]
            tables.append(np.stack(columns, axis=1))
        table = np.concatenate(tables)
        #: An address and an `Event` in each row, by their addresses.
        self._table, self._run = table[np.argsort(table[:, 0], kind="stable")], run

    def _rows(self, addresses: Array) -> Array:
        first, last = np.searchsorted(self._table[:, 0], (addresses.min(), addresses.max() + 1))
        near = self._table[first:last]
        return near[np.isin(near[:, 0], addresses)]

    def any_in_loop(self, addresses: Array) -> bool:
        times = self._rows(addresses)[:, 1]
        return bool(np.any((self._run.last_entry < times) & (times < self._run.last_pass)))

    def at(self, addresses: Array) -> dict[float, list[Event]]:
        found: dict[float, list[Event]] = {address: [] for address in addresses.tolist()}
        for address, time, site, ordinal, value in self._rows(addresses).tolist():
            found[address].append(Event(time, int(site), int(ordinal), value))
        return found


def _before_the_loop(survey: Survey, run: LoopRun, name: str, events: list[Event]) -> list[Event]:
    sites, events = survey.register.sites, sorted(events)
    if inside := [event for event in events if run.last_entry < event.time < run.last_pass]:
        raise InputError(
            f"{name} cannot be a design variable: the loop overwrites it, at "
            f"{sites[inside[0].site].place}. Name a variable that is set before the loop."
        )
    before = [event for event in events if event.time < run.last_entry]
    is_unset = all(event.time == 0 and event.value == 0 for event in before)
    if not before or (is_unset and len(events) > len(before)):
        later = f" It is set after it, at {sites[events[-1].site].place}." if events else ""
        raise InputError(
            f"{name} cannot be a design variable: it has no value before the loop.{later}"
        )
    if not np.isfinite(before[-1].value):
        raise InputError(f"{name} cannot be a design variable: its value is {before[-1].value}.")
    return before


def _first_that_lasts(
    histories: list[list[Event]], groups: list[int], experiment: Experiment
) -> list[Event]:
    def lasting(trials: dict[int, int]) -> set[int]:
        """Those entries whose last value changes with the one at that place in their history."""
        events = [histories[entry][at] for entry, at in trials.items()]
        tags = [(event.site, event.ordinal, k) for k, event in enumerate(events)]
        tapes = experiment(tags, [event.value * (1 + _NUDGE) or _NUDGE for event in events])

        def has_changed(last: Event) -> bool:
            tape = tapes[last.rank].get(last.site, ())
            return len(tape) >= 3 * last.ordinal and tape[3 * last.ordinal - 2] != last.value

        return {entry for entry in trials if has_changed(histories[entry][-1])}

    # The zero that a variable starts with is no value that it was given.
    histories = [h[1:] if h[1:] and (h[0].time, h[0].value) == (0, 0) else h for h in histories]
    places = [len(history) - 1 for history in histories]
    doubtful = {entry: at - 1 for entry, at in enumerate(places) if at}
    # One design variable may follow another, so a change is no proof yet.
    suspects = sorted(lasting(doubtful)) if doubtful else []
    if len(suspects) <= _SINGLY:
        for entry in suspects:
            span = range(places[entry])
            places[entry] = bisect.bisect(span, False, key=lambda at: bool(lasting({entry: at})))
        suspects = []
    for group in sorted({groups[entry] for entry in suspects}):
        going = {entry for entry in suspects if groups[entry] == group}
        while going := lasting({entry: places[entry] - 1 for entry in going if places[entry]}):
            for entry in going:
                places[entry] -= 1
    return [history[at] for history, at in zip(histories, places, strict=True)]
