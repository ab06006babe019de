"""Number the names afresh, so that the text of one head does not depend on the later ones.

Runs of Tapenade are kept by that text.
"""

from __future__ import annotations

import itertools

from ..tree.expressions import Variable
from ..tree.statements import Routine, reached
from ..tree.view import LAYER, Structure, View

#: Names that are made later count on from here, however many there were.
_LATER = 100_000


def renumber(view: View) -> None:
    storage = view.storage
    named: list[Routine | Variable | Structure] = [storage.witness, storage.never]
    named += (structure for structure in storage.structures.values())
    for routine in (routine for head in view.heads.values() for routine in reached([head])):
        named += [routine, *routine.variables()]
    numbers = {id(thing): thing for thing in [*named, *storage.variables]}
    for number, thing in enumerate(numbers.values(), 1):
        thing.name = f"{thing.name.rpartition('_')[0]}_{number}"
    storage.variables.sort(key=_number)
    anchored = {
        name: f"fps_static_{min(_number(v) for v in block.members.values())}"
        for name, block in storage.blocks.items()
        if block.anchor
    }
    layers = ((name.partition(LAYER), block) for name, block in storage.blocks.items())
    storage.blocks = {anchored.get(base, base) + "".join(rest): b for (base, *rest), b in layers}
    storage.numbers = itertools.count(max(_LATER, len(numbers) + 1))


def _number(variable: Variable) -> int:
    return int(variable.name.rpartition("_")[2])
