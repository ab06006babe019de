"""Compile a whole program with its hooks, and run it as it is."""

from __future__ import annotations

import hashlib
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...compiler.adapter import Adapted
from ...compiler.read.program import Program
from ...compiler.whole import choosing
from ...compiler.whole.finishing import trial_driver
from ...compiler.whole.source.editing import MAIN, Files
from ...compiler.whole.source.register import Register
from ...compiler.whole.survey import LoopRun, Survey
from ...compiler.write.primal import Copy
from ...errors import BuildError, InputError, SolverError
from ...problem import Array
from ..building.linking import Compiler
from ..options import Options
from ..plan import Plan, Planned
from ..process.child import last_lines_of
from ..process.launch import Inputs, Launch
from .process import Process, Tag

_SERVER = ("whole.c", "hooks.c", "hooks.h")
#: See native/hooks.c.
_ZEROING = "-Wl,--wrap=malloc"


def compiler_for(program: Program, options: Options, folder: Path) -> tuple[Copy, Compiler]:
    main = program.external(MAIN)
    assert main
    folder.mkdir(exist_ok=True)
    copy = Copy(
        Adapted(program, {"program": main}, ()), options.dialect.include_dirs, options.promote
    )
    linking = replace(options, link_flags=(*options.link_flags, _ZEROING, "-lm"))
    return copy, Compiler(linking, copy, folder, _SERVER)


def trial_program(files: Files, options: Options, folder: Path, level: str) -> bytes:
    _, compiler = compiler_for(Program(files, options.promote), options, folder)
    return compiler.link_quickly(trial_driver(), level)


@dataclass(frozen=True)
class Trial:
    survey: Survey
    #: With copies of the files that it read.
    inputs: Inputs
    #: Its last lines, for a message.
    printed: str
    #: Whether the time that it was given ran out.
    is_cut_short: bool
    seconds: float


def try_whole(program: bytes, launch: Launch, register: Register, seconds: float = 0) -> Trial:
    """Ranks could not all be paused in the same pass, so they raise when the time is up."""
    group, started = launch.group, time.monotonic()
    stops = {str(number): statement.place for number, statement in register.stops.items()}
    own, limit = (0, seconds or None) if group.has_ranks else (seconds, None)
    ranks = group.each(_tried, program, launch, set(register.sites), stops, own, seconds=limit)
    tapes, printed, is_cut_short, _ = ranks[0]
    opened, read = (set().union(*(rank[3][k] for rank in ranks)) for k in range(2))
    survey = Survey(register, tapes, [Survey(register, rank[0]) for rank in ranks[1:]])
    taken = time.monotonic() - started
    return Trial(survey, launch.with_copies(opened, read), printed, is_cut_short, taken)


def _tried(
    program: bytes, launch: Launch, sites: set[int], stops: dict[str, str], seconds: float
) -> tuple[dict[int, Any], str, bool, tuple[set[str], set[str]]]:
    process = Process(program, launch)
    is_cut_short = process.run((), (), (0, round(1000 * seconds)), stops=stops)
    printed = last_lines_of(process.printed)
    # A site in the loop has millions of numbers, which a list would make objects of.
    tapes = {n: tape if n in sites else tape.tolist() for n, tape in process.tapes().items()}
    files = process.files()
    process.close()
    return tapes, printed, is_cut_short, files


def chosen_loop(trial: Trial, place: str | None) -> LoopRun:
    stop = trial.survey.stop
    try:
        run = choosing.choose(trial.survey, place)
    except BuildError as error:
        if not stop or choosing.candidates(trial.survey):
            raise
        raise stop[1].fault(f"The program stopped here. {error}{trial.printed}") from None
    for rank, survey in enumerate(trial.survey.others, 1):
        own = survey.same_as(run)
        if not own or (own.entries, own.passes, own.calls) != (run.entries, run.passes, run.calls):
            raise run.loop.statement.fault(
                f"Rank {rank} makes {own.passes if own else 'no'} passes of this loop, and rank 0 "
                f"makes {run.passes}. All ranks must come to it in one way, and make them together."
            )
    return run


def responses_of(survey: Survey) -> list[float]:
    found: list[float] = []
    for capture in survey.register.responses:
        if not (values := survey.tapes.get(capture.entries)):
            raise InputError(
                f"The response {capture.text} has no value with this input: its routine is never "
                "called or never returns, or it is empty or never allocated."
            )
        if not np.all(np.isfinite(values)):
            raise BuildError(
                f"The program itself ends with a response {capture.text} that is not finite. "
                "Check its input."
            )
        found += values
    return found


def first_tapes(process: Process, numbers: Sequence[int]) -> dict[int, Array]:
    """Some of those of the first rank, on all."""
    tapes = process.tapes()
    return process.group.first({number: tapes[number] for number in numbers if number in tapes})


def run_whole(
    program: bytes, launch: Launch, tags: Sequence[Tag], x: Array, tapes: Sequence[int]
) -> Array:
    """The responses with which the user's own code ends. They are fewer if it ends early."""
    process = Process(program, launch)
    process.run(tags, x)
    reported = first_tapes(process, tapes)
    process.close()
    return np.concatenate([reported.get(tape, np.empty(0)) for tape in tapes])


def passes_at(program: bytes, launch: Launch, plan: Plan, x: Array) -> int:
    """How many the user's own code makes with this design."""
    if np.array_equal(x, plan.x0):
        return plan.passes
    process = Process(program, replace(launch, echo=False))
    process.run(plan.tags, x, stops=plan.stops)
    tapes = first_tapes(process, [plan.loop])
    process.close()
    return passes_in(tapes, plan)


def passes_in(tapes: Mapping[int, Array], plan: Plan) -> int:
    """Of the loop's last run, by the tapes of a run of the user's own code."""
    if plan.loop not in tapes:
        raise SolverError("With this design the program ends before it comes to its loop.")
    return int(tapes[plan.loop][2])


def reading_of(planned: Planned, launch: Launch) -> str:
    """A digest of what the set-up reads."""
    first, *others = launch.group.each(_reading, planned, launch)
    return hashlib.sha256(" ".join([first, *others]).encode()).hexdigest() if others else first


def _reading(planned: Planned, launch: Launch) -> str:
    plan, digest = planned.plan, hashlib.sha256()
    with suppress(SolverError):
        process = Process(planned.program, replace(launch, echo=False))
        process.run((), (), (plan.loop, plan.entry), records=True)
        tapes = process.tapes()
        process.close()
        for number in plan.inputs:
            digest.update(tapes.get(number, np.empty(0)).tobytes())
    return digest.hexdigest()


def changed_files(inputs: Inputs, absent: bool) -> list[str]:
    """Those that differ from their copies, seen from the current folder; or are ``absent``."""

    def differs(path: Path, content: bytes) -> bool:
        try:
            return path.read_bytes() != content if path.is_file() else absent
        except OSError:
            return absent

    return [name for name, content in inputs.files.items() if differs(Path(name), content)]
