"""Which variables a routine may read before it writes them.

Two things are taken on trust, as the programmer took them: a DO loop runs at least once, and
whoever writes part of an array writes the part that is read later.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ..tree.expressions import Reference, designated
from ..tree.statements import Block, Call, If, Jump, Label, Return, Routine, Statement, Stop
from .aliases import Region, region
from .effects import Effects, inputs, outputs, values_read

#: The variables that have been written on every path to a point. None where no path leads.
_Defined = frozenset[Region] | None
_END = 0


@dataclass(frozen=True)
class Flow:
    #: Live on entry.
    needs: frozenset[Region]
    #: Written on every path that returns.
    defines: frozenset[Region]


class Liveness:
    def __init__(self, effects: Effects, in_detail: bool = False) -> None:
        """``in_detail`` tells components apart, and the parts of a work array that are passed."""
        self.effects, self.in_detail = effects, in_detail
        self._flows: dict[Routine, Flow] = {}

    def of(self, routine: Routine) -> Flow:
        if routine not in self._flows:
            # What a recursive call sees. Any first read is also made by the outermost call.
            self._flows[routine] = Flow(frozenset(), frozenset((d,) for d in routine.dummies))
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
        self.needs: set[Region] = set()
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
        self._need(map(self._named, values_read(inputs(statement))), defined)
        defined |= set(map(self._named, outputs(statement)))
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

    def _named(self, reference: Reference) -> Region:
        return region(reference) if self._liveness.in_detail else (reference.root,)

    def _need(self, paths: Iterable[Region], defined: frozenset[Region]) -> None:
        for path in paths:
            if not any(path[: length + 1] in defined for length in range(len(path))):
                self.needs.add(path)

    def _call(self, call: Call, defined: frozenset[Region]) -> _Defined:
        liveness, routine = self._liveness, call.routine
        flow = liveness.of(routine)
        self._need((path for path in flow.needs if path[0].is_lasting), defined)
        written = {path for path in flow.defines if path[0].is_lasting}
        for dummy, argument in zip(routine.dummies, call.arguments, strict=True):
            if not (actual := designated(argument)):
                continue
            needs, defines = (
                [(*self._named(actual), *path[1:]) for path in paths if path[0] is dummy]
                for paths in (flow.needs, flow.defines)
            )
            self._need(needs, defined)
            if not liveness.in_detail and dummy.is_array:
                defines += [(actual.root,)] * liveness.effects.may_write(routine, dummy)
            if not (liveness.in_detail and dummy.is_array and _is_offset(actual)):
                written.update(defines)
        return defined | written


def _is_offset(actual: Reference) -> bool:
    return len(actual.subscripts) == 1 and actual.subscripts[0].constant is None
