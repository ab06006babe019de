"""`wrap` and `load`."""

from __future__ import annotations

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
from ..compiler.read.reader import read
from ..compiler.read.text import Statement
from ..errors import BuildError, InputError, SolverError
from ..problem import Problem
from ..tapenade.locate import find_tapenade, require_platform
from . import folders
from .building.stages import build
from .building.unpromoted import require_same_program
from .caching import cached, entry_for
from .diagnosis import DIAGNOSES
from .folders import Built
from .options import Options, checked_inputs, checked_options
from .plan import Planned
from .process.launch import Launch
from .process.solver import Compiled, Solver
from .sources.preprocessor import preprocess
from .wanted import Wanted
from .whole import build as whole
from .whole import inspection
from .whole.causes import roughness, unfollowed
from .whole.comparison import compare_passes, compare_solution
from .whole.problem import WholeProgram
from .whole.trial import changed_files, reading_of
from .wrapped import Wrapped, checked_names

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
    return [read(path, options.dialect, preprocess) for path in options.sources]


@collected_rarely()
def wrap(order: Order) -> Problem:
    require_platform()
    designs = checked_names(order.design_names, "design_names")
    responses = checked_names(order.response_names, "response_names")
    if order.folder is not None:
        folders.require_writable(_as_folder(order.folder))
    files = read_sources(order.options)
    with _checking():
        if order.wanted:
            problem, built = _whole(order, files, order.wanted, designs, responses)
        else:
            problem, built = _adapted(order, files, designs, responses)
    if order.folder is not None:
        folders.save(
            Built(built.compiled, bool(order.check), designs, responses, built.inputs),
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
    tapenade, trial = find_tapenade(), partial(_try, launch=order.launch, step=order.check)
    entry = entry_for(files, order.options, tapenade)
    built = cached(
        entry, lambda: Built(build(files, order.options, tapenade, trial, order.announce))
    )
    assert isinstance(built.compiled, Compiled)
    problem = Wrapped(built.compiled, order.launch, designs, responses)
    if not order.check and order.folder is None:
        return problem, built
    inputs = problem.inputs_read()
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
    more = wanted, launch.inputs.fingerprint(), order.options.promotes_itself
    entry = entry_for(files, order.options, tapenade, more)

    def make() -> Built:
        planned, inputs = whole.build(
            files, wanted, order.options, launch, tapenade, order.announce
        )
        return Built(planned, inputs=inputs)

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
        planned = _verified(planned, launch)
        built = replace(built, compiled=planned, verified=True)
        with suppress(InputError, OSError):
            folders.save(built, entry)
    return WholeProgram(planned, launch, designs, responses), built


def _verified(planned: Planned, launch: Launch) -> Planned:
    quiet = replace(launch, echo=False)
    _require(compare_passes(planned, quiet))
    if failures := failed_checks(problem := WholeProgram(planned, quiet)):
        _require([*roughness(planned, quiet), *(list(unfollowed(planned, quiet)) or failures)])
    _require(findings := list(compare_solution(problem, planned, quiet)))
    notes = [finding.note for finding in findings if finding.note]
    return replace(planned, plan=replace(planned.plan, notes=notes))


def load(folder: Folder, output: bool) -> Problem:
    built = folders.read(_as_folder(folder))
    names = built.design_names, built.response_names
    if isinstance(planned := built.compiled, Compiled):
        return Wrapped(planned, Launch.here(built.inputs, output), *names)
    launch = Launch(os.getcwd(), built.inputs, output, sheltered=True)
    if reading_of(planned, launch) != planned.plan.reading:
        raise InputError(
            f"The program in {os.fspath(folder)} no longer reads what it did when it was wrapped: "
            "a file that it opens by its full name has changed or gone. Wrap it again."
        )
    problem = WholeProgram(planned, launch, *names)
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
) -> inspection.Inspection:
    require_platform()
    options = checked_options(sources, include_dirs, flags, libraries, promote=True)
    launch = Launch.here(checked_inputs(stdin, arguments), echo=False, sheltered=True)
    return inspection.inspect(read_sources(options), options, launch, loop)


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
