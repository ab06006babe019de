"""The private copy of the user's code, which is compiled and gives every value.

Its statements are the user's own. What the adapter never reaches is left out, but for what it
gives to COMMON, and a few declarations are added so that the derivatives can see the same data.
"""

from __future__ import annotations

import graphlib
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from ...errors import BuildError
from ..adapter import Adapted
from ..read import linking, mpi
from ..read.declarations import ACCESS, USE, generic_name
from ..read.expressions import parse
from ..read.layout import places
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
from ..read.types import constant, count_of, promoted_type_of, type_of
from ..read.units import Unit, nesting
from . import submodules
from .submodules import open_name

#: How the name of a file ends that declares procedures for both precisions, as MPI's header does.
UNPROMOTED = "_unpromoted.f90"
_SAVE = re.compile(r"save(::)?[\w,/]*")
#: Only loops keep their threads, so the program must not divide other work among more than one.
_THREADS = "omp_get_max_threads"
_STATEMENTS_PER_FILE, _MOST_FILES = 800, 8
#: These old timers exist in single precision only.
_TIMERS = {
    r"\bcall ?(second) ?\(": "call cpu_time(",
    r"\bcall ?([de]time) ?\( ?\w+ ?,": "call cpu_time(",
    r"\b([de]time) ?\( ?\w+ ?\)": "second()",
}


class Copy:
    def __init__(self, adapted: Adapted, include_dirs: Sequence[Path], promote: bool) -> None:
        self._promote, self._type_of = promote, promoted_type_of if promote else type_of
        self._program, self._include_dirs = adapted.program, include_dirs
        tables = [unit for unit in self._program.units if unit.kind == "blockdata"]
        roots = [*adapted.callers.values(), *tables]
        self.units = self._program.reached(roots, for_compiler=True)
        #: What stands in for each unit that is never called, but gives something to COMMON.
        self._hollow: dict[Unit, Unit] = {}
        roots += map(self._stand_in, linking.contributors(self._program, set(self.units)))
        self.units = self._program.reached(roots, for_compiler=True)
        self._kept = set(self.units)
        self.library_calls = dict(self._program.library.called)
        self._sizes = linking.block_sizes(self._program, self._type_of)
        self._anchors: dict[Symbol, str] = {}
        self._watched: Collection[Unit] = ()
        self._directives: Mapping[str, str | None] = {}
        self._threaded: Collection[Unit] = ()
        #: Modules without source whose USE is left out, since only unused code may need it.
        self.missing: set[str] = set()

    def _stand_in(self, unit: Unit) -> Unit:
        if unit.is_module or unit in self.units:
            return unit
        if unit not in self._hollow:
            parent = self._stand_in(unit.parent) if unit.parent else None
            name = f"fps_storage{len(self._hollow)}"
            self._hollow[unit] = linking.hollowed(self._program, unit, name, parent)
            if parent and unit.parent in self._hollow:
                parent.children.append(self._hollow[unit])
        return self._hollow[unit]

    def _present(self, units: Iterable[Unit]) -> list[Unit]:
        """Those of them that are compiled, or their stand-ins."""
        chosen = (unit if unit in self._kept else self._hollow.get(unit) for unit in units)
        return [unit for unit in chosen if unit]

    def extend(self, anchors: dict[Symbol, str], stepped: Collection[Unit]) -> None:
        """Put static locals into these COMMON blocks, and let set-up code be watched."""
        self._anchors = anchors
        self._watched = {u for u in self.units if u.is_procedure and not u.is_pure} - set(stepped)

    def keep_threads(self, directives: Mapping[str, str | None], under: Collection[Unit]) -> None:
        """Give these loops, by their places, their clauses. They may call the units ``under``."""
        self._directives, self._threaded = directives, under

    def files(self) -> dict[str, str]:
        """By name, each after the modules that it uses."""
        files: dict[str, str] = {}
        others = [unit for unit in self._present(self._program.units) if not unit.is_module]
        for number, module in enumerate(self._modules(), 1):
            facade = "" if module.parent else self._facade(module)
            ending = UNPROMOTED if mpi.is_stand_in(module) else _suffix(module)
            files[f"module{number}{ending}"] = self._text(module) + facade
        # In a few files, so that they compile side by side and a change redoes only one.
        count = min(_MOST_FILES, 1 + sum(len(unit.body) for unit in others) // _STATEMENTS_PER_FILE)
        for at, unit in enumerate(others):
            name = f"procedures{at * count // len(others) or ''}{_suffix(unit)}"
            files[name] = files.get(name, "") + self._text(unit)
        files["sizes.f90"] = "".join(f"{line}\n" for line in self._full_blocks())
        asked = set().union(*(self._program.scope(unit).used_names for unit in self.units))
        if _THREADS in asked and not self._program.external(_THREADS):
            files["threads.f90"] = f"integer function {_THREADS}()\n{_THREADS} = 1\nend\n"
        return files

    def _full_blocks(self) -> Iterator[str]:
        """Declare each block as long as the whole program has it."""
        yield "subroutine fps_sizes_of_blocks"
        blocks = {block for unit in self.units for block in self._program.scope(unit).commons}
        for block in sorted(blocks & self._sizes.keys()):
            yield f"integer*1 fps_{block[:58]}({self._sizes[block]}_8)"
            yield f"common /{block}/ fps_{block[:58]}"
        yield "end"

    def statement_at(self, file: str, line: int) -> Statement | None:
        statements = (s for unit in self.units for s in [unit.header, *unit.body])
        there = [s for s in statements if (s.file, s.line) == (file, line)]
        # Statements that were added stand on the line of one of the user's.
        return min(there, key=lambda s: "fps_" in s.text, default=None)

    def _modules(self) -> list[Unit]:
        graph = {}
        for module in (unit for unit in self.units if unit.is_module):
            texts = (s.text for unit in self._present(module.family()) for s in unit.body)
            used = (self._program.module(use[1]) for use in map(USE.fullmatch, texts) if use)
            graph[module] = [unit for unit in (module.parent, *used) if unit]
        try:
            return list(graphlib.TopologicalSorter(graph).static_order())
        except graphlib.CycleError as error:
            circle = ", ".join(
                f"{unit.name.upper()} ({unit.header.place})" for unit in error.args[1]
            )
            raise BuildError(f"These modules use each other: {circle}. Break the circle.") from None

    def _text(self, unit: Unit) -> str:
        if mpi.is_stand_in(unit):
            return "".join(f"{s}\n" for s in mpi.for_compiler(unit, open_name(unit), self._promote))
        return "".join(
            f'{self._directive(s)}# {s.line} "{shown_name(s.file)}"\n'
            f"{s.label or '':<6}{reveal(s.spaced)}\n"
            for s in self._statements(unit)
        )

    def _directive(self, statement: Statement) -> str:
        is_loop = statement.is_threaded and re.match(r"(\w+:)?do", statement.text)
        clauses = self._directives.get(statement.place) if is_loop and not statement.label else None
        return "" if clauses is None else f"!$omp parallel do {clauses}\n"

    def _statements(self, unit: Unit) -> Iterator[Statement]:
        scope = self._program.scope(unit)

        def made(text: str) -> Statement:
            return replace(unit.header, spaced=text, label=0)

        if unit.kind == "submodule":
            yield from submodules.opening(scope, self._declarations(scope))
        else:
            yield made(f"module {open_name(unit)}") if unit.is_module else unit.header
            yield from map(made, submodules.uses_in(scope))
            yield from self._declarations(scope)
        rest = unit.body[scope.declarations_end :]
        rest = [_promoted(s, scope) for s in rest] if self._promote else rest
        formulas = min(scope.start - scope.declarations_end, len(rest))
        yield from rest[:formulas]
        rest = rest[formulas:]
        yield from _watching(rest) if unit in self._watched else rest
        if children := self._present(unit.children):
            yield made("contains")
            yield from (statement for child in children for statement in self._statements(child))
        yield made(f"end {unit.kind}")

    def _declarations(self, scope: Scope) -> Iterator[Statement]:
        anchors = {s: block for s, block in self._anchors.items() if s.scope is scope}
        is_old = _is_old(scope) and scope.unit not in self._threaded
        resaves = bool(anchors) or is_old
        for statement in scope.unit.body[: scope.declarations_end]:
            if text := self._declaration(scope, statement, resaves):
                yield replace(statement, spaced=text)
        added = [f"common /{block}/ {symbol.name}" for symbol, block in anchors.items()]
        added += [*self._padding(scope), *(_saves(scope, anchors, is_old) if resaves else ())]
        yield from (replace(scope.unit.header, spaced=text, label=0) for text in added)

    def _padding(self, scope: Scope) -> Iterator[str]:
        """The unit that gives a block its values also decides its size for the linker."""
        with suppress(BuildError):
            found = places(scope, self._type_of)
            filled = {area for symbol, (area, _) in found.items() if symbol.is_initialised}
            for block, (*_, last) in scope.commons.items():
                end = found[last][1] + self._type_of(last).bytes * count_of(last)
                if block in filled and (spare := self._sizes.get(block, 0) - end) > 0:
                    name = f"fps_rest_{block[:24]}_{scope.unit.name[:24]}"
                    yield from (f"integer*1 {name}({spare}_8)", f"common /{block}/ {name}")

    def _declaration(self, scope: Scope, statement: Statement, resaves: bool) -> str:
        text, spaced = statement.text, statement.spaced
        if assignment(text):
            return spaced
        spaced = _with_own_precisions(spaced, scope) if self._promote else spaced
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
    """The compiler's flags promote every single-precision kind but one given to an intrinsic."""
    text = statement.spaced
    for timer, stand_in in _TIMERS.items():
        if (called := re.search(timer, text)) and not _is_users(scope, called[1]):
            text = re.sub(timer, stand_in, text)
    for found in reversed(list(re.finditer(r"(?<![\w%])(real|cmplx|an?int) ?\(", text))):
        end = closing(text, found.end() - 1)
        *values, kind = split(text[found.end() : end]) or [""]
        with suppress(Unsupported):
            node = parse(kind.replace(" ", ""))
            is_kind = len(values) == 1 + (found[1] == "cmplx") and node.kind != "keyword"
            is_kind |= bool(values) and (node.kind, node.text) == ("keyword", "kind")
            if is_kind and not _is_users(scope, found[1]) and constant(node, scope) == 4:
                text = f"{text[: found.end()]}{','.join(values)}, kind=8{text[end:]}"
    return statement if text == statement.spaced else replace(statement, spaced=text)


def _with_own_precisions(text: str, scope: Scope) -> str:
    """A kind such as selected_real_kind(2*precision(1.0)) would else be promoted to quadruple."""
    for found in reversed(list(re.finditer(r"(?<![\w%])(precision|range) ?\(", text))):
        end = closing(text, found.end() - 1) + 1
        with suppress(Unsupported):
            if "selected_real_kind" in text:
                value = int(constant(parse(text[found.start() : end].replace(" ", "")), scope))
                text = f"{text[: found.start()]}{value}{text[end:]}"
    return text


def _is_old(scope: Scope) -> bool:
    """Whether all its locals can be static, as the compilers of its day made them."""
    unit = scope.unit
    fresh = unit.is_pure or unit.prefixes & {"recursive", "elemental"}
    return unit.is_procedure and not fresh and not any(map(_is_modern, scope.symbols.values()))


def _is_modern(symbol: Symbol) -> bool:
    is_record = symbol.type.startswith(("type", "class"))
    return symbol.is_assumed_shape or symbol.is_deferred or is_record


def _saves(scope: Scope, anchors: Collection[Symbol], is_old: bool) -> list[str]:
    if is_old or scope.saves_all or scope.unit.is_module:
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
