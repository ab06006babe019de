"""Steps at other states than the solution, which show whether what it keeps is kept everywhere.

Acceleration does not take the plain iteration's path. So it may miss a peak, a dose above a
threshold or a clipped total, which only steps in the middle of that path change. A threshold that
the path crosses is crossed all the more by a state far beyond it, and a few of those are tried.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...errors import InputError, SolverError
from ...problem import Array, Preconditioner
from ..acceleration.newton import Newton
from ..linear.solver import masked
from ..recurrences import damped
from .differences import FARTHEST, design_direction, entry_sizes

# Plain steps from the first state that test a total.
_OPENING_STEPS = 20
# An entry is taken to stray from the two ends of its path by up to this many times their distance.
_REACH = 10.0
# One that has the same sign at both ends, such as a density, keeps this part of its smaller size.
_KEPT = 0.1
# If the solver cannot cope with a state, it is asked again at this part of the distance.
_RETREAT = 0.1
# States between the two ends, for what is gathered within a band.
_BETWEEN = 3
# A design variable, or an entry among the others, that is this small says nothing of its own unit.
_SMALL = 1e-3
# The unit of such an entry may be this many times the others'.
_UNKNOWN_UNIT = 1e8
# Its square is still finite.
_HUGE = 1e100


def steps_on_the_way(newton: Newton) -> Iterator[Array]:
    """The way that plain steps take from the first state, and steps at other states and designs."""
    with suppress(SolverError):
        z, _ = deque(plain_steps(newton, _OPENING_STEPS), maxlen=1)[0]
        yield z - newton.iterate.first_state()
    yield from steps_at_other_designs(newton)


def plain_steps(newton: Newton, count: int) -> Iterator[tuple[Array, Array]]:
    """The plain iteration from the first state: each new state, and the step that led to it."""
    z, p = newton.iterate.first_state(), None
    for _ in range(count):
        newton.history.pulse()
        step, p = _plain_step(newton, z, newton.iterate.x, p)
        yield (z := z - step), step


def steps_at_other_designs(newton: Newton) -> Iterator[Array]:
    """Derivatives see what the path gathers there, even if it gathers nothing at this design."""
    iterate, problem, x = newton.iterate, newton.iterate.problem, newton.iterate.x
    first = iterate.first_state()
    dx = FARTHEST * design_direction(problem, x, np.random.default_rng(0))
    nudge = entry_sizes(iterate.space, iterate.z) * iterate.space.random(1).random(len(first))
    for z in (first, (first + iterate.z) / 2, iterate.z + FARTHEST * nudge):
        for design in (x + dx, x - dx, x):
            newton.history.pulse()
            with suppress(InputError, SolverError):
                problem.validate(design)
                yield _plain_step(newton, z, design)[0]
                break
    if iterate.request.needs_derivatives and np.any(small := (x != 0) & (np.abs(x) < _SMALL)):
        # A change in proportion to such a variable would show nothing.
        with suppress(SolverError):
            p = _plain_step(newton, z := (first + iterate.z) / 2, x)[1]
            dx = FARTHEST * small * np.random.default_rng(0).uniform(0.5, 1, len(x))
            yield p.apply(problem.residual_tangent(z, x, 0 * z, dx))


def steps_far_out(newton: Newton) -> Iterator[Array]:
    """Steps at states that surround the plain iteration's path, as far as they can be taken."""
    iterate = newton.iterate
    for move in _excursions(newton):
        for part in (1.0, _RETREAT):
            newton.history.pulse()
            try:
                step = _plain_step(newton, iterate.z + part * move, iterate.x)[0]
            except Exception:  # no solver has promised to cope with such a state
                continue
            # A steep rate overflows out there, which is all the more a sign of it.
            step = np.clip(step, -_HUGE, _HUGE)
            if math.isfinite(iterate.space.norm(step)):
                yield step
                break


def _excursions(newton: Newton) -> Iterator[Array]:
    iterate, solver, random = newton.iterate, newton.solver, newton.space.random(0)
    z, first = iterate.z, iterate.first_state()
    way = masked(first - z, iterate.moving)
    if not (typical := iterate.space.typical(solver.scaled(way, False))):
        return
    usual = solver.unscaled(np.full(len(z), typical), False)
    reach = _REACH * (np.abs(way) + usual)
    low, high = np.minimum(z, first), np.maximum(z, first)
    down = np.maximum(low - reach, np.where(low > 0, _KEPT * low, -math.inf)) - z
    up = np.minimum(high + reach, np.where(high < 0, _KEPT * high, math.inf)) - z
    # All entries at once pass a threshold on a sum, and entries that part pass one on a difference.
    heads = random.random(len(z)) < 1 / 2
    for move in (up, down, np.where(heads, up, down), np.where(heads, down, up), -way):
        yield masked(move, iterate.moving)
    # A pulse may pass through entries that are zero before and after it.
    unknown = masked(_UNKNOWN_UNIT * usual * (np.fmax(high, -low) < _SMALL * usual), iterate.moving)
    if iterate.space.anywhere(unknown != 0):
        yield from (unknown, -unknown)
    for k in range(_BETWEEN):
        yield way * (k + random.random(len(z))) / _BETWEEN


def _plain_step(
    newton: Newton, z: Array, x: Array, p: Preconditioner | None = None
) -> tuple[Array, Preconditioner]:
    problem = newton.iterate.problem
    p = problem.preconditioner(z, x, w := problem.residual(z, x), p)
    return damped(p, z, p.apply(w)), p
