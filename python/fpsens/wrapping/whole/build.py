"""From the statements of a whole program, and some names, to a compiled solver and its plan."""

from __future__ import annotations

import tempfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from ..._commands import side_by_side
from ...compiler.read.program import Program
from ...compiler.read.promotion import require_same_constants
from ...compiler.read.threaded import on_one_thread
from ...compiler.whole.finishing import driver, finished, tags_of
from ...compiler.whole.phases.division import Division, divide
from ...compiler.whole.source.editing import Files
from ...compiler.whole.source.hooked import Hooked, with_hooks
from ...compiler.whole.source.lifting import with_lasting_locals
from ...compiler.whole.source.register import LATE
from ...compiler.whole.survey import LoopRun, Survey
from ...compiler.write.data import DataModule
from ...compiler.write.replays import written_variables
from ...errors import BuildError, SolverError
from ...problem import Array
from ...tapenade.locate import Tapenade
from ..building import races
from ..building.derivatives import Head
from ..building.linking import Generated
from ..building.parts import Code
from ..options import Options
from ..plan import Leaf, Plan, Planned, Share
from ..process.child import last_lines_of
from ..process.launch import Inputs, Launch
from ..wanted import Wanted
from .designs import Experiment, find_tags, set_up_with
from .labels import described, design_names, names_of, response_names
from .process import TANGENT, VALUE, Process
from .schedule import find_schedule
from .session import Session
from .trial import (
    chosen_loop,
    compiler_for,
    reading_of,
    responses_of,
    trial_program,
    try_whole,
)

#: A program that ends within so many seconds is not optimised for its trial.
_QUICK = 4.0
#: In single precision a test may never be met, so that run has only so much more time.
_SLOWER = 20
_NUDGE = 1e-3
_THROUGH_A_FILE = (
    "What this reads after the loop changes with the design, and the responses use it. "
    "Derivatives cannot pass through a file: name responses that are computed before."
)


def build(
    files: Files,
    wanted: Wanted,
    options: Options,
    launch: Launch,
    tapenade: Tapenade,
    announce: Callable[[str], None],
) -> tuple[Planned, Inputs]:
    announce("Reading the program")
    hooked = with_hooks(files, wanted.design, wanted.responses)
    with tempfile.TemporaryDirectory(prefix="fpsens-") as scratch, side_by_side(1) as beside:
        folder = Path(scratch)
        announce("Compiling it, and running it once")
        # Optimising a large program takes longer than a short run of it.
        for level, seconds in (("-O0", _QUICK), ("-O1", 0))[launch.group.has_ranks :]:
            watched = trial_program(hooked.files, options, folder / "trial", level)
            if not (trial := try_whole(watched, launch, hooked.register, seconds)).is_cut_short:
                break
        run = chosen_loop(trial, wanted.loop)
        launch = replace(launch, inputs=trial.inputs, echo=False)
        plan = _first_plan(trial.survey, run, wanted, partial(set_up_with, watched, launch, run))
        _require_promotable(hooked, trial.survey, options)
        own = beside.submit(
            _own_responses,
            hooked,
            options,
            launch,
            plan,
            folder / "own",
            level,
            _QUICK + _SLOWER * trial.seconds,
        )
        program, division = _compiled(
            hooked, trial.survey, run, plan, options, tapenade, folder, announce
        )
        plan = replace(_with_memory(plan, division), own_responses=own.result())
    planned = Planned(program, plan)
    if division.view.storage.has_threads and races.has_races(partial(_tangent, planned), launch):
        announce(races.NOTICE)
        return build(on_one_thread(files), wanted, options, launch, tapenade, announce)
    announce("Finding the state")
    reads = hooked.register.reads
    faults = {tape: reads[tape - LATE].fault(_THROUGH_A_FILE) for tape in division.replayed("run")}
    return _scheduled(planned, launch, faults), trial.inputs


def _tangent(planned: Planned, launch: Launch) -> Array:
    plan = planned.plan
    session = Session(planned.program, launch, plan, np.array(plan.x0))
    seeds = np.random.default_rng(0).random(len(session.first))
    return session.mapped({VALUE: session.first, TANGENT: seeds}, 1)


def refitted(planned: Planned, launch: Launch) -> Planned:
    """For another number of ranks. The program is the same, but its run and its state are not."""
    plan = planned.plan
    entries, passes, y0 = launch.group.each(_whole_run, planned, launch)[0]
    if len(y0) != len(plan.y0) or not np.isfinite(y0).all():
        raise BuildError("Its responses are not finite, or not as many.")
    plan = replace(plan, entry=entries, passes=passes, y0=y0, own_responses=y0, schedule=None)
    faults = dict.fromkeys(map(int, plan.late), BuildError(_THROUGH_A_FILE))
    return _scheduled(Planned(planned.program, plan), launch, faults)


def _whole_run(planned: Planned, launch: Launch) -> tuple[int, int, list[float]]:
    plan, process = planned.plan, Process(planned.program, launch)
    process.run((), (), stops=plan.stops)
    tapes = process.tapes()
    with launch.group.agreeing():
        if plan.loop not in tapes:
            raise SolverError(f"The program ends before its loop.{last_lines_of(process.printed)}")
    entries, _, passes = map(int, tapes[plan.loop][:3])
    if launch.group.any(launch.group.first((entries, passes)) != (entries, passes)):
        raise BuildError("Its ranks do not make the passes of its loop together.")
    return (
        entries,
        passes,
        [y for tape in plan.response_tapes for y in tapes.get(tape, np.empty(0)).tolist()],
    )


def _scheduled(planned: Planned, launch: Launch, faults: Mapping[int, BuildError]) -> Planned:
    first, *others = launch.group.each(_share, planned, launch, faults)
    plan = replace(planned.plan, shares=others, reading=reading_of(planned, launch), **vars(first))
    return replace(planned, plan=plan)


def _share(planned: Planned, launch: Launch, faults: Mapping[int, BuildError]) -> Share:
    plan = replace(planned.plan, late=_read_late(planned, launch, faults))
    start = partial(Session, planned.program, launch, plan, np.array(plan.x0))
    return Share(find_schedule(start, plan), plan.late)


def _first_plan(survey: Survey, run: LoopRun, wanted: Wanted, experiment: Experiment) -> Plan:
    register, y0 = survey.register, responses_of(survey)
    tags, x0 = find_tags(survey, run, experiment)
    return Plan(
        place=run.loop.statement.place,
        loop=run.loop.number,
        entry=run.entries,
        passes=run.passes,
        x0=x0,
        y0=y0,
        tags=[list(tag) for tag in tags],
        design_names=design_names(survey),
        response_names=response_names(survey, wanted.titles),
        response_tapes=[capture.entries for capture in register.responses],
        inputs=register.inputs,
        stops={str(number): statement.place for number, statement in register.stops.items()},
    )


def _require_promotable(hooked: Hooked, survey: Survey, options: Options) -> None:
    units = [scope.unit for scope in hooked.names.scopes if survey.has_run(scope.unit)]
    if options.promote and not options.promotes_itself:
        require_same_constants(hooked.plain, units)


def _own_responses(
    hooked: Hooked,
    options: Options,
    launch: Launch,
    plan: Plan,
    folder: Path,
    level: str,
    seconds: float,
) -> list[float]:
    """Of the program in the precision that its user builds it in."""
    if not options.promote or options.promotes_itself:
        return plan.y0
    with suppress(BuildError, SolverError):
        program = trial_program(hooked.files, replace(options, promote=False), folder, level)
        trial = try_whole(program, launch, hooked.register, seconds)
        return [y for tape in plan.response_tapes for y in trial.survey.tapes.get(tape, ())]
    return []


def _read_late(
    planned: Planned, launch: Launch, faults: Mapping[int, BuildError]
) -> dict[str, list[float]]:
    """What the program reads after its loop, which has to be the same for every design.

    ``faults`` has what to raise otherwise, for each tape that matters.
    """
    plan, found = planned.plan, []
    for factor in (1, 1 + _NUDGE) if faults else ():
        process = Process(planned.program, launch)
        x = [value * factor or factor - 1 for value in plan.x0]
        process.run(plan.tags, x, (plan.loop, 0), records=True)
        recorded = process.tapes()
        found.append({tape: recorded.get(tape - LATE, np.empty(0)).tolist() for tape in faults})
    for tape in sorted(faults):
        if launch.group.any(found[0][tape] != found[1][tape]):
            raise faults[tape]
    return {str(tape): found[0][tape] for tape in sorted(faults)}


def _compiled(
    hooked: Hooked,
    survey: Survey,
    run: LoopRun,
    plan: Plan,
    options: Options,
    tapenade: Tapenade,
    folder: Path,
    announce: Callable[[str], None],
) -> tuple[bytes, Division]:
    announce("Dividing it into set-up, loop and end")
    program = Program(with_lasting_locals(hooked.files, run.loop, run.calls), options.promote)
    copy, compiler = compiler_for(program, options, folder)
    counts = {k: len(survey.tapes[tape]) for k, tape in enumerate(plan.response_tapes)}
    sites = {site for site, _, _ in plan.tags}
    division = finished(
        divide(
            program,
            survey,
            run,
            (len(plan.x0), counts),
            sites,
            options.promote,
            compiler.is_intrinsic,
        )
    )
    view = division.view
    compiler.allow_for(view.storage)
    # The user's own code only sets up.
    compiler.optimise_own("-O1")
    blocks = view.storage.blocks.items()
    copy.extend({block.anchor: name for name, block in blocks if block.anchor}, copy.units)

    def generate() -> Generated:
        announce("Differentiating")
        tags = tags_of(view)
        code = Code(tapenade, view, _heads(division), tags, folder)
        announce("Compiling the derivatives")
        data = DataModule(view, code.derivatives, lists=False)
        main = driver(division, tags) + written_variables(view, code.step_adjoint)
        return Generated(data.text, code.files(True), main)

    return compiler.link(generate), division


def _heads(division: Division) -> dict[str, Head]:
    heads = {}
    for role, routine in division.view.heads.items():
        names = tuple(sorted(variable.name for variable in division.active[role]))
        heads[role] = Head(routine.name, names, names)
    return heads


def _with_memory(plan: Plan, division: Division) -> Plan:
    paths = [leaf.path for leaf in division.leaves]
    leaves = [
        Leaf(
            described(leaf.path),
            leaf.path[-1].type.is_float,
            leaf.is_fresh,
            leaf.is_result,
            leaf.is_carried,
            leaf.path[0].home == "own",
        )
        for leaf in division.leaves
    ]
    return replace(
        plan,
        is_tested=division.is_tested,
        leaves=leaves,
        design_leaf=paths.index((division.ports.design,)),
        response_leaves=[
            paths.index((response,)) for response in division.ports.responses.values()
        ],
        names=names_of(division),
    )
