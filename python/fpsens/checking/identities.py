"""Checks that hold to rounding: finiteness, repeatability, transposes and symmetry."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..errors import SolverError
from ..problem import Array
from .point import Point, relative
from .report import Finding

REPEATABILITY = "repeatability"
_LIMIT = 1e-10
_REPEAT_LIMIT = 1e-13


def _everything(at: Point) -> dict[str, tuple[Array | None, Array | None]]:
    """The output of every routine, as its part in state space and its other part."""
    problem, z, x = at.problem, at.z, at.x
    # The response goes first, so that it sees whatever an earlier step left behind.
    return {
        "response": (None, problem.response(z, x)),
        "step": (problem.residual(z, x), None),
        "tangent of the step": (problem.residual_tangent(z, x, at.dz, at.dx), None),
        "tangent of the response": (None, problem.response_tangent(z, x, at.dz, at.dx)),
        "adjoint": problem.adjoint(z, x, at.wbar, at.ybar),
        "second adjoint": problem.second_adjoint(z, x, at.wbar, at.ybar, at.dz, at.dx, at.dwbar),
    }


def _length(at: Point, state: Array | None, other: Array | None) -> float:
    return math.hypot(
        0 if state is None else at.space.norm(state), 0 if other is None else np.linalg.norm(other)
    )


def is_finite(at: Point) -> Iterator[Finding]:
    bad = [name for name, parts in _everything(at).items() if not _length(at, *parts) < math.inf]
    primal = [name for name in bad if name in ("step", "response")]
    yield Finding(
        "finite values",
        at.where,
        passed=not primal,
        message=f"The {' and the '.join(primal)} gave NaN or infinity, before any "
        "derivative was taken. Look at the first state and the design.",
    )
    if not primal:
        yield Finding(
            "finite derivatives",
            at.where,
            passed=not bad,
            message=f"A NaN or infinity appears only in the derivative ({', '.join(bad)}). "
            "The usual cause is a square root, a norm or a fractional power at "
            "zero: add a small constant, as in sqrt(u*u + 1d-20), or start away from zero.",
        )


def repeatability(at: Point) -> Iterator[Finding]:
    first = _everything(at)
    with contextlib.suppress(SolverError):
        _everything(at.generic())
    mismatches = {}
    for name, again in _everything(at).items():
        pairs = zip(first[name], again, strict=True)
        changes = [None if a is None or b is None else a - b for a, b in pairs]
        mismatches[name] = relative(_length(at, *changes), _length(at, *again))
    changed = [name for name, mismatch in mismatches.items() if mismatch > _REPEAT_LIMIT]
    if changed and "response" in changed and "step" not in changed:
        message = (
            "The response is not repeatable: it reads something that the step left behind "
            "outside z. Compute it from z and x alone, or add what it reads to z."
        )
    else:
        message = (
            f"The {', the '.join(changed[:2])} gave different results for the same z and x, so "
            "it carries state outside z (in COMMON, a module or a SAVE variable). Add that to z."
        )
    yield at.finding(REPEATABILITY, max(mismatches.values()), _REPEAT_LIMIT, message)


def identities(at: Point, nearby: Point) -> Iterator[Finding]:
    hint = "Look for state outside z, or for a derivative routine that is out of date."
    for name, mismatch, what in (
        ("dot product, step", _step_transposes, "The tangent and the adjoint of the step"),
        ("dot product, response", _response_transposes, "The response's tangent and adjoint"),
        ("dot product, preconditioner", _p_transposes, "The preconditioner and its transpose"),
        ("symmetry, second order", _symmetry, "The second derivatives in two directions"),
        ("short cuts agree", _short_cuts, "The loop's short cuts and the full derivatives"),
    ):
        finding = at.finding(name, mismatch(at), _LIMIT, f"{what} do not agree. {hint}")
        if not finding.passed and _holds(mismatch, nearby):
            finding = finding.excused(
                "It holds right beside this state. Rounding decides here, as it does in a limiter "
                "that divides one difference of a uniform field by another."
            )
        yield finding


def _holds(mismatch: Callable[[Point], float], at: Point) -> bool:
    try:
        return mismatch(at) <= _LIMIT
    except SolverError:
        return False


def _pairing(at: Point, left: tuple[Array, Array], right: tuple[Array, Array]) -> Array:
    """The inner product of two (state, other) pairs, and the size of its terms."""
    value = at.space.inner(left[0], right[0]) + left[1] @ right[1]
    size = at.space.inner(np.abs(left[0]), np.abs(right[0])) + np.abs(left[1]) @ np.abs(right[1])
    return np.array([value, size])


def _mismatch(one: Array, other: Array) -> float:
    return relative(abs(one[0] - other[0]), one[1] + other[1])


def _transposes(at: Point, wbar: Array, ybar: Array) -> float:
    problem, z, x = at.problem, at.z, at.x
    adjoint = problem.adjoint(z, x, wbar, ybar)
    pairs = []
    for direction in ((at.dz, 0 * at.dx), (0 * at.dz, at.dx)):
        dw = problem.residual_tangent(z, x, *direction)
        dy = problem.response_tangent(z, x, *direction)
        pairs.append((_pairing(at, (wbar, ybar), (dw, dy)), _pairing(at, adjoint, direction)))
    # Where one part vanishes, its two sides are nothing but rounding of the other's size.
    floor = np.array([0, 1e-4 * max(backward[1] for _, backward in pairs)])
    return max(_mismatch(forward + floor, backward) for forward, backward in pairs)


def _step_transposes(at: Point) -> float:
    return _transposes(at, at.wbar, 0 * at.ybar)


def _response_transposes(at: Point) -> float:
    return _transposes(at, 0 * at.wbar, at.ybar)


def _p_transposes(at: Point) -> float:
    p = at.problem.preconditioner(at.z, at.x, at.problem.residual(at.z, at.x), None)
    none = np.empty(0)
    forward = _pairing(at, (at.wbar, none), (p.apply(at.dwbar), none))
    return _mismatch(forward, _pairing(at, (p.apply_transpose(at.wbar), none), (at.dwbar, none)))


def _symmetry(at: Point) -> float:
    def curvature(u: tuple[Array, Array], v: tuple[Array, Array]) -> Array:
        bent = at.problem.second_adjoint(at.z, at.x, at.wbar, at.ybar, *u, 0 * at.dwbar)
        return _pairing(at, bent, v)

    u, v = (at.dz, at.dx), (at.other_dz, at.other_dx)
    # Second derivatives that cancel to zero are judged against the first ones.
    first = _pairing(at, at.problem.adjoint(at.z, at.x, at.wbar, at.ybar), u)[1]
    return _mismatch(curvature(u, v) + np.array([0, 1e-3 * first]), curvature(v, u))


def _short_cuts(at: Point) -> float:
    problem, z, x, wbar, ybar = at.problem, at.z, at.x, at.wbar, at.ybar
    jacobian = problem.linearize(z, x)
    # Two in a row, since the second may rest on what the first has kept.
    products = [(v, jacobian.apply_transpose(v)) for v in (at.dwbar, wbar)]
    zbar = problem.adjoint(z, x, wbar, ybar)[0]
    seeds = wbar, ybar, at.dz, at.dx, at.dwbar
    directions = np.array([at.other_dz, at.dz]), np.array([at.other_dx, at.dx])
    pairs = [
        (jacobian.apply(at.dz), problem.residual_tangent(z, x, at.dz, 0 * at.dx)),
        *((product, problem.adjoint(z, x, v, 0 * ybar)[0]) for v, product in products),
        (problem.state_adjoint(z, x, wbar, ybar), zbar),
        (problem.state_adjoints(z, x, np.array([at.dwbar, wbar]), np.array([ybar] * 2))[1], zbar),
        (
            problem.residual_tangents(z, x, *directions)[1],
            problem.residual_tangent(z, x, at.dz, at.dx),
        ),
        (problem.state_second_adjoint(z, x, *seeds), problem.second_adjoint(z, x, *seeds)[0]),
    ]
    return max(relative(at.space.norm(a - b), at.space.norm(b)) for a, b in pairs)
