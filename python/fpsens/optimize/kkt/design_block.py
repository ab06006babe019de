"""The block B that stands in for the reduced Hessian in the splitting: L_uu (I + P), or the user's.

The paper calls the design u, so messages speak of L_uu.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arguments import as_array
from ...errors import InputError
from ...problem import Array

Map = Callable[[Array], Array]

# Up to here, forming an operator's matrix costs less than a few iterative solves with it.
_MOST_COLUMNS = 1000
# A reciprocal condition number below this is rounding.
_SINGULAR = 1e-13
# Solves by iteration must pass for exact in the iteration around them, whose default tol is 1e-8.
_SOLVE_TOL = 1e-9
_NO_CURVATURE = (
    "L_uu, the second derivative of the Lagrangian in the design alone, is singular, as it is "
    "wherever the design enters linearly. The splitting needs its inverse. Use method='cg', or "
    "give block=, a matrix that resembles the reduced Hessian, in place of modifier=."
)


@dataclass(frozen=True)
class Block:
    apply: Map
    solve: Map


def modified_block(curvature: Map, n: int, modifier: Any) -> Block:
    """L_uu (I + modifier), from products with L_uu and what `as_operator` gave, if anything."""
    plain = _factored(curvature, n, _NO_CURVATURE)
    if modifier is None:
        return plain
    singular = "I + modifier is singular. Scale the modifier down, or change its sign."
    second = _factored(_plus_identity(modifier, n), n, singular)
    return Block(lambda s: plain.apply(second.apply(s)), lambda r: second.solve(plain.solve(r)))


def given_block(block: Any, n: int) -> Block:
    return _factored(block, n, "block is singular. Give one that resembles the reduced Hessian.")


def as_operator(value: Any, n: int, name: str) -> Any:
    """A checked array, sparse matrix or function of a vector. A number multiplies the identity."""
    from scipy import sparse

    if sparse.issparse(value):
        as_array(value.tocoo().data, name)
        operator = sparse.csc_array(value, dtype=float) if value.ndim == 2 else value
    elif hasattr(value, "matvec"):
        operator = value
    else:
        operator = as_array(value, f"{name}, unless a sparse matrix or a LinearOperator,")
        if operator.ndim == 0:
            return float(operator) * sparse.eye_array(n, format="csc")
    if (shape := getattr(operator, "shape", None)) != (n, n):
        raise InputError(
            f"{name} must have shape {(n, n)}, a row for each design variable, not {shape}."
        )
    if hasattr(operator, "matvec"):
        return lambda v: as_array(operator.matvec(v.copy()), f"A product with {name}").ravel()
    return operator


def _plus_identity(operator: Any, n: int) -> Any:
    from scipy import sparse

    if callable(operator):
        return lambda v: v + operator(v)
    return operator + (sparse.eye_array(n) if sparse.issparse(operator) else np.eye(n))


def _factored(operator: Any, n: int, singular: str) -> Block:
    if isinstance(operator, np.ndarray):
        return _dense(operator, singular)
    if not callable(operator):
        return _sparse(operator, singular)
    # Pointwise terms, such as most regularisations, make L_uu diagonal: two products show that.
    diagonal, probe = operator(np.ones(n)), np.random.default_rng(0).uniform(1, 2, n)
    if (np.abs(operator(probe) - diagonal * probe) <= _SINGULAR * np.abs(diagonal).max()).all():
        if not np.abs(diagonal).min() > _SINGULAR * np.abs(diagonal).max():
            raise InputError(singular)
        return Block(lambda s: diagonal * s, lambda r: r / diagonal)
    if n <= _MOST_COLUMNS:
        return _dense(np.column_stack([operator(unit) for unit in np.eye(n)]), singular)
    return _iterative(operator, n, singular)


def _dense(matrix: Array, singular: str) -> Block:
    from scipy.linalg import lapack

    factors, pivots, zero_pivot = lapack.dgetrf(matrix)
    if zero_pivot or not lapack.dgecon(factors, np.linalg.norm(matrix, 1))[0] > _SINGULAR:
        raise InputError(singular)
    return Block(lambda s: matrix @ s, lambda r: lapack.dgetrs(factors, pivots, r)[0])


def _sparse(matrix: Any, singular: str) -> Block:
    from scipy.sparse.linalg import splu

    try:
        factors = splu(matrix.tocsc())
    except RuntimeError:
        raise InputError(singular) from None
    pivots = np.abs(factors.U.diagonal())
    if not pivots.min() > _SINGULAR * pivots.max():
        raise InputError(singular)
    return Block(lambda s: matrix @ s, factors.solve)


def _iterative(operator: Map, n: int, singular: str) -> Block:
    from scipy.sparse.linalg import LinearOperator, gcrotmk

    def solve(r: Array) -> Array:
        s, failed = gcrotmk(LinearOperator((n, n), operator, dtype=float), r, rtol=_SOLVE_TOL)
        if failed:
            raise InputError(
                f"{singular} If it is only ill-conditioned, give block= as a sparse matrix: "
                f"beyond {_MOST_COLUMNS} design variables, operators are inverted by iteration."
            )
        return s

    return Block(operator, solve)
