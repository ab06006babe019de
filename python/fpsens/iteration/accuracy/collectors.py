"""Frozen entries that a response reads and the step does not, as a dose or a peak would be.

Boundary values are read by the step, and padding by nothing. What is left may gather something in a
band too narrow for steps elsewhere to hit, so only the plain iteration's own path can clear it.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...errors import SolverError
from ...problem import Array
from ..acceleration.newton import Newton
from ..recurrences import Iterate
from .differences import entry_sizes
from .elsewhere import plain_steps

# The corners of a grid look the same, so the path may cost only what the run has cost, or this.
_LEAST_STEPS = 100
# The path has arrived when this part of its way is left.
_WAY_LEFT = 1e-3


def steps_past_collectors(newton: Newton) -> Iterator[Array]:
    """Plain steps from the first state, if there are such entries. They may not arrive."""
    iterate, findings, space = newton.iterate, newton.findings, newton.space
    if findings.collectors_seen or iterate.moving is None:
        return
    findings.collectors_seen = True
    if not _has_collectors(iterate):
        return
    near = _WAY_LEFT * space.norm(iterate.first_state() - iterate.z)
    count = max(_LEAST_STEPS, newton.history.whole.iterations)
    with suppress(SolverError):
        for z, step in plain_steps(newton, count):
            yield step
            if space.norm(z - iterate.z) <= near:
                return
    findings.path_cut_short = True


def _has_collectors(iterate: Iterate) -> bool:
    problem, z, x, random = iterate.problem, iterate.z, iterate.x, iterate.space.random(0)
    unread = np.asarray(iterate.moving) == 0
    with suppress(NotImplementedError):
        no_weights = np.zeros(len(problem.response_names))
        unread &= problem.state_adjoint(z, x, random.random(len(z)) + 0.5, no_weights) == 0
    if not iterate.space.anywhere(unread):
        return False
    # By a difference, since a response may have no slope where nothing has been gathered.
    nudge = unread * entry_sizes(iterate.space, z) * random.uniform(0.5, 1, len(z))
    try:
        return not np.array_equal(problem.response(z + nudge, x), problem.response(z, x))
    except Exception:  # no solver has promised to cope with such a state
        return True
