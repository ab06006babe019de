"""WHERE and FORALL."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from ..read.expressions import parse
from ..read.text import Unsupported, assignment, mentions, split
from . import assignments, evaluation, names
from .frame import Frame
from .values import Value, integer, root_of


def narrowed(frame: Frame, outer: Value | None, condition: str) -> tuple[Value, Value]:
    """Within ``outer``: the mask of a WHERE, and what it leaves for ELSEWHERE."""
    held = evaluation.value(frame, parse(condition))
    held = assignments.copy(
        frame, evaluation.operation(frame, ".and.", outer, held) if outer else held
    )
    rest = evaluation.operation(frame, ".not.", held)
    return held, evaluation.operation(frame, ".and.", outer, rest) if outer else rest


@contextmanager
def concurrent(frame: Frame, header: str) -> Iterator[None]:
    """The loops and the mask of a FORALL or a DO CONCURRENT."""
    nodes = [parse(item) for item in split(header.removeprefix("integer::"))]
    with ExitStack() as stack:
        for node in reversed([node for node in nodes if node.kind == "keyword"]):
            counter = stack.enter_context(frame.loop(*evaluation.triplet(frame, node.parts[0])))
            stack.enter_context(frame.within(None, **{node.text: integer(counter)}))
        if nodes[-1].kind != "keyword":
            stack.enter_context(frame.branch(evaluation.value(frame, nodes[-1]).text))
        yield


def forall(frame: Frame, headers: list[str], text: str) -> None:
    """One assignment under these FORALLs. It reads every value from before it began."""
    if not (sides := assignment(text)):
        raise Unsupported("Only assignments are supported inside FORALL. Write it as DO loops.")
    name, before = root_of(sides[0]), {}
    live = names.variable(frame, name)
    if name in mentions(" ".join([sides[1], *headers])):
        before[name] = replace(assignments.copy(frame, live), lower=live.lower)
    with frame.within(None, **before), ExitStack() as stack:
        for header in headers:
            stack.enter_context(concurrent(frame, header))
        value = evaluation.value(frame, parse(sides[1]))
        with frame.within(None, **{name: live}):
            assignments.assign(frame, evaluation.value(frame, parse(sides[0])), value)
