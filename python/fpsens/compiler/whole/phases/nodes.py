"""The statements that only the tree of a whole program has. None reaches Tapenade."""

from __future__ import annotations

from dataclasses import dataclass, field

from ...tree.statements import Block, ExternalCall, Statement


@dataclass(eq=False)
class Marker(Statement):
    """Where a hook stands."""

    kind: str
    number: int = 0


def is_marker(statement: Statement | None, kind: str, number: int) -> bool:
    return isinstance(statement, Marker) and (statement.kind, statement.number) == (kind, number)


@dataclass(eq=False)
class Opaque(ExternalCall):
    """What could not be lowered. If it is needed, the run stops here and gives ``name`` as why."""

    #: Whether it is needed even if nothing reads what it may write.
    always: bool = False
    #: Whether set-up can do without it, since the user's own run has left its effect behind.
    lasts: bool = False
    #: Whether it may write variables that it does not name.
    is_hidden: bool = False


@dataclass(eq=False)
class Phased(Statement):
    """One block for the set-up, and another for the loop and what follows it."""

    before: Block = field(default_factory=list)
    later: Block = field(default_factory=list)

    @property
    def blocks(self) -> list[Block]:
        return [self.before, self.later]
