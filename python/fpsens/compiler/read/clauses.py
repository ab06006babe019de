"""Write out what OpenMP's clauses mean on one thread, since lowering knows no directives.

A region gets its private variables from a BLOCK. First values and sums pass through copies in a
second BLOCK around it, where the outer variables can still be named.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

from .program import Program
from .regions import DO, Region, loop_ends, regions
from .scopes import Symbol, words
from .text import Private, Statement, Unsupported, mentions
from .threaded import threaded_loops
from .types import fixed_bounds, has_fixed_size, type_of
from .units import Unit

Files = Sequence[Sequence[Statement]]
_SHARED = ("shared", "lastprivate", "copyprivate", "linear")
#: The value that a reduction starts from.
_NEUTRAL = {"+": "0", "-": "0", "*": "1", "ior": "0", "ieor": "0", "iand": "-1"}
_NEUTRAL |= {".and.": ".true.", ".eqv.": ".true.", ".or.": ".false.", ".neqv.": ".false."}
_NEUTRAL |= {"max": "-huge({})", "min": "huge({})"}


def privatised(files: Files, program: Program, roots: Iterable[Unit]) -> Files:
    """The files of ``program``, with the regions that the roots reach rewritten."""
    if not any(statement.directives for file in files for statement in file):
        return files
    rewritten: dict[int, list[Statement]] = {}
    for unit in program.reached(roots, for_compiler=True):
        if unit.is_procedure and (found := list(regions(program, unit))):
            rewritten |= zip(map(id, unit.body), _with_blocks(program, unit, found), strict=True)
    return [[new for old in file for new in rewritten.get(id(old), [old])] for file in files]


def _with_blocks(program: Program, unit: Unit, found: list[Region]) -> Iterator[list[Statement]]:
    """What stands for each statement of the unit."""
    body = list(unit.body)
    before: dict[int, list[Statement]] = defaultdict(list)
    after: dict[int, list[Statement]] = defaultdict(list)
    threaded = {region.span for region in threaded_loops(program, unit, found)}
    for number, region in enumerate(found):
        blocks = _Blocks(region, f"fps_omp{number}_")
        # Even a plain local may be made static later, which threads would then share.
        on_threads = any(span.start in region.span for span in threaded)
        for name, clause in region.clauses.items():
            if clause not in _SHARED and not _is_idle(unit, found, region, name, on_threads):
                blocks.add(name, clause)
        if blocks.inner or region.span in threaded:
            before[region.span[0]] += blocks.opening()
            last = region.span[-1]
            after[last] = [*blocks.closing(), *_own_end(body, region.span), *after[last]]
    starts = {span.start for span in threaded}
    for at, statement in enumerate(body):
        plain = replace(statement, directives=(), is_threaded=at in starts)
        yield [*before[at], plain, *after[at]]


def _own_end(body: list[Statement], span: range) -> list[Statement]:
    """Loops around the region that share its last statement get a new one, in ``body``."""
    outer = [at for at, end in loop_ends(body).items() if at < span.start and end == span.stop]
    taken = {s.label for s in body} | {int(do[1] or 0) for s in body if (do := DO.match(s.text))}
    label = next(number for number in range(99999, 0, -1) if number not in taken)
    for at in outer:
        body[at] = replace(
            body[at], spaced=re.sub(r"do\d+", f"do {label} ", body[at].text, count=1)
        )
    return [replace(body[span[-1]], spaced="continue", label=label, directives=())] * bool(outer)


def _is_idle(unit: Unit, found: list[Region], region: Region, name: str, on_threads: bool) -> bool:
    """Whether the clause changes nothing, so that most regions can stay as they are."""
    symbol = region.scope.variable(name)
    if "intent(in)" in symbol.attributes or symbol.is_assumed_size:
        return True
    if "pointer" in symbol.attributes:
        # Only its target is private.
        moves = re.compile(rf"\b{name}(\(.*\))?=>|(allocate|nullify)\(.*\b{name}\b")
        if not any(moves.search(unit.body[at].text) for at in region.span):
            return True
    if region.clauses[name] != "private" or on_threads or not _is_plain_local(unit, symbol):
        return False
    # These give it a new value before they use it.
    private = [other.span for other in found if other.clauses.get(name) == "private"]
    loops = [
        range(at, end)
        for at, end in loop_ends(unit.body).items()
        if re.match(rf"(\w+:)?do\d*,?{name}=", unit.body[at].text)
    ]
    statements = enumerate(
        unit.body[symbol.scope.declarations_end :], symbol.scope.declarations_end
    )
    uses = [at for at, statement in statements if name in words(statement)]
    return any(
        all(any(at in span for span in spans) for at in uses)
        and not any(region.span.start in span[1:] for span in spans)
        for spans in (loops, loops + private)
    )


def _is_plain_local(unit: Unit, symbol: Symbol) -> bool:
    scope = symbol.scope
    if scope.unit is not unit or symbol.is_dummy or symbol.name in unit.all_results:
        return False
    elsewhere = [text for _, group in scope.equivalences for text in group]
    elsewhere += [statement.text for child in unit.children for statement in child.body]
    is_seen = "target" in symbol.attributes or symbol.name in mentions(" ".join(elsewhere))
    return symbol.common is None and not symbol.is_saved and not is_seen


@dataclass
class _Blocks:
    region: Region
    prefix: str
    #: The declarations of the two blocks.
    outer: list[str] = field(default_factory=list)
    inner: list[Private] = field(default_factory=list)
    #: What runs on entering each, and on leaving.
    keep: list[str] = field(default_factory=list)
    start: list[str] = field(default_factory=list)
    finish: list[str] = field(default_factory=list)
    combine: list[str] = field(default_factory=list)

    def add(self, name: str, clause: str) -> None:
        symbol, copy = self.region.scope.variable(name), f"{self.prefix}{len(self.inner)}"
        try:
            self._add(symbol, name, copy, clause)
        except Unsupported as error:
            raise self.region.directive.fault(
                f"{name.upper()} cannot be made private here. {error}"
            ) from None

    def _add(self, symbol: Symbol, name: str, copy: str, clause: str) -> None:
        text, where = self._declaration(symbol, name, copy), self.region.directive
        self.inner.append(Private(text, where.file, where.line, clause=clause))
        is_allocatable = "allocatable" in symbol.attributes
        if clause != "private" or is_allocatable or copy in text:
            self.outer.append(self._declaration(symbol, copy, name))
        if clause == "firstprivate" or is_allocatable:
            gets = "=>" if "pointer" in symbol.attributes else "="
            for statements, (a, b) in ((self.keep, (copy, name)), (self.start, (name, copy))):
                statements.append(f"if (allocated({b})) " * is_allocatable + f"{a} {gets} {b}")
        if clause.endswith("private"):
            return
        if clause not in _NEUTRAL:
            raise Unsupported("Write out this reduction, which is not one of OpenMP's own.")
        self.start.append(f"{name} = {_NEUTRAL[clause].format(name)}")
        self.finish.append(f"{copy} = {name}")
        infix = f"{name} {clause.replace('-', '+')} {copy}"
        self.combine.append(
            f"{name} = {f'{clause}({name}, {copy})' if clause.isalpha() else infix}"
        )

    def _declaration(self, symbol: Symbol, name: str, model: str) -> str:
        """Of a variable like the symbol. ``model`` has what is only known at run time."""
        type = type_of(symbol)
        if type.record and (
            symbol.is_polymorphic or self.region.scope.record(type.record.name) is not type.record
        ):
            raise Unsupported("Declare it with TYPE, and USE that type under its own name.")
        kind = type.record.name if type.record else type.kind or f"len({model})"
        attributes = sorted(symbol.attributes & {"allocatable", "pointer", "target"})
        axes = range(1, len(symbol.dimensions) + 1)
        if symbol.is_deferred:
            bounds = [":" for _ in axes]
        elif has_fixed_size(symbol):
            bounds = [f"{low}:{high}" for low, high in fixed_bounds(symbol)]
        else:
            bounds = [f"lbound({model}, {k}):ubound({model}, {k})" for k in axes]
        shape = f"({', '.join(bounds)})" if bounds else ""
        return f"{', '.join([f'{type.base}({kind})', *attributes])} :: {name}{shape}"

    def opening(self) -> list[Statement]:
        outer = ["block", *self.outer, *self.keep] if self.outer else []
        inner = [*self._made(["block"]), *self.inner] if self.inner else []
        return [*self._made(outer), *inner, *self._made(self.start)]

    def closing(self) -> list[Statement]:
        outer = [*self.combine, "end block"] if self.outer else []
        return self._made([*self.finish, *["end block"] * bool(self.inner), *outer])

    def _made(self, texts: list[str]) -> list[Statement]:
        directive = self.region.directive
        return [Statement(text, directive.file, directive.line) for text in texts]
