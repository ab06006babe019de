"""The mesh and its agglomerations, with the patterns of their matrices and factors."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from ..._native import kernels
from ...problem import Array
from .graph import Indices, adjacency, agglomerate, elimination_order, fortran, merged_edges, ranks
from .grid import Grid

_FILL = 4  # levels of fill in the factors of the coarse levels
_MORE_FILL = 80_000  # nodes from which one more level pays on the mesh itself
_COARSEST = 300


class _Fill(NamedTuple):
    """Levels of fill on the mesh itself: for the start, and with fourth differences."""

    rough: int
    wide: int
    #: The level that a neighbour's neighbour counts as.
    far_neighbour: int


# Quads have fewer neighbours than triangles, and need more fill to match them.
_ON_TRIANGLES, _ON_QUADS = _Fill(2, 3, 2), _Fill(3, 2, 0)


class Level:
    """One graph. ``pattern`` and ``filled`` are (cuts, row starts, columns), for the kernels."""

    def __init__(self, n: int, edges: Indices, cuts: Indices, rim: Indices, depth: int) -> None:
        self.size, self.rim, self._finer = n, fortran(rim), len(edges)
        apart = np.flatnonzero(edges[:, 0] != edges[:, 1])
        diagonal = np.repeat(np.arange(n), 2).reshape(n, 2)
        #: The nodes of each entry of the lower pattern.
        self.entries, which = merged_edges(np.vstack([edges[apart], diagonal]))
        start = fortran(np.searchsorted(self.entries[:, 0], np.arange(n + 1)))
        self.pattern = (fortran(cuts), start, fortran(self.entries[:, 1]))
        self.filled = (fortran(cuts), *_fill(start, self.pattern[2], 0, depth))
        self._start, members = _members(which[: len(apart)], len(self.entries))
        turn = np.sign(edges[:, 0] - edges[:, 1])
        self._members = ((apart + 1) * turn[apart])[members - 1].astype(np.int32)

    def links(self, finer: Array) -> Array:
        """For each entry, the sum of the links of the edges that this level was built from."""
        return kernels("euler").sum_links(self._finer, self._start, self._members, finer)


class WideStencil:
    """The mesh's nodes with their neighbours' neighbours, as the fourth differences couple them."""

    def __init__(self, grid: Grid, given: int, depth: int) -> None:
        from scipy import sparse

        n, ends = grid.size, grid.ends
        # Across a seam, they would couple the parts that threads factorise side by side.
        kept = ends.max(axis=1) < grid.cuts[-2]
        numbered = adjacency(n, ends, np.arange(2.0, len(ends) + 2)) + sparse.identity(n)
        graph = sparse.csr_array(numbered).sorted_indices()
        rows, columns = np.repeat(np.arange(n), np.diff(graph.indptr)), graph.indices
        edge = graph.data.astype(np.int32) - 1
        edge *= np.append(False, kept)[edge]
        # A node of the boundary looks only along it, as in the residual.
        inside = np.ones(n, dtype=bool)
        inside[grid.rim] = False
        looks = np.array([inside[rows] | ~inside[columns], inside[columns] | ~inside[rows]])
        laplacian = -1.0 * looks
        laplacian[:, rows == columns] = np.bincount(rows, looks[0]) - 1
        #: What the kernel for the fourth differences takes.
        self.graph = fortran(graph.indptr), fortran(columns), edge, laplacian.astype(np.float32)

        graph.data[:] = 1
        reach = adjacency(n, ends[kept]) @ graph
        # Neighbours outweigh any number of longer paths, and so can be told from them.
        lower = sparse.csr_array(sparse.tril(reach + reach.T + n * graph)).sorted_indices()
        pattern = fortran(lower.indptr), fortran(lower.indices)
        self.filled = (fortran(grid.cuts), *_fill(*pattern, given * (lower.data < n), depth))


class Transfer:
    """Between a level and the next coarser one, whose nodes are groups of its nodes."""

    def __init__(self, group: Indices) -> None:
        self.counts = np.bincount(group)
        self._group = fortran(group)
        self._start, self._members = _members(group, len(self.counts))

    def restrict(self, fine: Array) -> Array:
        return kernels("euler").restrict(self._start, self._members, fine)

    def prolong(self, coarse: Array, fine: Array, factor: float) -> None:
        """Add to ``fine``."""
        kernels("euler").prolong(self._group, factor, coarse, fine)

    def mean(self, fine: Array) -> Array:
        """Of one number at each node."""
        return np.bincount(self._group, fine)[1:] / self.counts


class Hierarchy:
    """Levels from the finest to one so small that it is factorised completely."""

    def __init__(self, grid: Grid, faces: Array) -> None:
        edges, cuts, rim, outlet, n = grid.ends, grid.cuts, grid.rim, grid.outlet, grid.size
        links = faces[: len(edges)]
        self.levels: list[Level] = []
        self.transfers: list[Transfer] = []
        fill = _ON_QUADS if len(edges) < 2.3 * n else _ON_TRIANGLES
        self.stencil = WideStencil(grid, fill.far_neighbour, fill.wide + (n >= _MORE_FILL))
        depth = fill.rough
        while n > _COARSEST:
            self.levels.append(level := Level(n, edges, cuts, rim, depth))
            links = level.links(links)
            group = agglomerate(n, level.entries, links[:, 0])
            n, depth = int(group.max()) + 1, _FILL
            graph, parts = adjacency(n, group[level.entries]), min(grid.parts, 2 ** (n // 4000))
            order, cuts = elimination_order(graph, group[outlet], parts)
            group = ranks(order)[group]
            self.transfers.append(Transfer(group))
            edges, rim, outlet = group[level.entries], group[rim], group[outlet]
            if 2 * n > level.size:  # only a mesh in many pieces stops shrinking
                break
        self.levels.append(Level(n, edges, cuts, rim, _COARSEST))


def _members(group: Indices, groups: int) -> tuple[Indices, Indices]:
    """Where each group starts in a list of all members, and that list."""
    start = np.concatenate([[0], np.cumsum(np.bincount(group, minlength=groups))])
    return fortran(start), fortran(np.argsort(group, kind="stable"))


def _fill(start: Indices, column: Indices, given: Any, depth: int) -> tuple[Indices, Indices]:
    """The pattern of the factors, where the matrix's entries count as fill of a given level."""
    room, levels = 3 * len(column), np.full(len(column), given, dtype=np.int32)
    while True:
        new_start, new_column, used = kernels("euler").fill_pattern(
            room, depth, start, column, levels
        )
        if used >= 0:
            return new_start, new_column[:used].copy()
        room *= 2
