"""What the names of a program unit mean."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from . import openmp
from .expressions import Node, parse
from .text import Statement, mentions
from .units import Unit

#: Parameters of the intrinsic modules that old and new code uses as kinds and units.
_KNOWN = {"real32": 4, "real64": 8, "real128": 16, "c_float": 4, "c_double": 8, "c_int": 4}
_KNOWN |= {"int8": 1, "int16": 2, "int32": 4, "int64": 8, "c_long": 8, "c_size_t": 8, "c_bool": 1}
_KNOWN |= {"c_int32_t": 4, "c_int64_t": 8, "input_unit": 5, "output_unit": 6, "error_unit": 0}
_KNOWN |= openmp.KINDS
INTRINSIC_MODULE = re.compile(r"iso_fortran_env|iso_c_binding|ieee_\w+|omp_lib\w*")


@dataclass(eq=False)
class Symbol:
    """A variable, a named constant, or a procedure that is known only by its name."""

    name: str
    scope: Scope
    statement: Statement
    type: str = ""
    dimensions: list[str] = field(default_factory=list)
    attributes: set[str] = field(default_factory=set)
    initial: str = ""
    common: str | None = None

    @property
    def is_deferred(self) -> bool:
        return bool(self.attributes & {"allocatable", "pointer"})

    @property
    def is_dummy(self) -> bool:
        return self.name in self.scope.unit.all_dummies

    @property
    def is_initialised(self) -> bool:
        return bool(self.initial) or "data" in self.attributes

    @property
    def is_saved(self) -> bool:
        if self.is_dummy or self.name in self.scope.unit.all_results:
            return False
        return "save" in self.attributes or self.is_initialised or self.scope.saves_all

    @property
    def is_polymorphic(self) -> bool:
        return self.type.startswith("class")

    @property
    def is_assumed_shape(self) -> bool:
        """Or deferred."""
        return bool(self.dimensions) and self.dimensions[-1].endswith(":")

    @property
    def is_assumed_size(self) -> bool:
        return bool(self.dimensions) and self.dimensions[-1].endswith("*")

    @property
    def is_dynamic(self) -> bool:
        """Whether it, or any part of it, has to be allocated."""
        record = None if self.is_deferred else self.record
        return self.is_deferred or (record is not None and record.is_dynamic)

    @property
    def record(self) -> Record | None:
        derived = re.fullmatch(r"(?:type|class)\((\w+)\)", self.scope.type_text(self))
        return self.scope.record(derived[1]) if derived else None

    @property
    def bounds(self) -> list[Node]:
        return [parse(dimension) for dimension in self.dimensions]

    @property
    def value(self) -> Node:
        """Its initial value, which it must have."""
        return parse(self.initial)

    def is_variable(self, is_applied: bool) -> bool:
        """``is_applied`` says that brackets follow its name, as they do a function's."""
        if self.attributes & {"parameter", "external", "intrinsic"}:
            return False
        return bool(self.dimensions) or self.type.startswith("character") or not is_applied

    def description(self) -> str:
        """In the user's terms."""
        unit, name = self.scope.unit, self.name.upper()
        if self.common is not None:
            return f"{name} in COMMON /{self.common.upper()}/ ({self.statement.place})"
        kind = "in" if unit.is_module else "which is SAVEd or static in"
        return f"{name}, {kind} {unit.kind} {unit.name.upper()} ({self.statement.place})"


@dataclass(frozen=True)
class Binding:
    """A type-bound procedure. The targets of a generic one are further bindings."""

    targets: list[str]
    is_generic: bool
    #: The dummy that takes the object: "" for the first, and None for none.
    passed: str | None


@dataclass(eq=False)
class Record:
    """A derived type."""

    name: str
    scope: Scope
    extends: str = ""
    components: dict[str, Symbol] = field(default_factory=dict)
    bindings: dict[str, Binding] = field(default_factory=dict)

    @property
    def is_dynamic(self) -> bool:
        return any(part.is_dynamic for part in self.fields().values())

    def ancestry(self) -> list[Record]:
        parent = self.scope.record(self.extends) if self.extends else None
        return [*(parent.ancestry() if parent else []), self]

    def fields(self) -> dict[str, Symbol]:
        return {name: part for r in self.ancestry() for name, part in r.components.items()}


@dataclass(eq=False)
class Generic:
    scope: Scope
    specifics: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Formula:
    """A statement function."""

    scope: Scope
    dummies: tuple[str, ...]
    text: str

    @property
    def value(self) -> Node:
        return parse(self.text)


@dataclass(frozen=True)
class Use:
    statement: Statement
    module: str
    only: bool
    #: Local name -> the name in the module.
    names: dict[str, str]


Meaning = Symbol | Record | Generic | Formula | Unit


class Scope:
    """Filled in by `declarations.declare`."""

    def __init__(self, unit: Unit, host: Scope | None, modules: Mapping[str, Scope]) -> None:
        self.unit, self.host, self._modules = unit, host, modules
        self.symbols: dict[str, Symbol] = {}
        self.records: dict[str, Record] = {}
        self.generics: dict[str, Generic] = {}
        self.formulas: dict[str, Formula] = {}
        self.uses: list[Use] = []
        self.commons: dict[str, list[Symbol]] = {}
        self.equivalences: list[tuple[Statement, list[str]]] = []
        #: What `layout.places` has worked out, by the function that gave the types.
        self.layouts: dict[object, Mapping[Symbol, tuple[str | Symbol, int]]] = {}
        rules = None if unit.is_module else host
        self.implicit: dict[str, str] = dict(rules.implicit) if rules else {}
        self.implicit_none: bool = rules.implicit_none if rules else False
        #: Name -> "public" or "private"; the default is under "".
        self.access = {"": "public"}
        self.saves_all = False
        #: Where in the body the statement functions start, and the executable statements.
        self.declarations_end = self.start = len(unit.body)

    def symbol(self, name: str, statement: Statement | None = None) -> Symbol:
        """This scope's own symbol of that name, made if it is new."""
        if name not in self.symbols:
            where = statement or self.first_mention(name)
            self.symbols[name] = Symbol(name, self, where)
        return self.symbols[name]

    def first_mention(self, name: str) -> Statement:
        found = (s for s in self.unit.body if name in s.text and name in words(s))
        return next(found, self.unit.header)

    @cached_property
    def used_names(self) -> set[str]:
        """The names in the executable statements."""
        return set().union(*map(words, self.unit.body[self.declarations_end :]))

    @cached_property
    def _procedures(self) -> dict[str, list[Unit]]:
        """Those that it contains, by the name of each way into them."""
        found: dict[str, list[Unit]] = {}
        for way in (way for child in self.unit.children for way in (child, *child.entries)):
            found.setdefault(way.name, []).append(way)
        return found

    def type_text(self, symbol: Symbol) -> str:
        letter = symbol.name[0]
        return symbol.type or self.implicit.get(letter, "integer" if letter in "ijklmn" else "real")

    def meanings(self, name: str) -> Iterator[Meaning]:
        """All that a name stands for here, the nearest first: generics may be spread about."""
        yield from self._own(name)
        if self.host:
            yield from self.host.meanings(name)

    def visible(self) -> list[Scope]:
        """It, its hosts, and the modules that any of them use."""
        found = [self]
        for scope in found:
            used = (self._modules.get(use.module) for use in scope.uses)
            found += [other for other in (scope.host, *used) if other and other not in found]
        return found

    def find(self, name: str) -> Meaning | None:
        return next(self.meanings(name), None)

    def record(self, name: str) -> Record | None:
        return next((found for found in self.meanings(name) if isinstance(found, Record)), None)

    def variable(self, name: str) -> Symbol:
        """The symbol that a name stands for, declared implicitly if need be."""
        if isinstance(found := self.find(name), Symbol):
            return found
        if self.host and not self.host.unit.is_module and name in self.host.used_names:
            return self.host.variable(name)
        return self.symbol(name)

    def _own(self, name: str, trail: tuple[Scope, ...] = ()) -> Iterator[Meaning]:
        for table in (self.generics, self.records, self.formulas):
            if name in table:
                yield table[name]
        yield from self._procedures.get(name, ())
        if name in self.symbols:
            yield self.symbols[name]
        if not self.uses:
            return
        renaming = [use.module for use in self.uses if name in use.names.values()]
        for use in self.uses:
            remote = use.names.get(name, None if use.only or use.module in renaming else name)
            if remote is None:
                continue
            if module := self._modules.get(use.module):
                if module not in trail and module.access.get(remote, module.access[""]) == "public":
                    yield from module._own(remote, (*trail, self))
            elif remote in _KNOWN and INTRINSIC_MODULE.fullmatch(use.module):
                value = str(_KNOWN[remote])
                yield Symbol(name, self, use.statement, "integer", [], {"parameter"}, value)
            elif remote in openmp.FUNCTIONS and use.module == "omp_lib":
                yield Symbol(name, self, use.statement, openmp.FUNCTIONS[remote], [], {"external"})


_KEYWORD = re.compile(r"\b(?:call|do\d*,?|read|print|goto|return|stop|assign\d+to)(?=[a-z])")


def words(statement: Statement) -> set[str]:
    """Mentions, also of a name that a keyword runs into."""
    return mentions(statement.text) | mentions(_KEYWORD.sub(" ", statement.text))
