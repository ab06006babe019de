"""Read planar Plot3D grids: text, Fortran records or plain binary, in one block or several.

The format does not describe itself, so each layout is tried until one accounts for the file.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from itertools import product
from typing import NoReturn

import numpy as np

from ...files.text import stream_of_numbers
from ...problem import Array
from .assembly import MeshFile, check_count, refuse, refuse_3d
from .mesh import MOST_NODES, require_room

SUFFIXES = (".x", ".g", ".grd", ".p2d", ".p3d", ".p2dfmt", ".p3dfmt", ".plot3d", ".fmt", ".ufmt")
_MOST_BLOCKS = 1000
_COINCIDENT = 1e-4  # of the shortest edge at a node
_WHOLE_NUMBERS = re.compile(r"(?:[\s,]*[0-9]{1,12}(?=[\s,])){2,3001}")

_Sizes = list[tuple[int, ...]]


def has_plot3d_header(text: str) -> bool:
    return bool(_text_headers(text))


def read_plot3d_text(text: str, source: str) -> MeshFile:
    def complain(index: int, word: str) -> NoReturn:
        refuse(source, f"line {index + 1} has {word!r:.40} in place of a number")

    headers = _text_headers(text)
    if not headers:
        refuse(source, "it does not start with the sizes of a Plot3D grid")
    _check_sizes(headers[0][1], source)
    # Repeat counts let a short file stand for any number of nodes.
    nodes = min(max(_nodes(sizes) for _, sizes in headers), MOST_NODES)
    if "*" in text:
        require_room(_nodes(headers[0][1]), source)
    numbers = stream_of_numbers(text, complain, repeats=4 * nodes)
    for (skip, sizes), blanks in product(headers, (0, 1)):
        if len(numbers) - skip == _nodes(sizes) * (len(sizes[0]) + blanks):
            _check_sizes(sizes, source)
            data = numbers[skip:].tobytes()
            return _join(_blocks(data, sizes, "f8", "f8" if blanks else None, source), source)
    skip, sizes = headers[0]
    wanted, found = _nodes(sizes) * len(sizes[0]), len(numbers) - skip
    cause = f"its Plot3D header announces {wanted:,} coordinates and {found:,} follow"
    refuse(source, f"{cause}, so it is truncated or damaged")


def read_plot3d_binary(data: bytes, source: str) -> MeshFile | None:
    """None if no layout fits."""
    for order in "<>":
        for payload in filter(None, (_without_record_marks(data, order), data)):
            start = np.frombuffer(payload, f"{order}i4", min(len(payload) // 4, 3001)).tolist()
            for (skip, sizes), real, blanks in product(_headers(start), (8, 4), (0, 4)):
                if len(payload) - 4 * skip == _nodes(sizes) * (len(sizes[0]) * real + blanks):
                    _check_sizes(sizes, source)
                    kinds = f"{order}f{real}", f"{order}i4" if blanks else None
                    return _join(_blocks(payload[4 * skip :], sizes, *kinds, source), source)
    return None


def _without_record_marks(data: bytes, order: str) -> bytes | None:
    """Fortran writes a record's length before and after it."""
    records: list[bytes] = []
    at = 0
    while at < len(data) and len(records) < 4 * _MOST_BLOCKS:
        mark = data[at : at + 4]
        end = at + 4 + int.from_bytes(mark, "little" if order == "<" else "big")
        if data[end : end + 4] != mark:
            return None
        records.append(data[at + 4 : end])
        at = end + 4
    return b"".join(records)


def _headers(start: list[int]) -> Iterator[tuple[int, _Sizes]]:
    """Each reading of the first integers: how many of them it takes, and the blocks' sizes."""
    for counted, dimensions in product((1, 0), (3, 2)):
        blocks = start[0] if counted and start else 1
        length = counted + blocks * dimensions
        if 1 <= blocks <= _MOST_BLOCKS and len(start) >= length and min(start[:length]) > 0:
            sizes = [tuple(start[k : k + dimensions]) for k in range(counted, length, dimensions)]
            if all(sum(n > 1 for n in size) >= 2 for size in sizes):
                yield length, sizes


def _text_headers(text: str) -> list[tuple[int, _Sizes]]:
    """As `_headers`; those that end with a line are likelier, and come first."""
    match = _WHOLE_NUMBERS.match(text[:100_000])
    lines = [line.replace(",", " ").split() for line in match[0].split("\n")] if match else []
    ends = np.cumsum([len(line) for line in lines]).tolist()
    headers = _headers([int(word) for line in lines for word in line])
    return sorted(headers, key=lambda header: header[0] not in ends)


def _nodes(sizes: _Sizes) -> int:
    return sum(map(math.prod, sizes))


def _check_sizes(sizes: _Sizes, source: str) -> None:
    for size in sizes:
        if len(size) == 3 and min(size) > 1:
            refuse_3d(source, f"a block has {' x '.join(map(str, size))} nodes")
    check_count(source, _nodes(sizes), "nodes")


def _blocks(data: bytes, sizes: _Sizes, real: str, blank: str | None, source: str) -> list[Array]:
    """The nodes of each block, indexed by j, i and the coordinate."""
    blocks, at = [], 0
    for size in sizes:
        count = math.prod(size)
        values = np.frombuffer(data, real, count * len(size), at)
        at += values.nbytes
        if blank:
            flags = np.frombuffer(data, blank, count, at)
            at += flags.nbytes
            if not flags.all():
                refuse(source, "it has blanked nodes", "Give a grid whose blocks do not overlap")
        if not (np.isfinite(values).all() and float(abs(values).max()) < 1e100):
            refuse(source, "some of its coordinates are not finite")
        shape = [n for n in size[::-1] if n > 1]
        blocks.append(np.moveaxis(values.astype(np.float64).reshape(-1, *shape), 0, -1))
    return blocks


def _join(blocks: list[Array], source: str) -> MeshFile:
    """Quads from the blocks, with the nodes that coincide along their sides made one."""
    notes = []
    if len(blocks) == 1 and (closed := _closed(blocks[0])) is not None:
        blocks = [closed]
        notes.append("Closed the O-grid, whose last grid line does not repeat its first.")
    points = np.vstack([block.reshape(-1, block.shape[-1]) for block in blocks])
    quads, sides, start = [], {}, 0
    for count, block in enumerate(blocks, 1):
        node = start + np.arange(block[..., 0].size).reshape(block.shape[:2])
        start += node.size
        corners = [node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]]
        quads.append(np.stack(corners, axis=-1).reshape(-1, 4))
        lines = {"imin": node[:, 0], "imax": node[:, -1], "jmin": node[0], "jmax": node[-1]}
        for name, line in lines.items():
            sides[name if len(blocks) == 1 else f"{count}-{name}"] = np.c_[line[:-1], line[1:]]
    kept, new = np.unique(_twins(points, np.vstack([*sides.values()])), return_inverse=True)
    # The sides of several blocks say nothing of use; the loops that they form are named instead.
    boundaries = {name: new[edges] for name, edges in sides.items() if len(blocks) == 1}
    return MeshFile(points[kept], np.empty((0, 3), int), new[np.vstack(quads)], boundaries, notes)


def _closed(block: Array) -> Array | None:
    """The block with its first line repeated at the end, if one cell is missing to an O."""
    for axis in (0, 1):
        lines = np.moveaxis(block, axis, 0)
        gap, step = (np.linalg.norm(lines[0] - lines[k], axis=-1) for k in (-1, 1))
        if len(lines) > 8 and ((0.1 * step < gap) & (gap < 3 * step)).all():
            return np.concatenate([block, block.take([0], axis=axis)], axis=axis)
    return None


def _twins(points: Array, edges: np.ndarray) -> np.ndarray:
    """For each node, the first node at its place among the ends of ``edges``."""
    from scipy.spatial import KDTree

    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    shortest = np.full(len(points), lengths.max())
    np.minimum.at(shortest, edges, lengths[:, None])
    nodes = np.unique(edges)
    distances, near = KDTree(points[nodes]).query(points[nodes], k=min(8, len(nodes)))
    same = distances <= _COINCIDENT * shortest[nodes, None]
    first = np.arange(len(points))
    first[nodes] = np.where(same, nodes[near], nodes[:, None]).min(axis=1)
    return first
