"""The private copy of the user's code, which is compiled and gives every value.

Its statements are the user's own. What the adapter never reaches is left out, and a few
declarations are added so that the derivatives can see the same data.
"""

from __future__ import annotations

import graphlib
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...errors import BuildError
from ..adapter import Adapted
from ..read.declarations import ACCESS, USE, generic_name
from ..read.expressions import parse
from ..read.reader import INDEPENDENT_LOOP
from ..read.scopes import INTRINSIC_MODULE, Scope, Symbol
from ..read.text import (
    Statement,
    Unsupported,
    assignment,
    bracketed,
    closing,
    mentions,
    reveal,
    split,
)
from ..read.types import constant
from ..read.units import Unit, nesting

_SAVE = re.compile(r"save(::)?[\w,/]*")
#: These old timers exist in single precision only.
_TIMERS = {
    r"\bcall ?(second) ?\(": "call cpu_time(",
    r"\bcall ?([de]time) ?\( ?\w+ ?,": "call cpu_time(",
    r"\b([de]time) ?\( ?\w+ ?\)": "second()",
}


def open_name(module: Unit) -> str:
    """The module with nothing private. The user's code sees it through one of the old name."""
    return f"{module.name[:55]}_fpsens"


class Copy:
    def __init__(self, adapted: Adapted, include_dirs: Sequence[Path], promote: bool) -> None:
        self._promote = promote
        self._program, self._include_dirs = adapted.program, include_dirs
        tables = [unit for unit in self._program.units if unit.kind == "blockdata"]
        self.units = self._program.reached([*adapted.callers.values(), *tables], for_compiler=True)
        self._kept = set(self.units)
        self.library_calls = dict(self._program.library.called)
        self._anchors: dict[Symbol, str] = {}
        self._watched: Collection[Unit] = ()
        #: Modules without source whose USE is left out, since only unused code may need it.
        self.missing: set[str] = set()

    def extend(self, anchors: dict[Symbol, str], stepped: Collection[Unit]) -> None:
        """Put static locals into these COMMON blocks, and let set-up code be watched."""
        self._anchors = anchors
        self._watched = {u for u in self.units if u.is_procedure and not u.is_pure} - set(stepped)

    def files(self) -> dict[str, str]:
        """By name, each after the modules that it uses."""
        files: dict[str, str] = {}
        others = [u for u in self._program.units if u in self._kept and u.kind != "module"]
        for number, module in enumerate(self._modules(), 1):
            files[f"module{number}{_suffix(module)}"] = self._text(module) + self._facade(module)
        for unit in others:
            name = f"procedures{_suffix(unit)}"
            files[name] = files.get(name, "") + self._text(unit)
        return files

    def statement_at(self, file: str, line: int) -> Statement | None:
        statements = (s for unit in self.units for s in [unit.header, *unit.body])
        return next((s for s in statements if (s.file, s.line) == (file, line)), None)

    def _modules(self) -> list[Unit]:
        graph = {}
        for module in (unit for unit in self.units if unit.kind == "module"):
            texts = (s.text for unit in module.family() if unit in self._kept for s in unit.body)
            used = (self._program.module(use[1]) for use in map(USE.fullmatch, texts) if use)
            graph[module] = [unit for unit in used if unit]
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            circle = ", ".join(
                f"{unit.name.upper()} ({unit.header.place})" for unit in error.args[1]
            )
            raise BuildError(f"These modules use each other: {circle}. Break the circle.") from None

    def _text(self, unit: Unit) -> str:
        return "".join(
            f'# {s.line} "{shown_name(s.file)}"\n{s.label or "":<6}{reveal(s.spaced)}\n'
            for s in self._statements(unit)
        )

    def _statements(self, unit: Unit) -> Iterator[Statement]:
        scope = self._program.scope(unit)

        def made(text: str) -> Statement:
            return replace(unit.header, spaced=text, label=0)

        yield made(f"module {open_name(unit)}") if unit.kind == "module" else unit.header
        anchors = {s: block for s, block in self._anchors.items() if s.scope is scope}
        resaves = bool(anchors) or _is_old(scope)
        for statement in unit.body[: scope.declarations_end]:
            if text := self._declaration(scope, statement, resaves):
                yield replace(statement, spaced=text)
        yield from (made(f"common /{block}/ {symbol.name}") for symbol, block in anchors.items())
        yield from map(made, _saves(scope, anchors) if resaves else ())
        rest = [s for s in unit.body[scope.declarations_end :] if s.text != INDEPENDENT_LOOP]
        rest = [_promoted(s, scope) for s in rest] if self._promote else rest
        formulas = min(scope.start - scope.declarations_end, len(rest))
        yield from rest[:formulas]
        rest = rest[formulas:]
        yield from _watching(rest) if unit in self._watched else rest
        if children := [child for child in unit.children if child in self._kept]:
            yield made("contains")
            yield from (statement for child in children for statement in self._statements(child))
        yield made(f"end {unit.kind}")

    def _declaration(self, scope: Scope, statement: Statement, resaves: bool) -> str:
        text, spaced = statement.text, statement.spaced
        if assignment(text):
            return spaced
        if USE.fullmatch(text):
            return self._use(scope, statement)
        if text.startswith("implicitnone("):
            # The calls of fps_watch have no interface.
            return "implicit none"
        if ACCESS.fullmatch(text) or text.startswith("protected"):
            return ""
        if resaves and _SAVE.fullmatch(text):
            return ""
        before, colons, after = spaced.partition("::")
        unwanted = "private|protected|save" if resaves else "private|protected"
        return re.sub(rf", ?({unwanted})\b", "", before) + colons + after if colons else spaced

    def _use(self, scope: Scope, statement: Statement) -> str:
        use = next((use for use in scope.uses if use.statement is statement), None)
        if use is None or INTRINSIC_MODULE.fullmatch(use.module):
            return statement.spaced
        if use.module in self._program.modules:
            items = split(USE.fullmatch(statement.text)[3])  # type: ignore[index]
            module = self._program.modules[use.module]
            kept = [item for item in items if self._exists(module, item.rpartition("=>")[2])]
            opening = f"use {use.module}{', only:' if use.only else ',' * bool(kept)}"
            return f"{opening} {', '.join(kept)}"
        if any((folder / f"{use.module}.mod").exists() for folder in self._include_dirs):
            return statement.spaced
        others = (s for u in scope.unit.family() if u in self._kept for s in u.body)
        named = set().union(*(mentions(s.text) for s in others if s is not statement))
        if (use.only and not named & use.names.keys()) or (not use.only and scope.implicit_none):
            self.missing.add(use.module)
            return ""
        return statement.spaced

    def _exists(self, module: Scope, name: str) -> bool:
        meaning = module.find(generic_name(name))
        return not isinstance(meaning, Unit) or meaning in self._kept

    def _facade(self, module: Unit) -> str:
        scope = self._program.scope(module)
        lines = [f"module {module.name}", f"use {open_name(module)}", scope.access[""]]
        lines += [
            f"{access} :: {name}"
            for name, access in scope.access.items()
            if access != scope.access[""] and self._exists(scope, name)
        ]
        return "".join(f"      {line}\n" for line in [*lines, "end module"])


def shown_name(file: str) -> str:
    """A file's name as the compiler's messages have it."""
    return re.sub(r'["\\\x00-\x1f]', "_", file)


def _suffix(unit: Unit) -> str:
    return ".f" if unit.header.fixed else ".f90"


def _is_users(scope: Scope, name: str) -> bool:
    found = scope.find(name)
    if isinstance(found, Symbol):
        return bool(found.dimensions) or "external" in found.attributes
    return found is not None


def _promoted(statement: Statement, scope: Scope) -> Statement:
    """The compiler's flags promote every single-precision kind but that of REAL(a, kind)."""
    text = statement.spaced
    for timer, stand_in in _TIMERS.items():
        if (called := re.search(timer, text)) and not _is_users(scope, called[1]):
            text = re.sub(timer, stand_in, text)
    for found in reversed(list(re.finditer(r"(?<![\w%])real ?\(", text))):
        end = closing(text, found.end() - 1)
        value, *kind = split(text[found.end() : end]) or [""]
        with suppress(Unsupported):
            if kind and constant(parse(kind[0].replace(" ", "")), scope) == 4:
                text = f"{text[: found.end()]}{value}, 8{text[end:]}"
    return statement if text == statement.spaced else replace(statement, spaced=text)


def _is_old(scope: Scope) -> bool:
    """Whether all its locals can be static, as the compilers of its day made them."""
    unit = scope.unit
    modern = (s.is_deferred or s.type.startswith(("type", "class")) for s in scope.symbols.values())
    fresh = unit.is_pure or unit.prefixes & {"recursive", "elemental"}
    return unit.is_procedure and not fresh and not any(modern)


def _saves(scope: Scope, anchors: Collection[Symbol]) -> list[str]:
    if _is_old(scope) or scope.saves_all or scope.unit.kind == "module":
        return ["save"]
    shared = mentions(" ".join(text for _, group in scope.equivalences for text in group))
    return [
        f"save {name}"
        for name, symbol in scope.symbols.items()
        if symbol.is_saved and not symbol.initial and symbol.common is None
        if symbol not in anchors and name not in shared
    ]


def _watching(statements: list[Statement]) -> Iterator[Statement]:
    """Call fps_watch between statements, so that a diagnosis can move a default as it is set."""
    open_constructs: list[bool] = []
    for statement in statements:
        text = re.sub(r"^\w+:(?!:)", "", statement.text)
        acts = assignment(text) or re.match(r"call|if\(|read|do[\w,]+=", text)
        if acts and not any(open_constructs) and not nesting(text):
            yield replace(statement, spaced="call fps_watch", label=0)
        yield statement
        if assignment(text):
            continue
        masked = re.match(r"(where|forall)(\(.*)", text)
        if (masked and not bracketed(masked[2])[1]) or text.startswith("doconcurrent("):
            open_constructs.append(True)
        elif open_constructs and re.match(r"do($|while\(|[a-z]\w*=)", text):
            open_constructs.append(False)
        elif open_constructs and re.match(r"end(where|forall|do)", text):
            open_constructs.pop()
