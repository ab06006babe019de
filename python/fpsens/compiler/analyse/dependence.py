"""Which variables may get their values from which, anywhere in a view and in any order."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

from ..tree.expressions import Variable, designated
from ..tree.statements import Assign, Call, ExternalCall, Routine, walk
from .effects import Effects, outputs, values_read


def dependents(routines: Iterable[Routine], sources: Iterable[Variable]) -> set[Variable]:
    """The sources, and all that is computed from them. A branch passes nothing on."""
    feeds: dict[Variable, set[Variable]] = defaultdict(set)
    for source, target in _flows(routines):
        feeds[source].add(target)
    found = set(sources)
    waiting = list(found)
    while waiting:
        new = feeds[waiting.pop()] - found
        found |= new
        waiting += new
    return found


def _flows(routines: Iterable[Routine]) -> Iterator[tuple[Variable, Variable]]:
    effects = Effects()
    for statement in (s for routine in routines for s in walk(routine.body)):
        if isinstance(statement, Assign | ExternalCall):
            given = [statement.value] if isinstance(statement, Assign) else statement.arguments
            for target in outputs(statement):
                yield from ((read.root, target.root) for read in values_read(given))
        elif isinstance(statement, Call):
            for dummy, argument in zip(statement.routine.dummies, statement.arguments, strict=True):
                yield from ((read.root, dummy) for read in values_read([argument]))
                actual = designated(argument)
                if actual and effects.may_write(statement.routine, dummy):
                    yield dummy, actual.root
