"""Settle the branches whose way is known from the trial run."""

from __future__ import annotations

from collections.abc import Iterable

from ...analyse.effects import values_read
from ...tree.expressions import Expression, Operation, Reference, operation
from ...tree.statements import Assign, Block, If, Label, Routine, Statement, Stop, reached, walk
from ..survey import LoopRun, Survey
from .graph import drop_unreachable, edit
from .influence import swayed
from .ledger import Ledger
from .nodes import Marker, Opaque

_UNTRIED = (
    "the program did not take this branch when it was wrapped, so it was left out. "
    "Wrap it again with input that is near this design"
)


def ticks_of(block: Block) -> list[int]:
    """Those of the branches that a side of an IF stands for: its own, or those of an ELSE IF."""
    if block and isinstance(block[0], Marker) and block[0].kind == "tick":
        return [block[0].number]
    inner = next((statement for statement in reversed(block) if isinstance(statement, If)), None)
    return [*ticks_of(inner.body), *ticks_of(inner.otherwise)] if inner else []


def hold_tests(head: Routine, survey: Survey, run: LoopRun, leaving: Reference) -> None:
    """Tests of convergence fail in every pass, and succeed in the ending.

    Otherwise a pass would do something else at the solution than on the way to it.
    """
    deciding, routines = survey.deciding(run), reached([head])
    tests = [s for routine in routines for s in walk(routine.body) if isinstance(s, If)]
    for test in tests:
        if found := _outcome(test, deciding, leaving):
            test.condition = found


def _outcome(test: If, deciding: set[int], leaving: Reference) -> Expression | None:
    if deciding.intersection(ticks_of(test.body)):
        return leaving
    is_last_branch = len(ticks := ticks_of(test.otherwise)) == 1
    return operation(".not.", leaving) if is_last_branch and ticks[0] in deciding else None


def measures(routines: Iterable[Routine], deciding: set[int]) -> set[frozenset[str]]:
    """For each test of convergence, the names of the real variables that it compares."""
    tests = (s for routine in routines for s in walk(routine.body) if isinstance(s, If))
    return {
        _compared(s)
        for s in tests
        if deciding.intersection(ticks_of(s.body) + ticks_of(s.otherwise))
    }


def ends_by_time(one_pass: Routine, known: set[frozenset[str]]) -> bool:
    """Whether a test that ends the loop reads a number which the passes only ever add to."""
    adds: dict[str, bool] = {}
    for statement in (s for routine in reached([one_pass]) for s in walk(routine.body)):
        if isinstance(statement, Assign) and isinstance(target := statement.target, Reference):
            value = statement.value
            is_sum = (
                isinstance(value, Operation) and value.operator == "+" and target in value.parts
            )
            name = target.variable.name
            adds[name] = adds.get(name, True) and is_sum and not target.parts
    return bool(known) and all(any(adds.get(name) for name in names) for names in known)


def _compared(test: If) -> frozenset[str]:
    reals = (read for read in values_read([test.condition]) if read.type.is_float)
    return frozenset(read.variable.name for read in reals)


def repeat_verdicts(
    head: Routine, survey: Survey, run: LoopRun, known: set[frozenset[str]]
) -> None:
    """After the loop, a program may ask again whether it has converged."""

    def settled(statement: Statement) -> Block:
        if isinstance(statement, If) and (names := _compared(statement)) and names in known:
            ticks = [[survey.tick(n) for n in ticks_of(side)] for side in statement.blocks]
            taken = [any(tick.count for tick in side) for side in ticks]
            is_after = all(t.first > run.last_pass for side in ticks for t in side if t.count)
            if is_after and sum(taken) == 1:
                return statement.blocks[taken.index(True)]
        return [statement]

    for routine in reached([head]):
        edit(routine.body, settled)


def drop_untried(ledger: Ledger, head: Routine, survey: Survey, changing: int, guards: bool) -> int:
    """Leave out the options that this input does not choose. Returns all that may change.

    With ``guards``, a run that comes to one of them all the same stops there.
    """

    def is_idle(block: Block) -> bool:
        ticks = ticks_of(block)
        return bool(ticks) and not any(map(survey.was_reached, ticks))

    changing = swayed(ledger, head, changing, is_idle)
    for routine in reached([head]):
        for test in (s for s in list(walk(routine.body)) if isinstance(s, If)):
            is_steady = not ledger.facts(test).reads & changing
            for side in filter(is_idle, test.blocks if is_steady else ()):
                acts = any(not isinstance(s, Marker | Label | If | Stop) for s in walk(side))
                guard = Opaque(side[0].origin, _UNTRIED, (), always=True)
                side[:] = [*[guard] * (guards and acts), Stop(test.origin, "STOP")]
        drop_unreachable(routine.body)
    return changing
