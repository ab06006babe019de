"""A whole program that has been set up for one design, and is paused at its loop.

Its memory is one vector with the entries of all leaves, as a `Layout` has them. The set-up, a
number of passes and the ending are maps of that vector, each with a tangent, an adjoint and a
second adjoint.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from ...compiler.whole.finishing import Operation
from ...errors import SolverError
from ...problem import Array
from ..plan import Plan
from ..process.child import last_lines_of
from ..process.launch import Launch
from .layout import Layout, Mask, Outgrown, Runs
from .process import ADJOINT, SECOND, TANGENT, VALUE, Get, Process, Put

_T = TypeVar("_T", bound=np.generic)
#: The derivatives' copy of the set-up may round differently by so much.
_ROUNDING = 1e-9
#: The most passes whose adjoint is taped at once.
_TAPED = 8


class Session:
    def __init__(
        self,
        program: bytes,
        launch: Launch,
        plan: Plan,
        x: Array,
        in_use: Mapping[int, Runs] | None = None,
    ) -> None:
        """With ``in_use``, the memory leaves out the rest of those leaves, or raises `Outgrown`."""
        self._plan, self.x, self._in_use = plan, x, in_use or {}
        self.declared = np.empty(0, np.int64)
        self.group = launch.group
        self.process = process = Process(program, launch)
        self._left_out = np.zeros(len(plan.leaves), dtype=bool)
        self._has_derivatives = False
        unrun = self._by_leaf()
        has_paused = process.run(plan.tags, x, (plan.loop, plan.entry), True, plan.stops)
        with self.group.agreeing():
            if not has_paused:
                raise self._ended_early()
        for tape, numbers in plan.late.items():
            process.load(int(tape), numbers)
        own = self._by_leaf()
        fresh = [leaf.is_fresh for leaf in plan.leaves]
        start = [_fitted(u, o) if f else o for u, o, f in zip(unrun, own, fresh, strict=True)]
        start[plan.design_leaf] = x
        process.call(Operation.CHECK_POINTERS)
        replayed = self._after(Operation.SET_UP, start, 0)
        with self.group.agreeing():
            first = self._merged(own, replayed)
        # The first pass allocates what the derivatives' copy keeps for itself.
        final = self._after(Operation.RUN, first, 1)
        self._left_out = self.declared == 0
        self.start, self.first = (
            np.concatenate([_fitted(*pair) for pair in zip(parts, final, strict=True)])
            for parts in (start, first)
        )
        self._results = self.of_leaves([leaf.is_result and leaf.is_real for leaf in plan.leaves])
        design = self.of_leaves(np.arange(len(fresh)) == plan.design_leaf)
        self._design = self.layout.selection(design)

    def of_leaves(self, chosen: Sequence[bool] | Mask) -> Mask:
        """The entries of some leaves."""
        return np.repeat(np.asarray(chosen, dtype=bool), self.sizes)

    def split(self, memory: NDArray[_T]) -> list[NDArray[_T]]:
        return np.split(memory, np.cumsum(self.sizes)[:-1])

    def _by_leaf(self) -> list[Array]:
        declared, self.shapes = self.process.inventory(self._left_out)
        if not np.array_equal(declared, self.declared):
            known = self._plan.schedule.sizes if self._plan.schedule else []
            in_use = {n: runs for n, runs in self._in_use.items() if declared[n] == known[n]}
            self.declared, self.layout = declared, Layout(declared, in_use)
            self.sizes, self.everything = self.layout.sizes, self.layout.everything
        return self.split(self.call(0, VALUE, (), [(self.everything, VALUE)])[0])

    def _after(self, head: int, parts: list[Array], passes: int) -> list[Array]:
        self.call(head, VALUE, [(self.everything, VALUE, np.concatenate(parts))], (), passes)
        return self._by_leaf()

    def _merged(self, own: list[Array], replayed: list[Array]) -> list[Array]:
        """The user's own values, which the derivatives' copy of the set-up must have given too."""
        plan, merged = self._plan, []
        for leaf, theirs, ours in zip(plan.leaves, own, replayed, strict=True):
            merged.append(ours if leaf.is_result or leaf.is_own else theirs)
            if not leaf.is_result or leaf.is_own:
                continue
            scale = np.max(np.abs(theirs), where=np.isfinite(theirs), initial=0)
            agrees = np.isclose(ours, theirs, _ROUNDING, _ROUNDING * scale, equal_nan=True)
            # A routine with DATA takes x in its first call, which may be still to come.
            if not np.all(agrees | np.isin(ours, self.x) & np.isin(theirs, plan.x0)):
                raise SolverError(
                    f"The set-up gives {leaf.description} a value that the derivatives cannot "
                    "follow: it may come from a random number, a pointer, a library, or an array "
                    "that changes its size. Write an adapter for this program."
                )
        return merged

    def _ended_early(self) -> SolverError:
        said = last_lines_of(self.process.printed)
        stops = [
            place for tape, place in self._plan.stops.items() if int(tape) in self.process.tapes()
        ]
        where = f", at the STOP at {stops[0]}" if stops else ""
        return SolverError(f"The program ended before its loop{where}.{said}")

    def call(
        self,
        head: int,
        row: int,
        puts: Sequence[Put],
        gets: Sequence[Get],
        passes: int = 0,
        ends: bool = False,
    ) -> list[Array]:
        if row:
            self.list_derivatives()
        if any(put[0] is self.everything and put[1] == VALUE for put in puts):
            self._require_unused(VALUE)
        results = self.process.call(head, row, puts, gets, passes, ends)
        for selection, got in gets:
            if selection is self.everything:
                self._require_unused(got)
        return results

    def _require_unused(self, row: int) -> None:
        process, layout = self.process, self.layout
        is_used = len(layout.unused) and not process.is_zero(layout.unused, row)
        if self.group.any(is_used):
            rests = layout.unused_by_leaf().items()
            leaves = [leaf for leaf, rest in rests if not process.is_zero(rest, row)]
            process.close()
            raise Outgrown(leaves)

    def list_derivatives(self) -> None:
        if not self._has_derivatives:
            sizes, _ = self.process.inventory(self._left_out, with_derivatives=True)
            if self.group.any(not np.array_equal(sizes, self.declared)):
                raise SolverError("An array that the loop works on has changed its size.")
            self._has_derivatives = True

    def mapped(self, rows: dict[int, Array], passes: int, ends: bool = False) -> Array:
        """The memory after some passes, or that derivative of it which the last row asks for."""
        row, puts = max(rows), [(self.everything, *pair) for pair in rows.items()]
        return self.call(Operation.RUN, row, puts, [(self.everything, row)], passes, ends)[0]

    def set_up_tangent(self, dx: Array) -> Array:
        puts = [(self.everything, VALUE, self.start), (self._design, TANGENT, dx)]
        (moved,) = self.call(Operation.SET_UP, TANGENT, puts, [(self.everything, TANGENT)])
        return np.where(self._results, moved, 0)

    def set_up_adjoint(
        self, weights: Array, dx: Array | None = None, moved: Array | None = None
    ) -> Array:
        """With dx and the weights' own tangent, the tangent of the adjoint."""
        puts = [(self.everything, VALUE, self.start)]
        puts.append((self.everything, ADJOINT, np.where(self._results, weights, 0)))
        if dx is not None and moved is not None:
            puts += [
                (self._design, TANGENT, dx),
                (self.everything, SECOND, np.where(self._results, moved, 0)),
            ]
        row = ADJOINT if dx is None else SECOND
        return self.call(Operation.SET_UP, row, puts, [(self._design, row)])[0]

    def reversed(
        self, start: dict[int, Array], weights: dict[int, Array], passes: int
    ) -> dict[int, Array]:
        """The adjoint of some passes, and with a tangent at their start the second adjoint too.

        The passes are halved, so that memory grows only with the logarithm of their number.
        """
        if passes > _TAPED:
            half = passes // 2
            middle = dict(zip(start, self._rows(start, list(start), half), strict=True))
            return self.reversed(start, self.reversed(middle, weights, passes - half), half)
        if not passes:
            return weights
        return dict(zip(weights, self._rows(start | weights, list(weights), passes), strict=True))

    def _rows(self, given: dict[int, Array], wanted: list[int], passes: int) -> list[Array]:
        """Each from a call of its own: a derivative leaves out what it does not need itself."""
        needs = {
            VALUE: [VALUE],
            TANGENT: [VALUE, TANGENT],
            ADJOINT: [VALUE, ADJOINT],
            SECOND: range(4),
        }
        return [self.mapped({row: given[row] for row in needs[last]}, passes) for last in wanted]


def _fitted(values: Array, like: Array) -> Array:
    """What was not allocated yet is zero."""
    return values if len(values) == len(like) else np.zeros(len(like))
