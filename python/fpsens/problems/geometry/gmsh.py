"""Read Gmsh's formats 2, 4.0 and 4.1, as text or binary.

meshio is not used here: it trusts the counts in a damaged file, and fails where only some of
the elements are in physical groups.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from ...files.text import decode, stream_of_numbers
from ...problem import Array
from .assembly import MeshFile, check_count, refuse, refuse_3d

_LINE, _TRIANGLE, _QUAD, _POINT = 1, 2, 3, 15
_CORNERS = {_LINE: 2, _TRIANGLE: 3, _QUAD: 4, _POINT: 1}
_VOLUMES = (4, 5, 6, 7, 11, 12, 13, 14, 17, 18, 19, 29, 30, 31, 92, 93)
_FORMAT = re.compile(rb"\$MeshFormat\s+([0-9]\.?[0-9]?)\s+([01])\s+([48])[ \t\r]*\n")

# Elements of one type: that type, the physical group of each (0 for none), and their nodes' tags.
_Block = tuple[int, np.ndarray, np.ndarray]


def is_binary_gmsh(data: bytes) -> bool:
    match = _FORMAT.search(data[:4096])
    return bool(match and match[2] == b"1")


def read_gmsh(data: bytes, source: str) -> MeshFile:
    """``data`` is a binary file as it is, or a text file in UTF-8."""
    match = _FORMAT.search(data)
    if not match and not re.search(rb"\$(MeshFormat|NOD)", data):
        cause = "it has no $MeshFormat, so it is damaged or not a Gmsh file"
        refuse(source, cause, "Export it in SU2, Gmsh or Plot3D format")
    if not match or not 2 <= float(match[1]) <= 4.1 or 3 <= float(match[1]) < 4:
        refuse(source, "its Gmsh format is not 2, 4.0 or 4.1", "Save it with -format msh41")
    version, kinds = float(match[1]), None
    if match[2] == b"1":
        order = "<" if data[match.end() : match.end() + 1] == b"\x01" else ">"
        kinds = {"i": f"{order}i4", "s": f"{order}u{int(match[3])}", "d": f"{order}f8"}
    if b"$PartitionedEntities" in data:
        refuse(source, "it is partitioned", "Save it in one piece")
    if b"$ParametricNodes" in data:
        refuse(source, "its nodes are parametric", "Save it with -format msh41")
    nodes, elements = (_Section(data, name, kinds, source) for name in ("Nodes", "Elements"))
    if version < 4:
        tags, points = nodes.records(check_count(source, nodes.text_count(), "nodes"), 3)
        blocks = list(_elements_2(elements))
    else:
        entities = _Section(data, "Entities", kinds, source) if b"$Entities" in data else None
        groups = _curve_groups(entities, version) if entities else {}
        tags, points = _nodes_4(nodes, version)
        blocks = list(_elements_4(elements, version, groups))
    nodes.finish()
    elements.finish()
    return _mesh_file(tags, points, blocks, _curve_names(data, source), source)


class _Section:
    """The numbers between $Name and $EndName, as ints (i), sizes (s) and doubles (d)."""

    def __init__(self, data: bytes, name: str, kinds: dict[str, str] | None, source: str) -> None:
        self.name, self.kinds, self.source, self.at = name, kinds, source, 0
        start = re.search(rb"\$%b[ \t\r]*\n" % name.encode(), data)
        end = data.find(b"$End" + name.encode(), start.end()) if start else -1
        if not start or end < 0:
            refuse(source, f"it has no complete ${name} section, so it is truncated or damaged")
        self.data = data[start.end() : end]

        def complain(index: int, word: str) -> NoReturn:
            line = data.count(b"\n", 0, start.end()) + index + 1
            refuse(source, f"line {line} has {word!r:.40} in place of a number")

        if not kinds:
            self.numbers = stream_of_numbers(self.data.decode(errors="replace"), complain)

    def damaged(self) -> NoReturn:
        refuse(
            self.source, f"its ${self.name} do not match their counts: it is truncated or damaged"
        )

    def take(self, kind: str, count: int) -> np.ndarray:
        if self.kinds:
            values = self._binary(np.dtype(self.kinds[kind]), count)
        else:
            values = self.numbers[self.at : self.at + count]
            self.at += count
            if len(values) != count:
                self.damaged()
        return values.astype(np.float64) if kind == "d" else self.whole(values)

    def whole(self, values: np.ndarray) -> np.ndarray:
        if (abs(values) > 2.0**53).any() or (values % 1).any():
            self.damaged()
        return values.astype(np.int64)

    def _binary(self, kind: np.dtype, count: int) -> np.ndarray:
        start, self.at = self.at, self.at + count * kind.itemsize
        if count < 0 or self.at > len(self.data):
            self.damaged()
        return np.frombuffer(self.data, kind, count, start)

    def one(self, kind: str) -> int:
        return int(self.take(kind, 1)[0])

    def text_count(self) -> int:
        """Format 2 writes a section's count as text, even in a binary file."""
        if not self.kinds:
            return self.one("s")
        match = re.match(rb"([0-9]{1,20})\s*?\n", self.data) or self.damaged()
        self.at = match.end()
        return int(match[1])

    def records(self, count: int, doubles: int) -> tuple[np.ndarray, Array]:
        """Nodes as a tag followed by coordinates."""
        if self.kinds:
            kind = np.dtype([("tag", self.kinds["i"]), ("at", self.kinds["d"], doubles)])
            records = self._binary(kind, count)
            return records["tag"].astype(np.int64), records["at"][:, :3].astype(np.float64)
        table = self.take("d", count * (1 + doubles)).reshape(-1, 1 + doubles)
        return self.whole(table[:, 0]), table[:, 1:4]

    def corners(self, element: int) -> int:
        if element in _VOLUMES:
            refuse_3d(self.source, "it has volume cells")
        if element not in _CORNERS:
            cause = f"it has elements of type {element}, not straight lines, triangles or quads"
            refuse(self.source, cause, "Save a 2D mesh of order 1")
        return _CORNERS[element]

    def finish(self) -> None:
        if self.data[self.at :].strip() if self.kinds else self.at < len(self.numbers):
            self.damaged()


def _elements_2(section: _Section) -> Iterator[_Block]:
    left = check_count(section.source, section.text_count(), "elements")
    while left > 0:
        if section.kinds:
            element, count, tags = section.take("i", 3).tolist()
            lead = 1
        else:
            element, count, tags = _run_of_elements(section, left)
            lead = 3
        if count < 1 or tags < 0:
            section.damaged()
        table = section.take("i", count * (lead + tags + section.corners(element)))
        table = table.reshape(count, -1)
        yield element, table[:, lead] * (tags > 0), table[:, lead + tags :]
        left -= count


def _run_of_elements(section: _Section, left: int) -> tuple[int, int, int]:
    """The type of the next element, how many like it follow, and the number of their tags."""
    _, element, tags = section.take("i", 3).tolist()
    section.at -= 3
    width = 3 + max(tags, 0) + section.corners(element)
    ahead = section.numbers[section.at :]
    count = min(left, len(ahead) // width, 4096)
    table = ahead[: count * width].reshape(count, width if count else 3)
    alike = (table[:, 1] == element) & (table[:, 2] == tags)
    return element, int(np.argmin(np.append(alike, False))), tags


def _curve_groups(section: _Section, version: float) -> dict[int, list[int]]:
    """The physical groups of each curve."""
    points, curves, _, _ = section.take("s", 4).tolist()
    for _ in range(points):
        section.one("i")
        section.take("d", 3 if version > 4 else 6)
        section.take("i", section.one("s"))
    groups = {}
    for _ in range(curves):
        tag = section.one("i")
        section.take("d", 6)
        groups[tag] = abs(section.take("i", section.one("s"))).tolist()
        section.take("i", section.one("s"))
    return groups


def _block_heads(section: _Section, version: float, what: str) -> Iterator[tuple[int, ...]]:
    """For each block: its entity's dimension and tag, its type, and its length."""
    blocks, total = section.take("s", 4 if version > 4 else 2).tolist()[:2]
    check_count(section.source, total, what)
    for _ in range(blocks):
        first, second, kind = section.take("i", 3).tolist()
        dimension, entity = (first, second) if version > 4 else (second, first)
        if not 0 <= dimension <= 3:
            section.damaged()
        yield dimension, entity, kind, section.one("s")


def _nodes_4(section: _Section, version: float) -> tuple[np.ndarray, Array]:
    parts = [(np.empty(0, dtype=np.int64), np.empty((0, 3)))]
    for dimension, _, parametric, count in _block_heads(section, version, "nodes"):
        doubles = 3 + dimension * bool(parametric)
        if version > 4:
            tags = section.take("s", count)
            parts.append((tags, section.take("d", count * doubles).reshape(-1, doubles)[:, :3]))
        else:
            parts.append(section.records(count, doubles))
    return np.concatenate([tags for tags, _ in parts]), np.vstack([points for _, points in parts])


def _elements_4(
    section: _Section, version: float, groups: dict[int, list[int]]
) -> Iterator[_Block]:
    for _, entity, element, count in _block_heads(section, version, "elements"):
        width = 1 + section.corners(element)
        table = section.take("s" if version > 4 else "i", count * width).reshape(-1, width)
        for group in groups.get(entity, []) if element == _LINE else [0]:
            yield element, np.full(count, group), table[:, 1:]


def _curve_names(data: bytes, source: str) -> dict[int, str]:
    match = re.search(rb"\$PhysicalNames(.*?)\$EndPhysicalNames", data, re.S)
    text = decode(match[1], source) if match else ""
    names = re.findall(r'^[ \t]*1\s+([0-9]{1,18})\s+"(.+)"', text, re.M)
    return {int(number): name for number, name in names}


def _mesh_file(
    tags: np.ndarray, points: Array, blocks: list[_Block], names: dict[int, str], source: str
) -> MeshFile:
    order = np.argsort(tags)
    tags, points = tags[order], points[order]
    if not len(tags) or not np.diff(tags).all():
        refuse(source, "it has no nodes, or two with the same number")
    cells = {kind: [np.empty((0, _CORNERS[kind]), dtype=np.intp)] for kind in (_TRIANGLE, _QUAD)}
    edges = defaultdict(list)
    for element, groups, nodes in blocks:
        indices = np.minimum(np.searchsorted(tags, nodes), len(tags) - 1)
        if len(missing := nodes[tags[indices] != nodes]):
            refuse(source, f"an element refers to node {missing[0]}, which is not listed")
        if element in cells:
            cells[element].append(indices)
        elif element == _LINE:
            for group in np.unique(groups[groups != 0]).tolist():
                edges[names.get(group, str(group))].append(indices[groups == group])
    triangles, quads = (_once(np.vstack(cells[kind])) for kind in (_TRIANGLE, _QUAD))
    boundaries = {name: np.vstack(parts) for name, parts in edges.items()}
    numbers = {str(group): name for group, name in names.items()}
    return MeshFile(points, triangles, quads, boundaries, numbers=numbers)


def _once(cells: np.ndarray) -> np.ndarray:
    """Format 2 repeats a cell for each physical group that it is in."""
    return cells[np.sort(np.unique(cells, axis=0, return_index=True)[1])]
