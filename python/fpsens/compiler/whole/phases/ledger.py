"""What each statement reads and writes, as sets of leaves.

A leaf is a variable or a component that is no structure. The bounds of an allocatable one count as
a further leaf. Sets are integers with a bit for each leaf, since large programs have thousands.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from ...analyse.aliases import Region, region
from ...analyse.effects import addressing, inputs, outputs
from ...read.types import LOGICAL
from ...tree.expressions import Expression, Inquiry, Reference, Variable, designated
from ...tree.statements import (
    Allocate,
    Assign,
    Call,
    Do,
    ExternalCall,
    MessageCall,
    Release,
    Reserve,
    Routine,
    Statement,
    reached,
    walk,
)
from ...tree.view import Storage
from .nodes import Opaque

BOUNDS = Variable("bounds", LOGICAL, "component")


@dataclass(frozen=True)
class Facts:
    reads: int
    writes: int
    #: What it replaces entirely.
    kills: int = 0


@dataclass(frozen=True)
class Passing:
    """One argument of a call."""

    dummy: Variable
    #: What the caller evaluates: all of an expression, or the address of a variable.
    reads: int
    #: Each leaf of the dummy, with that of the actual argument.
    pairs: tuple[tuple[int, int], ...]
    leaves: int


class Ledger:
    def __init__(self, storage: Storage) -> None:
        self._storage = storage
        self._bits: dict[Region, int] = {}
        self._regions: list[Region] = []
        self._facts: dict[Statement, Facts] = {}
        self._passings: dict[Call, list[Passing]] = {}
        #: All known leaves that outlive calls, that are real, and that are single numbers.
        self.lasting = self.reals = self.scalars = 0
        #: The groups that `join` has made, each by a leaf that stands for no variable.
        self.groups: dict[int, Sequence[Statement]] = {}
        #: Those of them that every slice keeps.
        self.always = 0

    def join(self, members: Sequence[Statement], is_kept: bool) -> None:
        """Let them all write one leaf, so that a slice which needs that keeps them all."""
        bit = self.bit((Variable("group", LOGICAL, "own", rank=1),))
        self.groups[bit], self.always = members, self.always | bit * is_kept
        for member in members:
            facts = self.facts(member)
            self._facts[member] = replace(facts, writes=facts.writes | bit)

    def bit(self, leaf: Region) -> int:
        if leaf not in self._bits:
            self._bits[leaf] = bit = 1 << len(self._regions)
            self._regions.append(leaf)
            self.lasting |= bit * leaf[0].is_lasting
            self.reals |= bit * leaf[-1].type.is_float
            self.scalars |= bit * (not any(variable.is_array for variable in leaf))
        return self._bits[leaf]

    def regions(self, leaves: int) -> Iterator[Region]:
        while leaves:
            lowest = leaves & -leaves
            yield self._regions[lowest.bit_length() - 1]
            leaves ^= lowest

    def where(self, leaves: int, home: str) -> int:
        return sum(self._bits[leaf] for leaf in self.regions(leaves) if leaf[0].home == home)

    def _below(self, variable: Variable) -> Iterator[Region]:
        """The ways from a variable down to its leaves."""
        if not variable.type.record:
            yield ()
        for component in self._storage.components(variable.type):
            yield from [(component, BOUNDS)] if component.deferred else []
            yield from ((component, *rest) for rest in self._below(component))

    def leaves(self, path: Region) -> int:
        if path[1:] and path[-2].type.base == "complex":
            path = path[:-1]
        return sum(self.bit((*path, *rest)) for rest in self._below(path[-1]))

    def _bounds(self, reference: Reference) -> int:
        path = region(reference)
        return sum(self.bit((*path[: k + 1], BOUNDS)) for k, v in enumerate(path) if v.deferred)

    def read_by(self, expressions: Iterable[Expression]) -> int:
        found = 0
        for node in (node for expression in expressions for node in expression.walk()):
            if isinstance(node, Reference):
                found |= self.leaves(region(node)) | self._bounds(node)
            elif isinstance(node, Inquiry):
                found |= self._bounds(node.subject)
        return found

    def facts(self, statement: Statement) -> Facts:
        """Of the statement itself. For a call, see `passings`."""
        if statement not in self._facts:
            self._facts[statement] = self._worked_out(statement)
        return self._facts[statement]

    def _worked_out(self, statement: Statement) -> Facts:
        if isinstance(statement, Reserve | Release | Allocate):
            target = statement.target
            own = self.bit((*region(target), BOUNDS))
            reads = self.read_by([*target.parts, *statement.expressions[1:]])
            is_afresh = isinstance(statement, Reserve) and statement.cause != "assignment"
            kills = own | self.leaves(region(target)) if is_afresh and not target.parts else 0
            return Facts(reads | self._bounds(target) & ~own, own, kills)
        targets = outputs(statement)
        writes = reads = 0
        for target in targets:
            writes |= self.leaves(region(target))
            reads |= self._bounds(target)
        if isinstance(statement, Opaque):
            return Facts(0, writes)
        reads |= self.read_by(inputs(statement))
        if isinstance(statement, MessageCall):
            given = (designated(statement.arguments[k]) for k in statement.gives)
            return Facts(
                reads, writes, sum(self.leaves(region(t)) for t in given if t) & self.scalars
            )
        if isinstance(statement, ExternalCall):
            # The replay of a text changes nothing but its last argument.
            is_replay = statement.name.startswith("fps_")
            return Facts(reads | writes, self.leaves(region(targets[-1])) if is_replay else writes)
        is_whole = isinstance(statement, Do) or (
            isinstance(statement, Assign)
            and isinstance(statement.target, Reference)
            and not (statement.target.owner and statement.target.owner.type.base == "complex")
        )
        return Facts(reads, writes, writes & self.scalars if is_whole else 0)

    def passings(self, call: Call) -> list[Passing]:
        if call not in self._passings:
            pairs = zip(call.routine.dummies, call.arguments, strict=True)
            self._passings[call] = [self._passing(*pair) for pair in pairs]
        return self._passings[call]

    def _passing(self, dummy: Variable, argument: Expression) -> Passing:
        leaves = self.leaves((dummy,))
        if not (actual := designated(argument)):
            return Passing(dummy, self.read_by([argument]), (), leaves)
        path = region(actual)
        path = path[:-1] if path[1:] and path[-2].type.base == "complex" else path
        pairs = (
            (self.bit((dummy, *rest)), self.bit((*path, *rest))) for rest in self._below(dummy)
        )
        reads = self.read_by(addressing(argument)) | self._bounds(actual)
        return Passing(dummy, reads, tuple(pairs), leaves)

    def in_caller(self, call: Call, leaves: int) -> int:
        found = 0
        for passing in self.passings(call):
            for dummy, actual in passing.pairs if leaves & passing.leaves else ():
                found |= actual if leaves & dummy else 0
        return found | leaves & self.lasting

    def in_callee(self, call: Call, leaves: int) -> int:
        pairs = (pair for passing in self.passings(call) for pair in passing.pairs)
        return sum({dummy for dummy, actual in pairs if leaves & actual}) | leaves & self.lasting

    def writes(self, head: Routine) -> dict[Routine, int]:
        """All that each routine under a head may write, with its callees."""
        routines = reached([head])
        found = dict.fromkeys(routines, 0)
        calls = []
        for routine in reversed(routines):
            for statement in walk(routine.body):
                if isinstance(statement, Call):
                    calls.append((routine, statement))
                else:
                    found[routine] |= self.facts(statement).writes
        while True:
            before = dict(found)
            for routine, call in calls:
                found[routine] |= self.in_caller(call, found[call.routine])
            if found == before:
                return found
