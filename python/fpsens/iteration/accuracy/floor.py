"""When only rounding or noise is left: how large it is, and which answers can be no better."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...errors import InputError, SolverError
from ...problem import Array
from ..acceleration.newton import Inconsistent, Newton
from ..algebra.space import EPS
from ..answers import answers, term_sizes
from ..convergence import Failure
from ..options import Options
from ..recurrences import Iterate, is_transposed
from .differences import design_direction
from .estimates import Estimate, distance
from .rounds import one_round, sample, step_sizes

# Large enough to change how every operation rounds, small enough to be undone quickly.
_SHAKE = 1e-12
# The reduction that takes a shake to below rounding.
_UNSHAKE = 0.1 * EPS / _SHAKE
# Where there is noise, the shake is this many times as large as that.
_ABOVE_NOISE = 30.0
# What a round that lets the iterate settle leaves of the residuals.
_SETTLE = 1e-2
# An error within this factor of the allowed one may yet miss it.
_MARGIN = 30.0
# An answer within this many times its error cannot be told from zero.
_LIKE_ZERO = 4.0
# An error above this part of an answer's terms is no rounding, but a kink or noise.
_MOST_ROUNDING = 1e-9
# A relative change of the design. It must move an answer by this many times its error to count.
_DESIGN_NUDGE, _CLEAR_CHANGE = 1e-7, 100.0
# An answer may pass through zero nearby if it is this much smaller than the terms it is made of,
_CANCELLED = 1e-2
# or than its change with the design. That is large near a fold too, hence the wider margin.
_VANISHED = 1e-5
# Nudges in different directions that may show this.
_NUDGES = 2
# The most that rounding leaves in an answer, relative to its terms and to 1 / (1 - rate).
_ROUNDINGS = 300 * EPS


def measure_floor(newton: Newton, options: Options, least: Mapping[str, float]) -> Estimate:
    """Shake the iterate, let it settle, and judge the answers by how much they scatter."""
    iterate, random, draws = newton.iterate, newton.space.random(0), []
    shake = max(_SHAKE, _ABOVE_NOISE * newton.findings.noise)
    one_round(newton, _SETTLE, thorough=True)
    for shaken in (False, True, True):
        if shaken:
            before = step_sizes(newton)
            for name in iterate:
                size = shake if name == "state" else _SHAKE
                rows = [_shaken(newton, name, v, size, random) for v in iterate[name]]
                iterate[name] = np.array(rows)
            one_round(newton, _UNSHAKE, thorough=newton.findings.adjoint_jumps, before=before)
            one_round(newton, _SETTLE, thorough=True)
        draws.append(sample(newton).answers)
    errors = {}
    for name, answer in draws[-1].items():
        scatter = max(EPS * np.abs(answer).max(), *(distance(answer, d[name]) for d in draws))
        errors[name] = max(2 * scatter, least.get(name, 0.0))
    estimate = Estimate(draws[-1], errors)
    if options.atol is None and options.tol:
        estimate.waived = _near_zero(newton, estimate, options)
    return estimate


def is_like_zero(answer: Array, error: float) -> bool:
    return bool(np.abs(answer).max() <= _LIKE_ZERO * error)


def _shaken(newton: Newton, name: str, v: Array, size: float, random: np.random.Generator) -> Array:
    # Along a step of the iteration, which keeps whatever the iteration conserves.
    solver, transposed = newton.solver, is_transposed(name)
    shake = solver.apply(v * random.uniform(-1, 1, len(v)), transposed)
    length = solver.norm(shake, transposed)
    return v + shake * (size * solver.norm(v, transposed) / length) if length > 0 else v


def _near_zero(newton: Newton, estimate: Estimate, options: Options) -> set[str]:
    """The answers that have no relative accuracy to be had.

    Either they are zero, as by symmetry, or they pass through zero next to this design, as the
    gradient does at a minimum. Then they are exact for a design within ``tol`` of this one.
    """
    found, errors = estimate.answers, estimate.errors
    # The plain iteration is measured against this estimate, and is somewhat less accurate.
    close = {name for name in found if _MARGIN * errors[name] >= options.allowed(found[name])}
    terms = term_sizes(newton.iterate, found) if close else {}
    cancelled = {n for n in close if np.abs(found[n]).max() <= _CANCELLED * terms.get(n, 0)}
    missed = cancelled | set(estimate.excess(options))
    rounding = min(options.tol, _MOST_ROUNDING)
    zeros = {
        name
        for name in missed
        if is_like_zero(found[name], errors[name]) and errors[name] <= rounding * terms.get(name, 0)
    }
    amplification = max(newton.amplification, newton.findings.amplification)
    # One direction may by chance leave an entry alone.
    for seed in range(_NUDGES):
        nearby = _at_nudged_design(newton, seed) if missed - zeros else {}
        for name in nearby.keys() & missed:
            change = np.abs(nearby[name] - found[name])
            known = _Known(found[name], errors[name], terms.get(name, 0), amplification)
            if _changes_sign(known, change / _DESIGN_NUDGE, options.tol):
                zeros.add(name)
    return zeros


class _Known(NamedTuple):
    answer: Array
    error: float
    terms: float
    amplification: float


def _changes_sign(known: _Known, slopes: Array, tol: float) -> bool:
    """Whether an answer passes through zero nearby, and is exact for a design within ``tol``."""
    sizes, slope = np.abs(known.answer), float(slopes.max())
    if known.error > slope * min(_DESIGN_NUDGE / _CLEAR_CHANGE, tol):
        return False
    # It is the largest entry that tol is measured by, so that one must pass through zero.
    size, own = sizes.max(), slopes.flat[sizes.argmax()]
    if size <= _VANISHED * own:
        return True
    # Farther from its zero, only rounding is an excuse: noise is not.
    rounding = _ROUNDINGS * known.amplification * max(known.terms, slope)
    return bool(size <= _CANCELLED * min(known.terms, own) and known.error <= rounding)


def _at_nudged_design(newton: Newton, seed: int) -> dict[str, Array]:
    iterate, random = newton.iterate, np.random.default_rng(seed)
    nudge = _DESIGN_NUDGE * design_direction(iterate.problem, iterate.x, random)
    for x in (iterate.x + nudge, iterate.x - nudge):
        try:
            iterate.problem.validate(x)
            request = replace(iterate.request, x=x)
            findings = replace(iterate.findings, first_state=None)
            twin = Iterate(iterate.problem, request, iterate.vectors(), findings)
            twin.moving = iterate.moving
            nearby = Newton(twin, newton.history.aside(twin, counted=False))
            one_round(nearby, _SETTLE**2, thorough=True, before=step_sizes(newton))
            return answers(twin)
        except (InputError, SolverError, Failure, Inconsistent):
            continue
    return {}
