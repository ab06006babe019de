"""Executable statements. All control flow becomes DO, IF and jumps."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial

from ..read import syntax
from ..read.expressions import Node
from ..read.text import Unsupported
from ..tree.expressions import TRUE, Expression, Reference, converted, joined, named, operation
from ..tree.statements import Do, Jump, Label, Return
from . import association, masked, procedures, transfers
from .frame import Frame
from .values import scalar


def lower_body(frame: Frame) -> None:
    _Control(frame).body(frame.program.body(frame.unit))


@dataclass(frozen=True)
class _Ends:
    """The labels that CYCLE and EXIT go to."""

    construct: syntax.Construct
    cycle: int
    exit: int


class _Control:
    def __init__(self, frame: Frame) -> None:
        self._frame, self._numbers = frame, itertools.count(1)
        #: The user's labels that a jump from here can reach, with their numbers in the tree.
        self._labels: dict[int, int] = {}
        self._open: list[_Ends] = []

    def body(self, body: syntax.Body) -> None:
        outer = self._labels
        own = {a.number: next(self._numbers) for a in body if isinstance(a, syntax.Label)}
        self._labels = outer | own
        for action in body:
            self._frame.origin = action.origin
            self._frame.context.intercept(self._frame, action, partial(self._action, action))
        self._labels = outer

    def _action(self, action: syntax.Action) -> None:
        if not isinstance(action, syntax.Construct):
            return self._simple(action)
        self._open.append(ends := _Ends(action, next(self._numbers), next(self._numbers)))
        try:
            self._construct(action)
        finally:
            self._open.pop()
        self._frame.emit(Label(action.origin, ends.exit))

    def _scalar(self, node: Node) -> Expression:
        return self._frame.value(node).first

    def _simple(self, action: syntax.Action) -> None:
        frame = self._frame
        match action:
            case syntax.Assignment():
                procedures.assign(frame, action)
            case syntax.PointerAssignment():
                association.point(frame, action)
            case syntax.Allocation():
                association.allocate(frame, action)
            case syntax.Call(reference=reference):
                self._call(reference.parts[0], reference.parts[1:])
            case syntax.Transfer():
                # A loop that reads until the end of a file would otherwise never be left.
                if end := transfers.skip(frame, action):
                    self._jump(end)
            case syntax.AssignLabel(label=label, variable=variable):
                frame.set(self._scalar(variable), label)
            case syntax.Return(alternate=alternate):
                if alternate and frame.exit_code:
                    frame.set(named(frame.exit_code), self._scalar(alternate))
                frame.emit(Return(action.origin))
            case syntax.Stop(code=code):
                frame.stop(f"STOP {code:.60}")
            case syntax.Unreadable(cause=cause):
                raise Unsupported(cause)
            case _:
                self._branching(action)

    def _branching(self, action: syntax.Action) -> None:
        frame = self._frame
        match action:
            case syntax.Label(number=number):
                frame.emit(Label(action.origin, self._labels[number]))
            case syntax.Goto(label=label):
                self._jump(label)
            case syntax.ComputedGoto(labels=labels, choice=choice):
                self._jump_by_number(frame.kept(frame.value(choice)).first, labels)
            case syntax.ArithmeticIf(labels=(below, equal, above), value=value):
                sign = frame.kept(frame.value(value)).first
                self._jump_if(operation("<", sign, 0), below)
                self._jump_if(operation(">", sign, 0), above)
                self._jump(equal)
            case syntax.AssignedGoto(variable=variable):
                everywhere = syntax.walk(frame.program.body(frame.unit))
                given = {a.label for a in everywhere if isinstance(a, syntax.AssignLabel)}
                for label in sorted(given & self._labels.keys()):
                    self._jump_if(operation("==", self._scalar(variable), label), label)
                frame.stop("no label is assigned")
            case syntax.Leave(way=way, construct=name):
                ends = next(
                    ends
                    for ends in reversed(self._open)
                    if (ends.construct.name == name if name else _is_loop(ends.construct))
                )
                frame.emit(Jump(action.origin, ends.cycle if way == "cycle" else ends.exit))

    def _jump(self, label: int) -> None:
        if label not in self._labels:
            raise Unsupported("This jumps into a DO or an IF block. Jump to its start.")
        self._frame.emit(Jump(self._frame.origin, self._labels[label]))

    def _jump_if(self, condition: Expression, label: int) -> None:
        with self._frame.branch(condition):
            self._jump(label)

    def _jump_by_number(self, chosen: Expression, labels: Sequence[int]) -> None:
        for number, label in enumerate(labels, 1):
            self._jump_if(operation("==", chosen, number), label)

    def _call(self, name: Node, arguments: Sequence[Node]) -> None:
        if name.kind == "field":
            owner = self._frame.value(name.parts[0])
            procedures.call_bound(self._frame, owner, name.text, arguments)
        elif way := procedures.call(self._frame, name.text, arguments, "subroutine"):
            self._jump_by_number(way.first, [int(n.text) for n in arguments if n.kind == "star"])

    def _construct(self, construct: syntax.Construct) -> None:
        frame = self._frame
        match construct:
            case syntax.If(branches=branches):
                self._choose(branches, None)
            case syntax.Select(branches=branches, selector=selector):
                chosen = frame.kept(frame.value(selector)).first
                self._choose(sorted(branches, key=lambda branch: not branch.tests), chosen)
            case syntax.Where() | syntax.Forall():
                masked.lower(frame, construct)
            case syntax.Associate():
                with association.associated(frame, construct):
                    self.body(construct.body)
            case syntax.Block():
                with association.block(frame, construct.scope):
                    self.body(construct.body)
            case _:
                with self._loop(construct):
                    self.body(construct.body)
                    frame.emit(Label(construct.origin, self._open[-1].cycle))

    def _choose(self, branches: list[syntax.Branch], selector: Expression | None) -> None:
        frame = self._frame
        with ExitStack() as remaining:
            for branch in branches:
                frame.origin = branch.origin
                if not branch.tests:
                    return self.body(branch.body)
                tests = [self._test(node, selector) for node in branch.tests]
                with frame.branch(joined(".or.", tests)):
                    self.body(branch.body)
                remaining.enter_context(frame.otherwise())

    def _test(self, node: Node, selector: Expression | None) -> Expression:
        if selector is None:
            return self._scalar(node)
        same = ".eqv." if selector.type.base == "logical" else "=="
        ends = (
            zip((">=", "<="), node.parts, strict=False) if node.kind == "range" else [(same, node)]
        )
        tests = [
            operation(relation, selector, self._scalar(end))
            for relation, end in ends
            if end.kind != "nothing"
        ]
        return joined(".and.", tests)

    @contextmanager
    def _loop(self, loop: syntax.Construct) -> Iterator[None]:
        frame = self._frame
        if isinstance(loop, syntax.Concurrent):
            with masked.concurrent(frame, loop.header):
                yield
        elif isinstance(loop, syntax.While):
            # The condition may need statements of its own.
            with frame.repeating(TRUE):
                if loop.condition:
                    with frame.branch(operation(".not.", self._scalar(loop.condition))):
                        frame.emit(Jump(loop.origin, self._open[-1].exit))
                yield
        else:
            assert isinstance(loop, syntax.Do)
            with self._counted(loop):
                yield

    @contextmanager
    def _counted(self, loop: syntax.Do) -> Iterator[None]:
        frame, counter = self._frame, self._scalar(loop.counter)
        limits = [*map(self._scalar, loop.limits), scalar(1).first][:3]
        first, last, step = (converted(limit, counter.type) for limit in limits)
        if counter.type.base == "integer" and isinstance(counter, Reference) and counter.is_name:
            frame.emit(
                counted := Do(loop.origin, counter, first, last, step, [], loop.origin.is_threaded)
            )
            with frame.inside(counted.body):
                yield
            return
        # The counter is real, or an element of a COMMON block that the view has as an array.
        first, last, step = (frame.kept(scalar(limit)).first for limit in (first, last, step))
        frame.set(counter, first)
        with frame.loop(1, scalar((last - first + step) / step).index):
            yield
            frame.set(counter, counter + step)


def _is_loop(construct: syntax.Construct) -> bool:
    return isinstance(construct, syntax.Loop)
