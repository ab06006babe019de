"""Keep only the statements that some results need.

Liveness is followed backwards through all routines. A statement is kept once it writes something
that is live, and then what it reads is live too. All sets only grow, so this comes to an end.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

from ...tree.expressions import Variable, references
from ...tree.statements import (
    Block,
    Call,
    Do,
    If,
    Jump,
    Label,
    Return,
    Routine,
    Statement,
    Stop,
    While,
    walk,
)
from .graph import edit
from .ledger import Ledger
from .nodes import Opaque


@dataclass
class _Needs:
    """Of one routine."""

    on_exit: int = 0
    on_entry: int = 0
    #: The dummies and locals that its kept statements name.
    variables: set[Variable] = field(default_factory=set)
    #: What their bounds read.
    declared: int = 0
    callers: set[Routine] = field(default_factory=set)
    labels: dict[int, int] = field(default_factory=lambda: defaultdict(int))


class Slice:
    def __init__(self, ledger: Ledger, head: Routine, results: int, checks: bool) -> None:
        """With ``checks``, a STOP is kept where it ends a loop, or where its test costs nothing."""
        self.ledger, self.head, self._checks = ledger, head, checks
        self.writes = ledger.writes(head)
        self.kept: set[Statement] = set()
        #: The leaves whose values are at hand, so that nothing has to compute them.
        self.given = 0
        self.needs: dict[Routine, _Needs] = {head: _Needs(on_exit=results | ledger.always)}
        self._loops: dict[Statement, int] = defaultdict(int)
        self._waiting: dict[Routine, None] = {}
        self._growth = 0

    @property
    def inputs(self) -> int:
        return self.needs[self.head].on_entry & self.ledger.lasting & ~sum(self.ledger.groups)

    def grow(self) -> None:
        needs, groups = self.needs[self.head], self.ledger.groups
        while True:
            self._grow()
            begun = sum(bit for bit in groups if not self.kept.isdisjoint(groups[bit]))
            if not begun & ~needs.on_exit:
                return
            needs.on_exit |= begun

    def _grow(self) -> None:
        self._waiting = dict.fromkeys(self.needs)
        while self._waiting:
            routine, _ = self._waiting.popitem()
            needs = self.needs[routine]
            before = needs.on_entry, len(needs.variables)
            growth = -1
            while growth != self._growth:
                growth = self._growth
                live = self._block(routine.body, needs.on_exit, routine)
                needs.on_entry |= live | needs.declared & ~self.given
                self._keep_jumps(routine)
            if before != (needs.on_entry, len(needs.variables)):
                self._waiting |= dict.fromkeys(needs.callers)

    def reads(self, statement: Statement) -> int:
        """Of a kept statement itself."""
        if not isinstance(statement, Call):
            return self.ledger.facts(statement).reads
        found, used = 0, self.needs[statement.routine].variables
        for passing in self.ledger.passings(statement):
            found |= passing.reads if passing.dummy in used else 0
        return found

    def _keep(self, statement: Statement, routine: Routine) -> None:
        if statement not in self.kept:
            self.kept.add(statement)
            self._growth += 1
            if not isinstance(statement, Call | Opaque):
                self._name(routine, (r.root for e in statement.expressions for r in references(e)))

    def _name(self, routine: Routine, variables: Iterator[Variable]) -> None:
        needs = self.needs[routine]
        for variable in variables:
            if not variable.is_lasting and variable not in needs.variables:
                needs.variables.add(variable)
                bounds = [index.expression for index in (*variable.lower, *variable.shape)]
                needs.declared |= self.ledger.read_by(bounds)
                self._name(routine, (r.root for bound in bounds for r in references(bound)))

    def _block(self, block: Block, live: int, routine: Routine) -> int:
        for statement in reversed(block):
            live = self._statement(statement, live, routine)
        return live

    def _holds_kept(self, statement: Statement) -> bool:
        return any(inner in self.kept for block in statement.blocks for inner in block)

    def _statement(self, statement: Statement, live: int, routine: Routine) -> int:
        needs = self.needs[routine]
        match statement:
            case Label(number=number):
                self._growth += bool(live & ~needs.labels[number])
                needs.labels[number] |= live
                return live
            case Jump(label=label):
                return needs.labels[label]
            case Return():
                return needs.on_exit
            case Call():
                return self._call(statement, live, routine)
        facts = self.ledger.facts(statement)
        is_needed = bool(facts.writes & live) or (
            isinstance(statement, Opaque) and statement.always
        )
        if isinstance(statement, If):
            live = self._block(statement.body, live, routine) | self._block(
                statement.otherwise, live, routine
            )
            # A test of integers may be of the count of iterations, which is the engine's matter.
            if self._checks and facts.reads & self.ledger.reals and not facts.reads & ~live:
                for stop in (s for side in statement.blocks for s in side if isinstance(s, Stop)):
                    self._keep(stop, routine)
        elif isinstance(statement, Do | While):
            live |= self._block(statement.body, live | self._loops[statement], routine)
            self._growth += bool(live & ~self._loops[statement])
            self._loops[statement] |= live
        if is_needed or self._holds_kept(statement):
            self._keep(statement, routine)
        if statement not in self.kept:
            return live
        return live & ~facts.kills | facts.reads & ~self.given

    def _call(self, call: Call, live: int, routine: Routine) -> int:
        ledger, callee = self.ledger, call.routine
        wanted = ledger.in_callee(call, live) & self.writes[callee]
        if not wanted and call not in self.kept:
            return live
        self._keep(call, routine)
        if callee not in self.needs or wanted & ~self.needs[callee].on_exit:
            self.needs.setdefault(callee, _Needs()).on_exit |= wanted
            self._waiting[callee] = None
        needs = self.needs[callee]
        needs.callers.add(routine)
        pairs = zip(callee.dummies, call.arguments, strict=True)
        used = (argument for dummy, argument in pairs if dummy in needs.variables)
        self._name(routine, (r.root for argument in used for r in references(argument)))
        # What the callee does not always replace is live on its entry too.
        replaced = ledger.in_caller(call, wanted) & ledger.scalars
        needed = ledger.in_caller(call, needs.on_entry) | self.reads(call)
        return live & ~replaced | needed & ~self.given

    def _keep_jumps(self, routine: Routine) -> None:
        """A jump matters if it passes over something that is kept, or leaves a loop that is."""
        statements = list(walk(routine.body))
        before = [0, *itertools.accumulate(s in self.kept for s in statements)]
        labels = {s.number: at for at, s in enumerate(statements) if isinstance(s, Label)}
        loops = [
            (at, at + sum(1 for _ in walk([s])) - 1, isinstance(s, While))
            for at, s in enumerate(statements)
            if isinstance(s, Do | While) and s in self.kept
        ]
        for at, statement in reversed(list(enumerate(statements))):
            if isinstance(statement, Jump | Return):
                to = labels[statement.label] if isinstance(statement, Jump) else len(statements)
                passes = before[max(at, to)] > before[min(at + 1, to)]
                if passes or any(
                    first < at <= last and not first <= to <= last for first, last, _ in loops
                ):
                    self._keep(statement, routine)
                    loops += [(to, at, True)] * (to < at)
            elif (
                isinstance(statement, Stop)
                and self._checks
                and any(first < at <= last and is_open for first, last, is_open in loops)
            ):
                self._keep(statement, routine)

    def cut(self) -> list[Routine]:
        """Remove all that is not needed, dummies too. Returns the routines that are left."""

        def remaining(statement: Statement) -> Block:
            if isinstance(statement, Call) and statement in self.kept:
                used = self.needs[statement.routine].variables
                pairs = zip(statement.routine.dummies, statement.arguments, strict=True)
                statement.arguments = tuple(argument for dummy, argument in pairs if dummy in used)
            if isinstance(statement, Opaque) and statement in self.kept:
                return [Stop(statement.origin, statement.name)]
            return [statement] * (statement in self.kept or isinstance(statement, Label))

        for routine in self.needs:
            edit(routine.body, remaining)
        for routine, needs in self.needs.items():
            if routine is not self.head:
                routine.dummies = [dummy for dummy in routine.dummies if dummy in needs.variables]
        return list(self.needs)
