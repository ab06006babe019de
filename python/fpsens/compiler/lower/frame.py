"""The state of rewriting one procedure: what each of its names stands for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from ..read.program import Program
from ..read.scopes import Scope, Symbol
from ..read.units import Unit
from .data import Data
from .routine import Line, Routine, Writer
from .values import Value


@dataclass(frozen=True)
class Procedure:
    """An actual argument that is a procedure; without a unit, an intrinsic or a library's."""

    name: str
    unit: Unit | None


#: None is an optional argument that is absent.
Argument = Value | Procedure | None


@dataclass
class Session:
    """What all routines of a view share."""

    program: Program
    data: Data
    #: Asks the compiler.
    is_intrinsic: Callable[[str], bool]
    #: Routines are not shared between heads with different inputs, so each has a family.
    family: str = ""
    routines: dict[object, Routine] = field(default_factory=dict)
    #: The results of functions: a dummy or a variable that lasts.
    results: dict[Routine, Value] = field(default_factory=dict)


class Frame(Writer):
    def __init__(self, session: Session, routine: Routine) -> None:
        super().__init__(routine, session.data)
        self.session, self.program = session, session.program
        self.scope = session.program.scope(routine.unit)
        self.bound: dict[Symbol, Argument] = {}
        #: Names that ASSOCIATE, FORALL, an implied loop or a statement function has given a value.
        self.aliases: dict[str, Value] = {}
        #: Lines that run before the first statement.
        self.opening: list[Line] = []
        #: Which alternate return was taken.
        self.exit_code: Value | None = None

    @contextmanager
    def within(self, scope: Scope | None = None, **aliases: Value) -> Iterator[None]:
        """Read names with further aliases, or as another scope does."""
        before = self.scope, self.aliases
        self.scope, self.aliases = (
            (scope, aliases) if scope else (self.scope, self.aliases | aliases)
        )
        try:
            yield
        finally:
            self.scope, self.aliases = before

    @contextmanager
    def at_entry(self, scope: Scope) -> Iterator[None]:
        with self.within(scope), self.aside() as lines:
            yield
        self.opening += lines
