"""The flow at a given angle: from the design to the scheme, and back to its derivatives."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Array, Linearization, Preconditioner, Problem
from ..geometry import Shape
from .grid import Grid, Settings
from .levels import Hierarchy
from .scheme import Adjoint, Direction, Metrics, Scheme
from .startup import Multigrid, next_preconditioner

_DIRECTION_BYTES = 2**27


class Flow(Problem):
    """x = (alpha, mach, bumps...) and y = (lift, drag, moment)."""

    response_names = ("lift", "drag", "moment")

    def __init__(self, shape: Shape, settings: Settings, two_parts: int = 20_000) -> None:
        self.shape = shape
        self.design_names = ("alpha", "mach", *shape.names)
        self.x0 = np.concatenate([[1.25, 0.8], np.zeros(len(shape.names))])
        self.grid = Grid(shape.mesh, settings, two_parts)
        self.hierarchy = Hierarchy(self.grid, self.grid.faces(shape.mesh.points))
        self._clear_caches()

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_cached")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._clear_caches()

    def at(self, x: Array) -> Scheme:
        x = self._design(x)
        stream = np.array([x[0] + self.shape.mesh.alpha_offset, x[1]])
        return Scheme(self.grid, stream, self._cached_metrics(x[2:].tobytes()))

    def as_flow(self, z: Array, x: Array) -> tuple[Array, Array]:
        """The flow's state and design, in a state and a design of this problem."""
        return self._state(z), x

    def initial_state(self, x: Array) -> Array:
        return self.at(x).free_stream()

    def residual(self, z: Array, x: Array) -> Array:
        return self.at(x).residual(self._state(z))

    def response(self, z: Array, x: Array) -> Array:
        return self.at(x).response(self._state(z))

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.at(x).residual_tangent(self._state(z), dz, self._along(x, dx))

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self.at(x).response_tangent(self._state(z), dz, self._along(x, dx))

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self.at(x).adjoint(self._state(z), wbar, ybar)[0]

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        scheme = self.at(x)
        zbar, bar = scheme.adjoint(self._state(z), wbar, ybar, faces=bool(self.shape.names))
        return zbar, self._to_design(bar, scheme.points)

    def state_second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> Array:
        along = self._along(x, dx)
        return self.at(x).second_adjoint(self._state(z), wbar, ybar, dz, along, dwbar)[0]

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        scheme, along = self.at(x), self._along(x, dx)
        if self.shape.names and along.faces is None:
            along = Direction(along.stream, np.zeros_like(scheme.faces))
        dzbar, bar = scheme.second_adjoint(self._state(z), wbar, ybar, dz, along, dwbar)
        return dzbar, self._to_design(bar, scheme.points, self.shape.push(dx[2:]))

    def linearize(self, z: Array, x: Array) -> Linearization:
        return _Frozen(self, self._state(z), x)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Multigrid:
        return next_preconditioner(self.at(x), self.hierarchy, self._state(z), w, previous)

    def _clear_caches(self) -> None:
        """Keep what depends on the design alone out of the loop. The caches change no result."""
        self._cached_metrics = lru_cache(4)(partial(_metrics, self.grid, self.shape))
        room = max(2, _DIRECTION_BYTES // (32 * len(self.grid.ends)))
        self._cached_motion = lru_cache(min(room, 128))(partial(_motion, self.grid, self.shape))

    def _along(self, x: Array, dx: Array) -> Direction:
        dx = self._design(dx)
        if not dx[2:].any():
            return Direction(dx[:2])
        heights = self._design(x)[2:].tobytes()
        return Direction(dx[:2], self._cached_motion(heights, dx[2:].tobytes()))

    def _to_design(self, bar: Adjoint, points: Array, dpoints: Array | None = None) -> Array:
        """xbar, or its tangent if the points have one."""
        stream = bar.stream[0 if dpoints is None else 1]
        if bar.faces is None:
            return stream
        return np.append(stream, self.shape.pull(self.grid.pull(bar.faces, points, dpoints)))

    def _design(self, x: Array) -> Array:
        x = np.asarray(x, dtype=float)
        if x.shape != self.x0.shape:
            raise InputError(f"A design must have length {len(self.x0)}, not shape {x.shape}.")
        return x

    def _state(self, z: Array) -> Array:
        if np.shape(z) != (4 * self.grid.size,):
            raise InputError(
                f"A state of this airfoil has length {4 * self.grid.size}, not shape {np.shape(z)}."
            )
        return z


class _Frozen(Linearization):
    """Products with F_z that go straight to the kernels for a mesh at rest."""

    def __init__(self, problem: Flow, z: Array, x: Array) -> None:
        super().__init__(problem, z, x)
        self._scheme = problem.at(x)

    def apply(self, dz: Array) -> Array:
        return self._scheme.residual_tangent(self.z, dz)

    def apply_transpose(self, wbar: Array) -> Array:
        return self._scheme.adjoint(self.z, wbar)[0]


def _metrics(grid: Grid, shape: Shape, heights: bytes) -> Metrics:
    return Metrics.of(grid, shape.mesh.points + shape.push(np.frombuffer(heights)))


def _motion(grid: Grid, shape: Shape, heights: bytes, direction: bytes) -> Array:
    points = shape.mesh.points + shape.push(np.frombuffer(heights))
    return grid.faces(points, shape.push(np.frombuffer(direction)))
