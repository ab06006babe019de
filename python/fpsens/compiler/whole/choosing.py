"""Which of a program's loops is the iteration."""

from __future__ import annotations

import re
from pathlib import PurePath

from ...errors import BuildError, InputError
from ...files.text import printable
from .survey import LoopRun, Survey

#: A loop with less than this part of the work of the largest is an aside.
_SHARE = 0.1
#: A loop without a test needs so many passes to be taken for an iteration.
_MANY = 5
#: An inner iteration that still takes so many passes at the end shows that the outer loop is not
#: converging, but goes through cases or grids.
_STILL_BUSY = 4
_LISTED = 8


def candidates(survey: Survey) -> list[LoopRun]:
    """The loops that may be an iteration, in the order in which they first ran."""
    repeating = [run for run in survey.loops if run.passes > 1]
    tested = [run for run in repeating if _is_tested(survey, run)]
    counted = [run for run in repeating if run not in tested and run.passes >= _MANY]
    # A counter that is a subscript may be that of a history, if nothing else iterates.
    plain = [run for run in counted if not run.loop.indexes]
    found = [*tested, *plain]
    once = [run for run in counted if run.entries == 1]
    most = max((run.work for run in found), default=0)
    found += [
        run
        for run in once
        if run not in found and (run.work * _SHARE > most or any(map(run.holds, found)))
    ]
    most = max((run.work for run in found), default=0)
    weighty = [run for run in found if run.work >= (_SHARE**2 if run in tested else _SHARE) * most]
    return sorted(weighty, key=lambda run: run.first_entry)


def _is_tested(survey: Survey, run: LoopRun) -> bool:
    """By a test of its own. That of a loop around it also comes after its last pass."""
    tests = survey.deciding(run)
    around = (other for other in survey.loops if run.entries > 1 and other.holds(run))
    return bool(tests and tests.difference(*map(survey.deciding, around)))


def choose(survey: Survey, place: str | None) -> LoopRun:
    """``place`` is the user's own choice, as FILE:LINE."""
    if place is not None:
        return _at(survey, place)
    found = candidates(survey)
    if not found:
        raise BuildError(
            "No iteration was found: no loop repeated until a test ended it, or ran for many "
            "passes. Check the input, or name the loop with `loop` (--loop FILE:LINE)."
        )
    # A loop that reaches a large iteration only once, as a menu does, does not repeat that.
    once = [run for run in found if run.entries == 1 and _is_tested(survey, run)]
    found = [
        run
        for run in found
        if _is_tested(survey, run) or not any(run.holds(i) and 2 * i.work > run.work for i in once)
    ]
    outermost = [run for run in found if not any(other.holds(run) for other in found)]
    if len(outermost) > 1:
        most = max(run.work for run in outermost)
        large = [run for run in outermost if run.work >= _SHARE * most]
        outermost = [run for run in large if _is_tested(survey, run)] or large
    first, *others = outermost
    inner = [run for run in found if first.holds(run) and _is_tested(survey, run)]
    is_sweep = not _is_tested(survey, first) and any(
        run.passes >= max(_STILL_BUSY, run.all_passes / run.entries / 4)
        and run.entries <= first.passes
        and run.work >= first.work / 2
        for run in inner
    )
    if others or first.entries > 1 or is_sweep:
        raise BuildError(f"It is not clear which loop is the iteration. {listing(survey)}")
    return first


def listing(survey: Survey) -> str:
    lines = [f"  {described(survey, run)}" for run in candidates(survey)[:_LISTED]]
    advice = "Name one with `loop` (--loop FILE:LINE); of several entries, the last counts."
    return "\n".join(["The candidates are:", *lines, advice])


def described(survey: Survey, run: LoopRun) -> str:
    ending = "ended by a test" if _is_tested(survey, run) else "ended by a count"
    entries = f" the last time, of {run.entries} that it ran" if run.entries > 1 else ""
    return f"{printable(run.loop.statement.place)}: {run.passes} iterations{entries}, {ending}"


def _at(survey: Survey, place: str) -> LoopRun:
    if not (found := re.fullmatch(r"(?:(.*):)?(\d{1,9})", place)):
        raise InputError(f"`loop` must be FILE:LINE, not {place!r:.60}.")
    file, line = PurePath(found[1] or "").name, int(found[2])
    loops = [
        loop
        for loop in survey.register.loops
        if file in ("", loop.statement.file) and line in (loop.statement.line, *loop.returns)
    ]
    runs = [run for run in survey.loops if run.loop in loops and run.passes]
    if not runs:
        what = "did not run with this input" if loops else "is not the start of an iteration"
        raise InputError(f"{printable(place)} {what}. {listing(survey)}")
    return min(runs, key=lambda run: run.first_entry)
