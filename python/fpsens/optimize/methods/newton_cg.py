"""Inexact Newton steps with a line search along their projection on the bounds."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from ...problem import Array
from ..formulation.metric import Mask, Metric
from ..formulation.objective import Product
from ..formulation.point import Point
from ..formulation.quadratic_model import InverseHessian
from ..search import SIGNIFICANT, Search, stalled
from .line_search import AFTER_FAILURE, ARMIJO, EXPANSION, backtracked

#: (point, forcing term) -> a Newton step from elsewhere, or None to use conjugate gradients.
Steps = Callable[[Point, float], Array | None]

# The first trust radius, in longest first steps: Newton's step knows better than the scales.
_FIRST_RADIUS = 10
# The forcing term is at most the first, so that each step gains; and the last step aims at the
# second times the target, since more would be oversolving.
_LARGEST_FORCING, _FINAL_AIM = 0.5, 0.3
# A variable counts as active if this part of a steepest-descent step would take it to its bound.
_ACTIVE_STEP = 0.1
# A Hessian product may err by this part of the residual that CG aims at, and at most by the second.
_PRODUCT_ERROR, _LOOSEST_PRODUCT = 0.03, 1e-2
# Inexact products take CG past n iterations. It gets 2 n and the first, but at most the second.
_EXTRA_ITERATIONS, _MOST_ITERATIONS = 10, 500
# Trials of a line search, each at most half as long as the last.
_MOST_TRIALS = 25
# A step below this part of the design only changes its last digit.
_SHORTEST_STEP = 1e-15
# Gauss-Newton needs secants once a step lowers the objective by less than this part.
_SLOW_DECREASE = 0.05
# The search for negative curvature: its Lanczos steps, and the accuracy of their products, which
# is also the least negative eigenvalue, relative to the largest, that can be believed.
_LANCZOS_STEPS, _LANCZOS_ACCURACY = 8, 1e-3
# Lanczos breaks down when only this part of a vector is new.
_BREAKDOWN = 1e-6
# The step off a saddle: its part of the design's size, its trials, and the cut between them.
_SADDLE_STEP, _SADDLE_TRIALS, _SADDLE_CUT = 0.1, 4, 0.25


class NewtonCG:
    """Newton's method, or Gauss and Newton's, in the design inner product."""

    def __init__(
        self, search: Search, *, gauss_newton: bool = False, steps: Steps | None = None
    ) -> None:
        self.search, self.objective, self.metric = search, search.objective, search.objective.metric
        self._gauss_newton, self._steps = gauss_newton, steps
        self._radius, self._shortened = _FIRST_RADIUS * search.scales.longest_step, False
        # The products of earlier steps precondition the later ones.
        self._memory = InverseHessian(self.metric, search.scales.inverse_curvature)
        # What Gauss-Newton leaves out, learnt from the steps where it is not small.
        self._secants = InverseHessian(self.metric, 1.0)

    def minimize(self) -> None:
        search = self.search
        while not search.done or self._leaves_saddle():
            if not search.done and not self._line_search(self._step()):
                self._memory.pairs.clear()
                self._secants.pairs.clear()
                if not self._line_search(
                    self._limited(-self._memory(search.point.gradient * self._inside()))
                ):
                    raise stalled()

    def _forcing(self) -> float:
        """Superlinear convergence, but no more accuracy than the last step can use."""
        residuals = self.search.residuals
        share = residuals.optimality / self.search.scales.reference
        enough = _FINAL_AIM * residuals.target / residuals.optimality
        return min(_LARGEST_FORCING, max(math.sqrt(share), enough))

    def _limited(self, step: Array) -> Array:
        return step * min(1.0, self._radius / (self.metric.norm(step) or 1.0))

    def _inside(self) -> Mask:
        """Where the gradient does not press a variable against its bound."""
        x, gradient = self.search.point.x, self.search.point.gradient
        return np.where(gradient > 0, x > self.objective.box[0], x < self.objective.box[1])

    def _step(self) -> Array:
        """Variables about to meet their bounds go there; the rest follow Newton (Bertsekas)."""
        point, forcing, (low, high) = self.search.point, self._forcing(), self.objective.box
        bound = np.where(point.gradient > 0, low, high)
        downhill = np.abs(self.metric.riesz(point.gradient * self._inside()))
        free = self.metric.free & (
            np.abs(bound - point.x) > _ACTIVE_STEP * self.search.scales.inverse_curvature * downhill
        )
        if self._steps and free.all():
            step = self._steps(point, forcing)
            if step is not None and step @ point.gradient < 0:
                return self._limited(step)
        product = self.objective.hessian(point, gauss_newton=self._gauss_newton)
        moves = np.where(free | (point.gradient == 0), 0.0, bound - point.x) * self.metric.free
        step = moves + self._free_step(product, point.gradient, free, forcing)
        crossing = (point.x + step < low) | (point.x + step > high)
        if self._shortened and (crossing & free).any():
            # Clipping spoils a step whose parts rely on each other: solve for the rest again.
            free &= ~crossing
            clipped = np.clip(step, low - point.x, high - point.x)
            moves = np.where(free | (point.gradient * clipped > 0), 0.0, clipped)
            gradient = point.gradient + product(moves, _PRODUCT_ERROR * forcing)
            again = moves + self._free_step(product, gradient, free, forcing)
            return again if again @ point.gradient < 0 else step
        return step

    def _free_step(self, product: Product, gradient: Array, free: Mask, forcing: float) -> Array:
        secants = self._secants.without(~free)
        return -secants(gradient * free, lambda g: -self._truncated_cg(product, g, free, forcing))

    def _truncated_cg(self, product: Product, gradient: Array, free: Mask, forcing: float) -> Array:
        """Steihaug's: it ends at the radius, or along a direction of negative curvature."""
        metric, residual = self.metric, -gradient * free
        goal = forcing * metric.dual_norm(residual)
        step, pairs = np.zeros_like(gradient), []
        direction = self._memory(residual) * free
        size = float(residual @ direction)
        for _ in range(min(2 * int(free.sum()) + _EXTRA_ITERATIONS, _MOST_ITERATIONS)):
            if not size > 0:
                break
            # The products may err more as the residual falls (Simoncini and Szyld).
            accuracy = _PRODUCT_ERROR * goal / metric.dual_norm(residual)
            image = product(direction, min(accuracy, _LOOSEST_PRODUCT))
            curvature = float(direction @ image)
            longest = _to_radius(metric, step, direction, self._radius)
            if curvature <= 0 or size >= longest * curvature:
                length = size / -curvature if curvature < 0 else math.inf
                step = step + direction * min(longest, length)
                break
            pairs.append((direction, image))
            step = step + size / curvature * direction
            residual = residual - size / curvature * image * free
            if metric.dual_norm(residual) <= goal:
                break
            preconditioned = self._memory(residual) * free
            before, size = size, float(residual @ preconditioned)
            direction = preconditioned + size / before * direction
        self._remember(pairs)
        return step

    def _remember(self, pairs: list[tuple[Array, Array]]) -> None:
        for direction, image in pairs:
            if self._memory.add(direction, image):
                self._memory.scale = float(direction @ image) / self.metric.dual_norm(image) ** 2

    def _line_search(self, step: Array, must_fall: bool = False) -> bool:
        """Shorten the step until the objective falls by enough, and take it."""
        search, point, part, was_blocked = self.search, self.search.point, 1.0, self.search.blocked
        for _ in range(_SADDLE_TRIALS if must_fall else _MOST_TRIALS):
            x = self.objective.stepped(point.x, part * step)
            slope, length = float(point.gradient @ (x - point.x)), self.metric.norm(x - point.x)
            if length <= _SHORTEST_STEP * self.metric.norm(point.x):
                break
            if slope >= 0 and not must_fall:  # the bounds have bent the step uphill
                part /= 2
            elif (trial := search.trial(x)) is None:
                part, self._radius = AFTER_FAILURE * part, AFTER_FAILURE * length
                if search.blocked and not was_blocked:
                    break
            elif (rise := point.rise_to(trial)) < (
                -SIGNIFICANT * (point.noise + trial.noise) if must_fall else ARMIJO * slope
            ):
                self._radius = max(self._radius, EXPANSION * length) if part == 1 else length
                self._shortened |= part < 1
                self._learn(point, trial)
                search.accept(trial)
                return True
            else:
                part *= _SADDLE_CUT if must_fall else backtracked(slope, rise)
        return False

    def _learn(self, before: Point, after: Point) -> None:
        """Residuals that do not vanish make the objective level off (Fletcher and Xu)."""
        if self._gauss_newton and after.value > before.value - _SLOW_DECREASE * abs(before.value):
            self._secants.add(after.x - before.x, after.gradient - before.gradient)
        else:
            self._secants.pairs.clear()

    def _leaves_saddle(self) -> bool:
        """Look for negative curvature, which a zero gradient leaves open, and follow it."""
        point, metric, (low, high) = self.search.point, self.metric, self.objective.box
        if self._gauss_newton:
            return False
        free = (low < point.x) & (point.x < high)
        product = self.objective.hessian(point)
        basis: list[Array] = []
        images = []
        direction = np.random.default_rng(0).standard_normal(len(free)) * free
        for _ in range(min(_LANCZOS_STEPS, int(free.sum()))):
            whole = metric.norm(direction)
            for earlier in basis:
                direction = direction - metric.inner(earlier, direction) * earlier
            if not metric.norm(direction) > _BREAKDOWN * whole:
                break
            basis.append(direction / metric.norm(direction))
            images.append(product(basis[-1], _LANCZOS_ACCURACY) * free)
            direction = self._memory(images[-1]) * free
        if not basis:
            return False
        projected = np.array(basis) @ np.array(images).T
        values, vectors = np.linalg.eigh(projected + projected.T)
        if values[0] >= -_LANCZOS_ACCURACY * values[-1]:
            return False
        self.search.check_limits()
        step = _SADDLE_STEP * self.search.scales.size(point.x) * vectors[:, 0] @ np.array(basis)
        return self._line_search(step, must_fall=True)


def _to_radius(metric: Metric, step: Array, direction: Array, radius: float) -> float:
    """How far along a direction the step can go before its norm is the radius."""
    a, b = metric.inner(direction, direction), metric.inner(step, direction)
    return (math.sqrt(max(b * b + a * (radius**2 - metric.inner(step, step)), 0.0)) - b) / a
