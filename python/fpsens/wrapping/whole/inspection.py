"""What a whole program offers to be wrapped by, from one short run of it."""

from __future__ import annotations

import tempfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...compiler.analyse.aliases import meets
from ...compiler.analyse.effects import Effects
from ...compiler.analyse.liveness import Liveness
from ...compiler.read.expressions import Node
from ...compiler.read.program import Program
from ...compiler.read.promotion import promoted_value
from ...compiler.read.scopes import Scope
from ...compiler.read.text import Unsupported, assignment, mentions
from ...compiler.whole import choosing
from ...compiler.whole.phases.division import Division, divide
from ...compiler.whole.phases.influence import varied
from ...compiler.whole.phases.ledger import Ledger
from ...compiler.whole.source.designators import type_at
from ...compiler.whole.source.editing import Files
from ...compiler.whole.source.hooked import Hooked, with_offers
from ...compiler.whole.source.lifting import with_lasting_locals
from ...compiler.whole.survey import LoopRun, Survey
from ...errors import BuildError, InputError, SolverError
from ..options import Options
from ..process.launch import Launch
from .designs import Event, Events
from .labels import names_of
from .trial import chosen_loop, compiler_for, trial_program, try_whole

#: The run is cut short after so many seconds. On ranks that loses its counts, so it has longer.
_SECONDS, _ON_RANKS = 10.0, 120.0
_SHOWN = 4


@dataclass(frozen=True)
class Offer:
    """A variable, by a name that `wrap` understands."""

    name: str
    #: The first few of its entries, and their number.
    values: list[float]
    entries: int
    #: "read", "set" or "constant"; for an output, "printed" or "set".
    how: str
    place: str


@dataclass
class Inspection:
    loops: list[str] = field(default_factory=list)
    #: The one that is taken for the iteration, and whether `wrap` has to be told so.
    loop: str = ""
    is_unclear: bool = False
    state: list[str] = field(default_factory=list)
    inputs: list[Offer] = field(default_factory=list)
    outputs: list[Offer] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def inspect(files: Files, options: Options, launch: Launch, loop: str | None) -> Inspection:
    hooked, found = with_offers(files), Inspection()
    seconds = _ON_RANKS if launch.group.has_ranks else _SECONDS
    with tempfile.TemporaryDirectory(prefix="fpsens-") as scratch:
        program = trial_program(hooked.files, options, Path(scratch), "-O0")
        try:
            trial = try_whole(program, launch, hooked.register, seconds)
        except SolverError as error:
            return _unrun(hooked, str(error))
        survey = trial.survey
        if trial.is_cut_short:
            found.notes.append(f"The run was cut short after {_SECONDS:.0f} s, before its end.")
        found.loops = [choosing.described(survey, run) for run in choosing.candidates(survey)]
        try:
            run = chosen_loop(trial, loop)
        except BuildError as error:
            if not found.loops:
                return _unrun(hooked, str(error))
            found.is_unclear = True
            run = max(
                choosing.candidates(survey), key=lambda run: (bool(survey.deciding(run)), run.work)
            )
        found.loop = run.loop.statement.place
        inputs, outputs = dict(_inputs(hooked, survey, run)), dict(_outputs(hooked, survey, run))
        try:
            division = _divided(hooked, survey, run, options, Path(scratch), inputs, outputs)
            found.state, sites, responses = _followed(division)
        except BuildError as error:
            sites, responses = {site for key in inputs for site in key}, set(outputs)
            found.notes += [] if trial.is_cut_short else [str(error)]
    order = {"read": 0, "set": 1, "printed": 0}
    acting = [offer for key, offer in inputs.items() if sites.intersection(key)]
    found.inputs = [
        *sorted(acting, key=lambda o: (o.entries > 1, order[o.how])),
        *_constants(hooked, survey),
    ]
    following = (offer for number, offer in outputs.items() if number in responses)
    by_name: dict[str, Offer] = {}
    for offer in sorted(following, key=lambda offer: order[offer.how]):
        by_name.setdefault(offer.name, offer)
    found.outputs = list(by_name.values())
    return found


def _unrun(hooked: Hooked, why: str) -> Inspection:
    """What the text alone shows."""
    loops = [loop.statement.place for loop in hooked.register.loops if not loop.indexes]
    names = (_name(hooked, named.scope, named.text, is_design=True) for named in hooked.designs)
    places = (named.statement.place for named in hooked.designs)
    inputs = [
        Offer(name, [], 0, "", place) for name, place in zip(names, places, strict=True) if name
    ]
    return Inspection(loops, inputs=inputs, notes=[f"Values and counts need a run. {why}"])


def _name(hooked: Hooked, scope: Scope, text: str, is_design: bool) -> str:
    """The shortest that means this variable; "" for none."""
    resolve = hooked.names.design if is_design else hooked.names.response
    for name in (text, f"{hooked.names.prefix(scope)}:{text}"):
        with suppress(InputError):
            root = resolve(name).symbols[0]
            own = scope.variable(root.name)
            if own is root or own.is_dummy or own.common is not None or own.initial:
                return name
    return ""


def _inputs(hooked: Hooked, survey: Survey, run: LoopRun) -> Iterator[tuple[frozenset[int], Offer]]:
    """Each with the sites that give it its value."""
    sites, all_events = survey.register.sites, Events(survey, run)
    for named, capture in zip(hooked.designs, survey.register.designs, strict=True):
        addresses = np.array(survey.tapes.get(capture.entries, ()))
        if not len(addresses) or all_events.any_in_loop(addresses):
            continue
        histories = all_events.at(addresses).values()

        def is_given(event: Event) -> bool:
            sides = assignment(sites[event.site].text)
            is_update = bool(
                event.time and sides and sides[0].partition("(")[0] in mentions(sides[1])
            )
            return event.time < run.last_entry and not is_update

        given = [max(kept) for events in histories if (kept := list(filter(is_given, events)))]
        given = [event for event in given if event.time or event.value]
        if given and (name := _name(hooked, named.scope, named.text, is_design=True)):
            where = sites[max(given).site]
            how = "read" if where.text.startswith("read") and not assignment(where.text) else "set"
            values = [event.value for event in given]
            yield (
                frozenset(e.site for e in given),
                Offer(name, values[:_SHOWN], len(values), how, where.place),
            )


def _outputs(hooked: Hooked, survey: Survey, run: LoopRun) -> Iterator[tuple[int, Offer]]:
    """Each with its number, the last of the run first."""
    register = survey.register
    watched = enumerate(zip(register.responses, register.outputs, strict=True))
    for number, (capture, (scope, where, tick, is_printed)) in sorted(
        watched, key=lambda item: (survey.tick(item[1][1][2]).count > 1, item[0])
    ):
        is_late = survey.tick(tick).last > run.last_pass
        is_scratch = survey.tick(tick).count > 1 and "(" in capture.text and not is_printed
        if (
            is_late
            and not is_scratch
            and (name := _name(hooked, scope, capture.text, is_design=False))
        ):
            values = list(survey.tapes[capture.entries])
            yield number, Offer(name, values, 1, "printed" if is_printed else "set", where.place)


def _constants(hooked: Hooked, survey: Survey) -> Iterator[Offer]:
    """Real PARAMETERs that statements use, but for whole numbers that are named as such."""
    seen = {"zero", "one", "two", "three", "four", "five", "six", "eight", "ten", "half", "pi"}
    for scope in hooked.names.scopes:
        has_run = survey.has_run(scope.unit)
        for text in sorted(scope.used_names - seen) if has_run else ():
            symbol, node = scope.find(text), Node("name", text)
            if "parameter" in getattr(symbol, "attributes", ()) and (type := type_at(scope, node)):
                seen.add(text)
                with suppress(Unsupported, ArithmeticError, LookupError, TypeError, ValueError):
                    if type.base == "real" and (name := _name(hooked, scope, text, is_design=True)):
                        place = scope.variable(text).statement.place
                        yield Offer(name, [promoted_value(node, scope)], 1, "constant", place)


def _divided(
    hooked: Hooked,
    survey: Survey,
    run: LoopRun,
    options: Options,
    folder: Path,
    inputs: dict[frozenset[int], Offer],
    outputs: dict[int, Offer],
) -> Division:
    program = Program(with_lasting_locals(hooked.files, run.loop, run.calls))
    _, compiler = compiler_for(program, options, folder)
    sizes, sites = (1, dict.fromkeys(outputs, 1)), {site for key in inputs for site in key}
    return divide(program, survey, run, sizes, sites, options.promote, compiler.is_intrinsic)


def _followed(division: Division) -> tuple[list[str], set[int], set[int]]:
    """The state, the sites whose values reach an output, and the outputs that follow the state."""
    view, ports = division.view, division.ports
    passes = view.heads["run"].callees()[:1]
    liveness = Liveness(Effects(), in_detail=True)
    read_first = {path for routine in passes for path in liveness.of(routine).needs}
    is_state = [leaf.is_carried and meets(leaf.path, read_first) for leaf in division.leaves]
    ledger = Ledger(view.storage)
    state = sum(
        ledger.bit(leaf.path)
        for leaf, chosen in zip(division.leaves, is_state, strict=True)
        if chosen
    )
    moved = varied(ledger, view.heads["run"], state & ledger.reals)
    return (
        [name.name for name in names_of(division) if is_state[name.leaf]],
        division.replayed("set-up"),
        {number for number, y in ports.responses.items() if ledger.leaves((y,)) & moved},
    )
