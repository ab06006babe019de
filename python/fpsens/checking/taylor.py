"""Taylor tests: each derivative against differences of the routine one order below it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from .._arguments import listed
from ..errors import InputError, SolverError
from ..iteration.algebra.space import EPS
from ..problem import Array
from .point import Point, relative
from .report import Finding

_LIMIT = 1e-5
_STEPS = (1e-4, 1e-5, 1e-6, 1e-3, 1e-7, 1e-8, 1e-9)
# A weak design variable would hide behind a strong one, so up to this many go one by one.
_GROUPS = 12

#: A routine's output along a line, as a function of the distance from the point.
Line = Callable[[float], Array]


def taylor_tests(at: Point) -> Iterator[Finding]:
    tests = {
        "Taylor, step": ("first derivative of the step", _step),
        "Taylor, response": ("first derivative of the response", _response),
        "Taylor, second order": ("second derivative", _second_order),
    }
    for name, (what, test) in tests.items():
        mismatches = {label: test(at, dz, dx) for label, dz, dx in _directions(at)}
        wrong = [label for label, mismatch in mismatches.items() if mismatch > _LIMIT]
        message = (
            f"The {what} with respect to {listed(wrong, 20)} does not match finite differences. "
            "Look for a value that reaches it unseen (through state outside z, an integer or a "
            "file), for a kink or a switch at this point, for single-precision arithmetic, or for "
            "overlapping arguments of an array assignment or of BLAS."
        )
        yield at.finding(name, max(mismatches.values()), _LIMIT, message)


def first_state_tests(at: Point) -> Iterator[Finding]:
    """The three derivatives of a first state that depends on the design."""
    problem, x, dx, zbar = at.problem, at.x, at.dx, at.wbar

    def moved(h: float) -> Array:
        return _moved(at, at.dz, dx, h)[1]

    def in_state(v: Array) -> Array:
        return np.array([at.space.norm(v)])

    def in_design(v: Array) -> Array:
        return np.array([np.linalg.norm(v * dx)])

    tangent, adjoint = problem.initial_state_tangent(x, dx), problem.initial_state_adjoint(x, zbar)
    second = problem.initial_state_second_adjoint(x, zbar, dx)
    pairing = at.space.inner(zbar, tangent) - adjoint @ dx
    mismatches = {
        "initial_state_tangent": _mismatch(
            lambda h: problem.initial_state(moved(h)), tangent, in_state, np.zeros(1)
        ),
        "initial_state_adjoint": relative(abs(pairing), at.space.inner(abs(zbar), abs(tangent))),
        "initial_state_second_adjoint": _mismatch(
            lambda h: problem.initial_state_adjoint(moved(h), zbar), second, in_design, np.zeros(1)
        ),
    }
    wrong = next((name for name, mismatch in mismatches.items() if mismatch > _LIMIT), "")
    message = f"{wrong} is not the derivative of initial_state that it should be."
    yield at.finding("derivatives of the first state", max(mismatches.values()), _LIMIT, message)


def _directions(at: Point) -> Iterator[tuple[str, Array, Array]]:
    yield "the state", at.dz, 0 * at.dx
    names = at.problem.design_names
    for group in np.array_split(np.arange(len(at.x)), min(len(at.x), _GROUPS) or 1):
        if len(group):
            dx = 0 * at.dx
            dx[group] = at.dx[group]
            label = names[group[0]] + (f" to {names[group[-1]]}" if len(group) > 1 else "")
            yield label, 0 * at.dz, dx


def _moved(at: Point, dz: Array, dx: Array, h: float) -> tuple[Array, Array]:
    x = at.x + h * dx
    at.problem.validate(x)
    return at.z + h * dz, x


def _step(at: Point, dz: Array, dx: Array) -> float:
    problem = at.problem
    # F is a small difference of terms as large as F_z z.
    terms = at.space.norm(problem.residual_tangent(at.z, at.x, at.dz, at.dx))
    return _mismatch(
        lambda h: problem.residual(*_moved(at, dz, dx, h)),
        problem.residual_tangent(at.z, at.x, dz, dx),
        lambda v: np.array([at.space.norm(v)]),
        np.array([terms]),
    )


def _response(at: Point, dz: Array, dx: Array) -> float:
    problem = at.problem
    return _mismatch(
        lambda h: problem.response(*_moved(at, dz, dx, h)),
        problem.response_tangent(at.z, at.x, dz, dx),
        np.abs,
        np.abs(problem.response_tangent(at.z, at.x, at.dz, at.dx)),
    )


def _second_order(at: Point, dz: Array, dx: Array) -> float:
    problem, split = at.problem, len(at.z)

    def lengths(v: Array) -> Array:
        return np.array([at.space.norm(v[:split]), np.linalg.norm(v[split:] * at.dx)])

    def adjoint(h: float, dwbar: Array) -> Array:
        return np.concatenate(problem.adjoint(*_moved(at, dz, dx, h), at.wbar + h * dwbar, at.ybar))

    def mismatch(dwbar: Array) -> float:
        exact = np.concatenate(problem.second_adjoint(at.z, at.x, at.wbar, at.ybar, dz, dx, dwbar))
        return _mismatch(lambda h: adjoint(h, dwbar), exact, lengths, np.zeros(2))

    # Without dwbar first: its large linear term would hide a wrong curvature.
    return max(mismatch(0 * at.dwbar), 0.0 if dx.any() else mismatch(at.dwbar))


def _mismatch(line: Line, exact: Array, lengths: Callable[[Array], Array], terms: Array) -> float:
    """The Taylor remainder relative to the derivative, at the best step, in the worst part."""
    base = line(0.0)
    noise = 200 * EPS * (lengths(base) + terms)
    best = np.full(len(terms), math.inf)
    for h in _STEPS:
        if (difference := _difference(line, base, h)) is None:
            continue
        errors, sizes = lengths(difference - exact), np.fmax(lengths(exact), lengths(difference))
        # An effect too weak to rise far above rounding is held to that, at the long steps only.
        sizes = np.fmax(sizes, noise / (h * _LIMIT) if h >= 1e-5 else 0)
        best = np.fmin(best, [relative(*pair) for pair in zip(errors, sizes, strict=True)])
        if best.max() <= _LIMIT / 10:
            break
    return float(best.max())


def _difference(line: Line, base: Array, h: float) -> Array | None:
    # One-sided and of second order: the design may lie on the edge of what is valid.
    for step in (h, -h):
        try:
            return (4 * line(step) - line(2 * step) - 3 * base) / (2 * step)
        except (InputError, SolverError):
            continue
    return None
