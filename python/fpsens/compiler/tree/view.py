"""A whole tree: the routines, and the storage that outlives their calls."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

from ..read.scopes import Record, Symbol
from ..read.types import DOUBLE, LOGICAL, Type
from ..read.units import Unit
from .expressions import Home, Reference, Variable, named, product
from .statements import Allocate, Routine, walk

LAYER = ":"


@dataclass
class Common:
    """A COMMON block as the view declares it: variables by their offset in bytes."""

    members: dict[int, Variable] = field(default_factory=dict)
    #: A local that the user's code must put into this block, so that both see it.
    anchor: Symbol | None = None


@dataclass
class Structure:
    """A derived type, with those of its components that are used."""

    name: str
    #: Whether one of the user's modules defines it, so that the view must use that definition.
    imported: bool = False
    components: dict[str, Variable] = field(default_factory=dict)


@dataclass(frozen=True)
class Shared:
    """Where one of the user's lasting variables lies. The count is for those in COMMON."""

    start: Reference
    count: int


class Storage:
    def __init__(self) -> None:
        #: For the ends of names.
        self.numbers = itertools.count(1)
        self.variables: list[Variable] = []
        #: By name. Where types share a block, its further layers have a LAYER after that name.
        self.blocks: dict[str, Common] = {}
        self.structures: dict[Record, Structure] = {}
        self.shared: dict[Symbol, Shared] = {}
        #: Whether a routine may write storage that it also knows under another name.
        self.has_aliases = False
        #: What each STOP says, by the number that stands for it. Its line would change the text.
        self.stops: dict[str, int] = {}
        #: By the place of each loop that the user has shared among threads: the clauses with which
        #: it keeps them, or None.
        self.directives: dict[str, str | None] = {}
        #: Zero, but an input and an output to Tapenade. Statements that use it change no value;
        #: they only keep Tapenade from saving work that cannot safely be saved.
        self.witness = self.declare("fps_witness", DOUBLE, "common")
        self.never = self.declare("fps_never", LOGICAL, "common")

    def fresh(self, stem: str) -> str:
        """A name that nothing else in the view has."""
        return f"{stem[:28]}_{next(self.numbers)}"

    def declare(self, stem: str, type: Type, home: Home, symbol: Symbol | None = None) -> Variable:
        variable = Variable(self.fresh(stem), type, home, symbol=symbol)
        if variable.is_lasting:
            self.variables.append(variable)
        return variable

    @property
    def has_threads(self) -> bool:
        return any(clauses is not None for clauses in self.directives.values())

    def stop_number(self, said: str) -> int:
        return self.stops.setdefault(said.replace("'", ""), len(self.stops))

    def keep(self, variable: Variable) -> None:
        """Make a local last, as the view's own."""
        if not variable.is_lasting:
            variable.home = "own"
            self.variables.append(variable)

    def share(self, variable: Variable) -> None:
        """Make a local static, in a block that the user's routine will have too."""
        assert variable.symbol
        if not variable.is_lasting:
            variable.home = "common"
            self.variables.append(variable)
            self.blocks[self.fresh("fps_static")] = Common({0: variable}, variable.symbol)
            start = named(variable).at(variable.lower)
            self.shared[variable.symbol] = Shared(start, product(variable.shape).offset)

    def add_layer(self, block: str, members: dict[int, Variable]) -> None:
        name = f"{block}{LAYER}{next(self.numbers)}" if block in self.blocks else block
        self.blocks[name] = Common(members)

    def layers(self) -> dict[str, list[tuple[range, Variable]]]:
        """By the name of each block, the variables of all its layers with their bytes."""
        found: dict[str, list[tuple[range, Variable]]] = {}
        for name, block in self.blocks.items():
            found.setdefault(name.partition(LAYER)[0], []).extend(
                (range(start, start + v.type.bytes * product(v.shape).offset), v)
                for start, v in block.members.items()
            )
        return found

    def overlaid(self) -> set[Variable]:
        """The variables that share storage with one of another type."""
        layered = {name.partition(LAYER)[0] for name in self.blocks if LAYER in name}
        return {
            variable
            for name, members in self.layers().items()
            for (one, variable), (other, _) in itertools.permutations(
                members if name in layered else (), 2
            )
            if one.start < other.stop and other.start < one.stop
        }

    def components(self, type: Type) -> list[Variable]:
        return list(self.structures[type.record].components.values()) if type.record else []

    def records(self) -> list[Record]:
        """Each after those that it holds."""
        ordered: dict[Record, None] = {}

        def visit(record: Record) -> None:
            for part in self.structures[record].components.values():
                if part.type.record:
                    visit(part.type.record)
            ordered[record] = None

        for record in self.structures:
            visit(record)
        return list(ordered)


@dataclass(frozen=True)
class View:
    storage: Storage
    #: By their role in the adapter.
    heads: dict[str, Routine]
    routines: list[Routine]
    #: The user's units that the heads reach.
    units: list[Unit]
    #: Lasting variables whose derivatives the heads take or give, as they do their dummies'.
    inputs: tuple[Variable, ...] = ()

    @property
    def needs_warm_up(self) -> bool:
        """Whether it has to run once, to allocate and fill storage of its own."""
        statements = (s for routine in self.routines for s in walk(routine.body))
        return any(variable.home == "own" for variable in self.storage.variables) or any(
            isinstance(statement, Allocate) for statement in statements
        )
