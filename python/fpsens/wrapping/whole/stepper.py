"""The step and the responses of a whole program at one design, in terms of its state.

The first state is the memory after the opening passes. Whatever else in that memory follows the
design is a parameter of the step. Its derivatives by x are worked out when they are asked for, and
never inside the loop.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...compiler.whole.finishing import Operation
from ...errors import SolverError
from ...problem import Array
from ..plan import Plan
from ..process.launch import Launch
from .layout import Runs
from .process import ADJOINT, SECOND, TANGENT, VALUE, Get, Put, Selection
from .session import Session
from .trace import differ
from .trial import passes_at

#: The tangents of the memory are kept for so many directions, and so many bytes.
_DIRECTIONS, _BYTES = 64, 2**28
#: An audit costs two steps, so it waits for so many.
_STEPS_PER_AUDIT = 8
#: A switch is waited for so many times as long as the trial ran.
_PATIENCE = 4
#: The same for a ramp.
_LONGEST_RAMP = 100
#: A later pass may move the solution so many times more than ours does, and by this part of it.
_LATER, _STILL = 1e3, 1e-12
_UNSETTLED = (
    "The loop at {} never settles: its solution goes on changing with its count or with time. "
    "fpsens does not differentiate a course in time."
)
#: With a longer opening or earlier solves, and so few design variables, tangents are cheaper.
_SHORT_OPENING, _FEW_DESIGNS = 8, 16


class Stepper:
    def __init__(
        self, program: bytes, launch: Launch, plan: Plan, x: Array, in_use: Mapping[int, Runs]
    ) -> None:
        assert plan.schedule
        self._plan, self._schedule = plan, plan.schedule
        self.session = session = Session(program, launch, plan, x, in_use)
        self._group = launch.group
        with self._group.agreeing():
            self._require_same_sizes()
        layout = session.layout
        self._state = Selection.listed(self._schedule.state)
        self._in_state = layout.mask(self._schedule.state)
        self._in_clocks = layout.mask(self._schedule.clocks)
        self._in_padding = layout.mask(self._schedule.padding)
        reached = passes_at(program, launch, plan, x) if self._schedule.may_switch else 0
        self._opening, self._memory = self._opened(reached)
        held = self._in_clocks | layout.mask(self._schedule.held)
        self._held: Put = (layout.selection(held), VALUE, self._memory[held])
        places = np.arange(len(session.first))
        self._y = np.concatenate([session.split(places)[leaf] for leaf in plan.response_leaves])
        self._responses = layout.selection(np.isin(places, self._y))
        self._order = np.argsort(np.argsort(self._y))
        self.first_state = self._memory[self._in_state]
        self._tangents: dict[bytes, tuple[Array, Array]] = {}
        #: Whether anything but steps has run since the memory was last put.
        self._is_spoilt = True
        self._unaudited = _STEPS_PER_AUDIT
        #: The very state that the process has a copy of, for products.
        self._frozen: Array | None = None

    def _require_same_sizes(self) -> None:
        sizes = zip(self._plan.leaves, self.session.declared, self._schedule.sizes, strict=True)
        for leaf in (leaf for leaf, now, before in sizes if now != before):
            raise SolverError(
                f"With this design {leaf.description} has another size than when the program was "
                "wrapped. A design cannot resize arrays."
            )

    def _opened(self, reached: int) -> tuple[int, Array]:
        """The passes of the opening, and the memory after them.

        If the program's own run has ``reached`` further than the trial, the opening is that run.
        """
        session, schedule = self.session, self._schedule
        latches = session.layout.mask(schedule.latches)
        period = schedule.period
        passes, most = schedule.latched_by, _PATIENCE * self._plan.passes
        memory = session.mapped({VALUE: session.first}, passes)
        # With this design the program may throw a switch later, and all else is then later too.
        while self._group.any(memory[latches] != schedule.latched) and passes < most:
            memory, passes = session.mapped({VALUE: memory}, period), passes + period
        rest = schedule.opening - schedule.latched_by
        memory = held = session.mapped({VALUE: memory}, rest)
        if passes == schedule.latched_by:
            held = memory.copy()
            held[self._in_clocks] = schedule.readings
        passes += rest
        if reached > max(self._plan.passes, passes):
            more = period * math.ceil((reached - passes) / period)
            memory = held = session.mapped({VALUE: memory}, more)
            passes += more
        # A ramp may be longer too.
        while schedule.repeats and self._follows_clocks(held):
            if passes > _LONGEST_RAMP * (self._plan.passes + period):
                raise SolverError(_UNSETTLED.format(self._plan.place))
            more = period * (passes // period + 1)
            memory = held = session.mapped({VALUE: memory}, more)
            passes += more
        return passes, held

    def _stepped(self, memory: Array, later: bool) -> Array:
        """The state after a step from this memory, perhaps with its clocks far ahead."""
        if later:
            memory = memory.copy()
            memory[self._in_clocks] += self._schedule.leap
        return self.session.mapped({VALUE: memory}, self._schedule.period)[self._in_state]

    def _follows_clocks(self, memory: Array) -> bool:
        if not self._group.any(self._schedule.leap):
            return False
        return self._group.any(differ(self._stepped(memory, False), self._stepped(memory, True)))

    def _run(
        self, row: int, z: Array, puts: Sequence[Put], gets: Sequence[Get], ends: bool = False
    ) -> list[Array]:
        session = self.session
        memory = (session.everything, VALUE, self._memory) if self._is_spoilt else self._held
        self._is_spoilt = True
        given = [memory, (self._state, VALUE, z), *puts]
        results = session.call(Operation.RUN, row, given, gets, self._schedule.period, ends)
        self._is_spoilt = ends
        return results

    def step(self, z: Array) -> Array:
        self._unaudited += 1
        return self._run(VALUE, z, (), [(self._state, VALUE)])[0]

    def multiply(self, z: Array, v: Array, transposed: bool, roots: Sequence[float]) -> Array:
        session = self.session
        session.list_derivatives()
        if self._frozen is not z:
            session.process.freeze(self._held, (self._state, VALUE, z), self._schedule.period)
            self._frozen = z
        if self._is_spoilt:
            session.call(0, VALUE, [(session.everything, VALUE, self._memory)], ())
            self._is_spoilt = False
        return session.process.multiply(v, transposed, roots)

    def response(self, z: Array) -> Array:
        if self._unaudited >= _STEPS_PER_AUDIT:
            self._audit(z)
        return self._run(VALUE, z, (), [(self._responses, VALUE)], ends=True)[0][self._order]

    def memory_after_step(self, z: Array) -> Array:
        return self._run(VALUE, z, (), [(self.session.everything, VALUE)])[0]

    def _audit(self, z: Array) -> None:
        """At another design a branch may carry something on that is not part of the state."""
        self._is_spoilt, self._unaudited = True, 0
        after = self.memory_after_step(z)
        left = np.where(self._in_state | self._in_clocks, self._memory, after)
        left[self._in_state] = z
        self._is_spoilt = True
        anywhere, norm = self._group.any, self._group.norm
        if not self._schedule.repeats:
            # A ramp that never ends may change the way to the solution, but not the solution.
            now, later = (norm(self._stepped(left, far) - z) for far in (False, True))
            if later > _LATER * now + _STILL * norm(z):
                raise SolverError(_UNSETTLED.format(self._plan.place))
        has_grown = anywhere(differ(after[self._in_padding], self._memory[self._in_padding]))
        if not (has_grown or anywhere(differ(self._stepped(left, False), after[self._in_state]))):
            return
        changed = self.session.split((left != self._memory) & ~self._in_state)
        names = [
            leaf.description
            for leaf, part in zip(self._plan.leaves, changed, strict=True)
            if anywhere(part)
        ]
        raise SolverError(
            "With this design a pass hands on values that it did not when the program was wrapped, "
            f"among: {'; '.join(names[:6])}. Wrap it again with input that is near this design."
        )

    def _moved(self, dx: Array) -> tuple[Array, Array]:
        """The tangent of the memory before the opening, and after it."""
        if (key := dx.tobytes()) not in self._tangents:
            self._is_spoilt, session = True, self.session
            length = self._group.max(len(self._memory))
            if len(self._tangents) >= min(_DIRECTIONS, _BYTES // (16 * length) + 1):
                del self._tangents[next(iter(self._tangents))]
            before = after = session.set_up_tangent(dx)
            if self._opening:
                after = session.mapped({VALUE: session.first, TANGENT: before}, self._opening)
            self._tangents[key] = before, np.where(self._in_clocks, 0, after)
        return self._tangents[key]

    def _seeds(self, dz: Array, dx: Array) -> list[Put]:
        parameters = [(self.session.everything, TANGENT, self._moved(dx)[1])] if dx.any() else []
        return [*parameters, (self._state, TANGENT, dz)]

    def first_state_tangent(self, dx: Array) -> Array:
        return self._moved(dx)[1][self._in_state]

    def step_tangent(self, z: Array, dz: Array, dx: Array) -> Array:
        return self._run(TANGENT, z, self._seeds(dz, dx), [(self._state, TANGENT)])[0]

    def response_tangent(self, z: Array, dz: Array, dx: Array) -> Array:
        gets = [(self._responses, TANGENT)]
        return self._run(TANGENT, z, self._seeds(dz, dx), gets, ends=True)[0][self._order]

    def backward(
        self, z: Array, zbar: Array, ybar: Array, tangents: Sequence[Array], whole: bool
    ) -> Array:
        """The adjoint of ``<zbar, step> + ybar . response``, in the state or in all the memory.

        With the ``tangents`` dz, dx and dzbar, its tangent.
        """
        row, seeds = (SECOND, self._seeds(*tangents[:2])) if tangents else (ADJOINT, [])
        gets = [(self.session.everything if whole else self._state, row)]
        weights = [(self._state, ADJOINT, zbar), *((self._state, SECOND, d) for d in tangents[2:])]
        total = np.zeros(len(gets[0][0]))
        if self._group.any([values.any() for _, _, values in weights]):
            total += self._run(row, z, [*seeds, *weights], gets)[0]
        if ybar.any():
            # Of an MPI program, the responses are those of the first rank.
            own = ybar * (self._group.rank == 0)
            sorted_weights = (self._responses, ADJOINT, own[np.argsort(self._y)])
            total += self._run(row, z, [*seeds, sorted_weights], gets, ends=True)[0]
        return total

    def leaf_at(self, entry: int) -> int:
        """The leaf that holds an entry of the state."""
        place = np.flatnonzero(self._in_state)[entry]
        return int(np.searchsorted(np.cumsum(self.session.sizes), place, side="right"))

    def state_of(self, memory: Array) -> Array:
        return memory[self._in_state]

    def as_parameters(self, memory: Array) -> Array:
        return np.where(self._in_state, 0, memory)

    def as_memory(self, z: Array) -> Array:
        memory = np.zeros(len(self._memory))
        memory[self._in_state] = z
        return memory

    def pulled_back(
        self, weights: Array, dx: Array | None = None, moved: Array | None = None
    ) -> Array:
        """The gradient by x of ``<weights, memory>``, or with the two tangents its own."""
        session, opening = self.session, self._opening
        is_long = opening > _SHORT_OPENING or self._plan.entry > 1
        if dx is None and is_long and len(session.x) <= _FEW_DESIGNS:
            used = weights != 0
            return np.array(
                [self._moved(e)[1][used] @ weights[used] for e in np.eye(len(session.x))]
            )
        start, rows = {VALUE: session.first}, {ADJOINT: np.where(self._in_clocks, 0, weights)}
        if dx is not None and moved is not None:
            start[TANGENT], rows[SECOND] = self._moved(dx)[0], np.where(self._in_clocks, 0, moved)
        self._is_spoilt = True
        rows = session.reversed(start, rows, opening)
        return session.set_up_adjoint(rows[ADJOINT], dx, rows.get(SECOND))
