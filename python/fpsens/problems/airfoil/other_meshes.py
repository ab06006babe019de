"""The same flow on other meshes: a coarser one to start from, and finer ones to judge it by."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._native import kernels
from ...problem import Array
from ...result import Result
from ..geometry import Mesh, Shape
from ..geometry.mesh import has_room, require_room
from ..geometry.ogrid import coarsened
from ..geometry.refinement import refined
from .fixed_lift import FixedLift
from .flow import Flow

Equations = Flow | FixedLift

# On a smaller mesh, shocks find their places in fewer steps than a coarser one would cost.
_LEAST_TO_COARSEN = 15_000
# No state on these meshes is ever stored, so they are free to be split for threads sooner.
_TWO_PARTS = 8000
_MOST_NODES_TWICE_REFINED = 250_000
# A first state, and a flow on a finer mesh, are good enough at this unrest or after so many steps.
_ROUGH_START = 1e-3, 40
_ROUGH_FINE = 1e-4, 10
# A growth of the unrest beyond that of a moving shock, as on the slivers of a viscous mesh.
_DIVERGED = 8.0


class Start:
    """The free stream; or on a large O-grid, roughly the flow on every other grid line."""

    def __init__(self, equations: Equations) -> None:
        self._equations, shape = equations, _flow_of(equations).shape
        found = coarsened(shape.mesh) if len(shape.mesh.points) >= _LEAST_TO_COARSEN else None
        self._coarser = found and (Start(_on(found[0], equations, len(shape.names))), found[1])

    def state(self, x: Array) -> Array:
        if self._coarser:
            start, interpolation = self._coarser
            with np.errstate(all="ignore"):
                z = _relaxed(start._equations, start.state(x), x, *_ROUGH_START)
                z = _carried(z, start._equations, self._equations, interpolation)
                if np.isfinite(self._equations.residual(z, x)).all():
                    return z
        return self._equations.initial_state(x)


def mesh_errors(equations: Equations, adjoints: Result) -> Array:
    """The distance of each response from its limit, from a result with an adjoint for each.

    On a mesh with every cell cut in four, the interpolated flow is smoothed by a few steps. Its
    response plus its residual, weighted by the interpolated adjoint, is nearly what a solve there
    would give. Where the mesh is small enough, the same is done once more.
    """
    x, z, rows = adjoints.x[:2], adjoints.state, adjoints.adjoint
    shape = _flow_of(equations).shape
    mesh, points = shape.mesh, shape.points(adjoints.x[2:])
    require_room(4 * len(points), "the finer mesh for the mesh error")
    twice = 16 * len(points) <= _MOST_NODES_TWICE_REFINED and has_room(16 * len(points))
    values = [adjoints.y]
    for _ in range(1 + twice):
        mesh, interpolation = refined(mesh, points)
        fine, points = _on(mesh, equations), mesh.points
        z, *rows = (_carried(v, equations, fine, interpolation) for v in (z, *rows))
        z, equations = _relaxed(fine, z, x, *_ROUGH_FINE), fine
        values.append(fine.response(z, x) + np.array(rows) @ fine.residual(z, x))
    changes = np.diff(values, axis=0)
    # What the last halving leaves is a third of its change at second order, and all of it at
    # first, as shocks and trailing edges give.
    if not twice:
        return 1.5 * abs(changes[0])
    # Changes of both signs may cancel by chance, and then say more by their sizes.
    return np.max(np.abs([changes[0] + 2 * changes[1], changes[0] / 2, changes[1]]), axis=0)


def _flow_of(equations: Equations) -> Flow:
    return equations.flow if isinstance(equations, FixedLift) else equations


def _on(mesh: Mesh, like: Equations, bumps: int = 0) -> Equations:
    flow = Flow(Shape(mesh, bumps), _flow_of(like).grid.settings, _TWO_PARTS)
    return FixedLift(flow) if isinstance(like, FixedLift) else flow


def _carried(vector: Array, source: Equations, target: Equations, interpolation: Any) -> Array:
    """A state or an adjoint on another mesh. The angle's entry, if there is one, stays."""
    old, new = _flow_of(source).grid, _flow_of(target).grid
    nodal, rest = np.split(vector, [4 * old.size])
    return np.append((interpolation @ nodal.reshape(-1, 4)[old.rank])[new.order], rest)


def _relaxed(equations: Equations, z: Array, x: Array, unrest: float, most: int) -> Array:
    """After plain steps, until the flow is that calm; if they diverge, the calmest on the way."""
    flow, p, calmest, least = _flow_of(equations), None, z, np.inf
    for count in range(most + 1):
        w = equations.residual(z, x)
        outline = flow.at(equations.as_flow(z, x)[1]).outline
        now = kernels("euler").unrests(outline, w[: 4 * len(outline)]).max()
        if not now <= _DIVERGED * least:
            return calmest
        if now < least:
            calmest, least = z, now
        if count == most or (count > 1 and now <= unrest):
            break
        p = equations.preconditioner(z, x, w, p)
        step = p.apply(w)
        z = z - p.damping(z, step) * step
    return z
