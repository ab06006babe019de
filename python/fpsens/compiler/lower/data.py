"""The view's variables, and those among them that outlive a call."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, field
from typing import Literal

from ..read.program import Program
from ..read.scopes import Record, Symbol
from ..read.text import Unsupported
from ..read.types import DOUBLE, LOGICAL, Type, fixed_bounds, type_of
from ..read.units import Unit
from .commons import Segment, segments, taken_for_arrays
from .values import ONE, Index, Shape, Value, array, deferred_array, overlay, section

#: "module" and "common" are the user's own storage; "own" is kept for the view alone.
Home = Literal["dummy", "local", "module", "common", "own"]


@dataclass(eq=False)
class Variable:
    name: str
    type: Type
    home: Home
    lower: Shape = ()
    shape: Shape = ()
    #: "allocatable" or "pointer", with the rank; bounds are then asked for at run time.
    deferred: str = ""
    rank: int = 0
    symbol: Symbol | None = None

    @property
    def value(self) -> Value:
        if self.deferred:
            return deferred_array(self.type, self.name, self.rank, self.deferred)
        return array(self.type, self.name, self.lower, self.shape)


@dataclass
class Block:
    """A COMMON block as the view declares it: variables by their offset in bytes."""

    members: dict[int, Variable] = field(default_factory=dict)
    #: A local that the user's code must put into this block, so that both see it.
    anchor: Symbol | None = None


class Data:
    def __init__(self, program: Program, reached: list[Unit], promote: bool) -> None:
        self._promote, self._numbers = promote, itertools.count(1)
        self._names: dict[object, str] = {}
        self.variables: dict[str, Variable] = {}
        self.blocks: dict[str, Block] = {}
        #: The components that are used, of each type that is.
        self.records: dict[Record, dict[str, Variable]] = {}
        #: The user's lasting variables, where the view can reach them.
        self.shared: dict[Symbol, Value] = {}
        self._values: dict[Symbol, Value] = {}
        #: Zero, but an input and an output to Tapenade. Statements that use it change no value;
        #: they only keep Tapenade from saving work that cannot safely be saved.
        self.witness = Variable(self.fresh("fps_witness"), DOUBLE, "common")
        self.never = Variable(self.fresh("fps_never"), LOGICAL, "common")
        self.variables |= {variable.name: variable for variable in (self.witness, self.never)}
        scopes = [program.scope(unit) for unit in reached]
        texts = (s.text for unit in reached for s in unit.body if "deallocate(" in s.text)
        freed = (re.findall(r"[(,](\w+)", text.partition("deallocate")[2]) for text in texts)
        self._freed = set().union(*freed)
        self._arrays = taken_for_arrays(program, scopes)
        for area, listed in segments(scopes, self.type_of, self._arrays).items():
            block = Block(anchor=area if isinstance(area, Symbol) else None)
            self.blocks[area if isinstance(area, str) else self.fresh("fps_static")] = block
            block.members = {segment.start: self._segment(segment) for segment in listed}

    def fresh(self, stem: str) -> str:
        return f"{stem[:28]}_{next(self._numbers)}"

    def name(self, thing: Symbol | Record) -> str:
        if thing not in self._names:
            self._names[thing] = self.fresh(thing.name)
        return self._names[thing]

    def promoted(self, type: Type) -> Type:
        return type.promoted() if self._promote else type

    def type_of(self, symbol: Symbol) -> Type:
        if symbol.type.startswith("class") and not symbol.is_dummy:
            raise Unsupported(
                f"{symbol.name.upper()} is polymorphic, which Tapenade cannot follow. "
                "Declare it with TYPE."
            )
        type = self.promoted(type_of(symbol))
        if type.record:
            self.records.setdefault(type.record, {})
        return type

    def declared(self, symbol: Symbol, name: str, home: Home) -> Variable:
        """A variable whose bounds are constant or deferred."""
        variable = Variable(name, self.type_of(symbol), home, symbol=symbol)
        if symbol.is_deferred:
            variable.deferred = "pointer" if "pointer" in symbol.attributes else "allocatable"
            variable.rank = len(symbol.dimensions)
        else:
            variable.lower, variable.shape = _constant_bounds(symbol)
        return variable

    def lasting(self, symbol: Symbol) -> Value | None:
        """The value of a symbol that is in COMMON, in an EQUIVALENCE or in a module."""
        if symbol not in self._values and symbol.scope.unit.kind == "module":
            # What the step frees is scratch, and the view must not leave it allocated.
            home: Home = (
                "own" if symbol.name in self._freed and self.is_dynamic(symbol) else "module"
            )
            variable = self.declared(symbol, self.name(symbol), home)
            self.variables[variable.name] = variable
            self._values[symbol] = variable.value
            if home == "module" and "parameter" not in symbol.attributes:
                self.shared[symbol] = variable.value
        return self._values.get(symbol)

    def is_dynamic(self, symbol: Symbol) -> bool:
        """Whether it, or any part of it, has to be allocated."""
        record = None if symbol.is_deferred else symbol.scope.record(symbol.type[5:-1])
        parts = record.fields().values() if record else ()
        return symbol.is_deferred or any(self.is_dynamic(part) for part in parts)

    def keep(self, variable: Variable) -> None:
        """Make a local last, as the view's own."""
        variable.home = "own"
        self.variables[variable.name] = variable

    def share(self, variable: Variable) -> None:
        """Make a local static, in a block that the user's routine will have too."""
        assert variable.symbol
        variable.home = "common"
        if variable.name not in self.variables:
            self.variables[variable.name] = variable
            self.blocks[self.fresh("fps_static")] = Block({0: variable}, variable.symbol)
            self.shared[variable.symbol] = variable.value

    def component(self, record: Record, name: str) -> Variable:
        if name not in record.fields():
            raise Unsupported(f"{name.upper()} is no data component of {record.name.upper()}.")
        if name not in self.records[record]:
            variable = self.declared(record.fields()[name], name, "own")
            if variable.type.record and self._holds(variable.type.record, record):
                raise Unsupported("Linked lists cannot be differentiated. Keep the data in arrays.")
            self.records[record][name] = variable
        return self.records[record][name]

    def _holds(self, outer: Record, inner: Record) -> bool:
        parts = [part.type.record for part in self.records[outer].values()]
        return outer is inner or any(self._holds(part, inner) for part in parts if part)

    def _segment(self, segment: Segment) -> Variable:
        first = next(iter(segment.members))
        variable = Variable(self.fresh(first.name), segment.type, "common")
        if any(symbol.dimensions or symbol in self._arrays for symbol in segment.members):
            count = (segment.end - segment.start) // segment.type.bytes
            variable.lower, variable.shape = (ONE,), (Index(count),)
        self.variables[variable.name] = variable
        for symbol, start in segment.members.items():
            lower, shape = _constant_bounds(symbol)
            distance = Index((start - segment.start) // segment.type.bytes)
            value = variable.value
            self._values[symbol] = overlay(value, shape, lower, distance) if value.shape else value
            if symbol in self._arrays:
                self._values[symbol] = section(value, [distance])
            self.shared[symbol] = self._values[symbol]
        return variable

    def spelled(self, type: Type, home: Home = "local") -> str:
        """A type, as a declaration has it."""
        if type.record:
            return f"type({self.name(type.record)})"
        if type.base == "character":
            return f"character(len={'*' if home == 'dummy' else type.kind or 256})"
        plain = not type.is_float and type.kind == 4
        return type.base if plain else f"{type.base}*{type.bytes}"

    def declaration(self, variable: Variable, suffix: str = "", attributes: str = "") -> str:
        pairs = zip(variable.lower, variable.shape, strict=True)
        bounds = [f"{n}" if low == ONE else f"{low}:{low + n - 1}" for low, n in pairs]
        listed = ", ".join([":"] * variable.rank if variable.deferred else bounds)
        spelled = self.spelled(variable.type, variable.home) + attributes
        return f"{spelled} :: {variable.name}{suffix}" + (f"({listed})" if listed else "")


def _constant_bounds(symbol: Symbol) -> tuple[Shape, Shape]:
    bounds = fixed_bounds(symbol)
    return tuple(Index(low) for low, _ in bounds), tuple(Index(b - a + 1) for a, b in bounds)
