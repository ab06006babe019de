"""The derivatives do no input or output. What the user's code read, they find where it was put."""

from __future__ import annotations

from ..read import syntax
from ..read.expressions import Node
from ..read.types import has_fixed_size
from . import names
from .frame import Frame


def skip(frame: Frame, transfer: syntax.Transfer) -> int:
    """Share what the statement sets. Returns the label for the end of the file, or 0."""
    specifiers = {node.text: node.parts[0] for node in transfer.specifiers}
    answers = specifiers.keys() & {"iostat", "newunit"}
    if transfer.keyword == "inquire":
        answers = specifiers.keys() - {"unit", "file"}
    items = transfer.items if transfer.keyword == "read" else ()
    for node in [*items, *(specifiers[key] for key in sorted(answers))]:
        share(frame, node)
    return int(specifiers["end"].text) if "end" in specifiers else 0


def share(frame: Frame, node: Node) -> None:
    """Let the view see what the user's code has put into a variable."""
    if node.kind == "loop":
        for part in node.parts[1:]:
            share(frame, part)
    elif node.root.kind == "name":
        local = names.variable(frame, node.root.text).start.root
        symbol = local.symbol if local.home == "local" and not local.type.record else None
        if symbol and not symbol.is_deferred and has_fixed_size(symbol):
            frame.storage.share(local)
