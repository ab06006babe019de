"""Cut every cell of a mesh into four, with the new nodes of the wall on a smooth curve."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from ...problem import Array
from .mesh import Indices, Mesh, chains, inverted_cells

# A node is a corner if the wall turns there by this much, in radians; or by the second, where
# that is this many times the turn at either neighbour.
_CORNER, _KINK, _SUDDEN = 2.0, 0.1, 8.0
# Edges of the wall among which the nearest to a node is sought.
_CANDIDATES = 6


def refined(mesh: Mesh, points: Array) -> tuple[Mesh, Any]:
    """The finer mesh for nodes at ``points``, and the matrix that interpolates nodal values."""
    from scipy import sparse

    n, triangles, quads = len(points), mesh.triangles, mesh.quads
    keys = np.unique(np.concatenate([_keys(_sides(c), n).ravel() for c in (triangles, quads)]))

    def middles(pairs: Indices) -> Indices:
        return (n + np.searchsorted(keys, _keys(pairs, n))).astype(np.int32)

    def halved(edges: Indices) -> Indices:
        middle = middles(edges)
        return np.column_stack([edges[:, 0], middle, middle, edges[:, 1]]).reshape(-1, 2)

    def means(groups: np.ndarray) -> Any:
        count, width = groups.shape
        rows = np.full(groups.size, 1 / width), groups.ravel(), width * np.arange(count + 1)
        return sparse.csr_array(rows, shape=(count, n))

    parents = np.arange(n)[:, None], np.column_stack(np.divmod(keys, n)), quads
    interpolation = sparse.vstack([means(groups) for groups in parents], format="csr")
    after = middles(_sides(triangles))
    corners = np.stack([triangles, after, np.roll(after, 1, axis=1)], axis=-1)
    new_triangles = np.vstack([corners.reshape(-1, 3), after])
    after = middles(_sides(quads))
    centres = n + len(keys) + np.arange(quads.size, dtype=np.int32).reshape(-1, 4) // 4
    new_quads = np.stack([quads, after, centres, np.roll(after, 1, axis=1)], axis=-1).reshape(-1, 4)
    finer = replace(
        mesh,
        points=interpolation @ points,
        triangles=new_triangles,
        quads=new_quads,
        wall=halved(mesh.wall),
        far=halved(mesh.far),
        unloaded=2 * mesh.unloaded,
    )
    return replace(finer, points=_curved(finer, points, mesh.wall)), interpolation


def _sides(cells: Indices) -> Indices:
    return np.stack([cells, np.roll(cells, -1, axis=1)], axis=-1)


def _keys(pairs: Indices, n: int) -> np.ndarray:
    return pairs.min(axis=-1).astype(np.int64) * n + pairs.max(axis=-1)


def _curved(finer: Mesh, points: Array, wall: Indices) -> Array:
    """Each edge of the wall bulges to a parabola. Nodes near it follow, as thin cells need."""
    from scipy.spatial import KDTree

    z = points @ [1, 1j]
    runs = [z[run] for run in chains(wall)]
    starts = np.concatenate([run[:-1] for run in runs])
    steps = np.concatenate([np.diff(run) for run in runs])
    bulges = np.concatenate([_bulges(run) for run in runs])
    middles = starts + steps / 2
    tree = KDTree(np.column_stack([middles.real, middles.imag]))
    near = tree.query(finer.points, k=list(range(1, min(_CANDIDATES, len(steps)) + 1)))[1]
    nodes = finer.points @ [1, 1j]
    # Along each edge from 0 to 1, and away from it into the fluid, in its own length.
    local = (nodes[:, None] - starts[near]) / steps[near]
    along = local.real.clip(0, 1)
    away = np.where(local.imag > -1e-6, abs(local - along), 1e6)
    best = np.arange(len(near)), np.argmin(away * abs(steps[near]), axis=1)
    edge, along = near[best], along[best]
    share = 4 * along * (1 - along) * np.exp(-(away[best] ** 2))
    for _ in range(4):
        moved = nodes + share * 1j * steps[edge] * bulges[edge]
        curved = np.column_stack([moved.real, moved.imag])
        if not len(inverted := inverted_cells(curved, finer.triangles, finer.quads)):
            return curved
        bulges[tree.query(inverted, k=min(3, len(steps)))[1]] = 0
    return finer.points


def _bulges(run: np.ndarray) -> Array:
    """How far left of its middle the curve passes each edge of a run, in the edge's length."""
    steps = np.diff(run)
    before = np.roll(steps, 1)
    turn = np.angle(steps / before)  # at the start of each edge
    beside = np.maximum(abs(np.roll(turn, 1)), abs(np.roll(turn, -1)))
    smooth = (abs(turn) < _CORNER) & ((abs(turn) < _KINK) | (abs(turn) < _SUDDEN * beside))
    smooth[0] &= run[0] == run[-1]
    curvature = smooth * 2 * turn / (abs(steps) + abs(before))
    ends = smooth.astype(int) + np.roll(smooth, -1)
    return -(curvature + np.roll(curvature, -1)) / np.maximum(ends, 1) * abs(steps) / 8
