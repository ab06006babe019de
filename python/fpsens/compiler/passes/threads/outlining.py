"""Move a loop into a routine that does one thread's share of it."""

from __future__ import annotations

from dataclasses import replace

from ...analyse.aliases import region
from ...analyse.effects import inputs, values_read
from ...read.types import INTEGER
from ...tree.builder import Builder
from ...tree.expressions import (
    ONE,
    Constant,
    Expression,
    Index,
    Inquiry,
    Operand,
    Reference,
    Variable,
    function,
    named,
    operation,
)
from ...tree.statements import Block, Call, Do, ExternalCall, Routine, rewritten, walk
from ...tree.view import Storage
from .races import is_copied
from .sharing import Sharing

#: The counters of the loops over threads. The adjoint keeps the threads of the second kind.
THREAD, FREE_THREAD = "fps_thread", "fps_free_thread"
#: As in native/threads.f90.
_MOST_THREADS = 256
_NEUTRAL = {"+": 0, "-": 0, "*": 1}


def outlined(
    routine: Routine, sharing: Sharing, is_free: bool, storage: Storage
) -> tuple[Routine, Block]:
    """The new routine, and what stands for the loop."""
    loop, outer = sharing.loop, Builder(storage, sharing.loop.origin)
    # Each thread has a slot for each number that it sums, or whose adjoint it does.
    numbers = [*map(named, sharing.reductions), *(_copied(sharing) if is_free else ())]
    slots = {number: _slots(number, storage) for number in numbers}
    limits = [outer.held(limit) for limit in (loop.first, loop.last, loop.step)]
    count = outer.local("threads", INTEGER)
    outer.emit(ExternalCall(outer.origin, "fps_threads", (count,)))
    for number, own in slots.items():
        with outer.loop(1, count) as k:
            outer.set(own.at([k]), _NEUTRAL.get(sharing.reductions.get(number.root, ""), number))
    thread = outer.local(FREE_THREAD if is_free else THREAD, INTEGER)
    body, own_variables = _share(sharing, [*limits, thread], slots, storage)
    share, arguments = _as_routine(routine, body, own_variables, storage)
    call = Call(outer.origin, share, arguments)
    outer.emit(Do(outer.origin, thread, ONE.expression, count, ONE.expression, [call]))
    for variable, operator in sharing.reductions.items():
        with outer.loop(1, count) as k:
            outer.set(total := named(variable), _combined(operator, total, slots[total].at([k])))
    return share, outer.block


def _copied(sharing: Sharing) -> list[Reference]:
    paths = {a.path + a.subscripts for a in sharing.shared if is_copied(a, sharing)}
    reads = values_read(e for statement in walk(sharing.loop.body) for e in inputs(statement))

    def key(read: Reference) -> tuple[object, ...]:
        return region(read) + tuple(index for level in read.path for index in level.subscripts)

    return list(dict.fromkeys(read for read in reads if key(read) in paths))


def _slots(number: Reference, storage: Storage) -> Reference:
    variable = storage.declare("slots", number.type, "local")
    variable.lower, variable.shape = (ONE,), (Index(_MOST_THREADS),)
    return named(variable)


def _combined(operator: str, total: Reference, part: Operand) -> Expression:
    if operator in ("max", "min"):
        return function(operator, total, part)
    return operation(operator.replace("-", "+"), total, part)


def _share(
    sharing: Sharing, given: list[Reference], slots: dict[Reference, Reference], storage: Storage
) -> tuple[Block, set[Variable]]:
    """The statements of one thread, and the variables that it has for itself."""
    loop, builder = sharing.loop, Builder(storage, sharing.loop.origin)
    # Copies, since Tapenade takes a routine without source to write all that it is given.
    limits = [builder.held(number) for number in given]
    builder.emit(ExternalCall(builder.origin, "fps_share", tuple(limits)))
    first, last, step, slot = limits
    copies: dict[Expression, Reference] = {}
    for number, own in slots.items():
        is_summed = number.root in sharing.reductions
        copies[number] = number if is_summed else builder.local("t", number.type)
        builder.set(copies[number], own.at([Index.of(slot)]))

    def with_copies(expression: Expression) -> Expression:
        return expression.transformed(lambda node: copies.get(node, node))

    # An element that is passed stands for those after it too.
    body = rewritten(loop.body, lambda s: [s if isinstance(s, Call) else s.mapped(with_copies)])
    stride = loop.step if isinstance(loop.step, Constant) else step
    builder.emit(Do(loop.origin, loop.counter, first, last, stride, body))
    for total in map(named, sharing.reductions):
        builder.set(slots[total].at([Index.of(slot)]), total)
    return builder.block, {*sharing.private, *(r.root for r in (*limits, *copies.values()))}


def _as_routine(
    outer: Routine, body: Block, own: set[Variable], storage: Storage
) -> tuple[Routine, tuple[Expression, ...]]:
    """With its arguments: all the other variables of the outer routine that it names."""
    used = [v for v in Routine("", outer.unit, body=body).variables() if not v.is_lasting]
    new = {v: replace(v, home="local" if v in own else "dummy") for v in used}

    def renamed(node: Expression) -> Expression:
        if isinstance(node, Inquiry):
            return replace(node, subject=moved(node.subject))
        return moved(node) if isinstance(node, Reference) else node

    def moved(reference: Reference) -> Reference:
        if reference.owner:
            return replace(reference, owner=moved(reference.owner))
        return replace(reference, variable=new.get(reference.variable, reference.variable))

    for variable in new.values():
        variable.lower, variable.shape = (
            tuple(Index.of(index.expression.transformed(renamed)) for index in bounds)
            for bounds in (variable.lower, variable.shape)
        )
    passed = [variable for variable in used if variable not in own]
    body = rewritten(body, lambda s: [s.mapped(lambda e: e.transformed(renamed))])
    share = Routine(storage.fresh("f_share"), outer.unit, [new[v] for v in passed], body)
    return share, tuple(map(named, passed))
