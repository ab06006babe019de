"""A call as its caller writes it: what is passed, and what is copied in and out."""

from __future__ import annotations

from dataclasses import replace

from ..analyse.aliases import meets, region
from ..analyse.effects import values_read
from ..read.scopes import Symbol
from ..read.types import INTEGER
from ..tree.expressions import ONE, ZERO, Expression, Index, Reference, Variable, named, product
from ..tree.statements import Call, Routine, rewritten
from . import assignments, windows
from .frame import Frame
from .modes import Carrier, Explicit, Mode, OnEntry, Scalar, Shaped, Window
from .values import Value, stored


class Site:
    """Arguments are added in the order in which `dummies` declares them."""

    def __init__(self, frame: Frame, routine: Routine) -> None:
        self._frame, self._routine = frame, routine
        self._arguments: list[Expression] = []
        self._copied_back: list[tuple[Value, Value]] = []

    def add(self, dummy: Symbol, mode: Mode, actual: Value) -> None:
        plain = mode.mode if isinstance(mode, OnEntry) else mode
        if isinstance(plain, Window) and isinstance(root := plain.root, Carrier):
            self._carrier(dummy, root, actual)
        if isinstance(mode, OnEntry):
            self._arguments.append(self._frame.held(actual.index.expression))
        match plain:
            case Scalar():
                self._pass(self._scalar(dummy, actual.at([ZERO] * len(actual.shape))))
            case Explicit(sized=sized):
                self._pass(passed := self._array(actual))
                self._integers([passed.available] if sized else [])
            case Shaped(with_lower=with_lower):
                self._pass(self._array(actual))
                self._integers([*actual.shape, *(actual.lowers if with_lower else ())])
            case Window():
                self._integers(windows.place(plain, actual))

    def _carrier(self, dummy: Symbol, carrier: Carrier, actual: Value) -> None:
        if carrier.dummy is dummy:
            self._arguments.append(whole := named(actual.start.root))
            self._integers([product(whole.bounds[1])] if carrier.is_array else [])

    def _next_is_written(self) -> bool:
        dummy = self._routine.dummies[len(self._arguments)]
        return self._frame.context.effects.may_write(self._routine, dummy)

    def _scalar(self, dummy: Symbol, actual: Value) -> Value:
        by_value = "value" in dummy.attributes
        if self._next_is_written() or actual.type.record:
            if by_value or not actual.is_variable:
                return assignments.copy(self._frame, actual)
            # Tapenade takes an element for all of its array.
            return self._lent(actual) if actual.type.is_float and actual.start.parts else actual
        # Copies of real inputs rule out aliasing, which Tapenade assumes never happens.
        return assignments.copy(self._frame, actual) if actual.type.is_float or by_value else actual

    def _array(self, actual: Value) -> Value:
        if actual.is_variable and (actual.flat or (actual.whole and actual.shape)):
            return actual
        passed = self._frame.temporary(actual.type, actual.shape or (ONE,))
        assignments.assign(self._frame, passed, actual)
        if actual.is_variable and self._next_is_written():
            held = passed if actual.shape else passed.at([ZERO])
            self._copied_back.append((actual, held))
        return passed

    def _lent(self, actual: Value) -> Value:
        passed = assignments.copy(self._frame, actual)
        self._copied_back.append((actual, passed))
        return passed

    def _integers(self, indices: list[Index]) -> None:
        self._arguments += [index.expression for index in indices]

    def _pass(self, value: Value) -> None:
        self._arguments.append(value.whole if value.shape and value.whole else value.first)

    def finish(self) -> Value | None:
        """The result of a function, or the number of the alternate return."""
        frame, routine = self._frame, self._routine
        result, answer = frame.context.results.get(routine), None
        if result and not result.is_lasting:
            so_far = Call(frame.origin, routine, tuple(self._arguments))
            self._pass(answer := frame.temporary(result.type, so_far.in_caller(result.shape)))
        elif "*" in routine.unit.dummies:
            self._pass(answer := frame.temporary(INTEGER))
        self._emit(Call(frame.origin, routine, tuple(self._arguments)))
        return assignments.copy(frame, stored(result)) if result and result.is_lasting else answer

    def _emit(self, call: Call) -> None:
        """Copies go back to where they came from, even if the call changes their subscripts."""
        frame = self._frame
        with frame.aside() as copying:
            for target, held in self._copied_back:
                assignments.assign(frame, replace(target, deferred=""), held)
        written = frame.context.effects.written_by(call)

        def steady(dummy: Variable, given: Expression) -> Expression:
            """The extents and places that fpsens adds are passed by value, if that matters."""
            is_added = dummy.type == INTEGER and not dummy.symbol and not dummy.is_array
            if not is_added or frame.context.effects.may_write(call.routine, dummy):
                return given
            changes = isinstance(given, Reference) and meets(region(given), written)
            return frame.held(given) if changes else given

        call.arguments = tuple(map(steady, call.routine.dummies, call.arguments))
        before: dict[Expression, Expression] = {
            read: frame.held(read)
            for target, _ in self._copied_back
            for read in values_read([*target.start.parts, *(n.expression for n in target.shape)])
            if meets(region(read), written)
        }

        def as_before(expression: Expression) -> Expression:
            return expression.transformed(lambda node: before.get(node, node))

        frame.emit(call, *rewritten(copying, lambda statement: [statement.mapped(as_before)]))
