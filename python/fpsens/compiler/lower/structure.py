"""Remove every GOTO, RETURN and STOP: Tapenade reverses loops with several exits wrongly.

A jump becomes an assignment of its label to one integer. Statements are skipped while that is
not zero, and the label sets it back. What a jump goes back over becomes a DO WHILE.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from ..read.text import split
from ..read.types import INTEGER, LOGICAL
from .routine import Line, Writer


@dataclass
class _Node:
    """A statement; or an IF, with its one or two blocks; or a DO, with its one."""

    line: Line
    blocks: list[list[_Node]] = field(default_factory=list)

    @property
    def label(self) -> str:
        return self.line.text.split()[0] if self.line.text.endswith(" continue") else ""

    @cached_property
    def leaves_for(self) -> set[str]:
        """The labels outside it that it may jump to."""
        if self.line.text.startswith("goto "):
            return {self.line.text[5:]}
        inner = [node for block in self.blocks for node in block]
        return set().union(*(node.leaves_for for node in inner)) - {node.label for node in inner}


def remove_jumps(writer: Writer) -> None:
    lines, end = writer.routine.lines, str(writer.label())
    while lines and lines[-1].text == "return":
        lines.pop()
    after = {a.text.split()[0]: b.text for a, b in pairwise(lines)}
    for line in lines:
        if line.text == "return":
            line.text = f"goto {end}"
        # A jump to an error exit need not slow down the loop that it leaves.
        elif line.text.startswith("goto ") and after.get(line.text[5:], "").startswith("stop"):
            line.text = after[line.text[5:]]
    for line in lines:
        _halt_instead(writer, line)
    lines.append(Line(f"{end} continue", writer.routine.unit.header, set()))
    nodes, _ = _block(iter(lines))
    stray = {f"goto {label}" for label in _Node(lines[-1], [nodes]).leaves_for}
    for line in lines:
        if line.text in stray:
            raise line.origin.fault("This jumps into a DO or an IF block. Jump to its start.")
    writer.routine.lines = []
    _Structurer(writer).write(nodes)


def _halt_instead(writer: Writer, line: Line) -> None:
    """STOP is an exit too. A function stops instead, whose result the adjoint seems to need."""
    witness = writer.data.witness.name
    line.text, found = re.subn(
        r"\bstop ('.*')$", rf"{witness} = {witness} * fps_halt(\1)", line.text
    )
    if found:
        writer.routine.notices["fps_halt"] = "integer, external :: fps_halt"


def _block(lines: Iterator[Line]) -> tuple[list[_Node], str]:
    """The nodes up to an ELSE or an END, and which of them it was."""
    nodes: list[_Node] = []
    for line in lines:
        if line.text in ("else", "end if", "end do"):
            return nodes, line.text
        nodes.append(node := _Node(line))
        ending = "else" if line.text.startswith("do ") or line.text.endswith(" then") else ""
        while ending == "else":
            block, ending = _block(lines)
            node.blocks.append(block)
    return nodes, ""


class _Structurer:
    def __init__(self, writer: Writer) -> None:
        self._writer, self._emit = writer, writer.emit
        self._jump = writer.local("jump", INTEGER).name
        self._jumps = False

    def write(self, nodes: list[_Node]) -> None:
        self._sequence(nodes)
        if self._jumps:
            lines = self._writer.routine.lines
            lines.insert(0, Line(f"{self._jump} = 0", self._writer.routine.unit.header, set()))

    def _sequence(self, nodes: list[_Node]) -> None:
        pending: set[str] = set()
        at = 0
        for start, end in _loops(nodes):
            pending = self._straight(nodes[at:start], pending)
            pending = self._repeated(nodes[start:end], pending)
            at = end
        self._straight(nodes[at:], pending)

    def _straight(self, nodes: list[_Node], pending: set[str]) -> set[str]:
        """``pending`` are the jumps that may be under way; returns those at the end."""
        guarded = False
        for node in nodes:
            if node.label and node.label not in pending:
                continue
            if not node.label:
                if pending and not guarded:
                    self._emit(f"if ({self._jump} == 0) then")
                    guarded = True
                self._node(node)
            if guarded and (node.label or node.leaves_for):
                self._emit("end if")
                guarded = False
            if node.label:
                only = pending == {node.label}
                test = "" if only else f"if ({self._jump} == {node.label}) "
                self._emit(f"{test}{self._jump} = 0")
            pending = (pending | node.leaves_for) - {node.label}
        if guarded:
            self._emit("end if")
        return pending

    def _repeated(self, nodes: list[_Node], pending: set[str]) -> set[str]:
        labels = {node.label for node in nodes}
        back = set().union(*(node.leaves_for for node in nodes)) & labels
        again = self._writer.local("again", LOGICAL).name
        self._emit(f"{again} = .true.")
        self._emit(f"do while ({again})")
        pending = self._straight(nodes, pending | back)
        self._emit(f"{again} = " + " .or. ".join(f"{self._jump} == {k}" for k in sorted(back)))
        self._emit("end do")
        return pending - labels

    def _node(self, node: _Node) -> None:
        writer, line = self._writer, node.line
        writer.statement = line.origin
        if line.text.startswith("goto "):
            self._emit(f"{self._jump} = {line.text[5:]}")
            self._jumps = True
            return
        if line.text.startswith("do "):
            counter, _, listed = line.text[3:].partition(" = ")
            limits = [limit.strip() for limit in (*split(listed), "1")][:3]
            # Tapenade runs the adjoint of an empty loop once if its step is 2.
            if node.leaves_for or limits[2] not in ("1", "- 1"):
                return self._counted(node, counter, *limits)
        writer.routine.lines.append(line)
        for number, block in enumerate(node.blocks):
            if number:
                self._emit("else")
            self._sequence(block)
        if node.blocks:
            self._emit(f"end {line.text[:2]}", warm_up=line.warm_up)

    def _counted(self, node: _Node, counter: str, first: str, last: str, step: str) -> None:
        start, stride, count, k = (self._writer.local("n", INTEGER).name for _ in range(4))
        self._emit(f"{start} = {first}")
        self._emit(f"{stride} = {step}")
        self._emit(f"{count} = max((({last}) - {start} + {stride}) / {stride}, 0)")
        if node.leaves_for:
            self._emit(f"{k} = 0")
            self._emit(f"do while ({self._jump} == 0 .and. {k} < {count})")
        else:
            self._emit(f"do {k} = 0, {count} - 1")
        self._emit(f"{counter} = {start} + {k}*{stride}")
        self._sequence(node.blocks[0])
        if node.leaves_for:
            self._emit(f"{k} = {k} + 1")
        self._emit("end do")
        finished = f"if ({self._jump} == 0) " if node.leaves_for else ""
        self._emit(f"{finished}{counter} = {start} + {count}*{stride}")


def _loops(nodes: list[_Node]) -> list[tuple[int, int]]:
    """The stretches that a jump goes back over, joined where they overlap."""
    places = {node.label: at for at, node in enumerate(nodes) if node.label}
    spans = sorted(
        (places[label], at + 1)
        for at, node in enumerate(nodes)
        for label in node.leaves_for
        if places.get(label, at) < at
    )
    joined: list[tuple[int, int]] = []
    for start, end in spans:
        if joined and start < joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined
