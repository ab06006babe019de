"""Read the specification part of a unit. What is not understood is left to the compiler."""

from __future__ import annotations

import re

from .expressions import standard_operator
from .scopes import Binding, Formula, Generic, Record, Scope, Symbol, Use
from .text import NAME, Statement, assignment, bracketed, mentions, split
from .units import INTERFACE, TYPE_DEFINITION, leading_type, nesting, procedure_header

_ATTRIBUTE = re.compile(
    r"(dimension|allocatable|pointer(?!\()|target|optional|external|intrinsic|save|value|volatile"
    r"|contiguous|protected|asynchronous|intent\(\w+\))(?:::)?(.*)"
)
_SKIPPED = re.compile(r"format\(|entry|namelist|import|bind\(|enum,|endenum|pointer\(")
ACCESS = re.compile(r"(public|private)(?:::)?([^=]*|.*\(.*)")
USE = re.compile(rf"use(?:,\w+)?(?:::)?({NAME})(,only:|,|$)(.*)")


def declare(scope: Scope) -> None:
    """Fill in a scope from its unit."""
    unit = scope.unit
    for way in (unit, *unit.entries):
        for name in way.dummies:
            if name != "*":
                scope.symbol(name, way.header)
        if way.result:
            scope.symbol(way.result, way.header).type = way.result_type
    reader, at = _Reader(scope), 0
    while at < len(unit.body):
        statement, end = unit.body[at], _block_end(unit.body, at)
        if nesting(statement.text) > 0:
            reader.block(unit.body[at:end])
        elif reader.formula(statement):
            scope.declarations_end = min(scope.declarations_end, at)
        elif not reader.specification(statement):
            break
        at = end
    scope.start, scope.declarations_end = at, min(scope.declarations_end, at)
    for statement in unit.body[at:]:
        if is_data(statement.text):
            reader.specification(statement)
    reader.finish()


def is_data(text: str) -> bool:
    return text.startswith("data") and text.endswith("/") and not assignment(text)


def _block_end(body: list[Statement], start: int) -> int:
    depth = 0
    for at in range(start, len(body)):
        if (depth := depth + nesting(body[at].text)) <= 0:
            return at + 1
    return len(body)


def generic_name(text: str) -> str:
    found = re.fullmatch(r"operator\((.*)\)", text)
    return f"operator({standard_operator(found[1])})" if found else text


class _Reader:
    def __init__(self, scope: Scope) -> None:
        self._scope = scope
        self._with_data: list[str] = []
        self._enumerator = "-1"

    def finish(self) -> None:
        for name in self._with_data:
            self._scope.variable(name).attributes.add("data")

    def formula(self, statement: Statement) -> bool:
        sides = assignment(statement.text)
        found = sides and re.fullmatch(rf"({NAME})\(([a-z][\w,]*)?\)", sides[0])
        if not sides or not found:
            return False
        known = self._scope.find(found[1])
        if isinstance(known, Symbol) and known.dimensions:
            return False
        dummies = tuple(split(found[2] or ""))
        self._scope.formulas[found[1]] = Formula(self._scope, dummies, sides[1])
        return True

    def specification(self, statement: Statement) -> bool:
        """Take note of a statement, unless it is executable."""
        scope, text = self._scope, statement.text
        if assignment(text) or re.match(rf"{NAME}:(?!:)", text):
            return False
        if found := USE.fullmatch(text):
            pairs = [[generic_name(n) for n in item.split("=>")] for item in split(found[3])]
            names = {pair[0]: pair[-1] for pair in pairs}
            scope.uses.append(Use(statement, found[1], found[2] == ",only:", names))
        elif text.startswith("implicit"):
            self._implicit(text.removeprefix("implicit"))
        elif text.startswith(("parameter(", "enumerator")):
            self._constants(statement)
        elif text.startswith("common"):
            self._common(statement)
        elif text.startswith("equivalence("):
            groups = split(text.removeprefix("equivalence"))
            scope.equivalences += [(statement, split(group[1:-1])) for group in groups]
        elif is_data(text):
            for targets in split(text.removeprefix("data"), "/")[::2]:
                self._with_data += _data_names(targets)
        elif found := ACCESS.fullmatch(text):
            scope.access |= dict.fromkeys(map(generic_name, split(found[2]) or [""]), found[1])
        elif found := _ATTRIBUTE.fullmatch(text):
            scope.saves_all |= text == "save"
            for entity in split(found[2]):
                if not entity.startswith("/"):
                    self._entity(entity, statement, scope.symbols).attributes.add(found[1])
        else:
            return self._typed(statement, scope.symbols) or bool(_SKIPPED.match(text))
        return True

    def _implicit(self, text: str) -> None:
        self._scope.implicit_none = text.startswith("none")
        for rule in split(text) if not self._scope.implicit_none else ():
            type_text, _, letters = rule[:-1].rpartition("(")
            for span in filter(None, letters.split(",")):
                for code in range(ord(span[0]), ord(span[-1]) + 1):
                    self._scope.implicit[chr(code)] = type_text

    def _constants(self, statement: Statement) -> None:
        listed = re.sub(r"^parameter\((.*)\)$|^enumerator(?:::)?", r"\1", statement.text)
        for item in split(listed):
            name, _, value = item.partition("=")
            symbol = self._scope.symbol(name, statement)
            symbol.attributes.add("parameter")
            symbol.initial = value or f"{self._enumerator}+1"
            if statement.text.startswith("enumerator"):
                symbol.type, self._enumerator = "integer", name

    def _common(self, statement: Statement) -> None:
        parts = ["", *split(statement.text.removeprefix("common"), "/")]
        for block, members in zip(parts[::2], parts[1::2], strict=False):
            for entity in filter(None, split(members)):
                symbol = self._entity(entity, statement, self._scope.symbols)
                symbol.common, symbol.statement = block, statement
                self._scope.commons.setdefault(block, []).append(symbol)

    def _typed(self, statement: Statement, table: dict[str, Symbol]) -> bool:
        type_text, rest = leading_type(statement.text)
        attributes = set()
        if statement.text.startswith("procedure("):
            rest, attributes = bracketed(statement.text[9:])[1], {"external"}
        elif not type_text:
            return False
        *before, entities = split(rest, "::") or [""]
        attributes |= set(split("".join(before)))
        shape = next((split(a[10:-1]) for a in attributes if a.startswith("dimension(")), [])
        # An old extension gives values as DATA does: REAL A(2) /1., 2./
        pieces = [entities] if before else split(entities, "/")
        for number, piece in enumerate(pieces[::2]):
            listed = [entity for entity in split(piece) if entity]
            for entity in listed:
                symbol = self._entity(entity, statement, table, type_text)
                symbol.dimensions = symbol.dimensions or shape
                symbol.attributes |= attributes
                if table is self._scope.symbols:
                    self._note_access(symbol.name, attributes)
                if entity is listed[-1] and 2 * number + 1 < len(pieces):
                    symbol.attributes.add("data")
        return True

    def _note_access(self, name: str, attributes: set[str]) -> None:
        for access in attributes & {"public", "private"}:
            self._scope.access[name] = access

    def _entity(
        self, text: str, statement: Statement, table: dict[str, Symbol], type_text: str = ""
    ) -> Symbol:
        name = re.match(r"\w*", text)[0] or "?"  # type: ignore[index]
        symbol = table.setdefault(name, Symbol(name, self._scope, statement))
        declared, _, symbol.initial = text[len(name) :].partition("=")
        declared, *length = split(declared, "*") or [""]
        if length and (late := re.fullmatch(r"(\d+)(\(.*)", length[0])):
            length, declared = [late[1]], late[2]
        if declared.startswith("("):
            symbol.dimensions = split(bracketed(declared)[0])
        if type_text:
            base = re.match(r"[a-z]+", type_text)[0]  # type: ignore[index]
            symbol.type = f"{base}*{length[0]}" if length else type_text
        return symbol

    def block(self, statements: list[Statement]) -> None:
        if found := INTERFACE.fullmatch(statements[0].text):
            self._interface(generic_name(found[1]), statements[1:-1])
        elif found := TYPE_DEFINITION.fullmatch(statements[0].text):
            parent = re.search(r"extends\((\w+)\)", found[1] or "")
            record = Record(found[2], self._scope, parent[1] if parent else "")
            self._scope.records[record.name] = record
            self._note_access(record.name, set(split(found[1] or "")))
            self._record(record, statements[1:-1])

    def _interface(self, name: str, statements: list[Statement]) -> None:
        specifics, depth, inside = list[str](), 0, False
        for statement in statements:
            depth += nesting(statement.text)
            if inside:
                inside = bool(depth) or not re.match(r"end(sub|fun|$)", statement.text)
            elif header := procedure_header(statement, self._scope.unit):
                declared = self._scope.symbol(header.name, statement)
                declared.attributes |= {"external"} | header.prefixes & {"module"}
                specifics, inside = [*specifics, header.name], True
            else:
                specifics += split(re.sub(r"^(module)?procedure(::)?", "", statement.text))
        if name:
            self._scope.generics.setdefault(name, Generic(self._scope)).specifics += specifics

    def _record(self, record: Record, statements: list[Statement]) -> None:
        bound = False
        for statement in statements:
            bound |= statement.text == "contains"
            found = re.fullmatch(r"(procedure|generic|final)(?:(.*?)::)?(.*)", statement.text)
            if not bound:
                self._typed(statement, record.components)
            elif found:
                for item in [found[3]] if found[1] == "generic" else split(found[3]):
                    name, _, targets = item.partition("=>")
                    record.bindings[generic_name(name)] = Binding(
                        split(targets or name), found[1] == "generic", _passed(found[2] or "")
                    )


def _passed(attributes: str) -> str | None:
    named = re.search(r"pass\((\w+)\)", attributes)
    return None if "nopass" in attributes else named[1] if named else ""


def _data_names(targets: str) -> list[str]:
    """The variables that one list of a DATA statement gives values to."""
    names = []
    for item in filter(None, split(targets)):
        if item.startswith("("):
            inner = split(item[1:-1])
            control = next((at for at, part in enumerate(inner) if "=" in part[:32]), len(inner))
            nested = [part for part in inner if part.startswith("(")]
            names += _data_names(",".join(nested or inner[:control]))
        else:
            names += mentions(re.split(r"[(%]", item)[0])
    return names
