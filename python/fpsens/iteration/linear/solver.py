"""Solve with F_z and its transpose at a frozen state, from products and P alone."""

from __future__ import annotations

import math

import numpy as np

from ...errors import ConvergenceError
from ...problem import Array, Preconditioner, Problem
from ..algebra.space import Space
from ..convergence import ConvergenceMonitor, advice
from .krylov import Observer, Operator, Subspace

#: Products before the true residual is taken again, and the progress can be saved.
PASS_LENGTH = 400


class LinearSolver:
    """Left-preconditioned, so that a residual is the step the plain iteration would take."""

    def __init__(
        self, problem: Problem, z: Array, x: Array, preconditioner: Preconditioner | None = None
    ) -> None:
        self.problem, self.x = problem, x
        self.space = Space(problem, len(z))
        self.forward = Subspace(self.space, np.copy)
        self.backward = Subspace(self.space, np.copy)
        self.move(z, preconditioner)

    def move(self, z: Array, preconditioner: Preconditioner | None = None) -> None:
        """Freeze a nearby state instead, keeping what is known of the slowest modes."""
        problem, x = self.problem, self.x
        self.z = z = z.copy()
        p = preconditioner or problem.preconditioner(z, x, problem.residual(z, x), None)
        jacobian = problem.linearize(z, x)
        # Entries that no step changes, such as boundary values kept in z, make F_z singular.
        # Their adjoint equations have no solution, and no bearing on any derivative.
        random = np.random.default_rng(0)
        dx = random.random(len(x)) + 0.5  # first, so that all processes draw the same
        found: list[Array | None] = []

        def moving() -> Array | None:
            if not found:
                dw = problem.residual_tangent(z, x, random.random(len(z)) + 0.5, dx)
                mask = (p.apply(dw) != 0).astype(float)
                found.append(mask if self.space.norm(1 - mask) else None)
            return found[0]

        def backward(wbar: Array) -> Array:
            return p.apply_transpose(masked(jacobian.apply_transpose(wbar), moving()))

        self.preconditioner, self.moving = p, moving
        self.forward.replace_operator(lambda dz: p.apply(jacobian.apply(dz)))
        self.backward.replace_operator(backward)

    def step(self, residual: Array, transposed: bool) -> Array:
        """The plain iteration's step for this residual."""
        if transposed:
            return self.preconditioner.apply_transpose(masked(residual, self.moving()))
        return self.preconditioner.apply(residual)

    def correction(
        self, step: Array, transposed: bool, reduction: float, observe: Observer | None = None
    ) -> tuple[Array, float]:
        """One pass: what all plain steps from this one on add up to, and the reduction reached."""
        subspace = self.backward if transposed else self.forward
        return subspace.solve(step, reduction, PASS_LENGTH, observe)

    def plain_correction(
        self, step: Array, transposed: bool, reduction: float, observe: Observer | None = None
    ) -> tuple[Array | None, ConvergenceMonitor]:
        """`correction` by taking those steps, for operators on which Krylov methods stall."""
        operator: Operator = (self.backward if transposed else self.forward).operator
        monitor = ConvergenceMonitor(self.space.size, growth=1e6)
        total, first = np.zeros_like(step), self.space.norm(step)
        monitor.add(first)
        while not (monitor.diverges or monitor.stalled):
            total, step = total + step, step - operator(step)
            monitor.add(size := self.space.norm(step))
            if (observe and not observe(size / first)) or size <= reduction * first:
                return total, monitor
        return None, monitor

    def solve(self, rhs: Array, reduction: float) -> Array:
        """F_z^-1 rhs, until the preconditioned residual has shrunk by ``reduction``."""
        return self._solve(rhs, False, reduction)

    def solve_transpose(self, rhs: Array, reduction: float) -> Array:
        """F_z^-T rhs, likewise."""
        return self._solve(rhs, True, reduction)

    def _solve(self, rhs: Array, transposed: bool, reduction: float) -> Array:
        subspace = self.backward if transposed else self.forward
        target = step = self.step(rhs, transposed)
        first = size = self.space.norm(step)
        solution = np.zeros_like(step)
        while not size <= reduction * first:
            wanted = max(reduction * first / size, 1e-8)
            change, reached = self.correction(step, transposed, wanted)
            if reached <= wanted and wanted > 1e-8:
                return solution + change
            step_after = target - subspace.operator(solution + change)
            if (after := self.space.norm(step_after)) < 0.9 * size:
                solution, step, size = solution + change, step_after, after
            elif size <= 1e-12 * self.space.norm(solution) < math.inf:  # rounding
                break
            else:
                rest, monitor = self.plain_correction(step, transposed, reduction * first / size)
                if rest is None:
                    name = "adjoint" if transposed else "tangent"
                    raise ConvergenceError(f"{monitor.trouble(name)}. {advice(name, True)}")
                return solution + rest
        return solution


def masked(v: Array, mask: Array | None) -> Array:
    return v if mask is None else v * mask
