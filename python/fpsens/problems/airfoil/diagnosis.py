"""What a flow shows about the worth of its forces, or about why it does not settle."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._native import kernels
from ...problem import Array
from ..geometry import Mesh
from ..geometry.mesh import bodies, place
from .fields import primitives
from .scheme import HEAT_RATIO, Scheme

# Losses of total pressure are parts of the free stream's dynamic pressure, and lengths are chords.
# The flow has separated if it runs upstream along this much wall with such a loss. Ahead of a
# stagnation point it runs upstream too, but with none.
_SEPARATED, _SEPARATED_LOSS = 0.03, 0.25
# Such a loss along this much wall leaves the lift of a thin section about 2% short.
_LOSSY, _LOSS = 0.3, 0.45
# Mach numbers ahead of a shock, ahead of one that can separate the flow, and of a vacuum.
_SHOCK, _STRONG_SHOCK, _VACUUM = 1.0, 1.4, 30.0
# Below this unrest a flow has settled, and whatever ends its run is no fault of the flow.
_AT_REST = 1e-8
# The part of the lift by which a flow may miss its target merely for not having settled.
_OFF_TARGET = 0.02
_GUIDED = (
    "Walls guide this flow, as in a tunnel, and alpha turns only the stream that enters between "
    "them, not the section. So derivatives by alpha, and the forces wherever that stream is not "
    "along the walls, are not those of a section at incidence. For another angle, turn the "
    "section in the mesh."
)


class Diagnosis:
    """Of one state. The wall is that whose forces count."""

    def __init__(self, mesh: Mesh, scheme: Scheme, z: Array) -> None:
        self._mesh, self._scheme, self._z = mesh, scheme, z
        _, velocity, pressure, mach = primitives(z)
        self._fastest = float(mach.max())
        grid, angle = scheme.grid, np.radians(scheme.stream[0])
        nodes = grid.rim[: grid.loaded_faces]
        self._lengths = scheme.rim_faces[: grid.loaded_faces, 0] / mesh.chord
        self._x = scheme.points[grid.order[nodes], 0]
        self._upstream = velocity[nodes] @ [np.cos(angle), np.sin(angle)] < 0
        self._totals = HEAT_RATIO * pressure[nodes] * _total_over_static(mach[nodes])

    def notes(self, order: int) -> list[str]:
        """On a converged flow and its derivatives up to this order."""
        notes = [_GUIDED] if (order or self._scheme.stream[0]) and self._is_guided() else []
        if separation := self._separation():
            notes.append(
                f"The flow separates: {separation}. Its lift may be off by a third or more, so do "
                "not trust these forces or their derivatives. More cells may cure it, or a start "
                "from a result at an angle where the flow is attached."
            )
        elif self._lengths[self._losses(self._fastest) > _LOSS].sum() > _LOSSY:
            notes.append(
                "The flow along the wall has lost much total pressure that no shock accounts for: "
                "the mesh is too coarse at the nose, or the Mach number too low, for this flow. It "
                "is near to separation, its drag is false and its lift may be several percent off. "
                "Use more cells, and see mesh_error (--mesh-error)."
            )
        if order > 1 and self._fastest > _SHOCK and not self._scheme.grid.settings.smooth_shocks:
            notes.append(
                "The flow has a shock. Its second derivatives are exact for this mesh, but mostly "
                "show a ripple as the shock crosses a cell, and more cells make that worse. For "
                "the trend of the forces, use smooth_shocks=True (--smooth-shocks)."
            )
        return notes

    def cause(self, target: float | None) -> str:
        """Of a flow that does not settle, at a given angle or at a target for the lift."""
        scheme = self._scheme
        unrests = kernels("euler").unrests(scheme.outline, scheme.residual(self._z))
        lift = scheme.response(self._z)[0]
        missed = target is not None and abs(lift - target) > _OFF_TARGET * max(abs(target), 0.1)
        if unrests.max() < _AT_REST and not missed:
            return ""
        worst = place(scheme.points[scheme.grid.order[np.argmax(unrests)]])
        if not self._fastest < _VACUUM:
            cause = (
                "The likely cause is that the flow expands to a vacuum, as it can in turning a "
                "sharp edge at speed. Try a smaller angle or Mach number."
            )
        elif separation := self._separation():
            cause = (
                f"The likely cause is separation: {separation}. An inviscid flow then sheds "
                "vortices, and often has no steady state. Try a smaller angle or Mach number; a "
                "cove, a blunt base or a very thick section needs a viscous solver."
            )
        elif self._fastest > _STRONG_SHOCK:
            cause = (
                f"The likely cause is a strong shock, from Mach {self._fastest:.1f}, that does not "
                f"come to rest; the flow changes most near {worst}. Try a smaller angle or Mach "
                "number, or smooth_shocks=True (--smooth-shocks)."
            )
        else:
            cause = (
                f"The flow changes most near {worst}. The likely cause is poor cells there, or a "
                "small separation or shear layer, which nothing holds still without viscosity. "
                "Look at this result's fields."
            )
        if scheme.stream[0] and self._is_guided():
            cause = f"{cause} {_GUIDED}"
        if missed:
            reach = f"A lift of {target:g} may be out of reach: it is {lift:.3g} at alpha"
            return f"{reach} {scheme.stream[0] - self._mesh.alpha_offset:.1f}. {cause}"
        return cause

    def _is_guided(self) -> bool:
        """Whether some of the wall is no body's outline."""
        mesh = self._mesh
        return sum(len(run) - 1 for run in bodies(mesh.points, mesh.wall)) < len(mesh.wall)

    def _separation(self) -> str:
        """Where and why the flow is reversed; "" if it is not."""
        backwards = self._upstream & (self._losses(self._scheme.stream[1]) > _SEPARATED_LOSS)
        if not self._lengths[backwards].sum() > _SEPARATED:
            return ""
        x, digits = self._x[backwards], 2 - round(np.log10(self._mesh.chord))
        first, last = np.round([x.min(), x.max()], digits) + 0
        source = "to the mesh, as at a sharp nose or corner"
        if self._fastest > _STRONG_SHOCK:
            source = f"in a strong shock, from Mach {self._fastest:.1f}"
        return (
            f"there is reversed flow along the wall between x = {first:g} and {last:g}, where it "
            f"has lost total pressure {source}"
        )

    def _losses(self, mach: float) -> Array:
        """Along the wall, beyond that of a normal shock at this Mach number."""
        square = max(mach, 1.0) ** 2
        density = (HEAT_RATIO + 1) * square / ((HEAT_RATIO - 1) * square + 2)
        pressure = 1 + 2 * HEAT_RATIO / (HEAT_RATIO + 1) * (square - 1)
        kept = (density**HEAT_RATIO / pressure) ** (1 / (HEAT_RATIO - 1))
        free = _total_over_static(self._scheme.stream[1])
        return (kept * free - self._totals) / (free - 1)


def _total_over_static(mach: Any) -> Any:
    return (1 + (HEAT_RATIO - 1) / 2 * mach**2) ** (HEAT_RATIO / (HEAT_RATIO - 1))
