"""One-shot optimisation: state, adjoints and design advance together, and converge together.

Each pass of the loop takes a preconditioned design step and updates the state and the adjoints
once. It must lower the doubly augmented Lagrangian of Griewank and Hamdi,

    L + weight * (|P F|^2 / |z|^2 + |P^T L_z|^2 / |wbar|^2) + penalties . violations,

where L = f + <wbar, F>. The sum in brackets is the lag. Its weight is measured, by seeing how
much L and the gradient change when the lag is reduced at a fixed design.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...iteration.workers.executors import in_parallel
from ...problem import Array
from ..formulation.point import VALUE_ROUNDING, Point
from ..formulation.quadratic_model import InverseHessian, constrained_step
from ..formulation.solves import FAILURES, unless_failed
from ..search import Search, stalled
from .line_search import AFTER_FAILURE, ARMIJO, EXPANSION, backtracked
from .one_shot_updates import ROUNDING, Updater

# The part of a step's promised descent that the lag may be worth. Updates aim at the second times
# that, so that few need another.
_SHARE, _AIM = 0.01, 0.3
# Lags are squared relative residuals. The least is just above rounding, and one within ten times
# that is not worth reducing.
_LEAST_LAG = (10 * ROUNDING) ** 2
_NEGLIGIBLE_LAG = 10 * _LEAST_LAG
# The lag allowed before its weight is known; and the most ever, so that L stays a quadratic model.
_FIRST_LAG, _MOST_LAG = 1e-10, 1e-6
# The weight is measured at least every so many passes. One measurement may be lucky, so it lowers
# the weight at most to the second times what it was.
_MEASURE_EVERY, _WEIGHT_DECAY = 3, 0.25
# Updates at a fixed design: the most in one pass, and the part of the lag that each may leave,
# which is small enough to show what the lag was worth.
_MOST_CATCH_UPS, _CATCH_UP = 5, 0.05
# After a pass that finds no step, the lag is cut to this part, so that it is not to blame again.
_AFTER_NO_STEP = 1e-4
# The next descent is predicted from the last, but to be no less than this part of it.
_LEAST_CONTRACTION = 1e-2
# Hessian products that start the preconditioner, and their accuracy. BFGS learns the rest.
_PROBES, _PROBE_ACCURACY = 4, 1e-2
# Where a step meets no positive curvature, the next is so many times as long.
_GROWTH_WHEN_FLAT = 2
# Powell's rule keeps the penalties above the multipliers, which makes the step descend.
_PENALTY_MARGIN = 1.5
# Trials of one line search.
_MOST_TRIALS = 12


class _Iterate(NamedTuple):
    point: Point
    lag: float


class _Plan(NamedTuple):
    step: Array
    multipliers: Array
    #: The fall of the merit function along the step, to first order.
    descent: float


class OneShot:
    """The loop, with the design preconditioner and the merit function that it learns."""

    def __init__(self, search: Search) -> None:
        self.search, self.objective, self.metric = search, search.objective, search.objective.metric
        pairs = zip(self.objective.cases, search.point.solutions, strict=True)
        self._updaters = [Updater(case, solution, search.point.x) for case, solution in pairs]
        self._now = _Iterate(search.point, 0.0)
        self._inverse = InverseHessian(self.metric, search.scales.inverse_curvature)
        self._penalties = np.zeros(len(self.objective.low))
        self._weight, self._unmeasured = 0.0, _MEASURE_EVERY
        self._radius = search.scales.longest_step
        self._contraction = 1.0

    def minimize(self) -> None:
        search, retried = self.search, False
        while not search.done:
            if not self._inverse.pairs:
                self._probe()
            if self._advance(self._inverse) or (search.blocked and self._advance(self._plain())):
                retried = False
            elif retried:
                raise stalled()
            else:  # the lag or the preconditioner misled the step
                self._now, retried = self._caught_up(self._now, _AFTER_NO_STEP), True
                search.move(self._now.point, search.earlier)
                self._inverse.pairs.clear()

    def _plain(self) -> InverseHessian:
        return InverseHessian(self.metric, self._inverse.scale)

    def _probe(self) -> None:
        """Start the preconditioner from second adjoints, along conjugate directions."""
        point = self._now.point
        point.solvers = [updater.solver for updater in self._updaters]
        plan = self._plan(point)
        product = self.objective.hessian(point, plan.multipliers)
        direction, gradient = plan.step, np.append(1.0, plan.multipliers) @ point.gradients
        for _ in range(min(_PROBES, int(self.metric.free.sum()))):
            if not direction.any():
                break
            image = product(direction, _PROBE_ACCURACY)
            if not self._learn(direction, image):
                break
            gradient = gradient - (gradient @ direction) / (direction @ image) * image
            direction = -self._inverse(gradient)

    def _learn(self, step: Array, change: Array) -> bool:
        if not self._inverse.add(step, change):
            return False
        self._inverse.scale = float(step @ change) / self.metric.dual_norm(change) ** 2
        return True

    def _plan(self, point: Point, inverse: InverseHessian | None = None) -> _Plan:
        """The minimum of the quadratic model within the bounds and linearised constraints."""
        objective, values, rows = self.objective, point.values[1:], point.gradients[1:]
        step, multipliers, _ = constrained_step(
            objective, point, inverse or self._inverse, point.gradient, values
        )
        reached = values + rows @ step
        mended = objective.violations(point) - np.abs(
            reached - np.clip(reached, objective.low, objective.high)
        )
        needed = _PENALTY_MARGIN * np.abs(multipliers)
        self._penalties = np.maximum(needed, (self._penalties + needed) / 2)
        return _Plan(step, multipliers, float(self._penalties @ mended - point.gradient @ step))

    def _merit(self, iterate: _Iterate) -> float:
        penalty = self._penalties @ self.objective.violations(iterate.point)
        return float(iterate.point.value + self._weight * iterate.lag + penalty)

    def _advance(self, inverse: InverseHessian) -> bool:
        """One pass of the loop. The design step is shortened until the merit falls by enough."""
        now, was_blocked = self._now, self.search.blocked
        plan = self._plan(now.point, inverse)
        length = self.metric.norm(plan.step)
        if not (length > 0 and plan.descent > -now.point.noise):
            return False
        part = first_part = min(1.0, self._radius / length)
        for _ in range(_MOST_TRIALS):
            x = self.objective.stepped(now.point.x, part * plan.step)
            descent = part * abs(plan.descent)
            try:
                trial = self._update(now, x, self._lag_for(self._contraction * descent))
                rise = self._merit(trial) - self._merit(now)
                if rise > self._noise(now.point) - ARMIJO * descent:
                    part *= backtracked(-descent, rise)
                    continue
                trial = self._settled(trial, plan)
            except FAILURES as error:
                self.search.failed(x, error)
                part *= AFTER_FAILURE
                self._radius = part * length
                if self.search.blocked and not was_blocked:
                    break
                continue
            grown = max(self._radius, EXPANSION * part * length)
            self._radius = grown if part == first_part else part * length
            self._take(trial)
            return True
        return False

    def _noise(self, point: Point) -> float:
        return point.noise + VALUE_ROUNDING * float(self._penalties @ np.abs(point.values[1:]))

    def _lag_for(self, descent: float) -> float:
        """The lag at which a step with that descent can still be trusted."""
        if not self._weight:
            return _FIRST_LAG
        return min(max(_AIM * _SHARE * descent / self._weight, _LEAST_LAG), _MOST_LAG)

    def _update(self, start: _Iterate, x: Array, lag: float) -> _Iterate:
        self.objective.evaluations += 1
        pairs = zip(self._updaters, start.point.solutions, strict=True)
        jobs = [
            (updater, solution, start.point.x, x, lag / len(self._updaters))
            for updater, solution in pairs
        ]
        updates = unless_failed(in_parallel(self.objective.threads, Updater.attempt, jobs))
        point = self.objective.point(x, [update.solution for update in updates])
        return _Iterate(point, sum(update.lag for update in updates))

    def _settled(self, trial: _Iterate, plan: _Plan) -> _Iterate:
        """Let the state and adjoints catch up, if they lag too far behind for the next step."""
        self._unmeasured += 1
        for _ in range(_MOST_CATCH_UPS):
            descent = abs(self._plan(trial.point).descent)
            lagging = self._weight * trial.lag > _SHARE * descent
            if trial.lag <= _NEGLIGIBLE_LAG or not (lagging or self._unmeasured >= _MEASURE_EVERY):
                break
            trial = self._caught_up(trial, min(self._lag_for(descent) / trial.lag, _CATCH_UP))
        contraction = descent / (abs(plan.descent) or math.inf)
        self._contraction = min(max(contraction, _LEAST_CONTRACTION), 1.0)
        return trial

    def _caught_up(self, iterate: _Iterate, reduction: float) -> _Iterate:
        """An update at a fixed design, which also shows what the lag was worth."""
        before = iterate.point
        after = self._update(iterate, before.x, reduction * iterate.lag)
        if iterate.lag > _LEAST_LAG:
            mix = np.append(1.0, self._penalties)
            changes = after.point.gradients - before.gradients
            in_step = mix @ np.sqrt(np.abs(np.sum(changes * self._inverse(changes), axis=1)))
            in_value = mix @ np.abs(after.point.values - before.values) - self._noise(before)
            measured = max(in_step**2, in_value) / iterate.lag
            self._weight = max(measured, _WEIGHT_DECAY * self._weight)
        self._unmeasured = 0
        return after

    def _take(self, trial: _Iterate) -> None:
        before, after = self._now.point, trial.point
        mix = np.append(1.0, self._plan(after).multipliers)
        if not self._learn(after.x - before.x, mix @ (after.gradients - before.gradients)):
            self._inverse.scale *= _GROWTH_WHEN_FLAT
        for updater, solution in zip(self._updaters, after.solutions, strict=True):
            updater.measure(solution)
        self._now = trial
        self.search.accept(after)
