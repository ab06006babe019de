"""What statements and routines read and write, through all their calls."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from ..tree.expressions import Expression, Reference, Variable, designated, references
from ..tree.statements import (
    Assign,
    Call,
    Do,
    ExternalCall,
    MessageCall,
    Release,
    Reserve,
    Routine,
    Statement,
    walk,
)
from .aliases import Region, meets, region


def values_read(expressions: Iterable[Expression]) -> Iterator[Reference]:
    return (node for e in expressions for node in e.walk() if isinstance(node, Reference))


def addressing(target: Expression) -> tuple[Expression, ...]:
    """What must be evaluated to find a target: its subscripts, and the ends of a substring."""
    if isinstance(target, Reference):
        return target.parts
    return (*addressing(target.parts[0]), *target.parts[1:])


def inputs(statement: Statement) -> list[Expression]:
    """What the statement itself evaluates. A call evaluates only the addresses of variables."""
    match statement:
        case Assign(target=target, value=value):
            return [*addressing(target), value]
        case Do():
            return [statement.first, statement.last, statement.step]
        case MessageCall(arguments=given, gives=gives):
            return [e for k, a in enumerate(given) for e in (addressing(a) if k in gives else [a])]
        case Call(arguments=given) | ExternalCall(arguments=given):
            return [e for a in given for e in (addressing(a) if designated(a) else [a])]
        case Reserve(target=target) | Release(target=target):
            return [*target.parts, *statement.expressions[1:]]
    return statement.expressions


def outputs(statement: Statement) -> list[Reference]:
    """What the statement itself may write. For a `Call`, ask `Effects`."""
    match statement:
        case Assign(target=target) | Do(counter=target):
            return list(filter(None, [designated(target)]))
        case MessageCall(arguments=given, gives=gives, changes=changes):
            return list(filter(None, (designated(given[k]) for k in (*gives, *changes))))
        case ExternalCall(arguments=given):
            return list(filter(None, map(designated, given)))
    return []


@dataclass
class Summary:
    """Of a routine with its callees."""

    writes: set[Region] = field(default_factory=set)
    #: What may be allocated or freed.
    resizes: set[Region] = field(default_factory=set)
    #: The lasting storage that it names.
    touches: set[Region] = field(default_factory=set)


class Effects:
    """Answers are remembered, so make a new one after changing the tree."""

    def __init__(self) -> None:
        self._summaries: dict[Routine, Summary] = {}
        #: Routines whose bodies are not whole yet. They count as writing all their dummies.
        self.unfinished: set[Routine] = set()

    def of(self, routine: Routine) -> Summary:
        if routine in self.unfinished:
            return Summary({(dummy,) for dummy in routine.dummies})
        if routine not in self._summaries:
            self._solve(routine)
        return self._summaries[routine]

    def may_write(self, routine: Routine, dummy: Variable) -> bool:
        return meets((dummy,), self.of(routine).writes)

    def written_by(self, statement: Statement) -> set[Region]:
        if isinstance(statement, Call):
            return _in_caller(statement, self.of(statement.routine).writes)
        return set(map(region, outputs(statement)))

    def _solve(self, root: Routine) -> None:
        """Callees come first. Recursion makes this a fixed point."""
        new = self._unknown(root)
        changed = True
        while changed:
            changed = False
            for routine in new:
                summary = self._summarised(routine)
                changed |= summary != self._summaries[routine]
                self._summaries[routine] = summary
            changed &= any(routine.recursive for routine in new)

    def _unknown(self, routine: Routine) -> list[Routine]:
        """It and what it calls, as far as they have no summary. Each is given an empty one."""
        if routine in self._summaries or routine in self.unfinished:
            return []
        self._summaries[routine] = Summary()
        return [*(new for callee in routine.callees() for new in self._unknown(callee)), routine]

    def _summarised(self, routine: Routine) -> Summary:
        summary = Summary()
        for statement in walk(routine.body):
            named = (r for expression in statement.expressions for r in references(expression))
            summary.touches |= {region(r) for r in named if r.root.is_lasting}
            summary.writes |= self.written_by(statement)
            if isinstance(statement, Reserve | Release):
                summary.resizes.add(region(statement.target))
            elif isinstance(statement, Call):
                callee = self.of(statement.routine)
                summary.touches |= callee.touches
                summary.resizes |= _in_caller(statement, callee.resizes)
        return summary


def _in_caller(call: Call, regions: set[Region]) -> set[Region]:
    """Those of a callee's regions that its caller can see, under the caller's names."""
    actuals = dict(zip(call.routine.dummies, map(designated, call.arguments), strict=False))
    found = {path for path in regions if path[0].is_lasting}
    for dummy, *components in regions:
        if actual := actuals.get(dummy):
            found.add((*region(actual), *components))
    return found
