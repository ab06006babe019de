"""The executable statements of the user's code, as they were written."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from .expressions import Node
from .scopes import Scope
from .text import Statement


@dataclass(eq=False)
class Action:
    origin: Statement = field(repr=False)

    @property
    def nodes(self) -> list[Node]:
        """Its own expressions, without those of the statements inside it."""
        groups = (value if isinstance(value, tuple) else (value,) for value in vars(self).values())
        return [item for group in groups for item in group if isinstance(item, Node)]


Body = list[Action]


@dataclass(eq=False)
class Construct(Action):
    body: Body
    #: For EXIT and CYCLE.
    name: str = field(default="", kw_only=True)


@dataclass(eq=False)
class Branch(Construct):
    """Its condition, its mask or its cases; none for ELSE and the like."""

    tests: tuple[Node, ...]


@dataclass(eq=False)
class Choice(Construct):
    """A construct whose body is made of branches."""

    @property
    def branches(self) -> list[Branch]:
        return [action for action in self.body if isinstance(action, Branch)]


@dataclass(eq=False)
class If(Choice):
    pass


@dataclass(eq=False)
class Where(Choice):
    pass


@dataclass(eq=False)
class Select(Choice):
    selector: Node


@dataclass(eq=False)
class Loop(Construct):
    pass


@dataclass(eq=False)
class Do(Loop):
    counter: Node
    limits: tuple[Node, ...]


@dataclass(eq=False)
class While(Loop):
    condition: Node | None


@dataclass(eq=False)
class Concurrent(Loop):
    """The header has a keyword node for each index, and may end in a mask."""

    header: tuple[Node, ...]


@dataclass(eq=False)
class Forall(Construct):
    header: tuple[Node, ...]


@dataclass(eq=False)
class Associate(Construct):
    names: tuple[str, ...]
    selectors: tuple[Node, ...]


@dataclass(eq=False)
class Block(Construct):
    scope: Scope


@dataclass(eq=False)
class Assignment(Action):
    target: Node
    value: Node


@dataclass(eq=False)
class PointerAssignment(Action):
    pointer: Node
    target: Node


@dataclass(eq=False)
class Call(Action):
    """The reference is always an "apply" node."""

    reference: Node


@dataclass(eq=False)
class Allocation(Action):
    items: tuple[Node, ...]
    frees: bool


@dataclass(eq=False)
class Transfer(Action):
    """Input or output. Specifiers without a keyword are left out, as are unreadable outputs."""

    keyword: str
    specifiers: tuple[Node, ...]
    items: tuple[Node, ...]


@dataclass(eq=False)
class Entry(Action):
    name: str


@dataclass(eq=False)
class Label(Action):
    number: int


@dataclass(eq=False)
class Goto(Action):
    label: int


@dataclass(eq=False)
class ComputedGoto(Action):
    labels: tuple[int, ...]
    choice: Node


@dataclass(eq=False)
class ArithmeticIf(Action):
    labels: tuple[int, ...]
    value: Node


@dataclass(eq=False)
class AssignLabel(Action):
    label: int
    variable: Node


@dataclass(eq=False)
class AssignedGoto(Action):
    variable: Node


@dataclass(eq=False)
class Leave(Action):
    """The way is "exit" or "cycle"."""

    way: str
    construct: str


@dataclass(eq=False)
class Return(Action):
    alternate: Node | None


@dataclass(eq=False)
class Stop(Action):
    code: str


@dataclass(eq=False)
class Unreadable(Action):
    """It does no harm unless it has to be differentiated."""

    cause: str


def walk(body: Iterable[Action]) -> Iterator[Action]:
    """Every statement, each before those inside it."""
    for action in body:
        yield action
        if isinstance(action, Construct):
            yield from walk(action.body)
