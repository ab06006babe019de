"""Find the entries that one pass hands to the next.

Analysis says which variables may. Tangents show which of their entries a pass writes, and adjoints
which it reads.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ...errors import BuildError, SolverError
from ...problem import Array
from .course import Course
from .layout import Mask, is_oversized, is_set
from .process import ADJOINT, TANGENT, VALUE
from .trace import differ

_NUDGE = 1e-4


def find_state(
    course: Course, clocks: Mask, readings: Array, opening: int, period: int
) -> tuple[Mask, Mask, Mask]:
    """With the entries that a pass reads and could change but leaves, and the `_padding`."""
    late = len(course.trace) - 1
    late -= (late - opening) % period
    memories = [course.memory_at(count) for count in (opening, opening + period, late)]
    for memory in memories:
        memory[clocks] = readings
    changed = course.changed(opening) | differ(*memories[:2]) | differ(*memories[1:])
    written, read = traffic(course, memories, changed & course.carried, period)
    written &= ~clocks
    # Values first, which allocate what the adjoint needs.
    course.seen |= is_set(course.session.mapped({VALUE: memories[-1]}, period, ends=True))
    ending = {VALUE: memories[-1], ADJOINT: course.responses.astype(float)}
    read_at_end = course.session.mapped(ending, period, ends=True) != 0
    course.seen |= written | read | read_at_end
    padding = _padding(
        course, whole_leaves(course, written & read) & read_at_end & ~(written | read)
    )
    read |= read_at_end & ~padding
    state = whole_leaves(course, written & read) & (written | read) & ~clocks
    state |= _deciding(course, memories, written & ~state, state, period)
    course.seen |= state
    if not course.group.any(state):
        raise BuildError(
            f"The loop at {course.plan.place} hands nothing from one pass to the next that the "
            "responses depend on. Name other responses, or another loop."
        )
    return state, course.carried & ~(state | clocks | written) & (read | ~course.real), padding


def _padding(course: Course, idle: Mask) -> Mask:
    """The unused part of an oversized array, where only the ending reads it, as in SUM(U)."""
    parts = course.session.split(idle := idle & ~is_set(course.session.first))
    return idle & course.session.of_leaves([is_oversized(part.sum(), len(part)) for part in parts])


def whole_leaves(course: Course, entries: Mask) -> Mask:
    own = np.array([part.any() for part in course.session.split(entries)])
    return course.session.of_leaves(course.group.combined(own, np.logical_or))


def traffic(course: Course, memories: list[Array], changed: Mask, period: int) -> tuple[Mask, Mask]:
    """The entries that a step writes, and those that it reads."""
    written, read = changed.copy(), np.zeros_like(changed)
    random = np.random.default_rng(course.group.rank)
    seeds = random.uniform(1, 2, len(changed)) * course.real
    for memory in memories:
        moved = course.session.mapped({VALUE: memory, TANGENT: seeds}, period)
        written |= course.carried & course.real & (moved != seeds)
    for memory in memories:
        read |= course.session.mapped({VALUE: memory, ADJOINT: seeds * written}, period) != 0
        # A zero in the state may hide what it multiplies.
        nearby = memory + np.where(
            written & course.real, _NUDGE * _sizes(course, memory) * seeds, 0
        )
        with suppress(SolverError):
            course.session.mapped({VALUE: nearby}, period)
            read |= course.session.mapped({VALUE: nearby, ADJOINT: seeds * written}, period) != 0
    return written, read


def _sizes(course: Course, memory: Array) -> Array:
    """Each entry, or for a zero the largest of its leaf."""
    parts = course.session.split(memory)
    largest = [np.max(np.abs(part), where=np.isfinite(part), initial=0) or _NUDGE for part in parts]
    return np.where(memory, memory, np.repeat(largest, course.session.sizes))


def _deciding(
    course: Course, memories: list[Array], doubtful: Mask, state: Mask, period: int
) -> Mask:
    """What is read without leaving a derivative, as integers and the sides of a test are."""
    found, sizes = np.zeros_like(state), course.session.sizes
    leaves = np.repeat(np.arange(len(sizes)), sizes)

    def outcome(memory: Array) -> Array:
        try:
            after, end = (course.session.mapped({VALUE: memory}, period, e) for e in (False, True))
        except SolverError:
            return np.full(state.sum() + course.responses.sum(), np.inf)
        return np.concatenate([after[state], end[course.responses]])

    (first, second, late), anywhere = memories, course.group.any
    for memory, other in ((second, late), (late, first)) if anywhere(doubtful) else ():
        usual = outcome(memory)
        if anywhere(differ(usual, outcome(np.where(doubtful, other, memory)))):
            for leaf in sorted(course.group.union(set(np.unique(leaves[doubtful]).tolist()))):
                own = doubtful & (leaves == leaf)
                if anywhere(differ(usual, outcome(np.where(own, other, memory)))):
                    found |= own
    return found
