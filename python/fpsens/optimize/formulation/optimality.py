"""When a design counts as a minimum."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...problem import Array
from .objective import Objective
from .point import Point
from .quadratic_model import InverseHessian, constrained_step
from .scales import LEAST_SHARE, Scales
from .solves import TIGHTEST_TOL, USUAL_TOL

#: However loose the tolerance on the gradient, constraints hold at least this well.
LOOSEST_FEASIBILITY = 1e-4
# A gradient's error is this part of the optimality that steers the next step, and never larger.
_GRADIENT_FORCING = 1e-3
# At the end it is this part of the tolerance, so that it hardly counts in the test.
_ERROR_SHARE = 0.01
# Before the design has moved, this part of its size stands in for the distance travelled.
_LEAST_TRAVEL = 1e-3
# In place of a size of zero.
_TINY = 1e-300


class KKTResiduals(NamedTuple):
    """How far a design is from satisfying the first-order conditions."""

    #: The norm of the part of the gradient that no bound or constraint balances.
    optimality: float
    #: The optimality that is good enough.
    target: float
    #: The worst constraint's violation, relative to its size.
    violation: float
    multipliers: Array


class StoppingTest:
    """The tolerances, and how a point measures up to them."""

    def __init__(self, objective: Objective, scales: Scales, tol: float, atol: float) -> None:
        self._objective, self._scales, self.tol, self.atol = objective, scales, tol, atol
        self.feasibility = min(max(tol, USUAL_TOL), LOOSEST_FEASIBILITY)

    def accuracy(self, optimality: float, point: Point) -> tuple[float, float]:
        """``tol`` and ``atol`` for a gradient near a point, if ``optimality`` must be resolved."""
        scales = self._scales
        finest = max(max(self.tol, TIGHTEST_TOL) * scales.reference / scales.entry_norm, self.atol)
        share = optimality / (self._objective.metric.dual_norm(point.gradient) or math.inf)
        tol = max(_GRADIENT_FORCING * share, _ERROR_SHARE * self.tol, TIGHTEST_TOL)
        return min(tol, _GRADIENT_FORCING), _ERROR_SHARE * finest

    def residuals(self, point: Point, earlier: Point | None = None) -> KKTResiduals:
        """Those of a point. The ``earlier`` one shows the curvature there."""
        metric, scales = self._objective.metric, self._scales
        # The gradient's error grows with the part of it that the limits balance.
        reference = max(scales.reference, LEAST_SHARE * metric.dual_norm(point.gradient))
        residual, multipliers = self._projected_gradient(point, reference)
        optimality = metric.dual_norm(residual)
        if earlier and self.tol and (length := metric.norm(point.x - earlier.x)):
            # After a steep start, a gradient can be relatively small far from any minimum.
            # So the step that the present curvature suggests must be small too.
            change = np.append(1.0, multipliers) @ (point.gradients - earlier.gradients)
            local = metric.dual_norm(change) / length * scales.size(point.x) / math.sqrt(self.tol)
            reference = min(reference, local or math.inf)
        absolute = self.atol * optimality / np.abs(residual).max() if optimality else 0.0
        target = max(self.tol * reference, absolute, scales.noise_floor)
        return KKTResiduals(optimality, target, self._violation(point), multipliers)

    def met(self, residuals: KKTResiduals, margin: float = 1.0) -> bool:
        optimal = residuals.optimality <= margin * residuals.target
        return optimal and residuals.violation <= margin * self.feasibility

    def _violation(self, point: Point) -> float:
        slopes = np.array([self._objective.metric.dual_norm(row) for row in point.gradients[1:]])
        sizes = np.maximum(np.abs(point.values[1:]), slopes * self._moved(point.x))
        violations = self._objective.violations(point)
        return float(np.max(violations / np.maximum(sizes, _TINY), initial=0.0))

    def _moved(self, x: Array) -> float:
        return self._scales.travel(x) + _LEAST_TRAVEL * self._scales.size(x)

    def _projected_gradient(self, point: Point, reference: float) -> tuple[Array, Array]:
        """With the multipliers. A limit counts as far as a step downhill would run into it."""
        objective, metric, x = self._objective, self._objective.metric, point.x
        scale = self._moved(x) / reference
        gradient = point.gradient * metric.free
        if not len(objective.low):
            room = np.where(gradient > 0, x - objective.box[0], objective.box[1] - x)
            step = scale * np.abs(metric.riesz(gradient))
            share = np.divide(room, step, out=np.sign(room), where=step > 0)
            return gradient * np.minimum(share, 1.0), np.empty(0)
        values = np.clip(point.values[1:], objective.low, objective.high)
        minimum = constrained_step(
            objective, point, InverseHessian(metric, scale), gradient, values
        )
        return minimum.residual * metric.free, minimum.multipliers
