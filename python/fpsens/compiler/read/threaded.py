"""The loops that OpenMP shares among threads, with nothing in them that makes threads wait."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from .program import Program
from .regions import Region, construct_of, is_per_thread
from .scopes import Symbol, words
from .text import Statement
from .units import Unit

_SHARING = re.compile(r"(parallel)?(do|loop)(simd)?")
_ONE_THREAD = re.compile(r"num_threads\(1\)|if\((parallel:)?\.false\.\)")
_WAITING = ("atomic", "critical", "ordered", "flush", "barrier", "task")


def threaded_loops(program: Program, unit: Unit, found: list[Region]) -> Iterator[Region]:
    for region in found:
        around = (other.directive.text for other in found if region.span.start in other.span)
        is_shared = _SHARING.fullmatch(construct_of(region.directive.text))
        if is_shared and not any(map(_ONE_THREAD.search, around)):
            yield from [region] * _is_independent(program, unit, region)


def _is_independent(program: Program, unit: Unit, region: Region) -> bool:
    own = [unit.body[at] for at in region.span]
    names = set().union(*map(words, own))
    callees = filter(None, (program.procedure(region.scope, name) for name in sorted(names)))
    inner = [callee for callee in program.reached(callees) if callee.is_procedure]
    statements: list[Statement] = [*own[1:], *(s for callee in inner for s in callee.body)]
    if any(d.text.startswith(_WAITING) for s in statements for d in s.directives):
        return False
    meanings = [*map(region.scope.find, names)]
    meanings += [s.find(name) for s in map(program.scope, inner) for name in s.used_names]
    return not any(isinstance(found, Symbol) and is_per_thread(found) for found in meanings)


def on_one_thread(files: Sequence[Sequence[Statement]]) -> list[list[Statement]]:
    """The same program, with directives that ask for no more."""

    def alone(statement: Statement) -> Statement:
        changed = (
            replace(d, spaced=f"{d.spaced} num_threads(1)") if construct_of(d.text) else d
            for d in statement.directives
        )
        return replace(statement, directives=tuple(changed)) if statement.directives else statement

    return [list(map(alone, file)) for file in files]
