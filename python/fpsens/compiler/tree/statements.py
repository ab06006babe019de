"""Statements and routines. Each statement knows the user's statement that it comes from."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

from ..read.text import Statement as Origin
from ..read.units import Unit
from .expressions import Expression, Index, Inquiry, Reference, Shape, Variable, ravel, references


@dataclass(eq=False)
class Statement:
    origin: Origin = field(repr=False)

    @property
    def blocks(self) -> list[Block]:
        return []

    @property
    def expressions(self) -> list[Expression]:
        """Its own, with those that it assigns to, and without those of its blocks."""
        found: list[Expression] = []

        def note(expression: Expression) -> Expression:
            found.append(expression)
            return expression

        for value in vars(self).values():
            _mapped(value, note)
        return found

    def mapped(self, change: Callable[[Expression], Expression]) -> Self:
        """With ``change`` applied to each of its `expressions`."""
        return replace(self, **{name: _mapped(value, change) for name, value in vars(self).items()})


Block = list[Statement]


def _mapped(value: Any, change: Callable[[Expression], Expression]) -> Any:
    if isinstance(value, tuple):
        return tuple(_mapped(item, change) for item in value)
    if isinstance(value, Index):
        return Index.of(change(value.expression))
    return change(value) if isinstance(value, Expression) else value


@dataclass(eq=False)
class Assign(Statement):
    #: A scalar `Reference`, or a `Substring` of one.
    target: Expression
    value: Expression


@dataclass(eq=False)
class Call(Statement):
    """One argument for each dummy. An array's is a whole array, or the element where it starts."""

    routine: Routine = field(repr=False)
    arguments: tuple[Expression, ...]

    def in_caller(self, extents: Shape) -> Shape:
        """Extents in terms of dummies, in terms of the actual arguments."""
        given = dict(zip(self.routine.dummies, self.arguments, strict=False))

        def moved(node: Expression) -> Expression:
            if isinstance(node, Inquiry):
                subject = moved(node.subject)
                assert isinstance(subject, Reference)
                return replace(node, subject=subject)
            if not isinstance(node, Reference) or node.root not in given:
                return node
            if node.owner:
                owner = moved(node.owner)
                assert isinstance(owner, Reference)
                return replace(node, owner=owner)
            actual = given[node.variable]
            if not node.subscripts or not isinstance(actual, Reference):
                return actual
            lower, shape = map(self.in_caller, node.bounds)
            offsets = [at - low for at, low in zip(node.subscripts, lower, strict=True)]
            return actual.further(ravel(offsets, shape))

        return tuple(Index.of(extent.expression.transformed(moved)) for extent in extents)


@dataclass(eq=False)
class ExternalCall(Statement):
    """Of a subroutine without source, which may write any variable that it is given."""

    name: str
    arguments: tuple[Expression, ...]


@dataclass(eq=False)
class MessageCall(ExternalCall):
    """One for MPI, of which it is known what it does with each argument. See `messages`."""

    #: The places of the arguments that it only writes, and of those that it reads and writes.
    gives: tuple[int, ...] = ()
    changes: tuple[int, ...] = ()
    #: Of the calls that it may meet on other ranks.
    family: str = ""
    #: For a receive: whether its request is a local, so that its routine must wait for it.
    ends_here: bool = False


@dataclass(eq=False)
class If(Statement):
    condition: Expression
    body: Block = field(default_factory=list)
    otherwise: Block = field(default_factory=list)

    @property
    def blocks(self) -> list[Block]:
        return [self.body, self.otherwise]


@dataclass(eq=False)
class Do(Statement):
    counter: Reference
    first: Expression
    last: Expression
    step: Expression
    body: Block = field(default_factory=list)
    #: Whether the user has shared it among threads.
    is_threaded: bool = False

    @property
    def blocks(self) -> list[Block]:
        return [self.body]


@dataclass(eq=False)
class While(Statement):
    condition: Expression
    body: Block = field(default_factory=list)

    @property
    def blocks(self) -> list[Block]:
        return [self.body]


@dataclass(eq=False)
class Label(Statement):
    number: int


@dataclass(eq=False)
class Jump(Statement):
    """To a label of its own block, or of one around it."""

    label: int


@dataclass(eq=False)
class Return(Statement):
    pass


@dataclass(eq=False)
class Stop(Statement):
    reason: str


@dataclass(eq=False)
class Reserve(Statement):
    """From here on the target has these bounds. `passes.allocation` finds the storage."""

    target: Reference
    lower: Shape
    shape: Shape
    #: An ALLOCATE, an assignment to all of it, or a temporary, which may also be longer.
    cause: Literal["allocate", "assignment", "temporary"]


@dataclass(eq=False)
class Release(Statement):
    """From here on the target counts as not allocated."""

    target: Reference


@dataclass(eq=False)
class Allocate(Statement):
    """Unless that is done. Only the warm-up allocates, so Tapenade never sees this statement."""

    target: Reference
    lower: Shape
    shape: Shape
    #: Whether a shorter array is replaced.
    grows: bool = False


@dataclass(eq=False)
class Routine:
    """A subroutine: one of the user's procedures, for one way of calling it."""

    name: str
    unit: Unit = field(repr=False)
    dummies: list[Variable] = field(default_factory=list)
    body: Block = field(default_factory=list)
    recursive: bool = False

    def callees(self) -> list[Routine]:
        return list(dict.fromkeys(s.routine for s in walk(self.body) if isinstance(s, Call)))

    def variables(self) -> list[Variable]:
        """Its dummies, and all that its statements and its declarations name."""
        used = (r.root for s in walk(self.body) for e in s.expressions for r in references(e))
        found = list(dict.fromkeys([*self.dummies, *used]))
        for variable in found:
            for index in (*variable.lower, *variable.shape):
                found += [r.root for r in references(index.expression) if r.root not in found]
        return list(dict.fromkeys(found))

    def locals(self) -> list[Variable]:
        return [variable for variable in self.variables() if variable.home == "local"]


def walk(block: Iterable[Statement]) -> Iterator[Statement]:
    """Every statement, each before those inside it."""
    waiting = list(block)[::-1]
    while waiting:
        yield (statement := waiting.pop())
        for body in statement.blocks[::-1]:
            waiting += body[::-1]


def rewritten(block: Block, change: Callable[[Statement], Iterable[Statement]]) -> Block:
    """A new block, with each statement replaced by what ``change`` gives, the innermost first."""
    result: Block = []
    for statement in block:
        inner: dict[str, Any] = {
            name: rewritten(value, change)
            for name, value in vars(statement).items()
            if isinstance(value, list)
        }
        result += change(replace(statement, **inner) if inner else statement)
    return result


def reached(roots: Iterable[Routine]) -> list[Routine]:
    """These routines and all that they call."""
    found = list(roots)
    for routine in found:
        found += [callee for callee in routine.callees() if callee not in found]
    return found
