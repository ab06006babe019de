"""One multigrid cycle on an approximate Jacobian, smoothed by incomplete factors."""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._native import kernels
from ...problem import Array
from .levels import Hierarchy, Level, WideStencil
from .scheme import Scheme

# The dissipation of P over the residual's. A shock's grows faster than its jump. Second
# differences stand in for fourth, and must exceed half of the Laplacian's largest eigenvalue.
_SHOCK_GAIN, _SMOOTH_GAIN, _VISCOUS_GAIN = 2.0, 5.3, 1.5
# What stays of those second differences beside the fourth, to keep incomplete factors stable.
_SMOOTH_REST = 0.3
# The smoother overshoots where the flow is slower than about this Mach number, unless its diagonal
# gains this much more.
_SLOW, _SLOW_BOOST = 0.17, 0.11
# Piecewise constant corrections overshoot near stagnation points.
_COARSE_WEIGHT = 0.85
# From this many nodes on, a second smoothing after the correction saves more than it costs.
_SMOOTH_TWICE = 20_000
# It also mends that overshoot. The correction may then weigh more, and have less dissipation.
_BOLD_WEIGHT, _BOLD_DISSIPATION = 1.1, 0.7
# Unstable factors are made again with this much more on the diagonal. They are stable if no run of
# so many nodes is left with this many times its residual; sound ones leave up to 8 on long cells.
_MORE_BOOST = 0.0, 0.02, 0.06
_REGION, _MOST_LEFT = 500, 20.0
FORWARD, TRANSPOSED = 1, 2


class Padding(NamedTuple):
    """What makes a cycle gentler than the Jacobian alone would."""

    #: Added to the dissipation of every edge.
    dissipation: float
    #: One over the CFL number, at each node.
    inertia: Array
    #: Added to the diagonal of the smoother only, relative to that diagonal.
    boost: float
    #: The part of the finest level's fourth differences for which no second ones stand in.
    #: None also gives that level factors with little fill.
    fourth: float | None


class Cycle:
    """A fixed linear map. Nothing in it changes once it is built."""

    def __init__(self, scheme: Scheme, hierarchy: Hierarchy, z: Array, padding: Padding) -> None:
        self._transfers = hierarchy.transfers
        viscous = _VISCOUS_GAIN * scheme.grid.settings.smooth_shocks
        gains = (_SHOCK_GAIN, _SMOOTH_GAIN, padding.dissipation, viscous)
        links = kernels("euler").edge_links(*scheme.grid.edges, scheme.edge_faces, gains, z)
        stencil = None if padding.fourth is None else hierarchy.stencil
        self._twice = bool(padding.fourth) and scheme.grid.size >= _SMOOTH_TWICE
        self._systems: list[_System] = []
        for level, transfer in zip(hierarchy.levels, [*self._transfers, None], strict=True):
            links = level.links(links)
            padding = padding if transfer else padding._replace(boost=0.0)
            build = partial(_System, scheme, level, stencil, links, z)
            self._systems.append(_stable(build, padding) if stencil else build(padding))
            if transfer:
                z = (transfer.restrict(z).reshape(-1, 4) / transfer.counts[:, None]).ravel()
                # The same time step crosses fewer of the larger cells.
                inertia = transfer.mean(padding.inertia) * np.sqrt(transfer.counts)
                if self._twice and stencil:
                    links[:, 3] *= _BOLD_DISSIPATION
                padding, stencil = padding._replace(inertia=inertia), None

    def apply(self, b: Array, side: int, depth: int = 0) -> Array:
        """Smooth, then correct from the next level; the transpose takes the steps in reverse."""
        system = self._systems[depth]
        if depth == len(self._transfers):
            return system.smooth(side, b)
        transfer = self._transfers[depth]
        if side == FORWARD or self._twice:
            x = system.smooth(side, b)
            rest = system.remainder(side, b, x)
        else:
            x, rest = np.zeros(len(b)), b
        coarse = self._coarse_solve(transfer.restrict(rest), side, depth + 1)
        transfer.prolong(coarse, x, _BOLD_WEIGHT if self._twice else _COARSE_WEIGHT)
        if side == TRANSPOSED or self._twice:
            x += system.smooth(side, system.remainder(side, b, x))
        return x

    def _coarse_solve(self, b: Array, side: int, depth: int) -> Array:
        """Two visits make a W-cycle, without which the circulation lags on fine meshes."""
        x = self.apply(b, side, depth)
        if depth < len(self._transfers) - 1:
            x += self.apply(self._systems[depth].remainder(side, b, x), side, depth)
        return x


class _System:
    """A level's matrix and its incomplete factors; with fourth differences, given a stencil."""

    def __init__(
        self,
        scheme: Scheme,
        level: Level,
        stencil: WideStencil | None,
        links: Array,
        z: Array,
        padding: Padding,
    ) -> None:
        euler, self._size = kernels("euler"), level.size
        blocks = _aligned(32 * len(links), np.float32).reshape(2, -1, 16)
        boundary = (level.rim, scheme.stream, scheme.rim_faces)
        euler.assemble(
            scheme.grid.wall_faces, *level.pattern, *boundary, links, padding.inertia, z, blocks
        )
        filled = (stencil or level).filled
        scalars, enthalpy = np.empty((0, 2), np.float32), np.empty((0, 4), np.float32)
        self._fourth: tuple[Any, ...] = ()
        if stencil and padding.fourth:
            start, column, _, laplacian = stencil.graph
            shift = _SMOOTH_GAIN - _SMOOTH_REST
            scalars, enthalpy, damping = euler.fourth_differences(
                *stencil.graph, *filled[1:], scheme.edge_faces, padding.fourth, shift, z
            )
            self._fourth = start, column, laplacian, shift, enthalpy, damping
        matrix, factors = (
            _aligned(16 * len(pattern[2]), np.int32).reshape(2, -1, 8)
            for pattern in (level.pattern, filled)
        )
        square = (z[1::4] ** 2 + z[2::4] ** 2) / z[::4] ** 2
        slow = bool(padding.boost) * _SLOW_BOOST * _SLOW**2 / (_SLOW**2 + square)
        given = (1 + padding.boost + slow).astype(np.float32), blocks, scalars, enthalpy
        euler.factorise(*level.pattern, *filled[1:], *given, matrix, factors)
        self._matrix, self._factors = (*level.pattern, matrix), (*filled, factors)

    def smooth(self, side: int, b: Array) -> Array:
        work, x = _aligned(len(b), np.float64), _aligned(len(b), np.float64)
        kernels("euler").solve(side, *self._factors, b, work, x)
        return x

    def remainder(self, side: int, b: Array, x: Array) -> Array:
        r = _aligned(len(b), np.float64)
        kernels("euler").subtract_product(side, *self._matrix, b, x, r)
        if self._fourth:
            kernels("euler").subtract_fourth(side, *self._fourth, x, r)
        return r

    def is_stable(self) -> bool:
        """Whether smoothing keeps a rough residual within bounds, in every region."""
        b = np.random.default_rng(0).uniform(-1, 1, 4 * self._size)
        left = self.remainder(FORWARD, b, self.smooth(FORWARD, b))
        regions = np.arange(0, len(b), 4 * _REGION)
        ratios = np.add.reduceat(left * left, regions) / np.add.reduceat(b * b, regions)
        return bool(ratios.max() < _MOST_LEFT**2)


def _stable(build: Callable[[Padding], _System], padding: Padding) -> _System:
    """Factors with fourth differences can be unstable, as on quads that were cut into triangles."""
    for more in _MORE_BOOST if padding.fourth else ():
        if (system := build(padding._replace(boost=padding.boost + more))).is_stable():
            return system
        del system  # before the next takes as much memory again
    return build(padding._replace(boost=padding.boost + _MORE_BOOST[1], fourth=0.0))


def _aligned(length: int, dtype: type) -> NDArray[Any]:
    """An empty array that starts on a cache line, so that no block or node straddles two."""
    raw: NDArray[Any] = np.empty(length + 16, dtype)
    # Several times quicker than raw.ctypes.data, which counts on the small levels.
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % 64 // raw.itemsize
    return raw[skip : skip + length]
