"""Which variables a routine may read before it writes them.

Two things are taken on trust, as the programmer took them: a DO loop runs at least once, and
whoever writes part of an array writes the part that is read later.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..tree.expressions import Variable, designated
from ..tree.statements import Block, Call, If, Jump, Label, Return, Routine, Statement, Stop
from .effects import Effects, inputs, outputs, values_read

#: The variables that have been written on every path to a point. None where no path leads.
_Defined = frozenset[Variable] | None
_END = 0


@dataclass(frozen=True)
class Flow:
    #: Live on entry.
    needs: frozenset[Variable]
    #: Written on every path that returns.
    defines: frozenset[Variable]


class Liveness:
    def __init__(self, effects: Effects) -> None:
        self.effects = effects
        self._flows: dict[Routine, Flow] = {}

    def of(self, routine: Routine) -> Flow:
        if routine not in self._flows:
            # What a recursive call sees. Any first read is also made by the outermost call.
            self._flows[routine] = Flow(frozenset(), frozenset(routine.dummies))
            self._flows[routine] = self.of_block(routine.body)
        return self._flows[routine]

    def of_block(self, block: Block) -> Flow:
        walker = _Walker(self)
        defined = _meet(walker.block(block, frozenset()), walker.arriving.get(_END))
        return Flow(frozenset(walker.needs), defined or frozenset())


def _meet(one: _Defined, other: _Defined) -> _Defined:
    return other if one is None else one if other is None else one & other


class _Walker:
    def __init__(self, liveness: Liveness) -> None:
        self._liveness = liveness
        self.needs: set[Variable] = set()
        self.arriving: dict[int, _Defined] = {}

    def block(self, block: Block, defined: _Defined) -> _Defined:
        while True:
            before, after = dict(self.arriving), defined
            for statement in block:
                after = self._statement(statement, after)
            # A jump back may reach a label that nothing had reached, or with less defined.
            labels = (s.number for s in block if isinstance(s, Label))
            if all(self.arriving.get(number) == before.get(number) for number in labels):
                return after

    def _statement(self, statement: Statement, defined: _Defined) -> _Defined:
        if isinstance(statement, Label):
            return _meet(defined, self.arriving.get(statement.number))
        if defined is None:
            return None
        self.needs |= {reference.root for reference in values_read(inputs(statement))} - defined
        defined |= {reference.root for reference in outputs(statement)}
        match statement:
            case Jump() | Return():
                label = statement.label if isinstance(statement, Jump) else _END
                self.arriving[label] = _meet(self.arriving.get(label), defined)
                return None
            case Stop():
                return None
            case Call():
                return self._call(statement, defined)
            case If(body=body, otherwise=otherwise):
                return _meet(self.block(body, defined), self.block(otherwise, defined))
        for body in statement.blocks:
            after = self.block(body, defined)
            defined = defined if after is None else after
        return defined

    def _call(self, call: Call, defined: frozenset[Variable]) -> _Defined:
        routine, flow = call.routine, self._liveness.of(call.routine)
        self.needs |= {variable for variable in flow.needs if variable.is_lasting} - defined
        written = {variable for variable in flow.defines if variable.is_lasting}
        for dummy, argument in zip(routine.dummies, call.arguments, strict=True):
            if actual := designated(argument):
                if dummy in flow.needs and actual.root not in defined:
                    self.needs.add(actual.root)
                partly = dummy.is_array and self._liveness.effects.may_write(routine, dummy)
                if partly or dummy in flow.defines:
                    written.add(actual.root)
        return defined | written
