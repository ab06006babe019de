"""The user's own names for the entries of x and y, and for the leaves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from ...compiler.analyse.aliases import Region
from ...compiler.read.scopes import Symbol
from ...compiler.read.types import fixed_bounds
from ...compiler.whole.phases.division import Division
from ...compiler.whole.source.editing import MAIN
from ...compiler.whole.source.register import Capture
from ...compiler.whole.survey import Survey
from ...errors import InputError
from ..plan import Name


def entry_names(capture: Capture, survey: Survey) -> list[str]:
    """In the order of Fortran's array elements."""
    shape = [int(extent) for extent in survey.tapes.get(capture.shape, ())]
    axes = np.reshape(survey.tapes.get(capture.axes, ()), (-1, 2)).astype(int)
    offsets = [at[::-1] for at in np.ndindex(*shape[::-1])]
    if not shape:
        return [capture.text]
    if len(axes) != len(shape):
        return [f"({capture.pattern})({','.join(str(k + 1) for k in at)})" for at in offsets]
    return [capture.pattern.format(*(axes[:, 0] + axes[:, 1] * at)) for at in offsets]


def design_names(survey: Survey) -> list[str]:
    names = []
    for capture in survey.register.designs:
        holders = (s for s in (survey, *survey.others) if len(s.tapes.get(capture.entries, ())))
        names += entry_names(capture, next(holders))
    return names


def response_names(survey: Survey, titles: Sequence[str]) -> list[str]:
    names: list[str] = []
    for capture, title in zip(survey.register.responses, titles, strict=True):
        own = entry_names(capture, survey)
        numbered = [f"{title}({number})" for number in range(1, len(own) + 1)]
        names += own if not title else numbered if own[1:] else [title]
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"The response {repeated[0]} is named twice.")
    return names


def _text(path: Region) -> str:
    root = path[0].symbol.name if path[0].symbol else path[0].name.rpartition("_")[0]
    return "%".join([root, *(component.name for component in path[1:])])


def described(path: Region) -> str:
    symbol = path[0].symbol
    return _text(path).upper() + (f" ({symbol.statement.place})" if symbol else "")


def names_of(division: Division) -> list[Name]:
    """The real variables that a pass hands on. Those that share a name get their routine's too."""
    found = list(_all_names(division))
    counts = Counter(name.name for name, _ in found)
    names: dict[str, Name] = {}
    for name, symbol in found:
        unit = symbol.scope.unit.name
        is_alone = counts[name.name] == 1 or unit == MAIN or unit.startswith("fps_")
        text = name.name if is_alone else f"{unit}:{name.name}"
        names.setdefault(text, Name(text, name.leaf, name.offset, name.shape))
    return list(names.values())


def _all_names(division: Division) -> Iterator[tuple[Name, Symbol]]:
    shared, seen = division.view.storage.shared, set()
    for number, leaf in enumerate(division.leaves):
        root = leaf.path[0]
        if not leaf.is_carried or leaf.path[-1].type.base != "real":
            continue
        if root.symbol:
            yield Name(_text(leaf.path), number), root.symbol
            continue
        for symbol, place in shared.items():
            offset = place.start.distance.offset if place.start.subscripts else 0
            if place.start.root is root and (symbol.name, number, offset) not in seen:
                seen.add((symbol.name, number, offset))
                shape = [high - low + 1 for low, high in fixed_bounds(symbol)]
                yield Name(symbol.name, number, offset, shape), symbol
