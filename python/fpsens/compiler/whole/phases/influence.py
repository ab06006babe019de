"""Which leaves may get their values from which, in any order of the statements."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import reduce
from operator import or_

from ...tree.messages import PUT, TAKE, is_call
from ...tree.statements import (
    Assign,
    Block,
    Call,
    If,
    Jump,
    Label,
    Return,
    Routine,
    Statement,
    walk,
)
from .ledger import Ledger
from .nodes import Opaque

#: What is read, and what is written from it.
_Flow = tuple[int, int]


def varied(ledger: Ledger, head: Routine, sources: int) -> int:
    """The real leaves that have derivatives if the sources have."""
    writes = ledger.writes(head)
    flows = [f for r in writes for s in walk(r.body) for f in _by_value(ledger, writes, s)]
    # The number of a message stands for what has been put into it, here or on another rank.
    calls = (s for r in writes for s in walk(r.body) if is_call(s, PUT) or is_call(s, TAKE))
    messages = _union(ledger.read_by(call.expressions[1:2]) for call in calls)
    for members in ledger.groups.values():
        together = _union(ledger.facts(member).writes for member in members) & messages
        flows.append((together, together))
    carrying = ledger.reals | messages
    return _closure([(read, written & carrying) for read, written in flows], sources)


def computed_from(ledger: Ledger, head: Routine, sources: int) -> int:
    """The integers and logicals that each rank works out from the sources by itself."""
    writes = ledger.writes(head)
    statements = (s for r in writes for s in walk(r.body) if isinstance(s, Assign | Call | If))
    flows: list[_Flow] = []
    for statement in statements:
        flows += _by_value(ledger, writes, statement)
        inside = (s for side in statement.blocks for s in side if isinstance(s, Assign))
        flows += [(ledger.facts(statement).reads, ledger.facts(s).writes) for s in inside]
    return _closure([(read, written & ~ledger.reals) for read, written in flows], sources)


def _union(sets: Iterable[int]) -> int:
    return reduce(or_, sets, 0)


def swayed(ledger: Ledger, head: Routine, sources: int, is_idle: Callable[[Block], bool]) -> int:
    """All leaves that may change with the sources, also by the way that a branch takes.

    A jump is left out if it lies in a block that ``is_idle``, such as one to an error exit.
    """
    writes = ledger.writes(head)
    flows = [f for r in writes for s in walk(r.body) for f in _by_value(ledger, writes, s)]
    for routine in writes:
        flows += _by_control(ledger, writes, routine, is_idle)
    return _closure(flows, sources)


def _closure(flows: list[_Flow], found: int) -> int:
    while True:
        before = found
        for read, written in flows:
            found |= written if read & found else 0
        if found == before:
            return found
        flows = [flow for flow in flows if flow[1] & ~found]


def _by_value(ledger: Ledger, writes: dict[Routine, int], statement: Statement) -> Iterator[_Flow]:
    if isinstance(statement, Call):
        for passing in ledger.passings(statement):
            if not passing.pairs:
                yield passing.reads, passing.leaves
            for dummy, actual in passing.pairs:
                yield actual, dummy
                yield dummy, actual if writes[statement.routine] & dummy else 0
    elif isinstance(statement, Opaque):
        # Nothing is known of what it reads.
        yield -1, ledger.facts(statement).writes
    elif isinstance(statement, Assign):
        yield ledger.read_by([statement.value]), ledger.facts(statement).writes
    else:
        facts = ledger.facts(statement)
        yield facts.reads, facts.writes


def _by_control(
    ledger: Ledger, writes: dict[Routine, int], routine: Routine, is_idle: Callable[[Block], bool]
) -> Iterator[_Flow]:
    statements = list(walk(routine.body))
    written = [
        ledger.in_caller(s, writes[s.routine]) if isinstance(s, Call) else ledger.facts(s).writes
        for s in statements
    ]
    position = {statement: at for at, statement in enumerate(statements)}
    labels = {s.number: at for s, at in position.items() if isinstance(s, Label)}
    for statement in (s for s in statements if s.blocks):
        span = [position[inner] for inner in walk([statement])]
        sides = [b for b in statement.blocks if not (isinstance(statement, If) and is_idle(b))]
        for inner in walk(s for side in sides for s in side):
            if isinstance(inner, Jump | Return):
                span.append(labels[inner.label] if isinstance(inner, Jump) else len(statements))
        governed = 0
        for leaves in written[min(span) : max(span) + 1]:
            governed |= leaves
        yield ledger.facts(statement).reads, governed
