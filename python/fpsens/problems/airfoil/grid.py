"""A mesh as the kernels take it: renumbered nodes, edges in patches, and dual faces."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._native import kernels
from ...problem import Array
from ..geometry import Mesh
from .graph import (
    Indices,
    adjacency,
    compact_pieces,
    elimination_order,
    fortran,
    merged_edges,
    ranks,
)

# The coefficient of the second differences between nodes with six neighbours.
_AT_SHOCK = 1.5
# The part of it that stays beside the viscosity of smooth shocks, whose drag that makes up for.
_BESIDE_VISCOSITY = 0.4
_SLIVER_AT_SHOCK, _SLIVER_EVERYWHERE = 15.0, 0.06
_WIDEST_SLIVER = 0.01  # chords
# A patch's work space stays in the cache, and its halo is a small part of it.
_PATCH_NODES = 6000


class Settings(NamedTuple):
    """What the user chooses beside the mesh."""

    #: The reference length and point of the forces.
    chord: float
    moment_center: Array
    smooth_shocks: bool


class Grid:
    """What no design changes. Nodes are numbered in the order in which P eliminates them."""

    def __init__(self, mesh: Mesh, settings: Settings, two_parts: int) -> None:
        """From ``two_parts`` nodes on, P is split for threads."""
        self.settings = settings
        self.size = n = len(mesh.points)
        rim = np.vstack([mesh.wall, mesh.far])
        sides, cells = _cell_sides(mesh, rim)
        outlet = int(rim.flat[np.argmax(mesh.points[rim.ravel(), 0])])
        #: For threads. It depends on the size alone, so that results do not depend on them.
        self.parts = 1 + 1 * (n >= two_parts) + 2 * (n >= 80_000) + 4 * (n >= 320_000)
        #: The mesh's number of each of our nodes, and ours of each of the mesh's.
        self.order, self.cuts = elimination_order(adjacency(n, sides), outlet, self.parts)
        self.rank = ranks(self.order)
        self.outlet = int(self.rank[outlet])
        #: The node of each boundary face, the wall's first.
        self.rim = self.rank[rim].ravel()
        self.wall_faces, self.loaded_faces = mesh.wall.size, mesh.loaded_wall.size

        sides = self.rank[sides]
        ends, which = merged_edges(sides)
        beside = np.empty_like(ends)
        beside[which, (sides[:, 0] < sides[:, 1]).astype(int)] = cells
        home = compact_pieces(adjacency(n, ends), _PATCH_NODES)
        by_patch = np.argsort(home[ends[:, 0]], kind="stable")
        #: The nodes of each edge, the higher first.
        self.ends = ends[by_patch]
        self.degree = np.bincount(ends.ravel(), minlength=n).astype(float)
        self.inward = _inward(self.ends, self.rim, n)
        # The metrics read the points in the mesh's own numbering.
        corners, share = _corners(mesh, rim)
        pivot = settings.moment_center
        self._cells = (n, fortran(corners), share, fortran(beside[by_patch]), fortran(rim), pivot)
        self.weight = self._dissipation_weights(mesh)
        self.edges = (fortran(self.ends), fortran(self.inward), self.degree, self.weight)
        self.patches = self._cut_patches(home)

    def faces(self, points: Array, dpoints: Array | None = None) -> Array:
        """A row for each edge, then for each boundary face; or their tangent along dpoints."""
        given = points[None] if dpoints is None else np.array([points, dpoints])
        return kernels("euler").move_faces(*self._cells, given)

    def pull(self, faces_bar: Array, points: Array, dpoints: Array | None = None) -> Array:
        """The adjoint of the points from that of the faces, or else that adjoint's tangent.

        faces_bar, which is used up, stacks the faces' adjoint and, with dpoints, its tangent.
        """
        given = points[None] if dpoints is None else np.array([points, dpoints])
        return kernels("euler").pull_faces(*self._cells, given, faces_bar)

    def _dissipation_weights(self, mesh: Mesh) -> Array:
        """Of the second differences of each edge: at a shock, and everywhere.

        Both rise across the slivers of a mesh made for viscous flow. First order costs no accuracy
        there, and without it their shear is all but undetermined and separates behind a shock.
        """
        first, second = mesh.points[self.order[self.ends.T]]
        width = np.hypot(*(first - second).T)
        aspect = self.faces(mesh.points)[: len(self.ends), 0] / width
        aspect[width > _WIDEST_SLIVER * mesh.chord] = 1
        at_shock = _AT_SHOCK * (1.5 / self.degree[self.ends]).sum(axis=1)
        plain = _BESIDE_VISCOSITY if self.settings.smooth_shocks else 1.0
        at_shock *= plain + _SLIVER_AT_SHOCK * np.maximum(1 - 3 / aspect, 0)
        return np.column_stack([at_shock, _SLIVER_EVERYWHERE * np.maximum(1 - 8 / aspect, 0)])

    def _cut_patches(self, home: Indices) -> tuple[Indices | Array, ...]:
        """The table and the lists that the sweep over patches takes."""
        from scipy import sparse

        n, count = self.size, len(self.ends)
        touching = sparse.csr_array(
            (np.ones(2 * count, dtype=bool), (self.ends.ravel(), np.repeat(np.arange(count), 2))),
            shape=(n, count),
        )
        bounds = np.arange(home.max() + 2)
        first_edge = np.searchsorted(home[self.ends[:, 0]], bounds)
        by_home = np.argsort(home, kind="stable")
        first_node = np.searchsorted(home[by_home], bounds)
        local = np.empty(n, dtype=np.int32)
        sizes, nodes, ends, inward = [[0] * 5], [], [], []
        for p in bounds[:-1]:
            own = by_home[first_node[p] : first_node[p + 1]]
            begin, end = first_edge[p : p + 2]
            # A flux needs the whole Laplacian at both of its nodes.
            needy = np.unique(self.ends[begin:end])
            extra = touching[needy].indices
            extra = np.unique(extra[(extra < begin) | (extra >= end)])
            pairs = np.vstack([self.ends[begin:end], self.ends[extra]])
            halo = np.unique(pairs[home[pairs] != p])
            nodes.append(np.concatenate([own, halo]))
            local[nodes[-1]] = np.arange(len(nodes[-1]))
            ends.append(local[pairs])
            inward.append(local[self.inward[np.isin(self.inward[:, 0], needy)]])
            sizes.append([len(nodes[-1]), len(pairs), len(inward[-1]), end - begin, len(halo)])
        lists = [fortran(np.concatenate(parts)) for parts in (nodes, ends, inward)]
        table = np.cumsum(sizes, axis=0, dtype=np.int32)
        return (table, *lists, self.degree[lists[0] - 1], self.weight)


def _cell_sides(mesh: Mesh, rim: Indices) -> tuple[Indices, Indices]:
    """Every directed side and the cell on its left. A boundary edge is a cell of its own."""
    shapes = (mesh.triangles, mesh.quads)
    sides = [np.stack([c, np.roll(c, -1, axis=1)], axis=-1).reshape(-1, 2) for c in shapes]
    counts = np.repeat([3, 4, 1], [*map(len, shapes), len(rim)])
    return np.vstack([*sides, rim[:, ::-1]]), np.repeat(np.arange(len(counts)), counts)


def _corners(mesh: Mesh, rim: Indices) -> tuple[Indices, Array]:
    """Four corners for each cell of `_cell_sides`, and their shares in its centre."""
    groups = (mesh.triangles[:, [0, 1, 2, 0]], mesh.quads, rim[:, [0, 1, 0, 0]])
    shares = [[1 / 3, 1 / 3, 1 / 3, 0], [0.25] * 4, [0.5, 0.5, 0, 0]]
    return np.vstack(groups), np.repeat(shares, list(map(len, groups)), axis=0)


def _inward(ends: Indices, rim: Indices, n: int) -> Indices:
    """The edges from a node on the boundary to one that is not."""
    on_rim = np.zeros(n, dtype=bool)
    on_rim[rim] = True
    leaving = ends[on_rim[ends[:, 0]] != on_rim[ends[:, 1]]]
    return np.where(on_rim[leaving[:, :1]], leaving, leaving[:, ::-1])
