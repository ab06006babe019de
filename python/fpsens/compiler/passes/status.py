"""The view never frees its storage, so flags say what ALLOCATED and ASSOCIATED would."""

from __future__ import annotations

from collections.abc import Iterator

from ..analyse.aliases import Region, meets, region
from ..analyse.effects import Effects, values_read
from ..read.types import LOGICAL
from ..tree.builder import Builder
from ..tree.expressions import (
    FALSE,
    TRUE,
    Expression,
    Inquiry,
    Reference,
    Variable,
    named,
    operation,
)
from ..tree.statements import Block, Call, If, Label, Release, Reserve, Statement, rewritten, walk
from ..tree.view import View


def track_status(view: View) -> None:
    """Replace every `Release`."""
    statements = [statement for routine in view.routines for statement in walk(routine.body)]
    _require_targets(statements)
    tracker = _Tracker(view, statements)
    for routine in view.routines:
        routine.body = rewritten(routine.body, tracker.replacement)


def _require_targets(statements: list[Statement]) -> None:
    allocated = {s.target.root for s in statements if isinstance(s, Reserve)}
    for statement in (s for s in statements if not isinstance(s, Reserve | Release)):
        for root in (read.root for read in values_read(statement.expressions)):
            if root.deferred == "pointer" and root.home != "module" and root not in allocated:
                raise statement.origin.fault(
                    "This uses a pointer whose target cannot be followed. Point it at its target "
                    "earlier in this procedure."
                )


def _questions(statement: Statement) -> Iterator[Inquiry]:
    """The user's own code keeps its modules' variables up to date."""
    for node in (node for expression in statement.expressions for node in expression.walk()):
        if isinstance(node, Inquiry) and not node.dimension and node.subject.root.home != "module":
            yield node


def _only_allocates(statement: Statement) -> bool:
    """As `if (allocated(a)) deallocate(a)` does, or the copying of a structure's component."""
    if not isinstance(statement, If):
        return False
    first = next(iter(statement.body), None)
    is_copy = isinstance(first, Reserve) and first.cause == "assignment"
    inside = walk([*statement.body, *statement.otherwise])
    return (is_copy and isinstance(statement.condition, Inquiry)) or all(
        isinstance(inner, Reserve | Release | Label) for inner in inside
    )


class _Tracker:
    def __init__(self, view: View, statements: list[Statement]) -> None:
        self._storage = storage = view.storage
        asked = [question.subject for s in statements for question in _questions(s)]
        effects = Effects()
        lent = {
            region(actual)
            for call in statements
            if isinstance(call, Call)
            for dummy, actual in zip(call.routine.dummies, call.arguments, strict=True)
            if isinstance(actual, Reference) and meets((dummy,), effects.of(call.routine).resizes)
        }
        self._flags: dict[Region, Reference] = {}
        #: One flag cannot stand for a component that is reached by subscripts or by dummies.
        #: These say whether the last such component to change was freed.
        self._freed: dict[Variable, Reference] = {}
        for subject in asked:
            path = region(subject)
            if subject.parts or subject.root.home == "dummy" or meets(path, lent):
                if subject.variable not in self._freed:
                    flag = storage.declare("freed", LOGICAL, "common")
                    self._freed[subject.variable] = named(flag)
            elif path not in self._flags:
                self._flags[path] = named(storage.declare("allocated", LOGICAL, subject.root.home))

    def replacement(self, statement: Statement) -> Block:
        builder = Builder(self._storage, statement.origin)
        for question in () if _only_allocates(statement) else _questions(statement):
            freed = self._freed.get(question.subject.variable)
            if freed and region(question.subject) not in self._flags:
                with builder.branch(operation(".and.", freed, question)):
                    builder.stop("ALLOCATED cannot be followed for a component that was freed")
        if isinstance(statement, Reserve | Release):
            is_freed = isinstance(statement, Release)
            if flag := self._flags.get(region(statement.target)):
                builder.set(flag, FALSE if is_freed else TRUE)
            if flag := self._freed.get(statement.target.variable):
                builder.set(flag, TRUE if is_freed else FALSE)
        if not isinstance(statement, Release):
            builder.emit(statement.mapped(lambda expression: expression.transformed(self._flagged)))
        return builder.block

    def _flagged(self, node: Expression) -> Expression:
        if isinstance(node, Inquiry) and not node.dimension:
            return self._flags.get(region(node.subject), node)
        return node
