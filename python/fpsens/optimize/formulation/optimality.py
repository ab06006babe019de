"""When a design counts as a minimum."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ...problem import Array
from .objective import FAILURES, Objective, Point
from .quadratic_model import InverseHessian, constrained_step

# However loose the tolerance on the gradient, constraints hold at least this well.
_LOOSEST_FEASIBILITY = 1e-4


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
    """The tolerances, and the scales of the objective that give them their meaning."""

    def __init__(self, objective: Objective, first: Point, tol: float, atol: float) -> None:
        self.objective, self.tol, self.atol = objective, tol, atol
        self.origin = first.x
        self.feasibility = min(max(tol, 1e-8), _LOOSEST_FEASIBILITY)
        metric = objective.metric
        #: The size of gradient that ``tol`` is relative to.
        self.reference = slope = metric.dual_norm(first.gradient)
        self._entry_norm = metric.dual_norm(np.ones(len(first.x))) or 1.0
        #: No first step should be longer than this.
        self.reach = max(metric.norm(first.x), abs(first.value) / (slope or math.inf)) or 1.0
        #: The length of a good first step downhill.
        self.stride = self.reach
        with suppress(NotImplementedError, *FAILURES):  # the scales above will do then
            self._use_curvature(first)
        error = self.gradient_error(first)
        if slope <= error and tol:  # zero, as far as the solver can tell
            self.reference = max(self.reference, 10 * error / tol)
        self.reference = self.reference or max(abs(first.value), 1.0) / self.reach
        #: A first guess at the inverse of the Hessian.
        self.flatness = self.stride / (slope or self.reference)

    def _use_curvature(self, first: Point) -> None:
        metric, product = self.objective.metric, self.objective.hessian(first)
        if slope := self.reference:
            direction = metric.riesz(first.gradient) / slope
            rough, fine = product(direction, 1e-2), product(direction, 1e-4)
            error = metric.dual_norm(rough - fine) / (metric.dual_norm(fine) or math.inf)
            self.objective.amplification = min(max(error / 1e-2, 1.0), 1e3)
            curvature = float(direction @ fine)
            self.stride = slope / max(abs(curvature), slope / self.reach)
        if self.stride < 0.01 * metric.norm(first.x):
            # So near a minimum, the first gradient is too small to be the measure.
            change = product(first.x, 1e-2)
            if first.x @ change > 0:
                self.reference = max(slope, 0.01 * metric.dual_norm(change))

    def size(self, x: Array) -> float:
        """A typical length in the design space."""
        return max(self.objective.metric.norm(x), self.travel(x), self.stride)

    def travel(self, x: Array) -> float:
        return self.objective.metric.norm(x - self.origin)

    def gradient_error(self, point: Point) -> float:
        results = [solution.result for solution in point.solutions if solution.result]
        return self._entry_norm * sum(result.error["gradient"] for result in results)

    def accuracy(self, optimality: float, point: Point) -> tuple[float, float]:
        """``tol`` and ``atol`` for a gradient near a point, if ``optimality`` must be resolved."""
        finest = max(max(self.tol, 1e-12) * self.reference / self._entry_norm, self.atol)
        share = optimality / (self.objective.metric.dual_norm(point.gradient) or math.inf)
        return min(max(1e-3 * share, 0.01 * self.tol, 1e-12), 1e-3), 0.01 * finest

    def residuals(self, point: Point, earlier: Point | None = None) -> KKTResiduals:
        metric = self.objective.metric
        residual, multipliers = self._unbalanced(point)
        optimality, reference = metric.dual_norm(residual), self.reference
        if earlier and self.tol and (length := metric.norm(point.x - earlier.x)):
            # After a steep start, a gradient can be relatively small far from any minimum.
            # So the step that the present curvature suggests must be small too.
            change = np.append(1.0, multipliers) @ (point.gradients - earlier.gradients)
            local = metric.dual_norm(change) / length * self.size(point.x) / math.sqrt(self.tol)
            reference = min(reference, local or math.inf)
        absolute = self.atol * optimality / np.abs(residual).max() if optimality else 0.0
        sizes = np.array([metric.dual_norm(row) for row in point.gradients[1:]])
        sizes = np.maximum(np.abs(point.values[1:]), sizes * self._moved(point.x))
        violation = np.max(
            self.objective.violations(point) / np.maximum(sizes, 1e-300), initial=0.0
        )
        target = max(self.tol * reference, absolute)
        return KKTResiduals(optimality, target, float(violation), multipliers)

    def met(self, residuals: KKTResiduals, margin: float = 1.0) -> bool:
        optimal = residuals.optimality <= margin * residuals.target
        return optimal and residuals.violation <= margin * self.feasibility

    def _moved(self, x: Array) -> float:
        return self.travel(x) + 1e-3 * self.size(x)

    def _unbalanced(self, point: Point) -> tuple[Array, Array]:
        """The projected gradient. A limit counts as far as a step downhill would run into it."""
        objective, metric, x = self.objective, self.objective.metric, point.x
        scale = self._moved(x) / self.reference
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
