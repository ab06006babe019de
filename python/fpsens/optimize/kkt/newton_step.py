"""One Newton step for the design."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_array, as_count, as_design, as_weights
from ...derivatives import Weights, gradient
from ...errors import ConvergenceError, InputError
from ...iteration.algebra.counting import Counted
from ...iteration.findings import Kind
from ...iteration.linear.solver import LinearSolver
from ...iteration.options import Keywords, Options
from ...problem import Array, Problem
from ...result import Result
from .defect_correction import solve_by_defect_correction
from .design_block import as_operator, given_block, modified_block
from .krylov import conjugate_gradients, gmres, solve_by_krylov
from .system import REDUCTION, KKTSystem, NewtonStep, Tolerance

_KRYLOV_ADVICE = (
    "Raise tol or max_iter, regularise the response, or give a modifier. Far from a minimum the "
    "Hessian may have eigenvalues on both sides of zero: there, use fpsens.minimize."
)
_ADVICE = {
    "cg": _KRYLOV_ADVICE,
    "gmres": _KRYLOV_ADVICE,
    "defect-correction": (
        "It converges where L_uu (I + modifier) is over half the reduced Hessian, and fast where "
        "they are close. Give such a modifier, raise tol, or use method='gmres', which takes any."
    ),
}
# Enough for a rate of 0.99 to gain the default eight digits.
_MAX_ITER = 2000
_OWN_OPTIONS = ("tol", "atol", "max_iter", "strict")


def newton_step(
    problem: Problem,
    x: ArrayLike | None = None,
    weights: Weights = None,
    method: str = "cg",
    modifier: Any = None,
    *,
    block: Any = None,
    inner_iterations: int | None = 1,
    state: ArrayLike | None = None,
    adjoint: ArrayLike | None = None,
    **options: Unpack[Keywords],
) -> NewtonStep:
    """The step s with hessian @ s = -gradient, without forming the Hessian.

    Args:
        method: "cg" on the reduced Hessian; "defect-correction" on the KKT system; or "gmres",
            preconditioned by the defect correction's splitting.
        modifier: P, such that L_uu (I + P) resembles the reduced Hessian: a matrix, a sparse
            matrix or a LinearOperator. L_uu is the Lagrangian's second derivative in the design.
        block: that whole product instead, for problems whose L_uu is singular.
        inner_iterations: more than 1 nests the defect correction, and None runs each inner loop
            to convergence.
        state, adjoint: a point that need not be feasible, from which to take the full SQP step.
            The adjoint is zero unless given. Without a state both are converged first.
        options: ``tol``, ``atol``, ``max_iter`` and ``strict`` apply to the step. ``start`` and
            the other options of `gradient` apply to converging the state and the adjoint.
    """
    design, ybar = as_design(problem, x), as_weights(problem, weights)
    parsed, n = Options.parse(options), len(design)
    _check_choices(method, modifier, block, inner_iterations)
    if inner_iterations is not None:
        inner_iterations = as_count(inner_iterations, "inner_iterations", 1)
    modifier = None if modifier is None else as_operator(modifier, n, "modifier")
    splitting = None if block is None else given_block(as_operator(block, n, "block"), n)
    tolerance = Tolerance(
        parsed.tol, parsed.atol or 0, _MAX_ITER if parsed.max_iter is None else parsed.max_iter
    )

    counted = Counted(problem)
    if state is not None:
        system, sweeps = _at_given_point(counted, design, ybar, state, adjoint), 0
    elif adjoint is not None:
        raise InputError("adjoint is part of a point for the full SQP step: give state as well.")
    else:
        passed: Any = {name: v for name, v in options.items() if name not in _OWN_OPTIONS}
        first = gradient(problem, design, ybar, tol=REDUCTION, **passed)
        system, sweeps = _at_solution(counted, ybar, first), first.sweeps

    # A diverging iteration is reported below, not by numpy's warnings.
    with np.errstate(all="ignore"):
        if splitting is None and (method != "cg" or modifier is not None):
            splitting = modified_block(system.design_curvature, n, modifier)
        if splitting is None:
            trouble = solve_by_krylov(system, conjugate_gradients, problem.design_riesz, tolerance)
        elif method == "defect-correction":
            trouble = solve_by_defect_correction(system, splitting, inner_iterations, tolerance)
        else:
            krylov = gmres if method == "gmres" else conjugate_gradients
            trouble = solve_by_krylov(system, krylov, splitting.solve, tolerance)

    result = system.solution
    doubt = "" if trouble or state is not None else system.doubt(parsed)
    result.sweeps, result.converged = sweeps + counted.sweeps, not (trouble or doubt)
    result.history["residual"] = np.array(system.sizes)
    result.message = f"Converged in {result.iterations} iterations."
    if not result.converged:
        result.message = doubt or f"{trouble}. {_ADVICE[method]}"
        if parsed.strict:
            raise ConvergenceError(result.message, result)
    return result


def _check_choices(method: Any, modifier: Any, block: Any, inner_iterations: Any) -> None:
    if not isinstance(method, str) or method not in _ADVICE:
        choices = ", ".join(map(repr, _ADVICE))
        raise InputError(f"method must be one of {choices}, not {method!r:.60}.")
    if modifier is not None and block is not None:
        raise InputError("block stands for L_uu (I + modifier): give one of the two.")
    if method != "defect-correction" and not np.array_equal(inner_iterations, 1):
        raise InputError("inner_iterations belongs to method='defect-correction'. Leave it out.")


def _at_solution(problem: Problem, ybar: Array, first: Result) -> KKTSystem:
    """The Hessian's condition, as yet unknown, magnifies the point's errors in the step. One Newton
    step more takes them close to rounding, and the full right-hand side allows for the rest.
    """
    x, z, wbar, kind = first.x, first.state, first.adjoint, Kind.of(first)
    if kind == Kind.PATH_DEPENDENT:
        raise ConvergenceError(
            "The solution depends on the iteration's path, so it has no KKT system. Use "
            "fpsens.hessian, or fpsens.minimize with 'newton-cg'."
        )
    solver = LinearSolver(problem, z, x, singular=kind == Kind.CONSERVED)
    z = z - solver.solve(problem.residual(z, x), REDUCTION, of=z)
    solver.move(z, solver.preconditioner)
    wbar = wbar - solver.solve_transpose(
        problem.state_adjoint(z, x, wbar, ybar), REDUCTION, of=wbar
    )
    return KKTSystem(problem, z, x, wbar, ybar, solver)


def _at_given_point(problem: Problem, x: Array, ybar: Array, state: Any, adjoint: Any) -> KKTSystem:
    shape = np.shape(problem.initial_state(x))
    z = as_array(state, "state")
    wbar = np.zeros(shape) if adjoint is None else as_array(adjoint, "adjoint")
    for name, vector in ("state", z), ("adjoint", wbar):
        if vector.shape != shape:
            raise InputError(f"{name} must have length {shape[0]}, but has shape {vector.shape}.")
    system = KKTSystem(problem, z, x, wbar, ybar, LinearSolver(problem, z, x))
    if not system.finite:
        raise InputError("The residuals are not finite at this state. Give one nearer a solution.")
    return system
