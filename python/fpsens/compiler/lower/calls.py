"""Calls. Each procedure becomes a subroutine whose arrays all have explicit shapes.

It is rewritten once for each way in which it is called: which arguments are absent, which are
procedures, and which share storage with another argument or with a variable that it can see.
"""

from __future__ import annotations

import re
from dataclasses import replace

from ..read.scopes import Symbol
from ..read.text import Unsupported, action, assignment, split
from ..read.types import INTEGER, NotConstant, Type, type_of
from ..read.units import Unit
from . import control, names
from .commons import count_of
from .data import Variable
from .finishing import finish
from .frame import Argument, Frame, Session
from .routine import Routine, variables_in
from .sites import Mode, Site
from .values import ZERO, Shape, Value, overlay


def accepts(frame: Frame, dummy: Symbol, value: Value) -> bool:
    wanted, given = frame.data.type_of(dummy), value.type
    if given.record and dummy.type.startswith("class"):
        return wanted.record in given.record.ancestry()
    return wanted == given or wanted.base == given.base == "character"


def call(frame: Frame, unit: Unit, arguments: dict[Symbol, Argument]) -> Value | None:
    modes = {dummy: _mode(frame, unit, dummy, actual) for dummy, actual in arguments.items()}
    routine = instance(frame.session, unit, modes)
    if shared := _aliases(frame, routine, modes, arguments):
        modes |= shared
        routine = instance(frame.session, unit, modes)
    site = Site(frame, routine)
    for dummy, actual in arguments.items():
        if isinstance(actual, Value) and modes[dummy].kind not in ("given", "same"):
            site.add(dummy, modes[dummy], actual)
    return site.finish()


def _mode(frame: Frame, unit: Unit, dummy: Symbol, actual: Argument) -> Mode:
    if not isinstance(actual, Value):
        return Mode("given", detail=actual, actual=actual)
    inherited = dummy.scope.unit is not unit
    if not inherited and not accepts(frame, dummy, actual):
        if not _takes_part(dummy):
            return Mode("given")
        raise Unsupported(
            f"{unit.name.upper()} is given {actual.type} for {dummy.name.upper()}, which is "
            f"{type_of(dummy)} at {dummy.statement.place}. Give both the same type."
        )
    type = Type("character", 0) if actual.type.base == "character" else actual.type
    allocates = not inherited or any("allocate(" in s.text for s in unit.body)
    if dummy.is_deferred and allocates and actual.deferred:
        if (local := frame.routine.locals.get(actual.whole)) and local.home == "local":
            frame.data.keep(local)
        if _is_lasting(frame, actual):
            return Mode("given", detail=actual.whole, actual=actual)
    if not (actual.shape if inherited else dummy.dimensions):
        return Mode("scalar", type)
    if inherited or dummy.dimensions[-1].endswith(":"):
        return Mode("shaped", type, len(actual.shape), inherited or dummy.is_deferred)
    return Mode("sized" if _needs_room(dummy, actual) else "explicit", type)


def _takes_part(dummy: Symbol) -> bool:
    """Old code passes anything for a dummy that is unused, and Hollerith for one it only prints."""
    scope, word = dummy.scope, re.compile(rf"{dummy.name}\b")
    texts = [bound for symbol in scope.symbols.values() for bound in symbol.dimensions]
    for unit in scope.unit.family():
        for statement in unit.body[scope.declarations_end if unit is scope.unit else 0 :]:
            last = action(statement.text)
            prints = re.match(r"print|write\(", last) and not assignment(last)
            texts.append(statement.text.removesuffix(last) if prints else statement.text)
    return any(map(word.search, texts))


def _needs_room(dummy: Symbol, actual: Value) -> bool:
    """Old code declares A(*), or A(1), or any length that came to mind."""
    if split(dummy.dimensions[-1], ":")[-1] in ("*", "1"):
        return True
    try:
        return count_of(dummy) > (actual.available.constant or 2**62)
    except NotConstant:
        return False


def _is_lasting(frame: Frame, value: Value) -> bool:
    """Whether another routine could name the same storage."""
    if not value.is_variable:
        return False
    with frame.aside():
        text = " ".join([value.text, *map(str, value.shape)])
    return variables_in(text) <= frame.data.variables.keys()


def _aliases(
    frame: Frame, routine: Routine, modes: dict[Symbol, Mode], arguments: dict[Symbol, Argument]
) -> dict[Symbol, Mode]:
    found: dict[Symbol, Mode] = {}
    first: dict[str, Symbol] = {}
    for dummy, actual in arguments.items():
        if not isinstance(actual, Value) or not actual.is_variable or modes[dummy].kind == "given":
            continue
        is_array = modes[dummy].kind != "scalar"
        written = frame.data.name(dummy) in routine.writes
        if not (is_array or written or actual.type.record) or actual.type.base == "character":
            continue
        with frame.aside():
            text = actual.text + (str(actual.shape) if is_array and not actual.flat else "")
        if actual.root in routine.touches and _is_lasting(frame, actual):
            where = text, actual.shape
            found[dummy] = Mode("given", rank=-1, detail=where, actual=actual)
            continue
        shape = actual.shape if modes[dummy].kind == "shaped" else None
        if (other := first.setdefault(f"{is_array} {text} {shape}", dummy)) is not dummy:
            found[dummy] = Mode("same", detail=other)
    return found


def instance(session: Session, unit: Unit, modes: dict[Symbol, Mode]) -> Routine:
    key = session.family, unit, tuple(modes.items())
    if routine := session.routines.get(key):
        routine.recursive |= not routine.finished
        return routine
    routine = session.routines[key] = Routine(session.data.fresh(unit.name), unit)
    frame = Frame(session, routine)
    try:
        _Entry(frame, modes).bind_all()
        control.write_body(frame)
    except Unsupported as error:
        raise frame.statement.fault(str(error)) from None
    finish(frame)
    return routine


class _Entry:
    """The dummies, as the called routine has them."""

    def __init__(self, frame: Frame, modes: dict[Symbol, Mode]) -> None:
        self._frame, self._modes = frame, modes
        self._passed: dict[Symbol, list[Variable]] = {symbol: [] for symbol in modes}

    def bind_all(self) -> None:
        frame, unit = self._frame, self._frame.routine.unit
        for symbol in sorted(self._modes, key=lambda symbol: bool(symbol.dimensions)):
            self._bind(symbol)
        frame.routine.dummies = [variable for group in self._passed.values() for variable in group]
        if unit.result:
            frame.session.results[frame.routine] = self._result(frame.scope.symbols[unit.result])
        if "*" in unit.dummies:
            frame.routine.dummies.append(Variable(frame.data.fresh("way"), INTEGER, "dummy"))
            frame.exit_code = frame.routine.dummies[-1].value
            frame.set(frame.exit_code, "0")

    def _result(self, symbol: Symbol) -> Value:
        frame = self._frame
        if frame.data.is_dynamic(symbol):
            variable = frame.data.declared(symbol, frame.data.fresh(symbol.name), "own")
            frame.data.keep(variable)
        else:
            name, type = frame.data.name(symbol), frame.data.type_of(symbol)
            variable = Variable(name, type, "dummy", *names.bounds(frame, symbol))
            frame.routine.dummies.append(variable)
        frame.bound[symbol] = variable.value
        return variable.value

    def _bind(self, symbol: Symbol) -> Argument:
        frame, mode = self._frame, self._modes[symbol]
        if symbol not in frame.bound:
            for name in re.findall(r"\w+", " ".join(symbol.dimensions)):
                if (other := symbol.scope.find(name)) in self._modes and other is not symbol:
                    self._bind(other)
            frame.bound[symbol] = self._value(symbol, mode)
        return frame.bound[symbol]

    def _value(self, symbol: Symbol, mode: Mode) -> Argument:
        frame = self._frame
        if mode.kind == "given" and mode.rank == 0:
            return mode.actual
        if mode.type is None:
            storage = mode.actual or self._bind(mode.detail)  # type: ignore[arg-type]
            assert isinstance(storage, Value)
            return self._laid_over(symbol, storage)
        variable = Variable(frame.data.name(symbol), mode.type, "dummy", symbol=symbol)
        self._passed[symbol].append(variable)
        if mode.kind == "shaped":
            variable.shape = self._integers(symbol, mode.rank)
            variable.lower = (
                self._integers(symbol, mode.rank) if mode.detail else names.bounds(frame, symbol)[0]
            )
        elif mode.kind != "scalar":
            room = self._integers(symbol, 1)[0] if mode.kind == "sized" else None
            variable.lower, variable.shape = names.bounds(frame, symbol, room)
            if room and not symbol.dimensions[-1].endswith("*"):
                return replace(variable.value, shape=names.bounds(frame, symbol)[1])
        return variable.value

    def _integers(self, symbol: Symbol, count: int) -> Shape:
        made = [Variable(self._frame.data.fresh("n"), INTEGER, "dummy") for _ in range(count)]
        self._passed[symbol] += made
        return tuple(variable.value.index for variable in made)

    def _laid_over(self, symbol: Symbol, storage: Value) -> Value:
        frame = self._frame
        if symbol.scope.unit is not frame.routine.unit or symbol.is_deferred:
            return storage
        if not symbol.dimensions:
            return storage.at([ZERO] * len(storage.shape))
        if symbol.dimensions[-1].endswith(":"):
            return replace(storage, lower=names.bounds(frame, symbol)[0], deferred="")
        room = storage.available if symbol.dimensions[-1].endswith("*") else None
        lower, shape = names.bounds(frame, symbol, room)
        return overlay(storage, shape, lower)
