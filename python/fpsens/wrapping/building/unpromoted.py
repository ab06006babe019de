"""Hold a promoted solver against the user's own program, in the precision in which it is written.

The other checks cannot see what promotion changes, since values and derivatives both have it.
A difference refuses the build only if a statement can be named for it: without one it is taken
for the rounding of single precision, which promotion is there to remove.
"""

from __future__ import annotations

import math
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...compiler.adapter import adapt
from ...compiler.read.sharing import Suspect, counts_on_promotion, suspects
from ...compiler.read.text import Statement
from ...compiler.write.driver import trial_program
from ...compiler.write.primal import Copy
from ...compiler.write.ties import CLOSE, Ties
from ...errors import BuildError, SolverError
from ...problem import Array
from ..options import Options
from ..process.launch import Launch
from ..process.solver import Compiled, Solver
from .linking import Compiler
from .stages import tasks_of

Files = Sequence[Sequence[Statement]]
#: Relative differences up to the first are ignored; shared storage is blamed from the second on.
_SAME, _GARBLED = 1e-5, 1e-4
#: Off the first state, whose zeros would hide a coefficient, and whose ties decide nothing.
_DISTANCE = 1e-2
#: In single precision an inner iteration may never end. It has so much more time, and seconds.
_SLOWER, _SECONDS = 30, 5
_OWN_BUILD = "If your own build promotes too, add -fdefault-real-8 to `flags`."


def require_same_program(
    files: Files, options: Options, compiled: Compiled, launch: Launch
) -> None:
    """``compiled`` is the promoted build of these files."""
    if not options.promote or options.promotes_itself:
        return
    adapted = adapt(files, promote=True)
    program = adapted.program
    units = Copy(adapted, options.dialect.include_dirs, promote=True).units
    ties, shared = Ties(adapted.files, program, units), suspects(program, units)
    if counts_on_promotion(program, units):
        shared = []
    if not ties.decisions and not shared:
        return
    faults: list[BuildError] = []
    # A program that does not build or run in single precision has no other meaning.
    with (
        tempfile.TemporaryDirectory(prefix="fpsens-") as scratch,
        suppress(BuildError, SolverError),
    ):
        bench = _Bench(options, compiled, replace(launch, echo=False), Path(scratch))
        difference = bench.difference(files)
        if difference > _SAME and ties.decisions:
            with suppress(BuildError, SolverError):
                faults += bench.changed_decisions(ties)
        if difference > _GARBLED and shared:
            faults.append(_garbled(shared))
    if faults:
        raise faults[0]


def _values(compiled: Compiled, launch: Launch, distance: float) -> list[Array]:
    solver = Solver(compiled, launch)
    z0, x, random = solver.z0, solver.x0, np.random.default_rng(5)
    z = z0 + distance * np.where(z0, abs(z0), abs(z0).max(initial=0) or 1) * random.random(len(z0))
    values = [z0, x]
    # The second state differs by just enough to round everything anew.
    for state in (z, z * (1 + 1e-6 * random.random(len(z)))):
        w = solver.precondition(state, x, solver.residual(state, x))
        y = launch.group.first(solver.response(state, x))
        values += [state - w if compiled.form == "step" else w, y]
    solver.worker.close()
    return values


def _garbled(shared: list[Suspect]) -> BuildError:
    (statement, cause), *others = shared
    places = [*dict.fromkeys(s.place for s, _ in others if s.place != statement.place)]
    also = f" It may also be due to {', '.join(places[:4])}." if places else ""
    return statement.fault(
        f"The solver gives other values once single precision is promoted to double, where {cause}."
        f"{also} Keep REAL values in storage that is REAL everywhere, or declare those that need "
        f"four bytes in another way than as REAL. {_OWN_BUILD}"
    )


class _Bench:
    def __init__(self, options: Options, compiled: Compiled, launch: Launch, folder: Path) -> None:
        self._options, self._compiled, self._launch = options, compiled, launch
        self._folder, self._distance = folder, _DISTANCE
        started = time.monotonic()
        try:
            self._promoted = self._values(compiled)
        except SolverError:
            self._distance = 0
            self._promoted = self._values(compiled)
        self._seconds = math.ceil(_SECONDS + _SLOWER * (time.monotonic() - started))

    def _built(self, files: Files, promote: bool, more: str = "") -> Compiled:
        adapted = adapt(files, promote, converting=True)
        options = replace(self._options, promote=promote)
        copy = Copy(adapted, options.dialect.include_dirs, promote)
        main = trial_program(tasks_of(adapted.heads), self._seconds) + more
        folder = Path(tempfile.mkdtemp(dir=self._folder))
        return replace(self._compiled, program=Compiler(options, copy, folder).link_quickly(main))

    def _values(self, compiled: Compiled) -> list[Array]:
        """The first state and the design; then a step and the responses, at two close states."""
        ranks = self._launch.group.each(_values, compiled, self._launch, self._distance)
        return [np.concatenate(parts) for parts in zip(*ranks, strict=True)]

    def difference(self, files: Files) -> float:
        """The largest relative one, beyond what rounding in the step explains."""
        ours, own = self._promoted, self._values(self._built(files, promote=False))
        if [len(values) for values in ours] != [len(values) for values in own]:
            return math.inf
        with np.errstate(all="ignore"):
            gaps = [np.where(np.isfinite(b), a - b, 0) for a, b in zip(ours, own, strict=True)]
            noises = [0, 0, *(abs(gaps[k] - gaps[k + 2]).max() for k in (2, 3))]
            sizes = [abs(a) + abs(a).max() / 100 + 1e-30 for a in ours]
            excess = [(abs(g) - 10 * n) / s for g, n, s in zip(gaps, noises, sizes, strict=False)]
            return float(np.nan_to_num(np.concatenate(excess), nan=math.inf).max())

    def changed_decisions(self, ties: Ties) -> Iterator[BuildError]:
        own, promoted = (self._notes(ties, promote) for promote in (False, True))
        for (site, call), operands in own.items():
            decision, others = ties.decisions[site - 1], promoted.get((site, call), operands)
            before, after = decision.outcome(*operands), decision.outcome(*others)
            if before != after and math.isclose(operands[0], others[0], rel_tol=CLOSE):
                what = "A comparison" if isinstance(before, bool) else "A whole number"
                yield decision.statement.fault(
                    f"{what} here hangs on rounding: it is {before} in single precision, but "
                    f"{after} once that is promoted to double, and the solver then gives other "
                    f"values. Round with NINT, or compare with a margin. {_OWN_BUILD}"
                )

    def _notes(self, ties: Ties, promote: bool) -> dict[tuple[int, int], tuple[float, float]]:
        """The operands of each close decision, by its number and that of its call."""
        (path := self._folder / f"notes-{promote}").touch()
        self._values(self._built(ties.files, promote, ties.noting(str(path))))
        rows = map(str.split, path.read_text().splitlines())
        return {(int(site), int(call)): (float(a), float(b)) for site, call, a, b in rows}
