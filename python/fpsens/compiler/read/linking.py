"""What the units that are never called give to COMMON: its first values, and its size."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace

from ...errors import BuildError
from .declarations import is_data
from .layout import Typing, block_ends, places
from .program import Program
from .scopes import Scope
from .text import assignment
from .types import type_of
from .units import Unit


def declaring_common(program: Program) -> Iterator[Scope]:
    """Every scope of the program that has a COMMON statement."""
    for unit in (unit for top in program.units for unit in top.family()):
        if any(s.text.startswith("common") and not assignment(s.text) for s in unit.body):
            yield program.scope(unit)


def block_sizes(program: Program, typing: Typing) -> dict[str, int]:
    """The bytes of each block, which is as long as its longest declaration."""
    declared = []
    for scope in declaring_common(program):
        with suppress(BuildError):
            declared.append((scope, block_ends(scope, type_of), block_ends(scope, typing)))
    original: dict[str, int] = {}
    for _, ends, _ in declared:
        original |= {block: max(end, original.get(block, 0)) for block, end in ends.items()}
    sizes: dict[str, int] = {}
    for scope, ends, promoted_ends in declared:
        for block, members in scope.commons.items():
            # The last member may run on to the end, and needs twice the room if it is promoted.
            growth = typing(members[-1]).bytes // type_of(members[-1]).bytes
            needed = promoted_ends[block] + (original[block] - ends[block]) * growth
            sizes[block] = max(needed, sizes.get(block, 0))
    return sizes


def contributors(program: Program, kept: Collection[Unit]) -> list[Unit]:
    """Other units that the compiler has to see, for what they give to the blocks of these."""
    blocks = {block for unit in kept for block in program.scope(unit).commons}
    return [
        scope.unit
        for scope in declaring_common(program)
        if scope.unit not in kept and blocks & scope.commons.keys() and _contributes(scope, blocks)
    ]


def _contributes(scope: Scope, blocks: Collection[str]) -> bool:
    try:
        found = places(scope, type_of)
    except BuildError:
        # Only the compiler can work out its sizes.
        return True
    return any(area in blocks and symbol.is_initialised for symbol, (area, _) in found.items())


def hollowed(program: Program, unit: Unit, name: str, parent: Unit | None) -> Unit:
    """A subroutine with the declarations and the DATA of a unit, which does nothing."""
    start = program.scope(unit).start
    declared = [s for s in unit.body[:start] if not assignment(s.text)]
    body = [s for s in declared if not re.match(r"entry|format\(", s.text)]
    body += [s for s in unit.body[start:] if is_data(s.text)]
    dummies = [dummy for dummy in unit.all_dummies if dummy != "*"]
    header = replace(unit.header, spaced=f"subroutine {name}({', '.join(dummies)})", label=0)
    return Unit("subroutine", name, header, parent, dummies, body=body)
