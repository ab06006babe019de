"""The objective's own units of length and of gradient, as measured at the first design."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ...problem import Array
from .objective import Objective, Product
from .point import Point
from .quadratic_model import restoration_step
from .solves import FAILURES, TIGHTEST_TOL, USUAL_TOL

#: Where the first gradient is too small to be the measure, this part of a larger one is: of the
#: gradient that doubling the design would cause, or of the one that the constraints balance.
LEAST_SHARE = 0.01
# Scales need only rough Hessian products. The difference from a fine one shows their real error.
_ROUGH, _FINE = 1e-2, 1e-4
# More than this says that the fine product was wrong too, or nearly zero.
_MOST_AMPLIFICATION = 1e3
# Without second derivatives, gradients are differenced over this part of the design's size.
_DIFFERENCE_STEP = 1e-3
# A design and an objective that are zero but for rounding suggest steps below this, and no unit.
_NO_LENGTH = 1e-11
# A first gradient below this multiple of its error marks a start at a stationary point.
_STATIONARY_ERRORS = 1e4
# Errors are estimates, and vary from one design to the next: by up to this factor.
_ERROR_MARGIN = 10


class Scales:
    """Tolerances and first steps are relative to these, so that units do not matter."""

    def __init__(self, objective: Objective, first: Point, tol: float) -> None:
        self._objective, self._metric = objective, objective.metric
        self.origin = first.x
        #: The norm of a gradient whose entries are all one.
        self.entry_norm = self._metric.dual_norm(np.ones(len(first.x))) or 1.0
        self._slope = self._metric.dual_norm(first.gradient)
        #: The size of gradient that ``tol`` is relative to.
        self.reference = self._slope
        restoration = restoration_step(objective, first) if len(objective.low) else 0 * first.x
        distance = self._metric.norm(restoration)
        self._length = max(self._metric.norm(first.x), distance)
        #: No first step should be longer than this.
        self.longest_step = self._longest_step(first)
        #: The length of a good first step.
        self.first_step = self.longest_step
        with suppress(*FAILURES):  # the scales above will do then
            try:
                self._use_curvature(first, restoration, objective.hessian(first))
            except NotImplementedError:
                self._use_curvature(first, restoration, self._by_differences(first))
        #: A gradient this small is zero as far as the solver can tell, and is all that can be
        #: asked after a start at a stationary point. After any other start this is 0.
        self.noise_floor = self._noise_floor(first) if tol and self._stationary(first) else 0.0
        self.reference = max(self.reference, self.noise_floor / (tol or 1.0))
        self.reference = self.reference or max(abs(first.value), 1.0) / self.longest_step
        #: A first guess at the inverse of the Hessian.
        self.inverse_curvature = self.first_step / (self._slope or self.reference)
        self.first_step = max(self.first_step, distance)

    def size(self, x: Array) -> float:
        """A typical length in the design space."""
        return max(self._metric.norm(x), self.travel(x), self.first_step)

    def travel(self, x: Array) -> float:
        """The distance from the first design."""
        return self._metric.norm(x - self.origin)

    def gradient_error(self, point: Point) -> float:
        """The estimated norm of the error of a point's gradient."""
        results = [solution.result for solution in point.solutions if solution.result]
        return self.entry_norm * sum(result.error["gradient"] for result in results)

    def _longest_step(self, first: Point) -> float:
        return max(self._length, abs(first.value) / (self._slope or math.inf)) or 1.0

    def _use_curvature(self, first: Point, restoration: Array, product: Product) -> None:
        metric, gradient = self._metric, first.gradient
        if restoration.any():
            # The constraints may lead away from a design at which the objective is level.
            feasible = gradient + product(restoration, _ROUGH)
            gradient = max(gradient, feasible, key=metric.dual_norm)
            self.reference = self._slope = metric.dual_norm(gradient)
            self.first_step = self.longest_step = self._longest_step(first)
        if slope := self._slope:
            direction = metric.riesz(gradient) / slope
            rough, fine = product(direction, _ROUGH), product(direction, _FINE)
            error = metric.dual_norm(rough - fine) / (metric.dual_norm(fine) or math.inf)
            self._objective.amplification = min(max(error / _ROUGH, 1.0), _MOST_AMPLIFICATION)
            curvature = abs(float(direction @ fine))
            newton = slope / curvature if curvature else math.inf
            if self.longest_step < _NO_LENGTH * min(newton, 1.0):
                self.longest_step = 1.0  # as where both are exactly zero
            self.first_step = min(newton, self.longest_step)
        if self.first_step < LEAST_SHARE * metric.norm(first.x):
            # So near a minimum, the first gradient is too small to be the measure.
            change = product(first.x, _ROUGH)
            if first.x @ change > 0:
                self.reference = max(slope, LEAST_SHARE * metric.dual_norm(change))

    def _by_differences(self, first: Point) -> Product:
        objective, metric = self._objective, self._metric
        size = max(self._length, min(self.longest_step, 1.0))
        length = _DIFFERENCE_STEP * (size if size > _NO_LENGTH else 1.0)
        known: dict[bytes, Array] = {}

        def product(direction: Array, _: float) -> Array:
            def moved(factor: float) -> Array:
                return objective.stepped(first.x, factor * direction * metric.free)

            # Forwards or backwards, whichever way the bounds leave more room.
            ahead = length / metric.norm(direction)
            factor = max(ahead, -ahead, key=lambda factor: metric.norm(moved(factor) - first.x))
            if (key := direction.tobytes()) not in known:
                known[key] = objective.evaluate(moved(factor), first, USUAL_TOL, None).gradient
            return (known[key] - first.gradient) * metric.free / factor

        return product

    def _stationary(self, first: Point) -> bool:
        """Whether the first gradient, or the fall that it promises, is lost in the errors."""
        unresolved = self._slope * self.first_step <= _ERROR_MARGIN * first.noise
        return unresolved or self._slope <= _STATIONARY_ERRORS * self.gradient_error(first)

    def _noise_floor(self, first: Point) -> float:
        with suppress(*FAILURES):  # then the first solve went as far as it can
            first = self._objective.evaluate(first.x, first, TIGHTEST_TOL, None)
        return _ERROR_MARGIN * self.gradient_error(first)
