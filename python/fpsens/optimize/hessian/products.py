"""Second derivatives at a converged point, by the two routes of Petra and Sachs."""

from __future__ import annotations

import math

import numpy as np

from ...errors import ConvergenceError
from ...iteration.linear.solver import LinearSolver
from ...problem import Array, Problem

# A verified product starts from solves with at least the first reduction. Each round of iterative
# refinement then gains the second, so its change is close to the error before it.
_FIRST_REDUCTION, _ROUND_REDUCTION = 1e-4, 1e-2
# Together with the first solve these rounds reach rounding.
_MOST_ROUNDS = 6
# What is left where terms cancel can be known only to this part of them.
_CANCELLATION = 1e-13


class ReducedHessian:
    """The Hessian of ``ybar . y``. All products share the state, the adjoint and the subspaces.

    With ``wbar = 0`` the curvature of F drops out, which leaves the Gauss-Newton Hessian.
    """

    def __init__(
        self,
        problem: Problem,
        z: Array,
        x: Array,
        wbar: Array,
        ybar: Array,
        solver: LinearSolver | None = None,
    ) -> None:
        self.problem, self.z, self.x, self.wbar, self.ybar = problem, z, x, wbar, ybar
        self.solver = solver or LinearSolver(problem, z, x)
        self._zero = np.zeros_like(z)

    def tangent(self, dx: Array, reduction: float) -> Array:
        """dz with F_z dz + F_x dx = 0."""
        dw = self.problem.residual_tangent(self.z, self.x, self._zero, dx)
        return -self.solver.solve(dw, reduction)

    def product(self, dx: Array, reduction: float) -> Array:
        """H dx by the second adjoint: two solves, each shrinking its residual by ``reduction``."""
        return self._improved(dx, self._zero, self._zero, reduction)[0]

    def verified_product(self, dx: Array, tol: float) -> Array:
        """H dx, improved until it moves by less than ``tol`` times its largest entry."""
        product, dz, dwbar = self._improved(dx, self._zero, self._zero, min(tol, _FIRST_REDUCTION))
        terms = float(np.abs(self._second_adjoint(dz, dx, self._zero)[1]).max())
        moved = math.inf
        for _ in range(_MOST_ROUNDS):
            earlier = product
            product, dz, dwbar = self._improved(dx, dz, dwbar, _ROUND_REDUCTION)
            moved = float(np.abs(product - earlier).max())
            if moved <= max(tol * np.abs(product).max(), _CANCELLATION * terms):
                return product
        raise ConvergenceError(
            f"A Hessian product still moves by {moved:.1e}, and its largest entry is "
            f"{np.abs(product).max():.1e}. Ask for a larger tol, or run fpsens.check."
        )

    def bilinear(self, first: Array, second: Array, reduction: float) -> float:
        """first . H second from the two tangents alone, with no second adjoint.

        Theorem 7 needs its third solve only as f_z times the solution, which wbar supplies.
        """
        dzbar, dxbar = self._second_adjoint(self.tangent(second, reduction), second, self._zero)
        through_state = self.problem.state_inner(self.tangent(first, reduction), dzbar)
        return float(through_state + first @ dxbar)

    def _improved(
        self, dx: Array, dz: Array, dwbar: Array, reduction: float
    ) -> tuple[Array, Array, Array]:
        problem, z, x = self.problem, self.z, self.x
        dz = dz - self.solver.solve(problem.residual_tangent(z, x, dz, dx), reduction, of=dz)
        dzbar = problem.state_second_adjoint(z, x, self.wbar, self.ybar, dz, dx, dwbar)
        dwbar = dwbar - self.solver.solve_transpose(dzbar, reduction, of=dwbar)
        return self._second_adjoint(dz, dx, dwbar)[1], dz, dwbar

    def _second_adjoint(self, dz: Array, dx: Array, dwbar: Array) -> tuple[Array, Array]:
        return self.problem.second_adjoint(self.z, self.x, self.wbar, self.ybar, dz, dx, dwbar)
