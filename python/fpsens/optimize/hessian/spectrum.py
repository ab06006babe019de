"""The Hessian as an operator, and its leading eigenpairs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ..._arguments import as_count, as_design, as_number, as_vector, as_weights
from ...derivatives import Weights, hessian_vector
from ...errors import ConvergenceError, InputError
from ...iteration.algebra.counting import Counted
from ...iteration.findings import Kind
from ...iteration.linear.solver import LinearSolver
from ...iteration.options import Keywords, Options
from ...problem import Array, Problem
from .products import ReducedHessian

if TYPE_CHECKING:
    from scipy.sparse.linalg import LinearOperator

# The basis is never restarted, so this also limits its memory.
_MOST_ROUNDS = 300
# The defaults. An eigenvalue's error is about the square of its residual, so that may be loose.
_COUNT, _TOL = 6, 1e-6
# Products are so many times more accurate than the residuals, in which their errors add up.
_PRODUCT_MARGIN = 100


def hessian_operator(
    problem: Problem,
    x: ArrayLike | None = None,
    weights: Weights = None,
    *,
    gauss_newton: bool = False,
    **options: Unpack[Keywords],
) -> LinearOperator:
    """The Hessian at x as scipy's `LinearOperator`, each product accurate to ``tol``.

    The state and the adjoint are solved for once; a product costs a tangent and a second adjoint.
    """
    from scipy.sparse.linalg import LinearOperator

    design, ybar = as_design(problem, x), as_weights(problem, weights)
    parsed, n = Options.parse(options), len(design)
    if not parsed.strict or not parsed.tol:
        raise InputError(
            "An operator returns bare numbers, which cannot say that they did not converge. "
            "Leave strict=True, and give a tol above zero."
        )
    # One product by the engine shows that the state and the adjoint are accurate enough for all.
    probe = np.random.default_rng(0).standard_normal(n)
    base = hessian_vector(problem, design, probe, ybar, **options)
    wbar = np.zeros_like(base.state) if gauss_newton else base.adjoint
    kind, counted = Kind.of(base), Counted(problem)
    if gauss_newton and kind == Kind.PATH_DEPENDENT:
        raise InputError(
            "The solution depends on the iteration's path, so F has no curvature of its own to "
            "leave out. Use gauss_newton=False."
        )
    solver = LinearSolver(counted, base.state, design, singular=kind == Kind.CONSERVED)
    hessian = ReducedHessian(counted, base.state, design, wbar, ybar, solver)

    def apply(direction: Any) -> Array:
        dx = as_vector(np.ravel(direction), problem.design_names, "direction")
        if kind == Kind.PATH_DEPENDENT:
            return hessian_vector(problem, design, dx, ybar, **options).hessian_vector
        return hessian.verified_product(dx, parsed.tol)

    return LinearOperator((n, n), matvec=apply, rmatvec=apply, dtype=float)


def hessian_eigenpairs(
    problem: Problem,
    x: ArrayLike | None = None,
    weights: Weights = None,
    *,
    count: int | None = None,
    gauss_newton: bool = False,
    **options: Unpack[Keywords],
) -> tuple[Array, Array]:
    """The ``count`` largest eigenvalues of the Hessian, descending, and their vectors as columns.

    They solve H v = value M v and are orthonormal in the design inner product M, so that they
    converge as a grid is refined. Residuals are at most ``tol`` times the largest eigenvalue.
    """
    n = len(as_design(problem, x))
    count = min(n, _COUNT) if count is None else as_count(count, "count", 1, n)
    tol = as_number(options.get("tol", _TOL), "tol", least=0)
    options["tol"] = tol / _PRODUCT_MARGIN
    operator = hessian_operator(problem, x, weights, gauss_newton=gauss_newton, **options)
    return _block_lanczos(problem, operator.matvec, n, count, tol)


def _block_lanczos(
    problem: Problem, apply: Callable[[Array], Array], n: int, count: int, tol: float
) -> tuple[Array, Array]:
    """Blocks, as symmetric problems have repeated eigenvalues. ARPACK would need M itself."""
    basis: list[Array] = []
    images: list[Array] = []
    block = list(np.random.default_rng(0).standard_normal((count, n)))
    for _ in range(_MOST_ROUNDS):
        for vector in block[: n - len(basis)]:
            for earlier in 2 * basis:  # once does not keep them orthogonal
                vector = vector - problem.design_inner(earlier, vector) * earlier
            basis.append(vector / np.sqrt(problem.design_inner(vector, vector)))
            images.append(apply(basis[-1]))
        projected = np.array(basis) @ np.array(images).T
        values, mix = np.linalg.eigh((projected + projected.T) / 2)
        allowed = tol * np.abs(values).max()
        values, mix = values[::-1][:count], mix[:, ::-1][:, :count].T
        vectors = mix @ np.array(basis)
        ascents = np.array([problem.design_riesz(image) for image in mix @ np.array(images)])
        residuals = ascents - values[:, None] * vectors
        block = [row for row in residuals if problem.design_inner(row, row) > allowed**2]
        if not block or len(basis) == n:
            return values, vectors.T
    raise ConvergenceError(
        f"{len(block)} of {count} eigenpairs had not converged after {len(basis)} products: their "
        "eigenvalues lie in a cluster. Ask for fewer, or for a larger tol."
    )
