"""Storage association: where each member of a COMMON block or an EQUIVALENCE lies."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from itertools import pairwise, takewhile

from .expressions import parse
from .scopes import Scope, Symbol
from .text import Unsupported, mentions
from .types import Type, constant, count_of, fixed_bounds

Typing = Callable[[Symbol], Type]
#: A block's name, or the first symbol of an EQUIVALENCE outside COMMON; then bytes from its start.
Place = tuple[str | Symbol, int]


@dataclass(eq=False)
class Segment:
    """Members that overlap, which the view has as one variable. Offsets are in bytes."""

    type: Type
    start: int
    end: int
    members: dict[Symbol, int] = field(default_factory=dict)


#: Segments in their order, none of which overlap.
Layer = list[Segment]


def places(scope: Scope, typing: Typing) -> Mapping[Symbol, Place]:
    """As gfortran lays them out, each on a multiple of its own size."""
    if typing not in scope.layouts:
        scope.layouts[typing] = _laid_out(scope, typing)
    return scope.layouts[typing]


def _laid_out(scope: Scope, typing: Typing) -> dict[Symbol, Place]:
    found: dict[Symbol, Place] = {}
    for block, members in scope.commons.items():
        offset = 0
        for symbol in members:
            try:
                type = typing(symbol)
                if not type.bytes:
                    raise Unsupported(f"{type} cannot be in COMMON. Move it to a module.")
                offset += -offset % _alignment(type)
                found[symbol] = block, offset
                offset += type.bytes * count_of(symbol)
            except Unsupported as error:
                raise symbol.statement.fault(str(error)) from None
    for statement, group in scope.equivalences:
        try:
            _join(found, [_equivalenced(scope, text, typing) for text in group])
        except Unsupported as error:
            raise statement.fault(f"This EQUIVALENCE cannot be followed. {error}") from None
    return found


def block_ends(scope: Scope, typing: Typing) -> dict[str, int]:
    """The bytes that a scope declares of each block."""
    ends: dict[str, int] = {}
    for symbol, (area, start) in places(scope, typing).items():
        if isinstance(area, str):
            ends[area] = max(ends.get(area, 0), start + typing(symbol).bytes * count_of(symbol))
    return ends


def _alignment(type: Type) -> int:
    return {"character": 1, "complex": type.bytes // 2}.get(type.base, type.bytes)


def _equivalenced(scope: Scope, text: str, typing: Typing) -> tuple[Symbol, int]:
    node = parse(text)
    name, *subscripts = node.parts if node.kind == "apply" else (node,)
    symbol = scope.symbol(name.text)
    distance, stride = 0, typing(symbol).bytes
    for subscript, (low, high) in zip(subscripts, fixed_bounds(symbol), strict=False):
        distance += stride * (int(constant(subscript, scope)) - low)
        stride *= high - low + 1
    return symbol, distance


def _join(found: dict[Symbol, Place], group: list[tuple[Symbol, int]]) -> None:
    for symbol, _ in group:
        found.setdefault(symbol, (symbol, 0))
    anchor, distance = max(group, key=lambda pair: isinstance(found[pair[0]][0], str))
    area, point = found[anchor][0], found[anchor][1] + distance
    for symbol, distance in group:
        old, shift = found[symbol][0], point - distance - found[symbol][1]
        found |= {s: (area, at + shift) for s, (a, at) in found.items() if a == old != area}
    if isinstance(area, Symbol):
        members = {s: at for s, (a, at) in found.items() if a is area}
        first = min(members, key=members.__getitem__)
        found |= {s: (first, at - members[first]) for s, at in members.items()}


def _used(symbol: Symbol, scopes: list[Scope]) -> bool:
    for scope in scopes:
        sized = (mentions(",".join(s.dimensions)) for s in scope.symbols.values())
        renamed = [n for use in scope.uses for n, old in use.names.items() if old == symbol.name]
        names = scope.used_names.union(*sized)
        if any(name in names and scope.find(name) is symbol for name in [symbol.name, *renamed]):
            return True
    return False


def used_places(scopes: list[Scope], typing: Typing) -> Iterable[tuple[Symbol, Place]]:
    for scope in scopes:
        family = set(scope.unit.family())
        users = scopes if scope.unit.is_module else [s for s in scopes if s.unit in family]
        yield from (item for item in places(scope, typing).items() if _used(item[0], users))


def _run_from(symbol: Symbol, typing: Typing) -> int:
    """The elements from a member of COMMON to the next one of another type."""
    members = next(listed for listed in symbol.scope.commons.values() if symbol in listed)
    alike = takewhile(lambda s: typing(s) == typing(symbol), members[members.index(symbol) :])
    return sum(map(count_of, alike))


def segments(
    scopes: list[Scope], typing: Typing, arrays: Container[Symbol], sizes: Mapping[str, int]
) -> dict[str | Symbol, list[Layer]]:
    """What these scopes use of each block. The scalars in ``arrays`` reach further."""
    areas: dict[str | Symbol, dict[Type, Layer]] = {}
    for symbol, (area, start) in sorted(used_places(scopes, typing), key=lambda item: item[1][1]):
        type, by_type = typing(symbol), areas.setdefault(area, {})
        for *_, last in by_type.values():
            if start < last.end and not _may_share(area, last, type, start):
                raise symbol.statement.fault(
                    f"{symbol.name.upper()} ({type}) shares storage, through COMMON or "
                    f"EQUIVALENCE, with {next(iter(last.members)).description()}, which is "
                    f"{last.type}. That cannot be differentiated safely. Give each its own storage."
                )
        listed = by_type.setdefault(type, [])
        if not listed or listed[-1].end <= start:
            listed.append(Segment(type, start, start))
        listed[-1].members[symbol] = start
        count = _run_from(symbol, typing) if symbol in arrays else count_of(symbol)
        listed[-1].end = max(listed[-1].end, start + type.bytes * count)
    declared = cache(partial(block_ends, typing=typing))

    def is_open_ended(symbol: Symbol, area: str, start: int) -> bool:
        is_last = start + typing(symbol).bytes * count_of(symbol) == declared(symbol.scope)[area]
        return _is_stub(symbol) or (is_last and (bool(symbol.dimensions) or symbol in arrays))

    layered = {area: _layers(list(by_type.values())) for area, by_type in areas.items()}
    for area, layers in layered.items():
        if isinstance(area, str) and area in sizes:
            members = (item for layer in layers for s in layer for item in s.members.items())
            open_ended = {symbol for symbol, start in members if is_open_ended(symbol, area, start)}
            layered[area] = [_run_on(layer, sizes[area], open_ended) for layer in layers]
    return layered


def _may_share(area: str | Symbol, segment: Segment, type: Type, start: int) -> bool:
    """No derivative passes from one type to another, so at most one of them may be real."""
    if type == segment.type:
        return not (start - segment.start) % type.bytes
    return isinstance(area, str) and not (type.is_float and segment.type.is_float)


def _layers(by_type: list[Layer]) -> list[Layer]:
    """One, unless different types share storage."""
    joined = sorted((segment for layer in by_type for segment in layer), key=lambda s: s.start)
    return by_type if any(a.end > b.start for a, b in pairwise(joined)) else [joined]


def _is_stub(symbol: Symbol) -> bool:
    return bool(symbol.dimensions) and count_of(symbol) == 1


def _run_on(listed: Layer, size: int, open_ended: set[Symbol]) -> Layer:
    """Old code declares A(1), or less than the block holds, and uses all that follows."""
    joined: list[Segment] = []
    for segment, following in zip(listed, [*listed[1:], None], strict=True):
        last = joined[-1] if joined else None
        stubs = last and any(map(_is_stub, last.members))
        if last and stubs and last.type == segment.type and last.end == segment.start:
            last.members |= segment.members
            last.end = segment.end
        else:
            joined.append(last := segment)
        if not open_ended.isdisjoint(last.members):
            spare = ((following.start if following else size) - last.end) // last.type.bytes
            last.end += max(spare, 0) * last.type.bytes
    return joined
