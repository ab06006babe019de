"""The airfoil as a problem: from the design to the scheme, and back to its derivatives."""

from __future__ import annotations

import hashlib
from functools import lru_cache, partial
from typing import Any

import numpy as np

from ...errors import InputError
from ...problem import Array, Linearization, Preconditioner, Problem
from ...result import Restart, Result
from ..geometry import Shape, load_mesh
from ..geometry.boundaries import Names
from . import fields
from .grid import Grid
from .levels import Hierarchy
from .scheme import Adjoint, Direction, Scheme
from .startup import next_preconditioner

_SLOWEST, _FASTEST, _STEEPEST = 0.01, 5.0, 90.0
_DIRECTION_BYTES = 2**27


class Airfoil(Problem):
    """Lift, drag and moment of a section in steady, two-dimensional, inviscid flow.

    The design is (alpha in degrees, mach), followed by ``bumps`` shape variables. ``source`` is a
    NACA 4-digit name, a file or array of coordinates, or a mesh file. A section gets an O-grid
    with ``cells`` cells around it; ``walls`` and ``far_field`` name a mesh file's boundaries.
    """

    response_names = ("lift", "drag", "moment")
    well_posed = True

    def __init__(
        self,
        source: Any = "naca0012",
        cells: int | None = None,
        bumps: int = 0,
        *,
        walls: Names = None,
        far_field: Names = None,
    ) -> None:
        self.mesh = load_mesh(source, cells=cells, walls=walls, far_field=far_field)
        self.shape = Shape(self.mesh, bumps)
        #: What was changed or inferred in reading the source.
        self.notes = self.mesh.notes
        self.design_names = ("alpha", "mach", *self.shape.names)
        self.x0 = np.concatenate([[1.25, 0.8], np.zeros(len(self.shape.names))])
        self._grid = Grid(self.mesh)
        self._hierarchy = Hierarchy(self._grid, self._grid.faces(self.mesh.points))
        self._clear_caches()

    def __repr__(self) -> str:
        return f"<Airfoil {self.mesh.name!r}: {self._grid.size} nodes, {len(self.x0) - 2} bumps>"

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_cached")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._clear_caches()

    def identity(self) -> str:
        mesh, digest = self.mesh, hashlib.sha256()
        # The order of the nodes is part of what a stored state means.
        for part in (mesh.points, mesh.triangles, mesh.quads, mesh.wall, self._grid.order):
            digest.update(np.ascontiguousarray(part).tobytes())
        digest.update(np.array([mesh.chord, *mesh.moment_center]).tobytes())
        return f"Airfoil(mesh {digest.hexdigest()[:16]}, bumps={len(self.shape.names)})"

    def validate(self, x: Array) -> None:
        alpha, mach = x[:2]
        if not _SLOWEST <= mach <= _FASTEST:
            raise InputError(
                f"The Mach number must be positive, from {_SLOWEST:g} to {_FASTEST:g}, not "
                f"{mach:g}. The design is (alpha in degrees, mach), as in [1.25, 0.8]."
            )
        if not abs(alpha) <= _STEEPEST:
            raise InputError(
                f"The angle of attack alpha must be from {-_STEEPEST:g} to {_STEEPEST:g} degrees, "
                f"not {alpha:g}. The design is (alpha in degrees, mach), as in [1.25, 0.8]."
            )
        self.shape.check(x[2:])

    def initial_state(self, x: Array) -> Array:
        return self._at(x).free_stream()

    def residual(self, z: Array, x: Array) -> Array:
        return self._at(x).residual(self._state(z))

    def response(self, z: Array, x: Array) -> Array:
        return self._at(x).response(self._state(z))

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._at(x).residual_tangent(self._state(z), dz, self._along(x, dx))

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._at(x).response_tangent(self._state(z), dz, self._along(x, dx))

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self._at(x).adjoint(self._state(z), wbar, ybar)[0]

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        scheme = self._at(x)
        zbar, bar = scheme.adjoint(self._state(z), wbar, ybar, faces=bool(self.shape.names))
        return zbar, self._to_design(bar, scheme.points)

    def state_second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> Array:
        along = self._along(x, dx)
        return self._at(x).second_adjoint(self._state(z), wbar, ybar, dz, along, dwbar)[0]

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        scheme, along = self._at(x), self._along(x, dx)
        if self.shape.names and along.faces is None:
            along = Direction(along.stream, np.zeros_like(scheme.faces))
        dzbar, bar = scheme.second_adjoint(self._state(z), wbar, ybar, dz, along, dwbar)
        return dzbar, self._to_design(bar, scheme.points, self.shape.push(dx[2:]))

    def linearize(self, z: Array, x: Array) -> Linearization:
        return _Frozen(self, self._state(z), x)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        return next_preconditioner(self._at(x), self._hierarchy, self._state(z), w, previous)

    def fields(self, result: Result) -> dict[str, Array]:
        """The flow at the mesh's nodes, and the adjoint if the result has one.

        Density and velocity are relative to the free stream's.
        """
        return fields.flow_fields(self._of(result), result)

    def surface(self, result: Result) -> dict[str, Array]:
        """The wall's nodes in Selig order, with their normals and the flow there."""
        return fields.surface(self.mesh, self._of(result), result)

    def surface_sensitivity(self, result: Result) -> Array:
        """The derivative of the result's value by outward motion of the wall, per unit length.

        One entry for each node of `surface`. Lengths are in chords.
        """
        return fields.surface_sensitivity(self.mesh, self._of(result), result)

    def _clear_caches(self) -> None:
        """Keep what depends on the design alone out of the loop. The caches change no result."""
        self._cached_scheme = lru_cache(4)(
            partial(_scheme, self._grid, self.shape, self.mesh.chord)
        )
        room = max(2, _DIRECTION_BYTES // (32 * len(self._grid.ends)))
        self._cached_motion = lru_cache(min(room, 128))(partial(_motion, self._grid, self.shape))

    def _at(self, x: Array) -> Scheme:
        return self._cached_scheme(self._design(x).tobytes())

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
        return np.append(stream, self.shape.pull(self._grid.pull(bar.faces, points, dpoints)))

    def _design(self, x: Array) -> Array:
        x = np.asarray(x, dtype=float)
        if x.shape != self.x0.shape:
            raise InputError(f"A design must have length {len(self.x0)}, not shape {x.shape}.")
        return x

    def _state(self, z: Array) -> Array:
        if np.shape(z) != (4 * self._grid.size,):
            raise InputError(
                f"A state of {self!r} has length {4 * self._grid.size}, not shape {np.shape(z)}."
            )
        return z

    def _of(self, result: Result) -> Scheme:
        if not isinstance(result, Result):
            raise InputError(f"Expected what fpsens.solve or gradient returns, not {result!r:.60}.")
        if Restart.of(result).identity not in ("", self.identity()):
            raise InputError(f"That result is not of {self!r}. Ask the problem that gave it.")
        self._state(result.state)
        return self._at(result.x)


class _Frozen(Linearization):
    """Products with F_z that go straight to the kernels for a mesh at rest."""

    def __init__(self, problem: Airfoil, z: Array, x: Array) -> None:
        super().__init__(problem, z, x)
        self._scheme = problem._at(x)

    def apply(self, dz: Array) -> Array:
        return self._scheme.residual_tangent(self.z, dz)

    def apply_transpose(self, wbar: Array) -> Array:
        return self._scheme.adjoint(self.z, wbar)[0]


def _scheme(grid: Grid, shape: Shape, chord: float, design: bytes) -> Scheme:
    x = np.frombuffer(design)
    return Scheme(grid, chord, x[:2].copy(), shape.mesh.points + shape.push(x[2:]))


def _motion(grid: Grid, shape: Shape, heights: bytes, direction: bytes) -> Array:
    points = shape.mesh.points + shape.push(np.frombuffer(heights))
    return grid.faces(points, shape.push(np.frombuffer(direction)))
