"""The mesh that the flow solver takes, and the measures of its cells."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...files.memory import available, require_memory
from ...problem import Array

Indices = NDArray[np.int32]

MOST_NODES = 20_000_000
_BYTES_PER_NODE = 8500  # in a gradient


@dataclass(frozen=True, eq=False, repr=False)
class Mesh:
    """Counter-clockwise cells; each boundary edge has the fluid on its left. Zero-based."""

    points: Array  # (N, 2)
    triangles: Indices  # (T, 3)
    quads: Indices  # (Q, 4)
    wall: Indices  # (W, 2)
    far: Indices  # (B, 2)
    chord: float
    moment_center: Array  # (2,)
    name: str
    notes: tuple[str, ...] = ()  # what was changed or inferred on the way from the source
    unloaded: int = 0  # the last so many wall edges are those whose forces do not count
    alpha_offset: float = 0.0  # degrees that the file adds to every angle of attack
    former: Mesh | None = None  # what release 0.1.0 made of the same source, if that differs

    @property
    def loaded_wall(self) -> Indices:
        return self.wall[: len(self.wall) - self.unloaded]

    def __repr__(self) -> str:
        return (
            f"<Mesh {self.name!r}: {len(self.points)} nodes, {len(self.triangles)} triangles, "
            f"{len(self.quads)} quads, {len(self.wall)} wall edges>"
        )


def has_room(nodes: int) -> bool:
    return _BYTES_PER_NODE * nodes <= available()


def require_room(nodes: int, name: str) -> None:
    """Refuse a mesh that could be read, but not solved."""
    work = f"A flow on the {nodes:,} nodes of {name}"
    require_memory(_BYTES_PER_NODE * nodes, work, "Use a coarser mesh")


def signed_areas(points: Array, cells: Indices) -> Array:
    """The areas of triangles or quads, negative where they run clockwise."""
    # Half the cross product of the diagonals; a triangle is a quad with its first corner twice.
    first = points[cells[:, 2]] - points[cells[:, 0]]
    second = points[cells[:, 3 % cells.shape[1]]] - points[cells[:, 1]]
    return 0.5 * (first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0])


def inverted_cells(points: Array, triangles: Indices, quads: Indices) -> Array:
    """The centres of the cells that are flat, inside out or twisted."""
    flat = ~(signed_areas(points, triangles) > 0)
    # One reflex corner is allowed: the quads at a cusp have a straight angle to begin with.
    corners = [signed_areas(points, np.roll(quads, -k, axis=1)[:, :3]) > 0 for k in range(4)]
    twisted = ~((corners[0] & corners[2]) | (corners[1] & corners[3]))
    return np.vstack([points[triangles[flat]].mean(axis=1), points[quads[twisted]].mean(axis=1)])


def chains(edges: Indices) -> list[Indices]:
    """Directed edges joined into runs of nodes. A closed run ends with its first node."""
    following = dict(edges.tolist())
    runs = []
    for start in [*sorted(following.keys() - following.values()), *sorted(following)]:
        run = [start]
        while run[-1] in following:
            run.append(following.pop(run[-1]))
        if len(run) > 1:
            runs.append(np.array(run, dtype=np.int32))
    return runs


def enclosed_area(outline: Array) -> float:
    """The area inside a polygon, negative if it runs clockwise."""
    x, y = (outline - outline[0]).T
    return 0.5 * float(x @ np.roll(y, -1) - y @ np.roll(x, -1))


def bodies(points: Array, edges: Indices) -> list[Indices]:
    """The closed runs of boundary edges that have the fluid outside."""
    return [run for run in chains(edges) if run[0] == run[-1] and enclosed_area(points[run]) < 0]


def place(point: Array) -> str:
    """A position, for a message."""
    return f"({point[0]:.4g}, {point[1]:.4g})"
