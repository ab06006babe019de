"""The discrete Euler equations at one design: the residual, the forces and their derivatives."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._native import kernels
from ...problem import Array
from .graph import fortran
from .grid import Grid

HEAT_RATIO = 1.4

# The kernels' modes. A derivative is _MOVING if it also is taken with respect to the faces.
_PRIMAL, _TANGENT, _ADJOINT, _SECOND, _MOVING = 0, 1, 2, 3, 4
_NO_STATE, _NO_FACES, _NO_WEIGHTS = np.empty(0), np.empty((0, 4)), np.zeros(3)


class Direction(NamedTuple):
    """A direction of the design: of (alpha, mach), and of the faces unless they stay."""

    stream: Array
    faces: Array | None = None


class Adjoint(NamedTuple):
    """An adjoint of (alpha, mach) and of the faces. A second row holds its tangent."""

    stream: Array
    faces: Array | None


class Metrics(NamedTuple):
    """What depends on the shape, but not on the free stream."""

    points: Array
    faces: Array
    #: The length of the outline of each node's cell, as far as it lies inside the fluid.
    outline: Array

    @classmethod
    def of(cls, grid: Grid, points: Array) -> Metrics:
        faces = grid.faces(points)
        lengths = np.repeat(faces[: len(grid.ends), 0], 2)
        return cls(points, faces, np.bincount(grid.ends.ravel(), lengths).astype(float))


_STILL = Direction(np.zeros(2))


class Scheme:
    """Immutable, and the kernels bring their own work space, so threads may share one."""

    def __init__(self, grid: Grid, stream: Array, metrics: Metrics) -> None:
        self.grid, self.stream = grid, stream
        self.points, self.faces, self.outline = metrics
        self.edge_faces, self.rim_faces = np.split(self.faces, [len(grid.ends)])
        counts = grid.size, grid.wall_faces, grid.loaded_faces
        self._rim = (*counts, fortran(grid.rim), grid.settings.chord, stream, self.rim_faces)
        self._still_rim = np.zeros_like(self.rim_faces)

    def free_stream(self) -> Array:
        alpha, mach = np.radians(self.stream[0]), self.stream[1]
        energy = 1 / (HEAT_RATIO * (HEAT_RATIO - 1)) + mach**2 / 2
        return np.tile([1, mach * np.cos(alpha), mach * np.sin(alpha), energy], self.grid.size)

    def residual(self, z: Array) -> Array:
        return self._sweep(_PRIMAL, _STILL, z, z, z, z, _NO_WEIGHTS)[0]

    def response(self, z: Array) -> Array:
        return self._sweep_rim(_PRIMAL, _STILL, z, z, z, z, _NO_WEIGHTS, _NO_STATE)[0]

    def residual_tangent(self, z: Array, dz: Array, along: Direction = _STILL) -> Array:
        mode = _TANGENT + _MOVING * (along.faces is not None)
        return self._sweep(mode, along, z, dz, z, z, _NO_WEIGHTS)[0]

    def response_tangent(self, z: Array, dz: Array, along: Direction) -> Array:
        return self._sweep_rim(_TANGENT, along, z, dz, z, z, _NO_WEIGHTS, _NO_STATE)[0]

    def adjoint(
        self, z: Array, wbar: Array, ybar: Array = _NO_WEIGHTS, *, faces: bool = False
    ) -> tuple[Array, Adjoint]:
        return self._sweep(_ADJOINT + _MOVING * faces, _STILL, z, z, wbar, z, ybar)

    def second_adjoint(
        self, z: Array, wbar: Array, ybar: Array, dz: Array, along: Direction, dwbar: Array
    ) -> tuple[Array, Adjoint]:
        """With the adjoint of the faces if the direction has faces."""
        mode = _SECOND + _MOVING * (along.faces is not None)
        return self._sweep(mode, along, z, dz, wbar, dwbar, ybar)

    def _sweep(
        self, mode: int, along: Direction, z: Array, dz: Array, wb: Array, dwb: Array, yb: Array
    ) -> tuple[Array, Adjoint]:
        out = np.empty(4 * self.grid.size)
        dfaces = _NO_FACES if along.faces is None else along.faces[: len(self.edge_faces)]
        edges_bar = kernels("euler").sweep(
            mode, *self.grid.patches, self.edge_faces, dfaces, z, dz, wb, dwb, out
        )
        if self.grid.settings.smooth_shocks:
            ends, _, degree, _ = self.grid.edges
            moved = dfaces if len(dfaces) else np.zeros_like(self.edge_faces)
            kernels("euler").sweep_viscosity(
                mode % _MOVING, ends, degree, self.edge_faces, moved, z, dz, wb, dwb, out, edges_bar
            )
        _, stream_bar, rim_bar = self._sweep_rim(mode % _MOVING, along, z, dz, wb, dwb, yb, out)
        rows = len(edges_bar)
        faces_bar = np.concatenate([edges_bar, rim_bar[:rows]], axis=1) if rows else None
        return out, Adjoint(stream_bar, faces_bar)

    def _sweep_rim(self, mode: int, along: Direction, *vectors: Array) -> tuple[Array, ...]:
        dfaces = self._still_rim if along.faces is None else along.faces[len(self.edge_faces) :]
        return kernels("euler").sweep_rim(mode, *self._rim, along.stream, dfaces, *vectors)
