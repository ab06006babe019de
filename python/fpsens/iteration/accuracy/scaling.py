"""Norms overlook entries far smaller than the rest, such as a trace species beside a pressure.

Where such entries lag behind, the answers are refined once more in units in which every entry
of the state is of size one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...errors import SolverError
from ...problem import Array, Preconditioner, Problem
from ..acceleration.newton import Newton
from ..algebra.space import NEAR_FLOOR
from ..convergence import Failure
from ..history import History
from ..options import Options
from ..recurrences import Iterate, is_transposed
from .estimates import Estimate, distance
from .refinement import finite_answers, first_level, refine

# A relative step this much larger in those units shows that small entries have been overlooked.
_OVERLOOKED = 30.0


def refine_all_entries(newton: Newton, options: Options) -> Iterator[Estimate]:
    """`refine`, and again in better units if that is needed."""
    iterate = newton.iterate
    for estimate in refine(newton, options):
        yield estimate
    if options.fixed:
        return
    scaled = _Scaled(iterate.problem, *_units(newton))
    if not any(_lags(newton, name, scaled.unit(name)) for name in iterate):
        return
    vectors = {name: iterate[name] / scaled.unit(name) for name in iterate}
    twin = Iterate(scaled, iterate.request, vectors)
    try:
        finer = Newton(twin, History(twin))
        finer.converge_state(first_level(options))
        *_, estimate = refine(finer, options)
    except (Failure, SolverError):
        # The small entries may be nothing but rounding. What they did to the answers is error.
        moved = finite_answers(twin)
        for name, answer in estimate.answers.items():
            estimate.errors[name] += (change := 2 * distance(answer, moved[name]))
            if change > 0.9 * estimate.errors[name]:
                estimate.zeros.discard(name)
    else:
        for name in iterate:
            iterate[name] = twin[name] * scaled.unit(name)
        newton.history.record(iterate)
    yield estimate


def _units(newton: Newton) -> tuple[Array, Array]:
    """For each entry of z and of F, the size of the terms that it is made of."""
    iterate, space = newton.iterate, newton.space
    z = iterate.z
    signs = np.random.default_rng(0).uniform(-1, 1, len(z))
    terms = iterate.problem.residual_tangent(z, iterate.x, z * signs, 0 * iterate.x)

    def rounded(sizes: Array) -> Array:
        typical = space.norm(sizes) / space.norm(np.ones(len(z))) or 1.0
        # Powers of two, so that changing units is exact.
        return np.ldexp(1.0, np.frexp(np.where(sizes > 1e-30 * typical, sizes, typical))[1])

    return rounded(np.abs(z) + np.abs(newton.solver.step(terms, False))), rounded(np.abs(terms))


def _lags(newton: Newton, name: str, unit: Array) -> bool:
    space, rows = newton.space, newton.iterate[name]
    whole = space.norm(np.ones(space.length))
    for row, step, size in zip(rows, newton.steps(name), newton.sizes(name), strict=True):
        if size == 0 or not (length := space.norm(row)):
            continue
        limit = max(_OVERLOOKED * size / length, NEAR_FLOOR)
        relative = np.abs(step / unit) * (whole / space.norm(row / unit))
        excess = space.norm(relative) / (whole * limit)
        share = (space.norm(1.0 * (relative > limit)) / whole) ** 2
        # A few entries always lag a little, in corners and far out.
        if excess > (1 if share > 0.05 else 10):
            return True
    return False


class _Scaled(Problem):
    """The same problem with z in units of ``d`` and F in units of ``f``."""

    def __init__(self, problem: Problem, d: Array, f: Array) -> None:
        self._problem, self._d, self._f = problem, d, f
        self.x0 = problem.x0
        self.design_names, self.response_names = problem.design_names, problem.response_names

    def unit(self, name: str) -> Array:
        """Of the vectors of a recurrence."""
        return 1 / self._f if is_transposed(name) else self._d

    def initial_state(self, x: Array) -> Array:
        return self._problem.initial_state(x) / self._d

    def residual(self, z: Array, x: Array) -> Array:
        return self._problem.residual(z * self._d, x) / self._f

    def response(self, z: Array, x: Array) -> Array:
        return self._problem.response(z * self._d, x)

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._problem.residual_tangent(z * self._d, x, dz * self._d, dx) / self._f

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._problem.response_tangent(z * self._d, x, dz * self._d, dx)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        zbar, xbar = self._problem.adjoint(z * self._d, x, wbar / self._f, ybar)
        return zbar * self._d, xbar

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        d, f = self._d, self._f
        dzbar, dxbar = self._problem.second_adjoint(z * d, x, wbar / f, ybar, dz * d, dx, dwbar / f)
        return dzbar * d, dxbar

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        before = previous.unscaled if isinstance(previous, _ScaledPreconditioner) else None
        p = self._problem.preconditioner(z * self._d, x, w * self._f, before)
        return _ScaledPreconditioner(p, self._d, self._f)

    def state_inner(self, a: Array, b: Array) -> float:
        return self._problem.state_inner(a, b)

    def state_inners(self, rows: Array, b: Array) -> Array:
        return self._problem.state_inners(rows, b)


class _ScaledPreconditioner(Preconditioner):
    def __init__(self, unscaled: Preconditioner, d: Array, f: Array) -> None:
        self.unscaled, self._d, self._f = unscaled, d, f

    def apply(self, w: Array) -> Array:
        return self.unscaled.apply(w * self._f) / self._d

    def apply_transpose(self, zbar: Array) -> Array:
        return self.unscaled.apply_transpose(zbar / self._d) * self._f

    def damping(self, z: Array, step: Array) -> float:
        return self.unscaled.damping(z * self._d, step * self._d)
