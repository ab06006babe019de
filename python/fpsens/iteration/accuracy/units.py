"""Norms overlook entries far smaller than the rest, such as a trace species beside a pressure.

Where such entries lag behind, or spoil the Krylov method, norms are taken in units in which every
entry of the state is of size one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...errors import SolverError
from ...problem import Array
from ..acceleration.newton import Inconsistent, Newton, trial_residual
from ..algebra.space import EPS, NEAR_FLOOR, Space
from ..convergence import Failure
from ..options import Options
from ..recurrences import damped, is_plain, is_transposed
from .estimates import Estimate, distance
from .refinement import first_level, refine
from .rounds import finite_answers

Units = tuple[Array, Array]

# A relative step this much larger in other units shows that entries have been overlooked.
_OVERLOOKED = 30.0
# A few entries always lag a little, in corners and far out. Under this share, they may lag more.
_FEW, _FEW_MAY_LAG = 0.05, 10.0
#: Units this far apart make a contraction look singular in the plain norm.
WIDE = 1e6
# They do so only if small entries drive large ones, which magnifies a vector this many times.
_UNBALANCED = 1e3
# Plain steps from the first state that show how large the entries get.
_OPENING_STEPS = 5
# A relative change that shows rounding, and no curvature.
_NUDGE = 1e-10
# An entry this much smaller than the typical one is zero, and has no size of its own.
_ZERO = 1e-30
# A movement of this many times an answer's error shows that the answer was not at its floor.
_NO_ROUNDING = 10.0


def refine_all_entries(newton: Newton, options: Options) -> Iterator[Estimate]:
    """`refine`, and again in the other units if that is needed."""
    if options.fixed:
        yield from refine(newton, options)
        return
    iterate, own = newton.iterate, own_units(newton)
    if newton.findings.units is None and (wide := balancing_units(newton, own)):
        try_units(newton, wide, options)
    elif at_once := _refined_at_once(newton, own, options):
        yield at_once
        return
    first, before = newton.findings.units, iterate.copy()
    other: Units | None = own
    estimate: Estimate | None = None
    try:
        for estimate in refine(newton, options):
            yield estimate
    except Failure:
        if first is None and not _is_wide(newton.space, own[0], WIDE):
            raise
        # The small entries may be nothing but rounding, or the plain norm may hide them.
        iterate.restore(before)
        estimate, other = None, own if first is None else None
    else:
        if _is_wide(newton.space, own[0], WIDE):  # small entries have only now come to rest
            other = own = own_units(newton)
        if not any(_lags(newton, name, own) for name in iterate):
            missed = estimate is not None and estimate.excess(options)
            if first is None or not (missed or any(_lags(newton, n, None) for n in iterate)):
                return
            other = None
    before, noise = iterate.copy(), newton.findings.noise
    try:
        newton.findings.noise = EPS
        _rescale(newton, other, options)
        *_, estimate = refine(newton, options)
    except (Failure, SolverError):
        if estimate is None:
            raise
        _add_movement(estimate, finite_answers(iterate))
        iterate.restore(before)
        newton.findings.noise = noise
        newton.rescale(first)
        newton.history.record(iterate)
    yield estimate


def _refined_at_once(newton: Newton, own: Units, options: Options) -> Estimate | None:
    """A state that lags already would have its rounds repeated, so they are made in its units.

    None, with nothing changed, unless they meet the tolerance and then nothing lags in either.
    """
    iterate, findings = newton.iterate, newton.findings
    # A state that tends to zero has no units of its own.
    has_vanished = iterate.space.norm(iterate.z) < iterate.scales("state")[0]
    is_usual = findings.units is None and not (newton.solver.singular or has_vanished)
    if not (is_usual and _lags(newton, "state", own)):
        return None
    before, noise = iterate.copy(), findings.noise
    try:
        if _rescale(newton, own, options):
            *_, estimate = refine(newton, options)
            now = own_units(newton)
            lags = (_lags(newton, name, units) for name in iterate for units in (now, None))
            if not (estimate.excess(options) or findings.noise > noise or any(lags)):
                return estimate
    except (Failure, Inconsistent, SolverError):
        pass
    iterate.restore(before)
    findings.noise = noise
    newton.rescale(None)
    newton.renew()
    newton.history.record(["state"])
    return None


def own_units(newton: Newton, spread: float = WIDE) -> Units:
    """For each entry of z and of F, the size of the terms that it is made of."""
    iterate, space = newton.iterate, newton.space
    z = iterate.z
    signs = space.random(0).uniform(-1, 1, len(z))
    terms = iterate.problem.residual_tangent(z, iterate.x, z * signs, 0 * iterate.x)

    def rounded(sizes: Array) -> Array:
        typical = space.typical(sizes) or 1.0
        # Powers of two, so that changing units is exact.
        return np.ldexp(1.0, np.frexp(np.where(sizes > _ZERO * typical, sizes, typical))[1])

    of_state = np.abs(z) + np.abs(newton.solver.step(terms, False))
    # The terms of a plain step's F = z - G(z) include z itself.
    of_residual = of_state if is_plain(newton.solver.preconditioner) else np.abs(terms)
    if _is_wide(space, rounded(of_state), spread):
        # An entry that is nothing but the rounding of others must not count as small and precise.
        moved = (trial_residual(iterate, z * (1 + h * signs)) for h in (_NUDGE, -_NUDGE))
        bend = sum(w - iterate.w for w in moved if w is not None) + 0 * z
        of_state = np.maximum(of_state, np.abs(newton.solver.step(bend, False)) / NEAR_FLOOR)
        of_residual = np.maximum(of_residual, np.abs(bend) / NEAR_FLOOR)
    return rounded(of_state), rounded(of_residual)


def balancing_units(newton: Newton, own: Units) -> Units | None:
    """`wide_units`, if a step magnifies the plain norm so much that Krylov methods suffer."""
    space = newton.space
    if not _is_wide(space, own[0], WIDE):
        return None
    vector = space.random(0).normal(size=space.length)
    magnified = space.norm(newton.solver.apply(vector, False)) > _UNBALANCED * space.norm(vector)
    return wide_units(newton, own) if magnified else None


def wide_units(newton: Newton, own: Units, spread: float = WIDE) -> Units | None:
    """Units to work in from the outset, if the entries' sizes are far apart all along the path.

    An entry that merely decays to zero is not small, and nor are its derivatives.
    """
    iterate, space, solver = newton.iterate, newton.space, newton.solver
    if not _is_wide(space, own[0], spread):
        return None
    z, sizes = iterate.first_state(), own[0]
    for _ in range(_OPENING_STEPS):
        sizes = np.maximum(sizes, np.ldexp(1.0, np.frexp(z)[1]) * (z != 0))
        if (w := trial_residual(iterate, z)) is None:
            break
        z = z - damped(solver.preconditioner, z, solver.step(w, False))
    return (sizes, own[1] * sizes / own[0]) if _is_wide(space, sizes, spread) else None


def _is_wide(space: Space, sizes: Array, spread: float) -> bool:
    return space.anywhere(sizes * spread < space.typical(sizes))


def try_units(newton: Newton, units: Units, options: Options) -> None:
    """Go over to these units, unless the state does not converge in them."""
    iterate, findings = newton.iterate, newton.findings
    before, noise = iterate.copy(), findings.noise
    if not _rescale(newton, units, options) or findings.noise > noise:
        iterate.restore(before)
        findings.noise = noise
        newton.rescale(None)
        newton.renew()


def _rescale(newton: Newton, units: Units | None, options: Options) -> bool:
    newton.rescale(units)
    newton.renew()
    return newton.converge_state(first_level(options))


def _add_movement(estimate: Estimate, moved: dict[str, Array]) -> None:
    """What entries that never settled did to the answers is error."""
    for name, answer in estimate.answers.items():
        change = 2 * distance(answer, moved[name])
        if change > _NO_ROUNDING * estimate.errors[name]:
            estimate.waived.discard(name)
        estimate.errors[name] += change


def _lags(newton: Newton, name: str, units: Units | None) -> bool:
    """Whether the recurrence is far less converged in other units than in the present ones."""
    space, rows = newton.space, newton.iterate[name]
    unit = 1.0 if units is None else 1 / units[1] if is_transposed(name) else units[0]
    columns = rows, newton.steps(name), newton.sizes(name), newton.scales(name)
    for row, step, size, scale in zip(*columns, strict=True):
        if size == 0 or not (typical := space.typical(row / unit)):
            continue
        limit = max(_OVERLOOKED * size / scale, NEAR_FLOOR)
        relative = np.abs(step / unit) / typical
        share = space.share(relative > limit)
        if space.typical(relative) > limit * (1 if share > _FEW else _FEW_MAY_LAG):
            return True
    return False
