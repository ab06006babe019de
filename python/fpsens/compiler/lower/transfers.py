"""Statements that need more than a line: input and output, association, and counted loops."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from ..read.expressions import Node, parse
from ..read.text import Unsupported, action, bracketed, split
from . import assignments, evaluation, intrinsics, names
from .frame import Frame
from .values import ONE, Value, integer, overlay

_OUTPUT = re.compile(r"print|type[*\d']|(write|open|close|flush)\(|rewind|backspace|endfile")


def input_output(frame: Frame, text: str, jump: Callable[[str], None]) -> bool:
    """The derivatives do none. What the user's code has read, they find where it was put."""
    if not re.match(r"read|inquire\(", text) and not _OUTPUT.match(text):
        return False
    keyword, _, rest = text.partition("(")
    control, items = bracketed("(" + rest) if keyword.isalpha() else ("", text.partition(",")[2])
    specifiers = dict(item.partition("=")[::2] for item in split(control) if "=" in item)
    inputs = [parse(item) for item in split(items) if item] if text.startswith("read") else []
    outputs = (
        specifiers.keys() - {"unit", "file"} if keyword == "inquire" else {"iostat", "newunit"}
    )
    for node in [*inputs, *(parse(specifiers[key]) for key in outputs & specifiers.keys())]:
        _share(frame, node)
    if "end" in specifiers:
        # A loop that reads until the end of a file would otherwise never be left.
        jump(specifiers["end"])
    return True


def _share(frame: Frame, node: Node) -> None:
    if node.kind == "loop":
        for part in node.parts[1:]:
            _share(frame, part)
    elif node.kind in ("apply", "field"):
        _share(frame, node.parts[0])
    elif node.kind == "name":
        local = frame.routine.locals.get(names.variable(frame, node.text).root)
        fixed = local and all(extent.constant is not None for extent in local.shape)
        if local and local.symbol and fixed and not local.deferred and not local.type.record:
            frame.data.share(local)


def selected(frame: Frame, text: str) -> Value:
    """The selector of an ASSOCIATE, or the target of a pointer."""
    value = evaluation.value(frame, parse(text))
    return replace(value, deferred="") if value.is_variable else assignments.copy(frame, value)


def point(frame: Frame, left: str, right: str) -> None:
    """A local pointer that gets one target is another name for it."""
    if right == "null()":
        return
    node = parse(left)
    base, *ranges = node.parts if node.kind == "apply" else (node,)
    symbol = frame.scope.variable(base.text) if base.kind == "name" else None
    texts = (action(statement.text) for statement in frame.routine.unit.body)
    count = sum(bool(re.match(rf"{base.text}(\(.*\))?=>(?!null\()", text)) for text in texts)
    if not symbol or symbol.scope.unit.kind == "module" or symbol.is_dummy or count > 1:
        raise Unsupported(
            "Tapenade cannot follow this pointer assignment. Copy the values instead, or use a "
            "local pointer that gets only one target."
        )
    target = selected(frame, right)
    if ranges:
        limits = [evaluation.triplet(frame, part) for part in ranges]
        lower = tuple(limit[0] for limit in limits)
        remapped = ranges[0].parts[1].kind != "nothing"
        shape = tuple(high - low + 1 for low, high, _ in limits) if remapped else target.shape
        target = overlay(target, shape, lower)
    frame.bound[symbol] = target


@contextmanager
def counted_loop(frame: Frame, counter: Value, limits: list[Value]) -> Iterator[None]:
    if counter.type.base == "integer" and counter.text.isidentifier():
        frame.open_loop(counter, *(limit.index for limit in limits))
        yield
        frame.emit("end do")
        return
    # The counter is real, or an element of a COMMON block that the view has as an array.
    given = [*limits, integer(ONE)][:3]
    first, last, step = (frame.kept(intrinsics.converted(v, counter.type)).text for v in given)
    frame.set(counter, first)
    with frame.loop(1, f"int(({last} - {first} + {step}) / {step})"):
        yield
        frame.set(counter, f"{counter.text} + {step}")
