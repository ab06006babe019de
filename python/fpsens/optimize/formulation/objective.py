"""What is minimised: the objective and the constraints as functions of the design."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

from ...derivatives import trial
from ...errors import ConvergenceError, InputError
from ...iteration.findings import Kind
from ...iteration.workers.distributed import is_distributed
from ...iteration.workers.executors import in_parallel
from ...problem import Array, Problem
from ..hessian.products import ReducedHessian
from .conditions import Case
from .constraints import DesignConstraint, ResponseConstraint
from .metric import Metric
from .point import VALUE_ROUNDING, Point, Solution
from .solves import TIGHTEST_TOL, as_start, attempt, unless_failed

#: (direction, relative accuracy) -> the Hessian times that direction.
Product = Callable[[Array, float], Array]

# Next to a fold a solve can take for ever to fail, and a shorter step is cheaper. So a trial gets
# this many iterations, and this multiple of the first solve's.
_TRIAL_ITERATIONS, _TRIAL_MULTIPLE = 500, 5


class Objective:
    """Evaluates designs, and counts what that costs."""

    def __init__(
        self,
        cases: Sequence[Case],
        box: tuple[Array, Array],
        on_responses: Sequence[ResponseConstraint],
        on_design: Sequence[DesignConstraint],
        engine_options: dict[str, Any],
        executor: Executor | None,
    ) -> None:
        self.cases, self.box, self._on_design = cases, box, on_design
        for case in cases:
            case.problem.bounds = case.design(box[0]), case.design(box[1])
        self.metric = Metric(cases[0].problem, box[0] < box[1])
        self._options = dict(engine_options)
        self._origin = self._options.pop("start", None)
        self._executor = executor if len(cases) > 1 else None
        #: For work on objects that must stay in this process.
        self.threads = self._executor if isinstance(executor, ThreadPoolExecutor) else None
        sides = [(c.low[k], c.high[k]) for k in range(len(cases)) for c in on_responses]
        sides += [pair for c in on_design for pair in zip(c.low, c.high, strict=True)]
        #: The limits of ``Point.values[1:]``.
        self.low, self.high = np.array(sides).reshape(-1, 2).T.copy()
        self.evaluations = self.products = 0
        #: The relative error of a Hessian product over the reduction of its solves' residuals.
        self.amplification = 1.0
        self._first_solve: int | None = None

    @property
    def sweeps(self) -> int:
        return sum(case.problem.sweeps for case in self.cases)

    def stepped(self, x: Array, step: Array) -> Array:
        """x + step, and exactly on a bound wherever the step reaches it."""
        low, high = self.box
        return np.where(step <= low - x, low, np.where(step >= high - x, high, x + step))

    def violations(self, point: Point) -> Array:
        return np.abs(point.values[1:] - np.clip(point.values[1:], self.low, self.high))

    def evaluate(
        self, x: Array, near: Point | None, tol: float, atol: float | None, *, fresh: int = 0
    ) -> Point:
        """The point at x, starting from one that is ``near``.

        With ``fresh``, from the first state instead, and with that many times a trial's iterations.
        Only points from the first state are tested at their solutions.
        """
        self.evaluations += 1
        options = {**self._options, "tol": tol, "atol": atol}
        if self._first_solve is not None:
            limit = _TRIAL_ITERATIONS + _TRIAL_MULTIPLE * self._first_solve
            options["max_iter"] = max(fresh, 1) * limit
        starts = [
            self._origin if not near or (fresh and case.condition.fresh) else as_start(near, k)
            for k, case in enumerate(self.cases)
        ]
        jobs = [
            (
                case.problem,
                case.design(x),
                case.weights,
                {**options, "start": start},
                bool(fresh or not near),
            )
            for case, start in zip(self.cases, starts, strict=True)
        ]
        outcomes = in_parallel(self._executor, attempt, jobs)
        for case, (_, sweeps) in zip(self.cases, outcomes, strict=True):
            case.problem.sweeps = sweeps  # another process has counted on a copy
        results = unless_failed([outcome for outcome, _ in outcomes])
        if self._first_solve is None:
            self._first_solve = max(result.iterations for result in results)
        solutions = [
            Solution(r.state, np.atleast_2d(r.adjoint), r.y, r.corrected, r.gradient, Kind.of(r), r)
            for r in results
        ]
        return self.point(x, solutions, sum(r.error["corrected"] for r in results))

    def point(self, x: Array, solutions: Sequence[Solution], error: float = 0.0) -> Point:
        """Gather the cases, and add the constraints on the design."""
        values = np.hstack(
            [
                sum(s.values[0] for s in solutions),
                *(s.values[1:] for s in solutions),
                *(c.values(x) for c in self._on_design),
            ]
        )
        gradients = np.vstack(
            [
                sum(s.gradients[0] for s in solutions),
                *(s.gradients[1:] for s in solutions),
                *(c.gradients(x, self.box) for c in self._on_design),
            ]
        )
        if not (np.isfinite(values).all() and np.isfinite(gradients).all()):
            raise InputError(
                "The objective, a constraint or one of their gradients is NaN or infinite at this "
                "design. Keep the design where they are defined, with bounds."
            )
        rounding = VALUE_ROUNDING * sum(abs(s.values[0]) for s in solutions)
        return Point(x, values, gradients, solutions, error + rounding)

    def hessian(
        self, point: Point, multipliers: Array | None = None, gauss_newton: bool = False
    ) -> Product:
        """Of the objective, plus the constraints on responses times their multipliers."""
        point.solvers = point.solvers or [
            solution.linear_solver(case.problem, case.design(point.x))
            for case, solution in zip(self.cases, point.solutions, strict=True)
        ]
        parts: list[Product] = []
        for k, (case, solution) in enumerate(zip(self.cases, point.solutions, strict=True)):
            mix = np.eye(1, len(case.weights))[0]
            if multipliers is not None:
                mix[1:] = multipliers[k * (len(mix) - 1) : (k + 1) * (len(mix) - 1)]
            wbar = np.zeros_like(solution.z) if gauss_newton else mix @ solution.wbar
            at = solution.z, case.design(point.x), wbar, mix @ case.weights
            if solution.kind == Kind.PATH_DEPENDENT or (
                is_distributed(case.problem) and solution.result and not gauss_newton
            ):
                parts.append(partial(_by_a_run, case.problem, solution, at[1], at[3]))
            else:
                parts.append(ReducedHessian(case.problem, *at, point.solvers[k]).product)

        def product(direction: Array, accuracy: float) -> Array:
            self.products += 1
            dx = direction * self.metric.free
            reduction = max(accuracy / self.amplification, TIGHTEST_TOL)
            total = np.sum([part(dx, reduction) for part in parts], axis=0)
            if not np.isfinite(total).all():
                raise ConvergenceError("A Hessian product is NaN or infinite. Run fpsens.check.")
            return total * self.metric.free

        return product


def _by_a_run(
    problem: Problem, solution: Solution, x: Array, ybar: Array, dx: Array, tol: float
) -> Array:
    """A Hessian product where the solution alone does not determine it, or lies on ranks."""
    return trial(problem, x, ybar, dx, tol=tol, start=solution.result, strict=False).hessian_vector
