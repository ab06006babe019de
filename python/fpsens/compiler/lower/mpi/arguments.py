"""The arguments of one MPI call, by the names that the standard gives them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from ...read import mpi
from ...read.expressions import Node
from ...read.text import Unsupported
from ...read.types import INTEGER, constant
from ...tree import messages
from ...tree.expressions import ONE, Expression, Index, Operand, Reference, product
from ...tree.messages import Buffer, Kind
from .. import assignments
from ..frame import Frame
from ..values import Value

#: What lowers a call, and the names of its arguments.
Calls = dict[str, tuple[Callable[["Arguments"], None], str]]

#: So many like parts, one after the other, as this rank has.
_ALL = 0


class Unfollowed(Unsupported):
    """A call whose effect no analysis can see, so that it must not be left out as needless."""


@dataclass(frozen=True)
class Part:
    """The names of the arguments that describe a buffer. With ``starts``, counts are an array."""

    buffer: str
    count: str
    datatype: str
    starts: str = ""


class Arguments:
    def __init__(self, frame: Frame, name: str, names: list[str], nodes: Sequence[Node]) -> None:
        self.frame, self.name = frame, name
        listed = [node for node in nodes if node.kind != "keyword"]
        self._nodes = dict(zip([*names, "ierror"], listed, strict=False))
        self._nodes |= {node.text: node.parts[0] for node in nodes if node.kind == "keyword"}
        if len(listed) > len(names) + 1 or self._nodes.keys() - {"ierror"} != set(names):
            raise Unsupported(f"{name.upper()} takes ({', '.join(names).upper()}, IERROR).")
        self._values: dict[str, Value] = {}

    def has(self, name: str) -> bool:
        return name in self._nodes

    def word(self, name: str) -> str:
        """The name that stands there, if the argument is nothing else."""
        node = self._nodes[name]
        return node.text if node.kind == "name" else ""

    def value(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = self.frame.value(self._nodes[name])
        return self._values[name]

    def constant(self, name: str) -> int:
        """One of MPI's."""
        return int(constant(Node("name", name), self.frame.program.modules[mpi.FROM_HEADER]))

    def integer(self, name: str, at: Index | None = None) -> Expression:
        """A number, or that of a handle; with ``at``, of an array of them, counted from zero."""
        element = self.element(name, at)
        if element.type.record and isinstance(element, Reference):
            return self.component(element, "mpi_val")
        if element.type.base not in ("integer", "logical"):
            raise Unsupported(f"{name.upper()} is a {element.type} here, but MPI takes an integer.")
        return element

    def element(self, name: str, at: Index | None) -> Expression:
        return self.value(name).first if at is None else self._sequence(name).element(at)

    def component(self, owner: Reference, name: str) -> Expression:
        return self.frame.data.component(Value(owner.type, lambda _: owner), name).first

    def copied(self, number: Operand) -> Reference:
        self.frame.set(local := self.frame.local("t", INTEGER), number)
        return local

    def buffer(self, name: str) -> Buffer:
        if self.word(name) == "mpi_bottom":
            raise Unsupported("MPI_BOTTOM cannot be followed. Name the buffer.")
        type = self.value(name).type
        if type.base not in ("real", "integer", "logical") or type.bytes not in (4, 8):
            raise Unsupported(
                f"{self.name.upper()} moves a {type} here. Derivatives follow only reals, "
                "integers and logicals of 4 or 8 bytes."
            )
        return self._sequence(name)

    def _sequence(self, name: str) -> Buffer:
        """An element stands for all that follow it, and a section with gaps for its own."""
        value = self.value(name)
        if not value.is_variable:
            value = self._values[name] = assignments.copy(self.frame, value)
        if not is_contiguous(value):
            return Buffer(value.type, value.in_order, value.size)
        start = value.start
        if not start.subscripts:
            return Buffer(value.type, lambda at: start, ONE)
        return Buffer(value.type, start.further, product(start.bounds[1]) - start.distance)

    def opened(self, kind: Kind, peer: str = "", detail: str = "") -> Reference:
        """The number of a new message, with the arguments that are its rank and its tag."""
        message = self.frame.local("message", INTEGER)
        rest = (self.integer(name) if name else 0 for name in (peer, detail))
        given = int(kind), self.integer("comm"), *rest
        messages.emit(self.frame, messages.OPEN, message, *given, gives=(0,))
        return message

    def describe(self, message: Reference, side: int, part: Part, only_own: bool = False) -> Buffer:
        """One side of a message. With ``only_own``, this rank's share of a buffer for all."""
        frame, buffer = self.frame, self.buffer(part.buffer)

        def add(count: Expression, first: Operand, copies: int) -> None:
            given = (
                self.integer(part.datatype),
                count,
                first,
                copies,
                buffer.type.bytes,
                buffer.room,
            )
            messages.emit(frame, "describe", message, side, *given, changes=(0,))

        if not (part.starts or only_own):
            add(self.integer(part.count), 0, _ALL)
            return buffer
        parts, own = frame.local("n", INTEGER), frame.local("own", INTEGER)
        messages.emit(frame, "parts", message, side, parts, own, gives=(2, 3))
        with frame.loop(1, parts) as counter:
            at = (Index.of(own) if only_own else counter) - 1
            count = self.integer(part.count, at if part.starts else None)
            add(count, self.integer(part.starts, at) if part.starts else at * Index.of(count), 1)
        return buffer


def is_contiguous(value: Value) -> bool:
    return bool(not value.shape or value.flat or value.whole)
