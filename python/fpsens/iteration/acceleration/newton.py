"""Improve one recurrence at a time: Newton-Krylov for the state, Krylov for the linear ones."""

from __future__ import annotations

import math

import numpy as np

from ...errors import SolverError
from ...problem import Array
from ..algebra.space import EPS, NEAR_FLOOR, NOISIEST, Space
from ..convergence import Failure, advice
from ..history import History
from ..linear.solver import LinearSolver
from ..recurrences import Iterate, is_transposed
from .stability import dominant_eigenvalue

# Beyond this, rounding and an outdated F_z spoil a pass; taking the true residual again does not.
_DEEPEST_PASS = 1e-7
# A correction this many times its step has been made from rounding in a null direction of F_z.
_SINGULAR = 1e12


def trial_residual(iterate: Iterate, z: Array) -> Array | None:
    """F at a state of our own making; None if the solver cannot cope with it."""
    try:
        w = iterate.problem.residual(z, iterate.x)
    except SolverError:
        return None
    return w if math.isfinite(iterate.space.norm(w)) else None


def opposed(space: Space, a: Array, b: Array) -> bool:
    """Whether two steps go clearly against each other."""
    return space.inner(a, b) < -0.3 * space.norm(a) * space.norm(b)


class Newton:
    """Corrections from one frozen F_z and P, which are renewed when they stop working."""

    def __init__(self, iterate: Iterate, history: History) -> None:
        self.iterate, self.history, self.space = iterate, history, iterate.space
        self.solver = LinearSolver(iterate.problem, iterate.z, iterate.x, iterate.preconditioner())
        self._frozen = iterate["state"]
        self._outdated = False
        self._eigenvalue = -1, complex(math.nan)
        self._steps: dict[str, tuple[Array, Array]] = {}
        #: The largest ratio seen of a correction to the plain step; 1 / (1 - rate) or less.
        self.amplification = 1.0
        #: Whether the state has moved against the plain iteration, and so may have left its basin.
        self.went_upstream = False

    def dominant_eigenvalue(self) -> complex:
        """Of the plain iteration, from the larger Krylov subspace; NaN while nothing is known."""
        subspace = max(self.solver.forward, self.solver.backward, key=lambda known: known.used)
        seen, eigenvalue = self._eigenvalue
        # A subspace that has restarted may have dropped a repelling mode, so one found stands.
        if seen != self.history.iterations and not abs(eigenvalue) > 1:
            eigenvalue = dominant_eigenvalue(subspace)
        self._eigenvalue = self.history.iterations, eigenvalue
        return eigenvalue

    def renew(self) -> None:
        """Freeze F_z and P at the present state."""
        if self._frozen is not self.iterate["state"]:
            self.solver.move(self.iterate.z, self.iterate.preconditioner())
            self._frozen, self._steps = self.iterate["state"], {}
        self._outdated = False

    def steps(self, name: str) -> Array:
        """The plain steps of a recurrence, with the frozen P."""
        residuals = self.iterate.residuals(name)
        if name not in self._steps or self._steps[name][0] is not residuals:
            steps = np.array([self.solver.step(row, is_transposed(name)) for row in residuals])
            self._steps[name] = residuals, steps
        return self._steps[name][1]

    def sizes(self, name: str) -> Array:
        return self.space.norms(self.steps(name))

    def converge_state(self, level: float) -> bool:
        """Bring the state's relative error to about ``level``; False if Newton's method fails."""
        forcing, slow = 0.1, 0
        for _ in range(100):
            length, achieved = self.improve_state(forcing)
            scale = self.iterate.scales("state")[0]
            size = self.sizes("state")[0]
            error = max(length * achieved, size)
            if size <= 4 * EPS * scale or (achieved < 0.5 and error <= level * scale):
                return True
            if achieved > 0.5 and size <= NOISIEST * scale:
                return True
            slow = slow + 1 if achieved > 0.9 else 0
            if slow == 4 or not achieved < 1:
                return False
            forcing = min(0.1, max(achieved**2, 1e-3, 0.5 * level * scale / error))
        return False

    def improve_state(self, reduction: float) -> tuple[float, float]:
        """One damped Newton step: its undamped length, and the reduction that it achieved."""
        if self._outdated:
            self.renew()
        iterate, step = self.iterate, self.steps("state")[0]
        size = self.space.norm(step)
        if size == 0:
            return 0.0, 0.0
        self.history.advance()
        change, promised = self._correction("state", step, reduction)
        noise = size <= NEAR_FLOOR * iterate.scales("state")[0]
        if self.space.norm(change) > 1e-6 * iterate.scales("state")[0]:
            self.went_upstream |= opposed(self.space, change, step)
        fresh = self._frozen is iterate["state"]
        part = self.solver.preconditioner.damping(iterate.z, change)
        achieved = 1.0
        for _ in range(7 if fresh else 1):
            z = iterate.z - part * change
            if (w := trial_residual(iterate, z)) is not None:
                step = self.solver.step(w, False)
                ratio = self.space.norm(step) / size
                if ratio < 1 - 0.01 * part * (1 - promised) or (noise and ratio < math.inf):
                    iterate.move_state(z, w)
                    self._steps["state"] = iterate.residuals("state"), step[None]
                    achieved = ratio
                    break
            part /= 2
        self.history.record(["state"])
        floor = achieved * size <= NEAR_FLOOR * iterate.scales("state")[0]
        self._outdated = achieved > min(3 * max(promised, reduction), 0.5) and not floor
        if achieved == 1 and not fresh and self._outdated:
            return self.improve_state(reduction)
        return self.space.norm(change), achieved

    def converge_linear(self, name: str, level: float) -> None:
        """Bring the relative error of every row of a linear recurrence to about ``level``."""
        self.history.record([name])
        # A row that starts from zero has a relative error of one. A warm one must be measured.
        cold = self.space.norms(self.iterate[name]) == 0
        before = self.sizes(name)
        lengths = self.improve_linear(name, np.where(cold, level, 0.1))
        errors = lengths * self.sizes(name) / np.where(before > 0, before, 1)
        wanted = level * self.iterate.scales(name) / errors
        self.improve_linear(name, np.where(wanted < 0.5, wanted, 1))

    def improve_linear(self, name: str, reductions: Array | float) -> Array:
        """Shrink the step of each row by its reduction, and return how far each row moved."""
        iterate, start = self.iterate, self.iterate[name]
        sizes = self.sizes(name)
        goals = reductions * sizes
        stubborn = np.zeros(len(sizes), dtype=int)
        open_rows = ~(sizes <= goals) | np.isinf(sizes)
        while open_rows.any():
            rows, steps = iterate[name].copy(), self.steps(name)
            for i in np.flatnonzero(open_rows):
                reduction = max(goals[i] / sizes[i], _DEEPEST_PASS)
                self.history.advance()
                if stubborn[i] < 2 and math.isfinite(sizes[i]):
                    rows[i] -= self._correction(name, steps[i], reduction)[0]
                else:
                    rows[i] -= self._plain_correction(name, steps[i], reduction, stubborn[i])
                iterate[name] = rows  # at once, so that an interruption keeps the finished rows
            self.history.record([name])
            before, sizes = sizes, self.sizes(name)
            slow = open_rows & ~(sizes < 0.9 * before)
            rounding = (sizes > 0.3 * before) & (sizes <= 100 * NEAR_FLOOR * iterate.scales(name))
            open_rows &= ~((sizes <= 2 * goals) | rounding | (sizes <= EPS * iterate.scales(name)))
            stubborn += slow
            if (slow & open_rows).any():
                self.renew()
                self.solver.forward.used = self.solver.backward.used = 0
                goals, sizes = goals * self.sizes(name) / sizes, self.sizes(name)
        return self.space.norms(iterate[name] - start)

    def _correction(self, name: str, step: Array, reduction: float) -> tuple[Array, float]:
        if self.space.norm(step) == 0:
            return np.zeros_like(step), 0.0
        observe = self.history.krylov_observer(name)
        change, reached = self.solver.correction(step, is_transposed(name), reduction, observe)
        ratio = self.space.norm(change) / self.space.norm(step)
        if ratio > _SINGULAR:
            return np.zeros_like(change), 1.0
        if reached < 0.5:
            self.amplification = max(self.amplification, ratio)
        return change, reached

    def _plain_correction(self, name: str, step: Array, reduction: float, tries: int) -> Array:
        observe = self.history.krylov_observer(name)
        change, monitor = self.solver.plain_correction(
            step, is_transposed(name), reduction, observe
        )
        if change is None:
            raise Failure(f"{monitor.trouble(name)}. {advice(name, True)}")
        if tries > 3:
            raise Failure(
                f"The {name.replace('_', ' ')} iteration stagnates (rate 1): its residual does not "
                f"follow its corrections. {advice(name, True)}"
            )
        return change
