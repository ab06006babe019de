"""WHERE and FORALL."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from ..read import syntax, usage
from ..read.expressions import NOTHING, Node
from ..read.text import Unsupported
from . import arithmetic, assignments, evaluation, names, procedures
from .frame import Frame
from .values import Value, scalar


def lower(frame: Frame, construct: syntax.Action) -> None:
    if isinstance(construct, syntax.Forall):
        _forall(frame, construct, [])
    else:
        _where(frame, construct, None)


def _where(frame: Frame, action: syntax.Action, outer: Value | None) -> None:
    frame.origin = action.origin
    if isinstance(action, syntax.Assignment):
        return procedures.assign(frame, action, outer)
    if not isinstance(action, syntax.Where):
        raise _refusal(action, "WHERE")
    for branch in action.branches:
        frame.origin, mask = branch.origin, outer
        if branch.tests:
            # All of it is evaluated before any assignment.
            mask = assignments.copy(frame, _within(frame, outer, frame.value(branch.tests[0])))
            outer = _within(frame, outer, arithmetic.operation(frame, ".not.", mask))
        for inner in branch.body:
            _where(frame, inner, mask)


def _within(frame: Frame, outer: Value | None, mask: Value) -> Value:
    return arithmetic.operation(frame, ".and.", outer, mask) if outer else mask


def _refusal(action: syntax.Action, word: str) -> Unsupported:
    if isinstance(action, syntax.Unreadable):
        return Unsupported(action.cause)
    return Unsupported(f"Only assignments are supported inside {word}. Write it as DO loops.")


@contextmanager
def concurrent(frame: Frame, header: Sequence[Node]) -> Iterator[None]:
    """The loops and the mask of a DO CONCURRENT, or of a FORALL for one statement."""
    indices = [node for node in header if node.kind == "keyword"]
    limits = [evaluation.triplet(frame, node.parts[0], pinned=True) for node in indices]
    with ExitStack() as stack:
        for node, triplet in reversed(list(zip(indices, limits, strict=True))):
            counter = stack.enter_context(frame.loop(*triplet))
            stack.enter_context(frame.within(None, **{node.text: scalar(counter)}))
        if header[-1].kind != "keyword":
            stack.enter_context(frame.branch(frame.value(header[-1]).first))
        yield


def _forall(frame: Frame, construct: syntax.Forall, outer: list[Sequence[Node]]) -> None:
    """Each statement runs for all indices, and reads only values from before it began."""
    frame.origin = construct.origin
    actions = syntax.walk(construct.body)
    changed = {a.target.root.text for a in actions if isinstance(a, syntax.Assignment)}
    # The limits and the mask are evaluated once, for all the statements.
    with _as_of_now(frame, construct.header, changed) as header:
        for action in construct.body:
            if isinstance(action, syntax.Forall):
                _forall(frame, action, [*outer, header])
            else:
                _for_all_indices(frame, action, [*outer, header])


def _for_all_indices(frame: Frame, action: syntax.Action, headers: list[Sequence[Node]]) -> None:
    frame.origin = action.origin
    if not isinstance(action, syntax.Assignment):
        raise _refusal(action, "FORALL")
    name = action.target.root
    nodes = action.value, _rooted(action.target, NOTHING)
    with _as_of_now(frame, nodes, {name.text}) as (value, target), ExitStack() as loops:
        for header in headers:
            loops.enter_context(concurrent(frame, header))
        procedures.assign(frame, syntax.Assignment(action.origin, _rooted(target, name), value))


def _rooted(node: Node, root: Node) -> Node:
    """A designator that starts with another name."""
    if node.root is node:
        return root
    return replace(node, parts=(_rooted(node.parts[0], root), *node.parts[1:]))


@contextmanager
def _as_of_now(frame: Frame, nodes: Sequence[Node], changing: set[str]) -> Iterator[list[Node]]:
    """The same expressions, with copies in the place of the variables that are about to change."""
    new_names, copies = {}, {}
    for name in sorted(changing & usage.names(nodes)):
        value, new_names[name] = names.variable(frame, name), frame.storage.fresh("_copy")
        copies[new_names[name]] = replace(assignments.copy(frame, value), lower=value.lower)

    def renamed(node: Node) -> Node:
        text = new_names.get(node.text, node.text) if node.kind == "name" else node.text
        return Node(node.kind, text, tuple(map(renamed, node.parts)))

    with frame.within(None, **copies):
        yield [renamed(node) for node in nodes]
