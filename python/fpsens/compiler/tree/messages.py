"""MPI calls in the tree. wrapping/native/mpi has the routines that they call.

A call is opened under a number. Its buffers are described, its numbers are put into it one by one,
it is moved, and its results are taken out one by one. So Tapenade deals with all of the user's
arrays by itself, and only the routines that handle single numbers need rules.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum

from ..read.types import DOUBLE, INTEGER, Type
from .builder import Builder
from .expressions import (
    Expression,
    Function,
    Index,
    Operand,
    Reference,
    as_expression,
    converted,
    operation,
)
from .statements import MessageCall

PREFIX = "fps_mpi_"
#: The calls that have derivatives.
PUT, TAKE, CLEAR, MOVE, WAIT = RULED = ("put", "take", "clear", "move", "wait")
OPEN, POST, ARRIVAL = "open", "post", "arrival"
#: Stands after a wait, until `passes.deliveries` has replaced it.
DELIVER = "deliver"
ADDRESS = Type("integer", 8)
#: Families of calls, of which a slice keeps all or none. Each collective call has that of its kind.
PAIRS, HANDLES = "pairs", "handles"
#: That of a receive from any rank, which relies on collective calls to hold the others back.
FROM_ANY = "from any"
OUTGOING, INCOMING = 1, 2


class Kind(IntEnum):
    """As in records.f90."""

    SEND = 1
    RECEIVE = 2
    BARRIER = 3
    BROADCAST = 4
    REDUCE = 5
    ALL_REDUCE = 6
    GATHER = 7
    ALL_GATHER = 8
    SCATTER = 9
    ALL_TO_ALL = 10


@dataclass(frozen=True)
class Buffer:
    type: Type
    #: The element at a distance from the first, and how many there are.
    element: Callable[[Index], Expression]
    room: Index


def emit(
    builder: Builder,
    name: str,
    *arguments: Operand,
    gives: tuple[int, ...] = (),
    changes: tuple[int, ...] = (),
    family: str = "",
) -> None:
    listed = tuple(map(as_expression, arguments))
    builder.emit(MessageCall(builder.origin, PREFIX + name, listed, gives, changes, family))


def is_call(statement: object, name: str) -> bool:
    return isinstance(statement, MessageCall) and statement.name == PREFIX + name


def address(element: Expression) -> Expression:
    return Function(ADDRESS, "loc", (element,), "intrinsic")


def put_all(builder: Builder, message: Reference, buffer: Buffer) -> None:
    number = builder.local("t", DOUBLE)
    with builder.loop(1, _length(builder, message, OUTGOING)) as entry:
        element = buffer.element(_place(builder, message, OUTGOING, entry))
        if element.type.base == "logical":
            builder.set(number, 0.0)
            with builder.branch(element):
                builder.set(number, 1.0)
        else:
            builder.set(number, converted(element, DOUBLE))
        emit(builder, PUT, number, message, entry, changes=(1,))


def take_all(builder: Builder, message: Reference, buffer: Buffer, family: str = "") -> None:
    number = builder.local("t", DOUBLE)
    with builder.loop(1, _length(builder, message, INCOMING, family)) as entry:
        element = buffer.element(_place(builder, message, INCOMING, entry))
        emit(builder, TAKE, number, message, entry, gives=(0,))
        is_logical = element.type.base == "logical"
        builder.set(
            element, operation(">", number, 0.5) if is_logical else converted(number, element.type)
        )


def _length(builder: Builder, message: Reference, side: int, family: str = "") -> Reference:
    """Asking for that of a receive also ends it."""
    length = builder.local("n", INTEGER)
    emit(builder, "length", message, side, length, gives=(2,), family=family)
    return length


def _place(builder: Builder, message: Reference, side: int, entry: Index) -> Index:
    place = builder.local("at", INTEGER)
    emit(builder, "place", message, side, entry, place, gives=(3,))
    return Index.of(place)
