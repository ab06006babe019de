"""Solve with F_z and its transpose at a frozen state, from products and P alone.

Where the iteration conserves something, F_z is singular, and the solution wanted is the one that
plain steps reach. A tangent must then keep the totals at zero. An adjoint's residual tends to the
derivative by the first state instead of zero, so with B = P^T F_z^T it is B times its step that
vanishes, and a correction takes two solves.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ...errors import ConvergenceError
from ...problem import Array, BatchedLinearization, Preconditioner, Problem
from ..algebra.space import EPS, Space
from ..convergence import DERIVATIVE_GROWTH, ConvergenceMonitor, advice
from ..recurrences import is_plain, is_transposed
from .krylov import SMALL_SIZE, Observer, Operator, Subspace
from .polynomial import Polynomial

#: Products before the true residual is taken again, and the progress can be saved.
PASS_LENGTH = 400
#: A pass that leaves more than this part of the residual has stagnated.
STAGNANT = 0.9
# Beyond this reduction, rounding and an outdated F_z spoil a pass.
_DEEPEST_PASS = 1e-7
# A direction made from a small residual is partly rounding, in the null space too, and no residual
# shows what that does to a solution. So with a singular F_z passes are short, and directions serve
# only residuals up to this many times larger than their own.
_DEEPEST_SINGULAR_PASS, _REUSE = 1e-3, 1e4
# Below this relative residual, such passes would only chase the rounding in the null space.
_LEAST_RESIDUAL = 2 * EPS
# A residual this small, relative to the solution, is rounding.
_ROUNDING = 1e-12

#: One pass of a method: (subspace, right-hand side, reduction) -> (solution, reduction reached).
_Method = Callable[[Subspace, Array, float], tuple[Array, float]]


class Stagnation(ConvergenceError):
    """Not even plain steps solve a linear system."""


class LinearSolver:
    """Left-preconditioned, so that a residual is the step the plain iteration would take."""

    def __init__(
        self,
        problem: Problem,
        z: Array,
        x: Array,
        preconditioner: Preconditioner | None = None,
        *,
        singular: bool = False,
        units: tuple[Array, Array] | None = None,
    ) -> None:
        self.problem, self.x, self.singular, self._units = problem, x, singular, units
        self.space = Space(problem, len(z))
        self.polynomial = Polynomial(self.space)
        self.forward = Subspace(self.space, np.copy, _ByPolynomial(self, False))
        self.backward = Subspace(self.space, np.copy, _ByPolynomial(self, True))
        # For each subspace, the smallest relative residual that it holds a direction of.
        self._depths = {False: 1.0, True: 1.0}
        self.move(z, preconditioner)

    def move(self, z: Array, preconditioner: Preconditioner | None = None) -> None:
        """Freeze a nearby state instead, keeping what is known of the slowest modes."""
        problem, x = self.problem, self.x
        self.z = z = z.copy()
        p = preconditioner or problem.preconditioner(z, x, problem.residual(z, x), None)
        self.preconditioner, self._jacobian = p, problem.linearize(z, x)
        self._masks: list[Array | None] = []
        self.forward.replace_operator(self._in_units(False))
        self.backward.replace_operator(self._in_units(True))

    def rescale(self, units: tuple[Array, Array] | None) -> None:
        """Take norms with z and F in these units from now on."""
        self._units = units
        self.forget()
        self.forward.operator, self.backward.operator = map(self._in_units, (False, True))

    def forget(self, *transposed: bool) -> None:
        """Empty the subspace of F_z or of its transpose; by default both."""
        for which in transposed or (False, True):
            self.subspace(which).clear()
            self._depths[which] = 1.0

    def subspace(self, transposed: bool) -> Subspace:
        return self.backward if transposed else self.forward

    def moving(self) -> Array | None:
        """0 for the entries that no step changes, such as boundary values; None if all move.

        Their adjoint equations have no solution, and are left out.
        """
        if not self._masks:
            random = np.random.default_rng(0)
            dx = random.random(len(self.x)) + 0.5  # first, so that all processes draw the same
            dw = self.problem.residual_tangent(self.z, self.x, random.random(len(self.z)) + 0.5, dx)
            mask = (self.preconditioner.apply(dw) != 0).astype(float)
            self._masks.append(mask if self.space.norm(1 - mask) else None)
        return self._masks[0]

    def apply(self, v: Array, transposed: bool) -> Array:
        """P F_z v, or P^T F_z^T v: what a plain step takes off an error v."""
        if transposed:
            return self.plain_step(self._jacobian.apply_transpose(v), True)
        return self.preconditioner.apply(self._jacobian.apply(v))

    def polynomial_direction(self, v: Array, transposed: bool) -> tuple[Array, int]:
        """As `Improver.improved`. A small state is better off with a complete subspace."""
        jacobian = self._jacobian
        is_plain_step = is_plain(self.preconditioner) and not self.singular
        if not (isinstance(jacobian, BatchedLinearization) and is_plain_step):
            return v, 0
        if self.space.size <= SMALL_SIZE:
            return v, 0
        if not (roots := self.polynomial.roots(jacobian, self.subspace(transposed).operator)):
            return v, 0
        mask = self.moving() if transposed else None
        direction = masked(jacobian.multiply(self.unscaled(v, transposed), transposed, roots), mask)
        return self.scaled(direction, transposed), len(roots) - 1

    def plain_step(self, residual: Array, transposed: bool) -> Array:
        """The plain iteration's step for this residual."""
        if transposed:
            return self.preconditioner.apply_transpose(masked(residual, self.moving()))
        return self.preconditioner.apply(residual)

    def step(self, residual: Array, transposed: bool) -> Array:
        """What a solve drives to zero: the plain step, or its change for a singular adjoint."""
        step = self.plain_step(residual, transposed)
        return self.apply(step, True) if transposed and self.singular else step

    def scaled(self, v: Array, transposed: bool) -> Array:
        """A state or an adjoint in the solver's units."""
        if self._units is None:
            return v
        return v * self._units[1] if transposed else v / self._units[0]

    def unscaled(self, v: Array, transposed: bool) -> Array:
        if self._units is None:
            return v
        return v / self._units[1] if transposed else v * self._units[0]

    def norm(self, v: Array, transposed: bool = False) -> float:
        return self.space.norm(self.scaled(v, transposed))

    def deepest_pass(self) -> float:
        """The largest reduction to ask of one `correction`."""
        return _DEEPEST_SINGULAR_PASS if self.singular else _DEEPEST_PASS

    def correction(
        self,
        step: Array,
        transposed: bool,
        reduction: float,
        observe: Observer | None = None,
        scale: float = 0.0,
    ) -> tuple[Array, float]:
        """One pass: what all plain steps from this one on add up to, and the reduction reached.

        ``scale`` is the norm of the vector that is being corrected.
        """
        if self.singular and (size := self.norm(step, transposed)):
            level = size / max(scale, size)
            if (reduction := max(reduction, _LEAST_RESIDUAL / level)) >= 1:
                return np.zeros_like(step), 1.0
            if level > _REUSE * self._depths[transposed]:
                self.forget(transposed)
            self._depths[transposed] = min(self._depths[transposed], level * reduction)

        def krylov(subspace: Subspace, rhs: Array, wanted: float) -> tuple[Array, float]:
            return subspace.solve(rhs, wanted, PASS_LENGTH, observe)

        return self._pass(krylov, step, transposed, reduction)

    def plain_correction(
        self, step: Array, name: str, reduction: float, observe: Observer | None = None
    ) -> Array:
        """`correction` by taking those steps, for operators on which Krylov methods stagnate."""

        def relax(subspace: Subspace, rhs: Array, wanted: float) -> tuple[Array, float]:
            monitor = ConvergenceMonitor(self.space.size, DERIVATIVE_GROWTH)
            total, first = np.zeros_like(rhs), self.space.norm(rhs)
            monitor.add(first)
            while not (monitor.diverges or monitor.stalled):
                total, rhs = total + rhs, rhs - subspace.operator(rhs)
                monitor.add(size := self.space.norm(rhs))
                if (observe and not observe(size / first)) or size <= wanted * first:
                    return total, size / first
            raise Stagnation(f"{monitor.trouble(name)}. {advice(name, True)}")

        return self._pass(relax, step, is_transposed(name), reduction)[0]

    def solve(
        self, rhs: Array, reduction: float, observe: Observer | None = None, of: Array | None = None
    ) -> Array:
        """F_z^-1 rhs, until the preconditioned residual has shrunk by ``reduction``.

        If rhs is the residual ``of`` a vector, the solve ends at that vector's rounding.
        """
        return self._solve(rhs, False, reduction, observe, of)

    def solve_transpose(
        self, rhs: Array, reduction: float, observe: Observer | None = None, of: Array | None = None
    ) -> Array:
        """F_z^-T rhs, likewise."""
        return self._solve(rhs, True, reduction, observe, of)

    def _in_units(self, transposed: bool) -> Operator:
        return lambda v: self.scaled(
            self.apply(self.unscaled(v, transposed), transposed), transposed
        )

    def _pass(
        self, method: _Method, step: Array, transposed: bool, reduction: float
    ) -> tuple[Array, float]:
        subspace, rhs = self.subspace(transposed), self.scaled(step, transposed)
        if not (transposed and self.singular):
            change, reached = method(subspace, rhs, reduction)
            return self.unscaled(change, transposed), reached
        # First the part of the plain step that will decay, then the correction that removes it.
        decaying, reached = method(subspace, rhs, reduction / 2)
        gain = max(self.space.norm(decaying) / (self.space.norm(rhs) or 1.0), 1.0)
        change, again = method(subspace, decaying, reduction / (2 * gain))
        return self.unscaled(change, True), min(reached + again * gain, 1.0)

    def _solve(
        self,
        rhs: Array,
        transposed: bool,
        reduction: float,
        observe: Observer | None,
        of: Array | None,
    ) -> Array:
        step = self.step(rhs, transposed)
        first = size = self.norm(step, transposed)
        solution, deepest = np.zeros_like(step), self.deepest_pass()
        least = 0.0 if of is None else self.norm(of, transposed)
        if transposed and self.singular:  # its step may be the rounding of a much larger plain one
            least = max(least, self.norm(self.plain_step(rhs, True), True))
        product = self._jacobian.apply_transpose if transposed else self._jacobian.apply
        while not size <= reduction * first:
            wanted = max(reduction * first / size, deepest)
            scale = max(self.norm(solution, transposed), least)
            change, reached = self.correction(step, transposed, wanted, observe, scale)
            if reached <= wanted and wanted > deepest:
                return solution + change
            step_after = self.step(rhs - product(solution + change), transposed)
            if (after := self.norm(step_after, transposed)) < STAGNANT * size:
                solution, step, size = solution + change, step_after, after
            elif size <= _ROUNDING * scale < math.inf:
                break
            else:
                name, rest = "adjoint" if transposed else "tangent", reduction * first / size
                return solution + self.plain_correction(step, name, rest, observe)
        return solution


class _ByPolynomial:
    def __init__(self, solver: LinearSolver, transposed: bool) -> None:
        self.improved = partial(solver.polynomial_direction, transposed=transposed)
        self.falter, self.lengthen = solver.polynomial.falter, solver.polynomial.lengthen


def masked(v: Array, mask: Array | None) -> Array:
    return v if mask is None else v * mask
