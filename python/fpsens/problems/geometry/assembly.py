"""Check the cells that a mesh file lists, orient them, and make a mesh of them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NoReturn

import numpy as np

from ...errors import InputError
from ...problem import Array
from .boundaries import Roles, split_boundary
from .mesh import MOST_NODES, Indices, Mesh, bodies, inverted_cells, place, signed_areas

CHORD_NOTE = "Forces refer to a chord of"


@dataclass
class MeshFile:
    """What a reader found: zero-based, in any orientation, and not yet checked."""

    points: Array  # (N, 2), or (N, 3) in a plane
    triangles: np.ndarray
    quads: np.ndarray
    boundaries: dict[str, np.ndarray]  # name: (edges, 2)
    notes: list[str] = field(default_factory=list)
    numbers: dict[str, str] = field(default_factory=dict)  # a boundary's number: its name
    alpha_offset: float = 0.0


def refuse(source: str, cause: str, remedy: str = "Export the mesh again") -> NoReturn:
    raise InputError(f"Cannot use the mesh {source}: {cause}. {remedy}.")


def refuse_3d(source: str, sign: str) -> NoReturn:
    refuse(source, f"it is 3D ({sign})", "Give a 2D mesh of triangles or quads")


def check_count(source: str, count: int, what: str) -> int:
    """Refuse a count that a file announces, before anything of that size is read."""
    most = MOST_NODES if what == "nodes" else 2 * MOST_NODES
    if count > most:
        refuse(source, f"it announces {count:,} {what} and the limit is {most:,}", "Coarsen it")
    return count


def assemble(found: MeshFile, source: str, roles: Roles) -> Mesh:
    """The mesh of a file's contents."""
    notes = list(found.notes)
    _check_numbers(found, source)
    used = np.zeros(len(found.points), dtype=bool)
    used[found.triangles] = used[found.quads] = True
    if not used.all():
        notes.append(f"Dropped {np.sum(~used)} node(s) that belong to no cell.")
    renumbered = np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)
    points = _in_plane(found.points[used], source)
    triangles, quads = _oriented(points, renumbered[found.triangles], renumbered[found.quads])
    inverted = inverted_cells(points, triangles, quads)
    if len(inverted):
        _refuse_inverted(source, inverted[0])
    edges = _boundary_edges(points, triangles, quads, source)
    named = {name: renumbered[pairs] for name, pairs in found.boundaries.items()}
    loaded, unloaded, far, inferred = split_boundary(
        points, edges, named, found.numbers, source, roles
    )
    wall = np.vstack([loaded, unloaded])
    body = points[np.concatenate(bodies(points, wall) or [wall.ravel()])]
    nose, tail = (body[body[:, 0] == x].mean(axis=0) for x in (body[:, 0].min(), body[:, 0].max()))
    chord = float(tail[0] - nose[0])
    if chord <= 0:
        refuse(source, "its walls have no length along x", "Lay the chord along the x axis")
    if abs(chord - 1) > 0.005:
        notes.append(f"{CHORD_NOTE} {chord:.6g}, the length of the walls along x.")
    center = 0.75 * nose + 0.25 * tail
    told = (*notes, *inferred), len(unloaded), found.alpha_offset
    mesh = Mesh(points, triangles, quads, wall, far, chord, center, source, *told)
    if not (mesh.unloaded or mesh.alpha_offset):
        return mesh
    keys = np.array([len(points), 1], np.int64)
    as_found = edges[np.isin(edges @ keys, wall @ keys)]
    return replace(mesh, former=replace(mesh, wall=as_found, unloaded=0, alpha_offset=0.0))


def _check_numbers(found: MeshFile, source: str) -> None:
    if not len(found.triangles) + len(found.quads):
        refuse(source, "it has no triangles or quads", "Mesh the surface, and save its cells too")
    for cells in (found.triangles, found.quads, *found.boundaries.values()):
        missing = cells[(cells < 0) | (cells >= len(found.points))]
        if len(missing):
            refuse(source, f"it refers to node {missing[0]} but has {len(found.points)} nodes")
    sound = (abs(found.points) < 1e100).all(axis=1)
    if not sound.all():
        refuse(source, f"node {np.argmin(sound)}, counted from 0, is not at a finite place")


def _in_plane(points: Array, source: str) -> Array:
    """Drop a coordinate that is the same everywhere."""
    if points.shape[1] == 3:
        extent = np.ptp(points, axis=0)
        flat = [axis for axis in (2, 1) if extent[axis] <= 1e-9 * extent.max()]
        if not flat:
            refuse_3d(source, "its nodes do not lie in the x-y or the x-z plane")
        points = np.delete(points, flat[0], axis=1)
    return np.ascontiguousarray(points, dtype=np.float64)


def _oriented(points: Array, triangles: Indices, quads: Indices) -> tuple[Indices, Indices]:
    # Some writers give a triangle as a quad with one corner twice.
    repeated = quads == np.roll(quads, 1, axis=1)
    collapsed = repeated.sum(axis=1) == 1
    triangles = np.vstack([triangles, quads[collapsed][~repeated[collapsed]].reshape(-1, 3)])
    quads = quads[~collapsed]
    for cells in (triangles, quads):
        clockwise = signed_areas(points, cells) < 0
        cells[clockwise] = cells[clockwise, ::-1]
    return triangles, quads


def _boundary_edges(points: Array, triangles: Indices, quads: Indices, source: str) -> Indices:
    """The edges with a cell on one side only, which is their left."""
    edges = np.vstack(
        [np.stack([c, np.roll(c, -1, axis=1)], axis=-1).reshape(-1, 2) for c in (triangles, quads)]
    )
    low, high = np.sort(edges, axis=1).astype(np.int64).T
    keys = 2 * (low * len(points) + high) + (edges[:, 0] == low)
    order = np.argsort(keys)
    keys, edges = keys[order], edges[order]
    # All cells now run counter-clockwise, so one that was folded over its neighbour shares
    # an edge with it in the same direction.
    twice = np.flatnonzero(np.diff(keys) == 0)
    if len(twice):
        _refuse_inverted(source, points[edges[twice[0]]].mean(axis=0))
    shared = np.diff(keys // 2) == 0
    boundary = edges[~(np.append(shared, False) | np.append(False, shared))]
    visits = np.bincount(boundary[:, 0])
    if visits.max() > 1:
        pinch = place(points[np.argmax(visits)])
        refuse(
            source, f"its boundary touches itself at {pinch}, as it does where cells are missing"
        )
    return boundary


def _refuse_inverted(source: str, point: Array) -> NoReturn:
    refuse(
        source,
        f"a cell near {place(point)} is inverted, has no area or overlaps its neighbour",
        "Mend or remake the mesh there",
    )
