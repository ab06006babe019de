"""The dummies, as the called routine has them."""

from __future__ import annotations

from dataclasses import replace

from ..read import usage
from ..read.scopes import Symbol
from ..read.types import INTEGER, Type
from ..tree.expressions import ONE, ZERO, Index, Shape, Variable, named
from ..tree.statements import Routine
from . import assignments, names, windows
from .frame import Argument, Frame
from .modes import Carrier, Explicit, Mode, OnEntry, Procedure, Shaped, Window
from .values import Value, overlay, scalar, stored


def declare(frame: Frame, routine: Routine, modes: dict[Symbol, Mode]) -> None:
    """In the order in which `Site` passes them."""
    unit, binder = routine.unit, _Binder(frame, modes)
    for symbol in sorted(modes, key=lambda symbol: bool(symbol.dimensions)):
        binder.bind(symbol)
    routine.dummies = [variable for group in binder.passed.values() for variable in group]
    if unit.result:
        result = frame.context.results[routine] = _result(frame, frame.scope.symbols[unit.result])
        routine.dummies += [] if result.is_lasting else [result]
        # The results of all the entries of a function share their storage.
        for other in map(frame.scope.symbol, frame.scope.unit.all_results):
            if frame.data.type_of(other) == result.type:
                frame.bound[other] = stored(result)
    if "*" in unit.dummies:
        frame.exit_code = frame.storage.declare("way", INTEGER, "dummy")
        routine.dummies.append(frame.exit_code)
        frame.set(named(frame.exit_code), 0)
    for symbol, value in list(frame.bound.items()):
        starts_anew = "intent(out)" in symbol.attributes or symbol.name == unit.result
        if starts_anew and symbol.scope is frame.scope and isinstance(value, Value):
            assignments.renew(frame, value)


def _result(frame: Frame, symbol: Symbol) -> Variable:
    if symbol.is_dynamic:
        variable = frame.data.declared(symbol, "own")
    else:
        variable = frame.storage.declare(symbol.name, frame.data.type_of(symbol), "dummy")
        variable.lower, variable.shape = names.bounds(frame, symbol)
    frame.bound[symbol] = stored(variable)
    return variable


class _Binder:
    def __init__(self, frame: Frame, modes: dict[Symbol, Mode]) -> None:
        self._frame, self._modes = frame, modes
        self.passed: dict[Symbol, list[Variable]] = {symbol: [] for symbol in modes}
        self._carriers: dict[Carrier, Variable] = {}
        for mode in modes.values():
            mode = mode.mode if isinstance(mode, OnEntry) else mode
            if isinstance(mode, Window) and isinstance(root := mode.root, Carrier):
                self._carriers[root] = self._carriers.get(root) or self._carrier(root)

    def bind(self, symbol: Symbol) -> None:
        if symbol not in self._frame.bound:
            for name in sorted(usage.names(symbol.bounds)):
                other = symbol.scope.find(name)
                if isinstance(other, Symbol) and other in self._modes and other is not symbol:
                    self.bind(other)
            self._frame.bound[symbol] = self._value(symbol, self._modes[symbol])

    def _value(self, symbol: Symbol, mode: Mode) -> Argument:
        frame = self._frame
        if isinstance(mode, OnEntry):
            frame.on_entry[mode.name] = scalar(self._integers(symbol, 1)[0])
            is_argument = symbol.is_dummy or mode.mode is not None
            return self._value(symbol, mode.mode) if is_argument else frame.data.lasting(symbol)
        if mode is None or isinstance(mode, Procedure):
            return mode
        if isinstance(mode, Window):
            root = self._carriers[mode.root] if isinstance(mode.root, Carrier) else mode.root
            actual = windows.seen_through(mode, root, lambda count: self._integers(symbol, count))
            return self._laid_over(symbol, actual)
        variable = self._dummy(symbol, mode.type)
        variable.symbol = symbol
        if isinstance(mode, Shaped):
            variable.shape = self._integers(symbol, mode.rank)
            if mode.with_lower:
                variable.lower = self._integers(symbol, mode.rank)
            else:
                variable.lower = names.bounds(frame, symbol)[0]
        elif isinstance(mode, Explicit):
            room = self._integers(symbol, 1)[0] if mode.sized else None
            variable.lower, variable.shape = names.bounds(frame, symbol, room)
            if room and not symbol.is_assumed_size:
                return replace(stored(variable), shape=names.bounds(frame, symbol)[1])
        return stored(variable)

    def _dummy(self, symbol: Symbol, type: Type, stem: str = "") -> Variable:
        self.passed[symbol].append(self._frame.storage.declare(stem or symbol.name, type, "dummy"))
        return self.passed[symbol][-1]

    def _integers(self, symbol: Symbol, count: int) -> Shape:
        return tuple(Index.of(named(self._dummy(symbol, INTEGER, "n"))) for _ in range(count))

    def _carrier(self, carrier: Carrier) -> Variable:
        variable = self._dummy(carrier.dummy, carrier.type)
        if carrier.is_array:
            variable.lower, variable.shape = (ONE,), self._integers(carrier.dummy, 1)
        return variable

    def _laid_over(self, symbol: Symbol, actual: Value) -> Value:
        frame = self._frame
        if symbol.scope is not frame.scope or symbol.is_deferred:
            return actual
        if not symbol.dimensions:
            return actual.at([ZERO] * len(actual.shape))
        if symbol.is_assumed_shape:
            return replace(actual, lower=names.bounds(frame, symbol)[0], deferred="")
        room = actual.available if symbol.is_assumed_size else None
        lower, shape = names.bounds(frame, symbol, room)
        return overlay(actual, shape, lower)
