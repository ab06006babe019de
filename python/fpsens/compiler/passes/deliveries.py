"""Fill the buffer of a receive that does not block, where the program waits for it.

A wait names no buffer. So after it, and after each call that leads to one, a routine asks for
messages that have arrived at the addresses of those of its arrays that may be such buffers.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack

from ..analyse.aliases import Region, meets, region
from ..analyse.effects import Effects
from ..read.types import INTEGER
from ..tree import messages
from ..tree.builder import Builder
from ..tree.expressions import (
    ONE,
    Index,
    Reference,
    designated,
    named,
    operation,
    product,
    references,
)
from ..tree.messages import DELIVER, PAIRS, POST, Buffer, is_call
from ..tree.statements import Block, Call, MessageCall, Routine, Statement, rewritten, walk
from ..tree.view import Storage

#: For each routine, the buffers that may be open in it, in the order in which they were found.
_Buffers = dict[Routine, dict[Region, None]]


def add_deliveries(routines: Sequence[Routine], storage: Storage) -> None:
    waiting = _waiting(routines)
    buffers = _open_buffers(routines, waiting)

    def delivered(routine: Routine) -> Block:
        def replacement(statement: Statement) -> Block:
            builder, is_wait = Builder(storage, statement.origin), is_call(statement, DELIVER)
            builder.emit(*[] if is_wait else [statement])
            if is_wait or (isinstance(statement, Call) and statement.routine in waiting):
                for path in buffers[routine]:
                    _deliver(builder, path)
            return builder.block

        return rewritten(routine.body, replacement)

    for routine in (routine for routine in routines if routine in waiting):
        routine.body = delivered(routine)


def _waiting(routines: Sequence[Routine]) -> set[Routine]:
    found = {r for r in routines if any(is_call(s, DELIVER) for s in walk(r.body))}
    while found and (new := {r for r in routines if found.intersection(r.callees())} - found):
        found |= new
    return found


def _open_buffers(routines: Sequence[Routine], waiting: set[Routine]) -> _Buffers:
    buffers: _Buffers = defaultdict(dict)
    #: Those that may still be open when it returns.
    leaving: _Buffers = defaultdict(dict)
    calls = [(r, s) for r in routines for s in walk(r.body) if isinstance(s, Call) and waiting]
    for routine in routines:
        for post in (s for s in walk(routine.body) if isinstance(s, MessageCall)):
            for start in list(references(post.arguments[-1]))[:1] if is_call(post, POST) else ():
                buffers[routine][region(start)] = None
                leaving[routine] |= {} if post.ends_here else {region(start): None}
    effects, count = Effects(), -1
    while count != (count := sum(map(len, [*buffers.values(), *leaving.values()]))):
        for caller, call in calls:
            above = dict.fromkeys(_in_caller(call, list(leaving[call.routine])))
            buffers[caller] |= above
            leaving[caller] |= above
            if call.routine in waiting:
                below = list(_in_callee(call, list(buffers[caller]), effects))
                buffers[call.routine] |= dict.fromkeys(below)
    return buffers


def _passed(call: Call) -> Iterator[tuple[Region, Region]]:
    """Each dummy that stands for a variable of the caller, with that."""
    for dummy, argument in zip(call.routine.dummies, call.arguments, strict=True):
        if actual := designated(argument):
            yield (dummy,), region(actual)


def _in_caller(call: Call, paths: list[Region]) -> Iterator[Region]:
    yield from (path for path in paths if path[0].is_lasting)
    for dummy, actual in _passed(call):
        yield from (actual + path[1:] for path in paths if path[:1] == dummy)


def _in_callee(call: Call, paths: list[Region], effects: Effects) -> Iterator[Region]:
    """It need not fill a buffer that it cannot read."""
    touched = effects.of(call.routine).touches
    yield from (path for path in paths if path[0].is_lasting and meets(path, touched))
    for dummy, actual in _passed(call):
        yield from (dummy + path[len(actual) :] for path in paths if path[: len(actual)] == actual)


def _deliver(builder: Builder, path: Region) -> None:
    """In each element of the arrays of structures that hold it."""
    with ExitStack() as inside:
        owner = None
        for variable in path:
            whole = named(variable, owner)
            if variable.deferred:
                inside.enter_context(builder.branch(operation(".not.", whole.lacks_storage)))
            if variable is path[-1]:
                return _deliver_to(builder, whole)
            ends = [(low, low + extent - 1) for low, extent in zip(*whole.bounds, strict=True)]
            owner = whole.at([inside.enter_context(builder.loop(*pair)) for pair in ends])


def _deliver_to(builder: Builder, array: Reference) -> None:
    lower, shape = array.bounds
    first, message, offset = array.at(lower), *(builder.local(n, INTEGER) for n in ("m", "offset"))

    def ask() -> None:
        where = messages.address(first), array.type.bytes, product(shape)
        messages.emit(
            builder, messages.ARRIVAL, message, offset, *where, gives=(0, 1), family=PAIRS
        )

    def element(at: Index) -> Reference:
        return first.further(Index.of(offset) + at) if shape else first

    ask()
    with builder.repeating(operation(">", message, 0)):
        messages.take_all(builder, message, Buffer(array.type, element, ONE), PAIRS)
        ask()
