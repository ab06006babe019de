"""The flow at a given lift. The angle joins the state, and the lift becomes an equation.

    state = (flow, alpha)        residual = (F, weight * (lift - x[0]))
    design = (lift, mach, ...)   responses = (alpha, drag, moment)

So the first entries of the flow's design and responses trade places with the last entries of the
state and the residual. That is linear, and every derivative is the flow's own, rearranged.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ...errors import InputError
from ...problem import Array, Preconditioner, Problem
from .flow import Flow
from .startup import Multigrid

# Per chord: an error of the lift then counts about as much as the residuals that would cause it.
_WEIGHT = 0.02
_LARGEST_TURN = 1.5  # degrees in one update
# Per degree. A slope from a rough tangent may be far too low, and the angle would overshoot.
_LEAST_SLOPE = 0.1
# Steps of the tangent by alpha: at first, and each time that the cycle is renewed.
_FIRST_STEPS, _LATER_STEPS = 6, 2
# A mean square of a step, per degree, far beyond any true tangent's.
_RUNAWAY = 0.01
_LIFT = np.array([1.0, 0.0, 0.0])


class FixedLift(Problem):
    response_names = ("alpha", "drag", "moment")

    def __init__(self, flow: Flow) -> None:
        self.flow = flow
        self.design_names = ("lift", *flow.design_names[1:])
        self.x0 = _led_by(0.35, flow.x0)
        self._weight = _WEIGHT * flow.grid.settings.chord

    def as_flow(self, z: Array, x: Array) -> tuple[Array, Array]:
        """The flow's state and design, in those of this problem; or likewise their tangents."""
        length = 4 * self.flow.grid.size + 1
        if np.shape(z) != (length,):
            raise InputError(f"A state of this airfoil has length {length}, not {np.shape(z)}.")
        return z[:-1], _led_by(z[-1], x)

    def initial_state(self, x: Array) -> Array:
        return np.append(self.flow.initial_state(_led_by(0, x)), 0)

    def residual(self, z: Array, x: Array) -> Array:
        at = self.as_flow(z, x)
        excess = self.flow.response(*at)[0] - x[0]
        return np.append(self.flow.residual(*at), self._weight * excess)

    def response(self, z: Array, x: Array) -> Array:
        return _led_by(z[-1], self.flow.response(*self.as_flow(z, x)))

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        along = *self.as_flow(z, x), *self.as_flow(dz, dx)
        excess = self.flow.response_tangent(*along)[0] - dx[0]
        return np.append(self.flow.residual_tangent(*along), self._weight * excess)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        along = *self.as_flow(z, x), *self.as_flow(dz, dx)
        return _led_by(dz[-1], self.flow.response_tangent(*along))

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        zbar, xbar = self.flow.adjoint(*self.as_flow(z, x), *self.seeds(wbar, ybar))
        return np.append(zbar, xbar[0] + ybar[0]), _led_by(-self._weight * wbar[-1], xbar)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        state, design = self.as_flow(z, x)
        zbar, bar = self.flow.at(design).adjoint(state, *self.seeds(wbar, ybar))
        return np.append(zbar, bar.stream[0, 0] + ybar[0])

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        at, seeds, along = self.as_flow(z, x), self.seeds(wbar, ybar), self.as_flow(dz, dx)
        second = self.flow.second_adjoint(*at, *seeds, *along, np.zeros(len(z) - 1))
        # The weight of the lift has a tangent too, which the flow's second adjoint cannot take.
        first = self.adjoint(z, x, dwbar, np.zeros(3))
        return first[0] + np.append(second[0], second[1][0]), first[1] + _led_by(0, second[1])

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        state, design = self.as_flow(z, x)
        last = previous if isinstance(previous, Bordered) else None
        inner = self.flow.preconditioner(state, design, w[:-1], last.inner if last else None)
        if inner.pace.caution:  # the lift means nothing yet
            return Bordered(inner, 0 * state, 0 * state, math.inf, self._weight, False)
        known = last if last and last.slope < math.inf else None
        if known and known.inner.cycle is inner.cycle:
            return replace(known, inner=inner, settled=inner.settled)
        turn = np.eye(1, len(x))[0]
        tangent = known.tangent if known else _turned(state)
        best, least_excess = tangent, math.inf
        for _ in range(_LATER_STEPS if known else _FIRST_STEPS):
            step = inner.apply(self.flow.residual_tangent(state, design, tangent, turn))
            tangent = tangent - step
            # The steps may diverge at a flow that is still far from steady.
            if (excess := np.einsum("i,i", step, step)) < min(least_excess, _RUNAWAY * len(step)):
                best, least_excess = tangent, excess
        tangent = best
        slope = self.flow.response_tangent(state, design, tangent, turn)[0]
        least = _LEAST_SLOPE / max(x[1], 1) ** 2 * self.flow.shape.mesh.chord
        slope = max(least / self.flow.grid.settings.chord, slope)
        lift_by_state = self.flow.state_adjoint(state, design, 0 * state, _LIFT)
        return Bordered(inner, tangent, lift_by_state, slope, self._weight, inner.settled)

    def seeds(self, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return wbar[:-1], _led_by(self._weight * wbar[-1], ybar)


@dataclass(frozen=True, eq=False)
class Bordered(Preconditioner):
    """The flow's P, then the turn that removes the remaining error of the lift, flow and all."""

    inner: Multigrid
    #: Roughly, the derivatives of the steady flow by alpha, of the lift by the flow, and of the
    #: steady lift by alpha.
    tangent: Array
    lift_by_state: Array
    slope: float
    weight: float
    settled: bool

    def apply(self, w: Array) -> Array:
        step = self.inner.apply(w[:-1])
        turn = (w[-1] / self.weight - np.einsum("i,i", self.lift_by_state, step)) / self.slope
        return np.append(step + turn * self.tangent, turn)

    def apply_transpose(self, zbar: Array) -> Array:
        turn = (zbar[-1] + np.einsum("i,i", self.tangent, zbar[:-1])) / self.slope
        step = self.inner.apply_transpose(zbar[:-1] - turn * self.lift_by_state)
        return np.append(step, turn / self.weight)

    def damping(self, z: Array, step: Array) -> float:
        part = self.inner.damping(z[:-1], step[:-1])
        return min(part, _LARGEST_TURN / max(abs(step[-1]), _LARGEST_TURN))


def _led_by(first: float, vector: Array) -> Array:
    return np.append(first, vector[1:])


def _turned(state: Array) -> Array:
    """The change of a flow whose velocities all turn by a degree, as they do far away."""
    turned = np.zeros_like(state)
    turned[1::4], turned[2::4] = -state[2::4], state[1::4]
    return np.radians(turned)
