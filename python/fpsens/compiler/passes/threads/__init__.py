"""Keep the threads of the user's OpenMP loops, which Tapenade is not told of.

Such a loop moves into a routine that does one thread's share of it, and a plain loop calls that
for each thread. Tapenade differentiates both as any others. `write.threads` then puts a directive
before each loop of calls, where all that a thread needs for itself is local to the routine.
"""

from __future__ import annotations

from collections.abc import Iterator

from ...analyse.dependence import dependents
from ...analyse.effects import Effects
from ...tree.statements import Block, Do, Routine, Statement, reached, walk
from ...tree.view import View
from .outlining import outlined
from .races import has_no_adjoint_race
from .sharing import Place, Sharing, analysed


def under_threads(routines: list[Routine]) -> list[Routine]:
    """Those that a threaded loop may call."""
    loops = [s for r in routines for s in walk(r.body) if _is_marked(s)]
    return reached(Routine("", routines[0].unit, body=loops).callees()) if loops else []


def keep_threads(view: View) -> None:
    inner, effects = under_threads(view.routines), Effects()
    loops = [
        (routine, place)
        for routine in view.routines
        for place in _marked(routine.body, ())
        if routine not in inner
    ]
    if not loops:
        return
    sources = [*view.inputs, *(dummy for head in view.heads.values() for dummy in head.dummies)]
    varied = dependents(
        view.routines, (source for source in sources if source.type.base != "integer")
    )
    found = [(routine, place, analysed(place, effects)) for routine, place in loops]
    for routine, place, sharing in found:
        _note_directive(view, place.loop, sharing)
        if sharing:
            is_free = has_no_adjoint_race(sharing, varied)
            share, calls = outlined(routine, sharing, is_free, view.storage)
            block = place.blocks[-1]
            at = block.index(place.loop)
            block[at : at + 1] = calls
            view.routines.append(share)


def _is_marked(statement: Statement) -> bool:
    return isinstance(statement, Do) and statement.is_threaded


def _marked(block: Block, outer: tuple[tuple[Block, Statement], ...]) -> Iterator[Place]:
    """The outermost."""
    for statement in block:
        way = (*outer, (block, statement))
        if isinstance(statement, Do) and _is_marked(statement):
            yield Place(statement, *map(list, zip(*way, strict=True)))
        else:
            yield from (place for inner in statement.blocks for place in _marked(inner, way))


def _note_directive(view: View, loop: Do, sharing: Sharing | None) -> None:
    """For the user's own code. One statement may have been lowered in several ways."""
    known, place = view.storage.directives, loop.origin.place
    known[place] = sharing.clauses() if sharing and known.get(place, "") is not None else None
