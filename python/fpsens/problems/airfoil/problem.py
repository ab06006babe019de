"""The airfoil as users see it: its arguments, what it refuses, and what it tells of a result."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..._arguments import as_array, as_number, as_switch
from ...derivatives import gradient
from ...errors import InputError
from ...files.memory import within_memory
from ...problem import Array, Linearization, Preconditioner, Problem
from ...result import Restart, Result
from ..geometry import Mesh, Shape, load_mesh
from ..geometry.assembly import CHORD_NOTE
from ..geometry.boundaries import Names
from ..geometry.mesh import require_room
from . import fields
from .diagnosis import Diagnosis
from .fixed_lift import FixedLift
from .flow import Flow
from .grid import Settings
from .other_meshes import Equations, Start, mesh_errors
from .scheme import Scheme

_SLOWEST, _FASTEST, _STEEPEST = 0.01, 5.0, 90.0
_MOST_LIFT = 4 * math.pi  # of a circle whose two stagnation points have met
# Lengths relative to the section's chord beyond which a reference is a slip.
_ODD_LENGTH = 1e6
# An adjoint only weights a small residual, so a few digits are enough.
_ADJOINT_TOL = 1e-3


class Airfoil(Problem):
    """Lift, drag and moment of a section in steady, two-dimensional, inviscid flow.

    The design is (alpha in degrees, mach), followed by ``bumps`` shape variables. With
    ``fixed_lift``, the lift is the first design variable and alpha the first response.

    ``source`` is a NACA name of 4 or 5 digits, a file or array of coordinates, or a mesh file. A
    section gets an O-grid with ``cells`` cells around it. ``walls`` and ``far_field`` name a mesh
    file's boundaries, and ``forces_on`` the walls whose forces count. ``chord`` and
    ``moment_center`` are the reference length and point, in the coordinates of ``mesh``.
    ``smooth_shocks`` spreads shocks over several cells, so that derivatives follow the trend.
    """

    response_names: Sequence[str] = Flow.response_names
    well_posed = True

    def __init__(
        self,
        source: Any = "naca0012",
        cells: int | None = None,
        bumps: int = 0,
        *,
        walls: Names = None,
        far_field: Names = None,
        forces_on: Names = None,
        chord: float | None = None,
        moment_center: Any = None,
        fixed_lift: bool = False,
        smooth_shocks: bool = False,
    ) -> None:
        self.fixed_lift = as_switch(fixed_lift, "fixed_lift")
        self.smooth_shocks = as_switch(smooth_shocks, "smooth_shocks")
        with within_memory("This airfoil", "Use a coarser mesh, or fewer bumps"):
            self.mesh = mesh = load_mesh(
                source, cells=cells, walls=walls, far_field=far_field, forces_on=forces_on
            )
            require_room(len(mesh.points), mesh.name)
            #: The reference length and point of the responses.
            self.chord = _reference_chord(chord, mesh)
            self.moment_center = _reference_point(moment_center, mesh)
            self.shape = Shape(mesh, bumps)
            self._flow = Flow(
                self.shape, Settings(self.chord, self.moment_center, self.smooth_shocks)
            )
            self._equations: Equations = FixedLift(self._flow) if self.fixed_lift else self._flow
            self._start = Start(self._equations)
        self._grid = self._flow.grid
        #: What was changed or inferred in reading the source.
        self.notes = tuple(n for n in mesh.notes if chord is None or not n.startswith(CHORD_NOTE))
        self.x0, self.design_names = self._equations.x0, self._equations.design_names
        self.response_names = self._equations.response_names
        # A shock crosses about one cell in a step, so it is under way longer on a finer mesh.
        self.stall_limit = 200 + math.sqrt(len(mesh.points)) / 4

    def __repr__(self) -> str:
        kind = ", fixed lift" * self.fixed_lift + ", smooth shocks" * self.smooth_shocks
        size = f"{self._grid.size} nodes, {len(self.x0) - 2} bumps"
        return f"<Airfoil {self.mesh.name!r}: {size}{kind}>"

    def identity(self) -> str:
        mesh, digest = self.mesh, hashlib.sha256()
        # The order of the nodes is part of what a stored state means.
        for part in (mesh.points, mesh.triangles, mesh.quads, mesh.wall, self._grid.order):
            digest.update(np.ascontiguousarray(part).tobytes())
        digest.update(np.array([self.chord, *self.moment_center]).tobytes())
        options = {
            "unloaded": mesh.unloaded,
            "alpha_offset": mesh.alpha_offset,
            "fixed_lift": self.fixed_lift,
            "smooth_shocks": self.smooth_shocks,
        }
        given = "".join(f", {name}={value}" for name, value in options.items() if value)
        return f"Airfoil(mesh {digest.hexdigest()[:16]}, bumps={len(self.shape.names)}{given})"

    @cached_property
    def _as_released(self) -> Airfoil | None:
        """What release 0.1.0 made of the same arguments, if that differs. Its files still open."""
        mesh, has_options = self.mesh, self.fixed_lift or self.smooth_shocks
        is_usual = self.chord == mesh.chord and np.array_equal(
            self.moment_center, mesh.moment_center
        )
        if mesh.former is None or has_options or not is_usual:
            return None
        return Airfoil(mesh.former, bumps=len(self.shape.names))

    def _migrated(self, saved: Result) -> Result:
        """A checkpoint of `_as_released` as a start for this problem; any other as it is."""
        if (owner := self._owner_of(saved)) is self:
            return saved
        state = saved.state.reshape(-1, 4)[owner._grid.rank][self._grid.order].ravel()
        restart = Restart({}, self.identity(), len(state), spent=Restart.of(saved).spent)
        return restart.attach(replace(saved, state=state, adjoint=None, converged=False))

    def _owner_of(self, result: Result) -> Airfoil:
        former = self._as_released if isinstance(result, Result) else None
        return former if former and Restart.of(result).identity == former.identity() else self

    def validate(self, x: Array) -> None:
        first, mach = x[:2]
        layout = "The design is (alpha in degrees, mach), as in [1.25, 0.8]."
        what, most, unit = "angle of attack alpha", _STEEPEST, " degrees"
        if self.fixed_lift:
            layout = "The design is (lift, mach), as in [0.35, 0.8]."
            what, most, unit = "lift", _MOST_LIFT * self.mesh.chord / self.chord, ""
        if not _SLOWEST <= mach <= _FASTEST:
            raise InputError(
                f"The Mach number must be positive, from {_SLOWEST:g} to {_FASTEST:g}, not "
                f"{mach:g}. {layout}"
            )
        if not abs(first) <= most:
            raise InputError(
                f"The {what} must be from {-most:.3g} to {most:.3g}{unit}, not {first:g}. {layout}"
            )
        self.shape.check(x[2:])

    def initial_state(self, x: Array) -> Array:
        return self._start.state(x)

    def residual(self, z: Array, x: Array) -> Array:
        return self._equations.residual(z, x)

    def response(self, z: Array, x: Array) -> Array:
        return self._equations.response(z, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._equations.residual_tangent(z, x, dz, dx)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._equations.response_tangent(z, x, dz, dx)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self._equations.state_adjoint(z, x, wbar, ybar)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self._equations.adjoint(z, x, wbar, ybar)

    def state_second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> Array:
        return self._equations.state_second_adjoint(z, x, wbar, ybar, dz, dx, dwbar)

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        return self._equations.second_adjoint(z, x, wbar, ybar, dz, dx, dwbar)

    def linearize(self, z: Array, x: Array) -> Linearization:
        return self._equations.linearize(z, x)

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        return self._equations.preconditioner(z, x, w, previous)

    def notes_at(self, z: Array, x: Array, order: int) -> Sequence[str]:
        return self._diagnosis(z, x).notes(order)

    def cause_of_stall(self, z: Array, x: Array) -> str:
        return self._diagnosis(z, x).cause(x[0] if self.fixed_lift else None)

    def fields(self, result: Result) -> dict[str, Array]:
        """The flow at the mesh's nodes, and the adjoint if the result has one.

        Density and velocity are relative to the free stream's.
        """
        return fields.flow_fields(*self._owner_of(result)._of(result))

    def surface(self, result: Result) -> dict[str, Array]:
        """The wall's nodes in Selig order, with their normals and the flow there."""
        owner = self._owner_of(result)
        return fields.surface(owner.mesh, *owner._of(result))

    def surface_sensitivity(self, result: Result) -> Array:
        """The derivative of the result's value by outward motion of the wall, per unit length.

        One entry for each node of `surface`. Lengths are in chords.
        """
        owner = self._owner_of(result)
        return fields.surface_sensitivity(owner.mesh, *owner._of(result))

    def mesh_error(self, result: Result) -> dict[str, float]:
        """For each response, about how far it is from its value on ever finer meshes.

        `Result.error` is the error of the iteration on this mesh, which is usually far smaller.
        """
        if (owner := self._owner_of(result)) is not self:
            return owner.mesh_error(result)
        self._of(result)
        if not result.converged:
            raise InputError("That result has not converged, so its mesh error means nothing.")
        adjoints = gradient(self, result.x, np.eye(3), start=result, tol=_ADJOINT_TOL)
        with within_memory("The mesh error", "Use a coarser mesh"), np.errstate(all="ignore"):
            errors = np.nan_to_num(
                mesh_errors(self._equations, adjoints), nan=np.inf, posinf=np.inf
            )
        return dict(zip(self.response_names, errors.tolist(), strict=True))

    def _mesh_of(self, result: Result) -> tuple[Mesh, Array]:
        """The mesh of a result's fields, and the places of its nodes at that design."""
        owner = self._owner_of(result)
        return owner.mesh, owner._of(result)[0].points

    def _diagnosis(self, z: Array, x: Array) -> Diagnosis:
        state, design = self._equations.as_flow(z, x)
        return Diagnosis(self.mesh, self._at(design), state)

    def _at(self, design: Array) -> Scheme:
        return self._flow.at(design)

    def _of(self, result: Result) -> tuple[Scheme, Result]:
        """The scheme, and the result as one of the flow at its angle."""
        if not isinstance(result, Result):
            raise InputError(f"Expected what fpsens.solve or gradient returns, not {result!r:.60}.")
        if (restart := Restart.of(result)).identity not in ("", self.identity()):
            raise InputError(f"That result is not of {self!r}. Ask the problem that gave it.")
        state, design = self._equations.as_flow(result.state, result.x)
        adjoint, weights = result.adjoint, restart.vectors.get("weights")
        if isinstance(self._equations, FixedLift) and adjoint is not None and weights is not None:
            rows = zip(np.atleast_2d(adjoint), weights, strict=True)
            weights = np.array([self._equations.seeds(*row)[1] for row in rows])
            adjoint, restart = adjoint[..., :-1], replace(restart, vectors={"weights": weights})
        flow = replace(result, x=design, state=state, adjoint=adjoint)
        return self._at(design), restart.attach(flow)


def _reference_chord(chord: float | None, mesh: Mesh) -> float:
    length = mesh.chord if chord is None else as_number(chord, "chord")
    if not 1 / _ODD_LENGTH < length / mesh.chord < _ODD_LENGTH:
        raise InputError(
            f"chord must be a positive length in the mesh's units, in which {mesh.name} is "
            f"{mesh.chord:g} long, not {length:g}."
        )
    return length


def _reference_point(point: Any, mesh: Mesh) -> Array:
    center = as_array(mesh.moment_center if point is None else point, "moment_center")
    if center.shape != (2,) or abs(center - mesh.moment_center).max() > _ODD_LENGTH * mesh.chord:
        raise InputError(
            f"moment_center must be a point (x, y) in the mesh's coordinates, such as (0.25, 0), "
            f"not {point!r:.60}."
        )
    return center
