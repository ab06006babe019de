"""A state and its adjoints that follow a moving design without ever being converged."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError, Error, InputError
from ...iteration.algebra.first_state import differentiates_first_state, first_state_change
from ...iteration.findings import Kind
from ...problem import Array
from ..formulation.conditions import Case
from ..formulation.point import Solution
from ..formulation.solves import FAILURES

#: Steps this small, relative to their vector, may be mostly rounding.
ROUNDING = 1e-15
# Rounding is to blame where a step below this part of its vector does not even halve.
_ROUNDING_FLOOR, _STAGNANT = 1e3 * ROUNDING, 0.5
# Corrections of one vector in one update. If it takes more, a shorter design step is cheaper.
_MOST_CORRECTIONS = 20
# An update may miss its goal by this factor, which is not worth another correction.
_NEAR_GOAL = 2
# With a fresh F_z, so many corrections that leave more than this part mean that Newton has failed.
_MOST_SLOW, _SLOW = 3, 0.7
# Newton's step is tried at so many lengths, and must gain this part of what it promises.
_DAMPING_TRIES, _SUFFICIENT_DECREASE = 4, 0.01
# F_z is outdated if a correction leaves so many times the residual that it promised to. Below the
# first rate it is kept whatever it promised, and above the second it never is.
_OUTDATED, _GOOD_RATE, _POOR_RATE = 3, 0.2, 0.5
# The forcing term's range: a frozen F_z is not worth solving with more accurately.
_TIGHTEST_FORCING, _LOOSEST_FORCING = 1e-2, 0.5


class Update(NamedTuple):
    solution: Solution
    #: The sum of the squared plain steps of the state and the adjoints, relative to their sizes.
    lag: float


class Updater:
    """Updates with one frozen F_z for many designs, so that its Krylov subspaces keep growing."""

    def __init__(self, case: Case, solution: Solution, x: Array) -> None:
        self.case, self.problem = case, case.problem
        if solution.kind == Kind.PATH_DEPENDENT:
            raise InputError(
                "The solution depends on the iteration's path, which one-shot does not follow. "
                "Use 'newton-cg', 'L-BFGS-B' or 'SLSQP'."
            )
        self.solver = solution.linear_solver(case.problem, case.design(x))
        self._norm = self.solver.space.norm
        self._sizes = np.zeros(1 + len(case.weights))
        self.measure(solution)
        self._outdated = False

    def measure(self, solution: Solution) -> None:
        """Take note of how large the state and the adjoints get."""
        sizes = [self._norm(v) for v in (solution.z, *solution.wbar)]
        self._sizes = np.maximum(self._sizes, sizes)

    def attempt(self, solution: Solution, old: Array, x: Array, lag: float) -> Update | Error:
        """One update of the state and each adjoint from design ``old`` to x, aiming at a lag."""
        try:
            with np.errstate(all="ignore"):  # overflow in a trial shows as its failure
                return self._update(solution, old, x, lag)
        except FAILURES as error:
            return error

    def _update(self, solution: Solution, old: Array, x: Array, lag: float) -> Update:
        problem, weights, x = self.problem, self.case.weights, self.case.design(x)
        problem.validate(x)
        share = max(math.sqrt(lag / len(self._sizes)), ROUNDING)
        z = solution.z + self._kept_of_first_state(self.case.design(old), x)
        z, w, size = self._update_state(z, x, share * self._sizes[0])
        sizes, wbar, gradients = [size], solution.wbar.copy(), []
        for row, ybar in enumerate(weights):
            step = self.solver.step(problem.state_adjoint(z, x, wbar[row], ybar), True)
            wbar[row], xbar, size = self._update_adjoint(z, x, wbar[row], row, step, share)
            gradients.append(xbar)
            sizes.append(size)
        y = problem.response(z, x)
        values = weights @ y + self.solver.space.inners(wbar, w)
        updated = Solution(z, wbar, y, values, np.array(gradients), solution.kind)
        scales = np.maximum(self._sizes, [self._norm(v) for v in (z, *wbar)])
        return Update(updated, float(np.sum((sizes / np.where(scales > 0, scales, 1.0)) ** 2)))

    def _kept_of_first_state(self, old: Array, x: Array) -> Array | float:
        """The change that gives the state the totals and boundary values of the new design."""
        if not differentiates_first_state(self.problem):
            return 0.0
        change, moving = first_state_change(self.problem, old, x), self.solver.moving()
        return change if self.solver.singular else 0.0 if moving is None else change * (1 - moving)

    def _update_state(self, z: Array, x: Array, goal: float) -> tuple[Array, Array, float]:
        solver = self.solver
        w = self.problem.residual(z, x)
        fresh, slow = False, 0
        for _ in range(_MOST_CORRECTIONS):
            if self._outdated:
                self._renew(z, x, w)
                fresh = True
            step = solver.step(w, False)
            size = self._norm(step)
            if not size < math.inf or slow == _MOST_SLOW:
                break
            if size <= goal:
                return z, w, size
            change, promised = solver.correction(
                step, False, _forcing(goal, size), scale=self._sizes[0]
            )
            found = self._damped(z, x, change, size, tries=_DAMPING_TRIES if fresh else 1)
            if found:
                z, w, achieved = found
            else:
                achieved = 1.0
            if achieved > _STAGNANT and size <= _ROUNDING_FLOOR * self._norm(z):
                return z, w, achieved * size
            if not found and fresh:
                break
            if achieved * size <= _NEAR_GOAL * goal:
                return z, w, achieved * size
            slow += fresh and achieved > _SLOW
            fresh, self._outdated = False, achieved > _tolerable_rate(promised)
        self._outdated = True
        raise ConvergenceError("Newton's method finds no state near the last one.")

    def _damped(
        self, z: Array, x: Array, change: Array, size: float, tries: int
    ) -> tuple[Array, Array, float] | None:
        part = self.solver.preconditioner.damping(z, change)
        for _ in range(tries):
            moved = z - part * change
            w = self.problem.residual(moved, x)
            achieved = self._norm(self.solver.step(w, False)) / size
            if achieved < 1 - _SUFFICIENT_DECREASE * part:
                return moved, w, achieved
            part /= 2
        return None

    def _update_adjoint(
        self, z: Array, x: Array, wbar: Array, row: int, step: Array, share: float
    ) -> tuple[Array, Array, float]:
        solver, ybar, fresh = self.solver, self.case.weights[row], False
        size = self._norm(step)
        for _ in range(_MOST_CORRECTIONS):
            goal = share * max(self._sizes[1 + row], self._norm(wbar))
            change, promised = solver.correction(
                step, True, _forcing(goal, size), scale=goal / share
            )
            zbar, xbar = self.problem.adjoint(z, x, wbar - change, ybar)
            after = self._norm(following := solver.step(zbar, True))
            at_floor = _STAGNANT * size < after <= _ROUNDING_FLOOR * self._norm(wbar)
            if at_floor or after <= _NEAR_GOAL * goal:
                return wbar - change, xbar, after
            outdated = not after <= _tolerable_rate(promised) * size
            if after < size:
                wbar, step, size = wbar - change, following, after
            elif fresh:
                break
            if outdated and not fresh:
                self._renew(z, x, self.problem.residual(z, x))
                step = solver.step(self.problem.state_adjoint(z, x, wbar, ybar), True)
                fresh, size = True, self._norm(step)
        raise ConvergenceError("The adjoint iteration stagnates near the last state.")

    def _renew(self, z: Array, x: Array, w: Array) -> None:
        solver = self.solver
        solver.x = x
        solver.move(z, self.problem.preconditioner(z, x, w, solver.preconditioner))
        self._outdated = False


def _forcing(goal: float, size: float) -> float:
    """The part of its residual that one linear solve may leave."""
    wanted = goal / size if size > 0 else math.inf
    return min(max(wanted, _TIGHTEST_FORCING), _LOOSEST_FORCING)


def _tolerable_rate(promised: float) -> float:
    return min(max(_OUTDATED * promised, _GOOD_RATE), _POOR_RATE)
