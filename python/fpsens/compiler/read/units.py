"""Program units. Only their outlines are read here, so unused code can hold anything."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from .text import NAME, Statement, assignment, closing, split

_TYPE = re.compile(
    r"double(?:precision|complex)|(?:type|class)(?=\()|real|integer|logical|complex|character|byte"
)
_PREFIX = re.compile(r"recursive|non_recursive|pure|impure|elemental")
_HEADER = re.compile(rf"(subroutine|function)({NAME})(?:\(([\w,*]*)\))?((?:result|bind)\(.*)?")
_OTHER = re.compile(rf"(module|program|blockdata|submodule)(?:\(.*\))?({NAME})?")
_END = re.compile(r"end(?:(?:subroutine|function|module|submodule|program|blockdata)\w*)?")
INTERFACE = re.compile(r"(?:abstract)?interface(\w*|(?:operator|assignment|read|write)\(.*\))")
TYPE_DEFINITION = re.compile(rf"type(?:(,.*)?::)?({NAME})")


@dataclass(eq=False)
class Unit:
    kind: str
    name: str
    header: Statement
    parent: Unit | None = None
    dummies: list[str] = field(default_factory=list)
    prefixes: set[str] = field(default_factory=set)
    result: str = ""
    result_type: str = ""
    body: list[Statement] = field(default_factory=list)
    children: list[Unit] = field(default_factory=list)

    @property
    def is_procedure(self) -> bool:
        return self.kind in ("subroutine", "function")

    @property
    def is_pure(self) -> bool:
        own = bool(self.prefixes & {"pure", "elemental"}) and "impure" not in self.prefixes
        return own or (self.parent is not None and self.parent.is_pure)

    def family(self) -> Iterator[Unit]:
        """It and all that it contains."""
        yield self
        for child in self.children:
            yield from child.family()

    def entries(self) -> dict[str, Statement]:
        found = ((re.fullmatch(rf"entry({NAME})(\([\w,*]*\).*)?", s.text), s) for s in self.body)
        return {match[1]: s for match, s in found if match and not assignment(s.text)}


def leading_type(text: str) -> tuple[str, str]:
    """The type that ``text`` starts with, or "", and the rest."""
    if not (found := _TYPE.match(text)):
        return "", text
    end = found.end()
    if text.startswith(("(", "*("), end):
        end = closing(text, text.index("(", end)) + 1
    elif size := re.match(r"\*\d+", text[end:]):
        end += size.end()
    return text[:end], text[end:]


def parse_units(statements: Sequence[Statement]) -> list[Unit]:
    """The top-level units of one file."""
    units: list[Unit] = []
    current: Unit | None = None
    between, nested = True, 0
    for statement in statements:
        text = statement.text
        if current and not nested and _END.fullmatch(text):
            if statement.label and not between:
                place = statement.file, statement.line, statement.label, statement.fixed
                current.body.append(Statement("continue", *place))
            current, between = current.parent, True
        elif between:
            parent, current, between = current, _opened(statement, current), False
            (parent.children if parent else units).append(current)
            if current.kind == "program" and text == "end":
                current, between = parent, True
        elif text == "contains" and not nested:
            between = True
        elif current:
            nested += nesting(text)
            current.body.append(statement)
    if current and current.kind != "program":
        raise current.header.fault(
            f"This {current.kind} has no END. Check that the file is whole, and that every "
            "INTERFACE and TYPE in it is closed."
        )
    return units


def nesting(text: str) -> int:
    """1 where an interface block or a type definition opens, and -1 where one closes."""
    if INTERFACE.fullmatch(text) or TYPE_DEFINITION.fullmatch(text):
        return 1
    return -1 if re.fullmatch(r"end(interface(\w*|\w+\(.*\))|type\w*)", text) else 0


def procedure_header(statement: Statement, parent: Unit | None = None) -> Unit | None:
    rest, prefixes, result_type = statement.text, set(), ""
    while not (found := _HEADER.fullmatch(rest)):
        if prefix := _PREFIX.match(rest):
            prefixes.add(prefix[0])
            rest = rest[prefix.end() :]
        elif not result_type and leading_type(rest)[0]:
            result_type, rest = leading_type(rest)
        else:
            return None
    named = re.search(rf"result\(({NAME})\)", found[4] or "")
    result = (named[1] if named else found[2]) if found[1] == "function" else ""
    dummies = split(found[3] or "")
    return Unit(found[1], found[2], statement, parent, dummies, prefixes, result, result_type)


def _opened(statement: Statement, parent: Unit | None) -> Unit:
    if unit := procedure_header(statement, parent):
        return unit
    if parent is None and (found := _OTHER.fullmatch(statement.text)):
        return Unit(found[1], found[2] or "", statement)
    if parent is None and re.match(r"subroutine|function", statement.text):
        raise statement.fault("This heading cannot be read. Check its name and its brackets.")
    # A main program needs no PROGRAM statement.
    return Unit("program", "", statement, parent)
