"""Add statements to a tree, in the order in which they run."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from ..read.types import INTEGER, Type
from .expressions import Expression, Index, Operand, Reference, as_expression, named
from .statements import Assign, Block, Do, If, Origin, Statement, Stop, While
from .view import Storage


class Builder:
    def __init__(self, storage: Storage, origin: Origin) -> None:
        self.storage = storage
        #: The user's statement that is being rewritten.
        self.origin = origin
        self.block: Block = []

    def emit(self, *statements: Statement) -> None:
        self.block += statements

    def set(self, target: Expression, value: Operand) -> None:
        self.emit(Assign(self.origin, target, as_expression(value)))

    def stop(self, reason: str) -> None:
        self.emit(Stop(self.origin, reason))

    def local(self, stem: str, type: Type) -> Reference:
        return named(self.storage.declare(stem, type, "local"))

    def held(self, value: Expression) -> Reference:
        """A new local with this value."""
        self.set(local := self.local("t", value.type), value)
        return local

    @contextmanager
    def inside(self, block: Block) -> Iterator[Block]:
        """Add statements to another block."""
        outer, self.block = self.block, block
        try:
            yield block
        finally:
            self.block = outer

    def aside(self) -> AbstractContextManager[Block]:
        """Collect statements instead of adding them."""
        return self.inside([])

    def branch(self, condition: Expression) -> AbstractContextManager[Block]:
        self.emit(statement := If(self.origin, condition))
        return self.inside(statement.body)

    def otherwise(self) -> AbstractContextManager[Block]:
        """The ELSE of the `branch` that has just ended."""
        statement = self.block[-1]
        assert isinstance(statement, If)
        return self.inside(statement.otherwise)

    def repeating(self, condition: Expression) -> AbstractContextManager[Block]:
        self.emit(statement := While(self.origin, condition))
        return self.inside(statement.body)

    @contextmanager
    def loop(self, first: Operand, last: Operand, step: Operand = 1) -> Iterator[Index]:
        """A DO with a counter of its own."""
        counter = self.local("i", INTEGER)
        limits = as_expression(first), as_expression(last), as_expression(step)
        self.emit(statement := Do(self.origin, counter, *limits))
        with self.inside(statement.body):
            yield Index.of(counter)
