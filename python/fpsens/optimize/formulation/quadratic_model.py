"""The quadratic model of a design step: an inverse Hessian, and its minimum under constraints."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...problem import Array
from .metric import Mask, Metric
from .objective import Objective
from .point import Point

# Numbers that the pairs of an inverse Hessian may take up, and the fewest and most pairs.
_MEMORY, _FEWEST_PAIRS, _MOST_PAIRS = 10_000_000, 10, 200
# The exact minimum takes a dense row for every bound that binds.
_MOST_EXACT_BOUNDS = 200
# The curvature condition: a pair whose cosine is smaller would make the matrix nearly singular.
_LEAST_COSINE = 1e-8
# Rounds of holding variables at their bounds. The step descends even if the set has not settled.
_MOST_HOLDING_ROUNDS = 20
# Pivoting ends after this many exchanges, and this many more for each limit, up to the dense size.
_EXCHANGES, _EXCHANGES_PER_LIMIT = 100, 5
# Block exchanges that may fail to reduce the wrong guesses before single ones take over.
_BLOCK_TRIES = 3
# A limit is crossed only if by more than rounding: by this part of the terms of its row.
_FEASIBILITY_SLACK = 1e-12
# Added to the dual matrix's unit diagonal, so that dependent rows stay solvable. Bounds cannot
# depend on each other, and get little enough to hold exactly.
_ROW_REGULARISATION, _BOUND_REGULARISATION = 1e-10, 1e-14


class InverseHessian:
    """Limited-memory BFGS in the design inner product. It is always positive definite."""

    def __init__(self, metric: Metric, scale: float) -> None:
        self._metric, self.scale = metric, scale
        count = min(max(_MEMORY // (2 * len(metric.free)), _FEWEST_PAIRS), _MOST_PAIRS)
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=count)

    def add(self, step: Array, change: Array) -> bool:
        """Learn that the Hessian maps ``step`` to ``change``, unless that curves downwards."""
        change = change * self._metric.free
        curvature, size = float(step @ change), self._metric.dual_norm(change)
        if not curvature > _LEAST_COSINE * self._metric.norm(step) * size:
            return False
        self.pairs.append((step / curvature**0.5, change / curvature**0.5))
        return True

    def without(self, held: Mask) -> InverseHessian:
        """For the variables that are not held."""
        smaller = InverseHessian(self._metric.without(held), self.scale)
        for step, change in self.pairs:
            smaller.add(step * ~held, change)
        return smaller

    def __call__(self, gradients: Array, core: Callable[[Array], Array] | None = None) -> Array:
        """Applied to a gradient or to rows of them. The pairs correct ``core``, if given."""
        rest, factors = np.array(gradients, ndmin=2), []
        for step, change in reversed(self.pairs):
            factors.append(rest @ step)
            rest -= factors[-1][:, None] * change
        steps = np.array([core(r) if core else self.scale * self._metric.riesz(r) for r in rest])
        for step, change in self.pairs:
            steps += (factors.pop() - steps @ change)[:, None] * step
        return steps.reshape(gradients.shape)


class Minimum(NamedTuple):
    step: Array
    multipliers: Array
    #: The gradient of the Lagrangian with the bounds' part; the step is -inverse(residual).
    residual: Array


def constrained_step(
    objective: Objective, point: Point, inverse: InverseHessian, gradient: Array, values: Array
) -> Minimum:
    """Within the bounds, and the constraints as linearised about these values."""
    low = np.append(objective.low - values, objective.box[0] - point.x)
    high = np.append(objective.high - values, objective.box[1] - point.x)
    bounded = np.isfinite(objective.box).any(axis=0) & objective.metric.free
    solve = constrained_minimum if bounded.sum() <= _MOST_EXACT_BOUNDS else _by_holding
    return solve(inverse, gradient, point.gradients[1:], low, high)


def restoration_step(objective: Objective, point: Point) -> Array:
    """The shortest step onto the linearised constraints."""
    identity = InverseHessian(objective.metric, 1.0)
    return constrained_step(objective, point, identity, 0 * point.x, point.values[1:]).step


def _by_holding(
    inverse: InverseHessian, gradient: Array, rows: Array, low: Array, high: Array
) -> Minimum:
    """Near `constrained_minimum`, for many bounds: variables that meet theirs are held there.

    One that would have gone uphill to its bound is held where it is, so the step still descends.
    """
    m, endless = len(rows), np.full(len(gradient), np.inf)
    slope, crossing = gradient, np.zeros(len(gradient), dtype=bool)
    moves = np.zeros(len(gradient))
    for _ in range(_MOST_HOLDING_ROUNDS):
        held = crossing | (np.where(slope > 0, low[m:], high[m:]) == 0)
        limits = (
            np.append(low[:m] - rows @ moves, -endless),
            np.append(high[:m] - rows @ moves, endless),
        )
        rest = constrained_minimum(inverse.without(held), gradient, rows, *limits)
        step, turned = moves + rest.step, (slope > 0) != (rest.residual > 0)
        slope, beyond = rest.residual, (step < low[m:]) | (step > high[m:])
        if not (beyond.any() or (turned & held & ~crossing).any()):
            break
        moves = np.where(beyond & (slope * step < 0), np.clip(step, low[m:], high[m:]), moves)
        crossing |= beyond
    balanced = held & (step == np.where(slope > 0, low[m:], high[m:]))
    return Minimum(np.clip(step, low[m:], high[m:]), rest.multipliers, slope * ~balanced)


def constrained_minimum(
    inverse: Callable[[Array], Array], gradient: Array, rows: Array, low: Array, high: Array
) -> Minimum:
    """Minimise gradient . p + p . B p / 2 with low <= (rows @ p, p) <= high, given B^-1.

    Block principal pivoting (Judice and Pires) guesses which limits bind and exchanges the wrong
    guesses. Rows that contradict each other are met as nearly as they can be.
    """
    m, n = len(rows), len(gradient)
    movable = np.append(np.ones(m, dtype=bool), low[m:] < high[m:])
    equal = (low == high) & movable
    side = np.where(equal, 1, 0)  # -1 or 1 where the lower or upper limit binds
    free_step = -inverse(gradient)
    fewest, tries = m + n + 1, 0
    for _ in range(_EXCHANGES + _EXCHANGES_PER_LIMIT * min(m + n, _MOST_EXACT_BOUNDS)):
        binding = np.flatnonzero(side)
        normals = np.zeros((len(binding), n))
        general = binding < m
        normals[general] = rows[binding[general]]
        normals[~general, binding[~general] - m] = 1.0
        factors, step = np.zeros(m + n), free_step
        if len(binding):
            images = inverse(normals)
            gaps = normals @ free_step - np.where(side > 0, high, low)[binding]
            factors[binding] = _dual_solution(normals @ images.T, gaps, general)
            step = free_step - factors[binding] @ images
        reached = np.append(rows @ step, step)
        slack = _FEASIBILITY_SLACK * np.append(np.abs(rows) @ np.abs(step), np.abs(step))
        wanted = np.where(reached > high + slack, 1, np.where(reached < low - slack, -1, 0))
        wanted = np.where(side == 0, wanted * movable, side * (equal | (side * factors >= 0)))
        wrong = np.flatnonzero(wanted != side)
        if not len(wrong):
            break
        tries = _BLOCK_TRIES if len(wrong) < fewest else tries - 1
        fewest = min(fewest, len(wrong))
        # One exchange at a time cannot cycle.
        changed = wrong if tries > 0 else wrong[-1:]
        side[changed] = wanted[changed]
    residual = gradient + factors[:m] @ rows + factors[m:]
    return Minimum(np.clip(step, low[m:], high[m:]), factors[:m], residual)


def _dual_solution(matrix: Array, gaps: Array, general: Mask) -> Array:
    diagonal = np.diag(matrix)
    scales = np.divide(1, np.sqrt(np.abs(diagonal)), out=np.zeros(len(gaps)), where=diagonal > 0)
    shift = np.diag(np.where(general, _ROW_REGULARISATION, _BOUND_REGULARISATION))
    scaled = scales[:, None] * matrix * scales
    solution = np.linalg.solve(scaled + shift, scales * gaps)
    solution += np.linalg.solve(scaled + shift, scales * gaps - scaled @ solution)
    return scales * solution
