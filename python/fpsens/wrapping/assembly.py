"""`wrap` and `load`."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from .._garbage import collected_rarely
from ..checking import failures as failed_checks
from ..checking.report import Finding, explained
from ..compiler.read import mpi
from ..compiler.read.reader import read
from ..compiler.read.text import Statement
from ..errors import BuildError, InputError, SolverError
from ..problem import Problem
from ..tapenade.locate import find_tapenade, require_platform
from . import folders
from .building.reuse import Made, reused
from .building.stages import build
from .building.unpromoted import require_same_program
from .caching import cached, entry_for
from .diagnosis import DIAGNOSES
from .folders import Built
from .options import Options, checked_inputs, checked_options
from .plan import Plan, Planned
from .problems import problem_of
from .process.group import ALONE, Group
from .process.launch import Launch
from .process.solver import Compiled, Solver
from .ranks.launcher import Ranks, checked_ranks, constants_of
from .ranks.team import Team
from .sources.preprocessor import preprocess
from .wanted import Wanted
from .whole import build as whole
from .whole import inspection
from .whole.causes import roughness, unfollowed
from .whole.comparison import compare_passes, compare_solution
from .whole.trial import changed_files, reading_of
from .wrapped import checked_names

Folder = str | os.PathLike[str]


class FailedCheck(BuildError):
    """The solver was built, but its derivatives cannot be trusted."""


class StoppedInCheck(FailedCheck, SolverError):
    """The solver stopped at its own default design."""


@dataclass(frozen=True)
class Order:
    """All that `wrap` is told."""

    options: Options
    launch: Launch
    #: None for a solver with an adapter.
    wanted: Wanted | None
    design_names: Iterable[str] | None
    response_names: Iterable[str] | None
    folder: Folder | None
    check: bool
    #: Is told each stage as it begins.
    announce: Callable[[str], None]


def read_sources(options: Options) -> list[list[Statement]]:
    files = [read(path, options.dialect, preprocess) for path in options.sources]
    if not options.ranks:
        return files
    return mpi.with_stand_ins(files, constants_of(options.dialect.compiler), options.promote)


def group_of(ranks: Ranks | None) -> Group:
    return Team(ranks) if ranks else ALONE


@collected_rarely()
def wrap(order: Order) -> Problem:
    require_platform()
    designs = checked_names(order.design_names, "design_names")
    responses = checked_names(order.response_names, "response_names")
    if order.folder is not None:
        folders.require_writable(_as_folder(order.folder))
    files, ranks = read_sources(order.options), order.options.ranks
    with _checking(), order.launch.group.closed_on_error():
        if order.wanted:
            problem, built = _whole(order, files, order.wanted, designs, responses)
        else:
            problem, built = _adapted(order, files, designs, responses)
    if order.folder is not None:
        folders.save(
            Built(built.compiled, bool(order.check), designs, responses, built.inputs, ranks),
            Path(order.folder),
        )
    return problem


@contextmanager
def _checking() -> Iterator[None]:
    try:
        yield
    except SolverError as error:
        raise StoppedInCheck(
            f"The solver cannot be checked at its default design. {error}"
        ) from None


def _adapted(
    order: Order,
    files: Sequence[Sequence[Statement]],
    designs: Sequence[str] | None,
    responses: Sequence[str] | None,
) -> tuple[Problem, Built]:
    tapenade, trial = find_tapenade(), partial(_try_on_each, order)
    entry = entry_for(files, order.options, tapenade)
    built = cached(
        entry,
        lambda: Built(build(files, order.options, tapenade, order.launch, trial, order.announce)),
    )
    assert isinstance(built.compiled, Compiled)
    problem = problem_of(built.compiled, order.launch, designs, responses)
    if not order.check and order.folder is None:
        return problem, built
    inputs = order.launch.with_copies(*problem._files_used())  # type: ignore[attr-defined]
    if order.check:
        # The same program is checked again if it is given or reads other input.
        passed = entry / f"passed-{problem.identity()[-32:]}-{inputs.fingerprint()[:32]}"
        if not passed.exists():
            order.announce("Checking the derivatives")
            require_same_program(files, order.options, built.compiled, order.launch)
            _require(failed_checks(problem))
            with suppress(OSError):
                passed.touch()
    return problem, replace(built, inputs=inputs)


def _whole(
    order: Order,
    files: Sequence[Sequence[Statement]],
    wanted: Wanted,
    designs: Sequence[str] | None,
    responses: Sequence[str] | None,
) -> tuple[Problem, Built]:
    tapenade, launch = find_tapenade(), replace(order.launch, sheltered=True)
    more = wanted, launch.inputs.fingerprint(), order.options.promotes_itself, launch.group.size
    entry = entry_for(files, order.options, tapenade, more)

    def make() -> Built:
        planned, inputs = whole.build(
            files, wanted, order.options, launch, tapenade, order.announce
        )
        return Built(planned, inputs=inputs, ranks=order.options.ranks)

    def is_current(built: Built) -> bool:
        """The build rests on a run, and so on the files that this read."""
        planned = built.compiled
        assert isinstance(planned, Planned)
        return (
            not changed_files(built.inputs, absent=True)
            and reading_of(planned, launch) == planned.plan.reading
        )

    built = cached(entry, make, is_current)
    planned = built.compiled
    assert isinstance(planned, Planned)
    launch = replace(launch, inputs=built.inputs)
    if order.check and not built.verified:
        order.announce("Checking it against the program")
        planned = _verified(planned, launch, thoroughly=True)
        built = replace(built, compiled=planned, verified=True)
        with suppress(InputError, OSError):
            folders.save(built, entry)
    return problem_of(planned, launch, designs, responses), built


def _verified(planned: Planned, launch: Launch, thoroughly: bool) -> Planned:
    notes = launch.group.each(_notes, planned, replace(launch, echo=False), thoroughly)[0]
    return replace(planned, plan=replace(planned.plan, notes=notes))


def _notes(planned: Planned, launch: Launch, thoroughly: bool) -> list[str]:
    """Raises unless it passes its checks; without ``thoroughly``, those against the program."""
    own = planned.on_rank(launch.group.rank)
    _require(compare_passes(own, launch))
    problem = problem_of(planned, launch)
    if thoroughly and (failures := failed_checks(problem)):
        _require([*roughness(own, launch), *(list(unfollowed(own, launch)) or failures)])
    _require(findings := list(compare_solution(problem, own, launch)))
    return [finding.note for finding in findings if finding.note]


def _refitted(built: Built, planned: Planned, launch: Launch) -> Planned:
    """For another number of ranks. That takes a run of the program, so it is kept."""

    def make() -> Made:
        quiet = replace(launch, echo=False)
        fitted = whole.refitted(planned, quiet)
        fitted = _verified(fitted, quiet, thoroughly=False) if built.verified else fitted
        return {"plan": json.dumps(fitted.plan.stored()).encode()}

    given = hashlib.sha256(planned.program).digest(), planned.plan, launch.inputs.fingerprint()
    try:
        made = reused((*given, launch.group.size, built.verified), make)
    except (BuildError, SolverError) as error:
        raise type(error)(
            f"The program does not run on {launch.group.size} ranks. {error}"
        ) from None
    return Planned(planned.program, Plan.from_stored(json.loads(made["plan"])))


def load(folder: Folder, output: bool, count: Any = None, launcher: Any = None) -> Problem:
    built = folders.read(_as_folder(folder))
    if not built.ranks and (count is not None or launcher is not None):
        raise InputError(f"The solver in {os.fspath(folder)} is serial. Wrap it with `ranks`.")
    group = group_of(checked_ranks(count, launcher, built.ranks))
    with group.closed_on_error():
        return _loaded(built, folder, output, group)


def _loaded(built: Built, folder: Folder, output: bool, group: Group) -> Problem:
    names = built.design_names, built.response_names
    if isinstance(planned := built.compiled, Compiled):
        return problem_of(planned, Launch.here(built.inputs, output, group=group), *names)
    launch = Launch(os.getcwd(), built.inputs, output, sheltered=True, group=group)
    if built.ranks and built.ranks.count != group.size:
        planned = _refitted(built, planned, launch)
    if reading_of(planned, launch) != planned.plan.reading:
        raise InputError(
            f"The program in {os.fspath(folder)} no longer reads what it did when it was wrapped: "
            "a file that it opens by its full name has changed or gone. Wrap it again."
        )
    problem: Any = problem_of(planned, launch, *names)
    if changed := changed_files(built.inputs, absent=False):
        problem.notes += (
            f"{', '.join(changed)} here is not as it was when the program was wrapped. The stored "
            "copy is used: wrap it again to use the new one.",
        )
    return problem


@collected_rarely()
def inspect(
    sources: Any,
    loop: str | None,
    stdin: Any,
    arguments: Any,
    include_dirs: Any,
    flags: Any,
    libraries: Any,
    ranks: Any = None,
    launcher: Any = None,
) -> inspection.Inspection:
    require_platform()
    on_ranks = checked_ranks(ranks, launcher)
    options = checked_options(sources, include_dirs, flags, libraries, True, on_ranks)
    launch = Launch.here(checked_inputs(stdin, arguments), False, True, group_of(on_ranks))
    return inspection.inspect(read_sources(options), options, launch, loop)


def _try_on_each(order: Order, compiled: Compiled) -> None:
    order.launch.group.each(_try, compiled, order.launch, order.check)


def _try(compiled: Compiled, launch: Launch, step: bool) -> None:
    """Run the user's set-up, and one step, in the program that has no derivatives yet."""
    solver = Solver(compiled, launch)
    if step:
        solver.precondition(solver.z0, solver.x0, solver.residual(solver.z0, solver.x0))
        solver.response(solver.z0, solver.x0)
    solver.worker.close()


def _as_folder(folder: Folder) -> Path:
    if not isinstance(folder, str | os.PathLike) or "\0" in os.fspath(folder):
        raise InputError(f"Expected the path of a folder, not {folder!r:.60}.")
    return Path(folder)


def _require(findings: Iterable[Finding]) -> None:
    failures = [finding for finding in findings if not finding.passed]
    # A finding that names the variable explains the general ones that follow from it.
    named = [f for f in failures if f.name in DIAGNOSES]
    idle = [f for f in failures if f.mismatch is None and f not in named]
    if messages := "\n".join(explained(named + idle if named else failures)):
        raise FailedCheck(
            f"The solver was built, but failed its checks:\n{messages}\n"
            "To see every check, wrap it with check=False (--no-check) and run `check` on it."
        )
