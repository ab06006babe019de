"""What one pass of a loop reads and writes, through its calls, under the loop's own names."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...analyse.aliases import Region, region
from ...analyse.effects import Effects, inputs, outputs, values_read
from ...tree.expressions import Index, Reference, Shape, Variable, designated, product
from ...tree.statements import Block, Call, walk


@dataclass(frozen=True)
class Access:
    path: Region
    #: Those of all its levels. None stands for one that may be any.
    subscripts: tuple[Index | None, ...]
    #: All that decides which element it is, in the routines on the way too.
    deciding: frozenset[Variable]
    writes: bool
    is_direct: bool = True


def accesses(block: Block, effects: Effects) -> Iterator[Access]:
    """Of variables that outlive the calls. There must be no recursion."""
    for statement in walk(block):
        yield from (_access(read, False) for read in values_read(inputs(statement)))
        yield from (_access(target, True) for target in outputs(statement))
        if isinstance(statement, Call):
            for inner in dict.fromkeys(accesses(statement.routine.body, effects)):
                yield from _in_caller(statement, inner, effects)


def _access(reference: Reference, writes: bool) -> Access:
    subscripts = tuple(index for level in reference.path for index in level.subscripts)
    deciding = frozenset(read.root for read in values_read(reference.parts))
    return Access(region(reference), subscripts, deciding, writes)


def _in_caller(call: Call, inner: Access, effects: Effects) -> Iterator[Access]:
    routine, root = call.routine, inner.path[0]
    given = dict(zip(routine.dummies, call.arguments, strict=True))

    def known(index: Index | None) -> Index | None:
        names = {read.root for read in values_read([index.expression])} if index else set()
        is_steady = all(
            v.is_lasting or (v in given and not effects.may_write(routine, v)) for v in names
        )
        return call.in_caller((index,))[0] if index and is_steady else None

    subscripts = tuple(map(known, inner.subscripts))
    if root.is_lasting:
        yield replace(inner, subscripts=subscripts, is_direct=False)
    elif root in given and (actual := designated(given[root])):
        own, rank = _access(actual, inner.writes), len(root.shape)
        last = _last_level(call, root, actual, subscripts[:rank])
        outer = own.subscripts[: len(own.subscripts) - len(actual.subscripts)]
        path, deciding = own.path + inner.path[1:], own.deciding | inner.deciding
        yield Access(path, (*outer, *last, *subscripts[rank:]), deciding, inner.writes, False)


def _last_level(
    call: Call, dummy: Variable, actual: Reference, inner: tuple[Index | None, ...]
) -> tuple[Index | None, ...]:
    """The subscripts of the actual argument's array, for these of the dummy."""
    lower, shape = actual.bounds
    if not dummy.is_array:
        return actual.subscripts
    own_lower, own_shape = call.in_caller(dummy.lower), call.in_caller(dummy.shape)
    start: Shape = actual.subscripts or lower
    if len(own_shape) == len(shape) and own_shape[:-1] == shape[:-1] and start[:-1] == lower[:-1]:
        moved = zip(inner, own_lower, start, strict=True)
        return tuple(index and index - low + first for index, low, first in moved)
    # A dummy that is one column, or one plane, stays in it.
    for rank in range(1, len(shape)):
        if start[:rank] == lower[:rank] and product(own_shape) == product(shape[:rank]):
            return (*(None,) * rank, *start[rank:])
    return (None,) * len(shape)
