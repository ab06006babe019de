"""All the user's units together, and which of them a routine can reach."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence

from . import submodules
from .declarations import ACCESS, USE, declare
from .entries import entered_at
from .library import Library
from .scopes import Generic, Meaning, Record, Scope, Symbol
from .statements import parse_body
from .syntax import Body
from .text import Statement, mentions
from .units import Unit, parse_units


class Program:
    def __init__(self, files: Sequence[Sequence[Statement]], promote: bool = True) -> None:
        self.library = Library(promote)
        self.units = [unit for file in files for unit in parse_units(file)]
        submodules.link(self.units)
        self._named: dict[tuple[bool, str], list[Unit]] = {}
        for unit in self.units:
            if unit.is_procedure or unit.kind == "module":
                for way in (unit, *unit.entries):
                    self._named.setdefault((unit.is_procedure, way.name), []).append(way)
        self._scopes: dict[Unit, Scope] = {}
        self._bodies: dict[Unit, Body] = {}
        self._whole_bodies: dict[Unit, Body] = {}
        self._needs: dict[tuple[Unit, bool], list[Unit]] = {}
        self.modules = _Modules(self)

    def external(self, name: str) -> Unit | None:
        return self._only(True, name) or self.library.rule(name)

    def module(self, name: str) -> Unit | None:
        return self._only(False, name) or self.library.modules.get(name)

    def _only(self, is_procedure: bool, name: str) -> Unit | None:
        first, *others = self._named.get((is_procedure, name)) or [None]  # type: ignore[list-item]
        if first and others:
            raise others[0].header.fault(
                f"{name.upper()} is also defined at {first.header.place}. "
                "Leave one of the two files out."
            )
        return first

    def scope(self, unit: Unit) -> Scope:
        unit = unit.master or unit
        if unit not in self._scopes:
            self.inner_scope(unit, self.scope(unit.parent) if unit.parent else None)
        return self._scopes[unit]

    def inner_scope(self, unit: Unit, host: Scope | None) -> Scope:
        scope = Scope(unit, host, self.modules)
        # Known before it is read, in case modules use each other in a circle.
        self._scopes[unit] = scope
        declare(scope)
        return scope

    def body(self, unit: Unit) -> Body:
        """Its executable statements; with ENTRY, those that this way in can reach."""
        if unit not in self._bodies:
            self._bodies[unit] = entered_at(self.whole_body(unit.master or unit), unit.name)
        return self._bodies[unit]

    def whole_body(self, unit: Unit) -> Body:
        """With its ENTRY statements, and all that follows them."""
        if unit not in self._whole_bodies:
            self._whole_bodies[unit] = parse_body(self.scope(unit), self.inner_scope)
        return self._whole_bodies[unit]

    def procedure(self, scope: Scope, name: str) -> Unit | None:
        """The source of the specific procedure that a name stands for."""
        for found in scope.meanings(name):
            if isinstance(found, Unit):
                return found
            if isinstance(found, Symbol):
                is_data = found.dimensions or found.common is not None or found.initial
                if is_data or found.is_dummy or "intrinsic" in found.attributes:
                    return None
                if "module" in found.attributes:
                    return self._separate(found)
                return self.external(found.name)
        return self.external(name)

    def _separate(self, declared: Symbol) -> Unit | None:
        """The procedure of a submodule that an interface declares."""
        descendants = (unit for unit in self.units if declared.scope.unit in unit.lineage())
        inside = (child for unit in descendants for child in unit.children)
        return next((u for u in inside if u.name == declared.name and "module" in u.prefixes), None)

    def reached(self, roots: Iterable[Unit], *, for_compiler: bool = False) -> list[Unit]:
        """The procedures that may be called, with their modules and hosts.

        The compiler also needs whatever their declarations name, and none of the library's rules.
        """
        found: dict[Unit, None] = {}
        waiting = list(roots)
        while waiting:
            unit = waiting.pop()
            if unit not in found and not (for_compiler and self.library.holds(unit)):
                found[unit] = None
                if (key := (unit, for_compiler)) not in self._needs:
                    self._needs[key] = list(self._needed_by(*key))
                waiting += self._needs[key]
        return list(found)

    def _needed_by(self, unit: Unit, for_compiler: bool) -> Iterator[Unit]:
        if unit.master:
            yield unit.master
            return
        scope = self.scope(unit)
        yield from filter(None, [unit.parent, *(self.module(use.module) for use in scope.uses)])
        text = " ".join(statement.text for statement in unit.body[scope.declarations_end :])
        called = {*re.findall(r"(?<![\w%])([a-z]\w*)\(", text), *re.findall(r"\bcall(\w+)", text)}
        for name in sorted(scope.used_names | called):
            meaning = scope.find(name)
            passed = isinstance(meaning, Symbol) and "external" in meaning.attributes
            if name in called or passed or not isinstance(meaning, Symbol | None):
                yield from self._behind(scope, name, meaning)
        for name, generic in scope.generics.items():
            if for_compiler or "(" in name:
                yield from self._behind(scope, name, generic)
        for record in scope.records.values():
            yield from self._behind(scope, record.name, record)
        if for_compiler:
            yield from self._in_declarations(scope)

    def _in_declarations(self, scope: Scope) -> Iterator[Unit]:
        for statement in scope.unit.body:
            # Interface bodies and BLOCK constructs have USE statements of their own.
            if (use := USE.fullmatch(statement.text)) and (module := self.module(use[1])):
                yield module
        for statement in scope.unit.body[: scope.declarations_end]:
            if statement.text.startswith("use") or ACCESS.fullmatch(statement.text):
                continue
            for name in sorted(mentions(statement.text)):
                if isinstance(meaning := scope.find(name), Unit):
                    yield meaning

    def _behind(self, scope: Scope, name: str, meaning: Meaning | None) -> Iterator[Unit]:
        if isinstance(meaning, Generic):
            generics = [found for found in scope.meanings(name) if isinstance(found, Generic)]
            pairs = [(generic.scope, n) for generic in generics for n in generic.specifics]
        elif isinstance(meaning, Record):
            pairs = [(meaning.scope, n) for b in meaning.bindings.values() for n in b.targets]
        else:
            pairs = [(scope, name)]
        yield from filter(None, (self.procedure(*pair) for pair in pairs))


class _Modules(Mapping[str, Scope]):
    """Module scopes by name, each read when it is first used."""

    def __init__(self, program: Program) -> None:
        self._program, self._known = program, dict[str, Scope]()

    def __getitem__(self, name: str) -> Scope:
        if name not in self._known:
            if not (unit := self._program.module(name)):
                raise KeyError(name)
            self._known[name] = self._program.scope(unit)
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        return (unit.name for unit in self._program.units if unit.kind == "module")

    def __len__(self) -> int:
        return len(list(iter(self)))
