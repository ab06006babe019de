"""Remove every `Jump` and `Return`: Tapenade reverses loops with several exits wrongly.

A jump becomes an assignment of its label to one integer. Statements are skipped while that is
not zero, and the label sets it back. What a jump goes back over becomes a `While`.
"""

from __future__ import annotations

from contextlib import ExitStack, nullcontext
from dataclasses import replace
from itertools import pairwise

from ..read.types import INTEGER, LOGICAL
from ..tree.builder import Builder
from ..tree.expressions import TRUE, Expression, Index, converted, function, joined, operation
from ..tree.statements import (
    Block,
    Do,
    If,
    Jump,
    Label,
    Return,
    Routine,
    Statement,
    Stop,
    While,
    rewritten,
    walk,
)
from ..tree.view import Storage


def remove_jumps(routine: Routine, storage: Storage) -> None:
    body = list(routine.body)
    while body and isinstance(body[-1], Return):
        body.pop()
    statements = list(walk(body))
    end = 1 + max((s.number for s in statements if isinstance(s, Label)), default=0)
    stops = {
        label.number: after
        for block in [body, *(inner for s in statements for inner in s.blocks)]
        for label, after in pairwise(block)
        if isinstance(label, Label) and isinstance(after, Stop)
    }

    def simpler(statement: Statement) -> Block:
        if isinstance(statement, Return):
            return [Jump(statement.origin, end)]
        # A jump to an error exit need not slow down the loop that it leaves.
        return [stops.get(statement.label, statement) if isinstance(statement, Jump) else statement]

    structurer = _Structurer(storage, routine.unit.header)
    routine.body = structurer.write([*rewritten(body, simpler), Label(routine.unit.header, end)])


def _leaves_for(*statements: Statement) -> set[int]:
    """The labels outside them that they may jump to."""
    inner = list(walk(statements))
    targets = {s.label for s in inner if isinstance(s, Jump)}
    return targets - {s.number for s in inner if isinstance(s, Label)}


class _Structurer(Builder):
    def write(self, block: Block) -> Block:
        self._jump = self.local("jump", INTEGER)
        if any(isinstance(statement, Jump) for statement in walk(block)):
            self.set(self._jump, 0)
        self._sequence(block)
        return self.block

    def _bound_for(self, label: int) -> Expression:
        return operation("==", self._jump, label)

    def _sequence(self, block: Block) -> None:
        pending: set[int] = set()
        at = 0
        for start, end in _loops(block):
            pending = self._straight(block[at:start], pending)
            pending = self._repeated(block[start:end], pending)
            at = end
        self._straight(block[at:], pending)

    def _straight(self, block: Block, pending: set[int]) -> set[int]:
        """``pending`` are the jumps that may be under way; returns those at the end."""
        with ExitStack() as guard:
            outside = self.block
            for statement in block:
                if not isinstance(statement, Label):
                    self.origin = statement.origin
                    if pending and self.block is outside:
                        guard.enter_context(self.branch(self._bound_for(0)))
                    self._statement(statement)
                    if leaving := _leaves_for(statement):
                        guard.close()
                        pending = pending | leaving
                elif statement.number in pending:
                    guard.close()
                    pending = pending - {statement.number}
                    arrived = self._bound_for(statement.number)
                    with self.branch(arrived) if pending else nullcontext():
                        self.set(self._jump, 0)
        return pending

    def _repeated(self, block: Block, pending: set[int]) -> set[int]:
        labels = {statement.number for statement in block if isinstance(statement, Label)}
        back = set().union(*map(_leaves_for, block)) & labels
        again, self.origin = self.local("again", LOGICAL), block[0].origin
        self.set(again, TRUE)
        with self.repeating(again):
            pending = self._straight(block, pending | back)
            self.set(again, joined(".or.", [self._bound_for(label) for label in sorted(back)]))
        return pending - labels

    def _statement(self, statement: Statement) -> None:
        match statement:
            case Jump(label=label):
                self.set(self._jump, label)
            # Tapenade runs the adjoint of an empty loop once if its step is 2.
            case Do(step=step) if _leaves_for(statement) or Index.of(step).constant not in (1, -1):
                self._counted(statement)
            case Do(body=body):
                self.emit(replace(statement, body=self._structured(body)))
            case While(condition=condition, body=body):
                if _leaves_for(statement):
                    condition = operation(".and.", self._bound_for(0), condition)
                self.emit(While(statement.origin, condition, self._structured(body)))
            case If(condition=condition, body=body, otherwise=otherwise):
                blocks = self._structured(body), self._structured(otherwise)
                self.emit(If(statement.origin, condition, *blocks))
            case _:
                self.emit(statement)

    def _structured(self, block: Block) -> Block:
        with self.aside() as structured:
            self._sequence(block)
        return structured

    def _counted(self, loop: Do) -> None:
        type, leaves = loop.counter.type, _leaves_for(loop)
        start, stride = (self.held(converted(limit, type)) for limit in (loop.first, loop.step))
        count = self.held(function("max", (loop.last - start + stride) / stride, 0))
        if leaves:
            self.set(done := self.local("n", count.type), 0)
            goes_on = operation(".and.", self._bound_for(0), operation("<", done, count))
            with self.repeating(goes_on):
                self.set(loop.counter, start + done * stride)
                self._sequence(loop.body)
                self.set(done, done + 1)
        else:
            with self.loop(0, count - 1) as turn:
                self.set(loop.counter, start + stride * turn)
                self._sequence(loop.body)
        with self.branch(self._bound_for(0)) if leaves else nullcontext():
            self.set(loop.counter, start + count * stride)


def _loops(block: Block) -> list[tuple[int, int]]:
    """The stretches that a jump goes back over, joined where they overlap."""
    places = {s.number: at for at, s in enumerate(block) if isinstance(s, Label)}
    spans = sorted(
        (places[label], at + 1)
        for at, statement in enumerate(block if places else ())
        for label in _leaves_for(statement)
        if places.get(label, at) < at
    )
    merged: list[tuple[int, int]] = []
    for start, end in spans:
        if merged and start < merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
