"""The statements that can run when a procedure is entered at one of its ENTRY points."""

from __future__ import annotations

from collections.abc import Iterator

from . import syntax
from .syntax import Action, Body

#: No label of the user's has this number.
_START = -1
_NEVER_PASSED = syntax.Goto | syntax.ArithmeticIf | syntax.Return | syntax.Stop


def entered_at(body: Body, name: str) -> Body:
    """From the top, unless the body has an ENTRY of that name. ENTRY is never inside a block."""
    entries = {a.name: at for at, a in enumerate(body) if isinstance(a, syntax.Entry)}
    if not entries:
        return body
    labels = {a.number: at for at, a in enumerate(body) if isinstance(a, syntax.Label)}
    start = entries.get(name, 0)
    reached, waiting = set(), [start]
    while waiting:
        if (at := waiting.pop()) not in reached and at < len(body):
            reached.add(at)
            waiting += [labels[label] for label in _targets(body[at]) if label in labels]
            waiting += [] if isinstance(body[at], _NEVER_PASSED) else [at + 1]
    origin = body[start].origin
    kept: Body = [syntax.Goto(origin, _START)] if min(reached) < start else []
    for at in sorted(reached):
        kept += [syntax.Label(origin, _START)] if at == start else []
        kept += [] if isinstance(body[at], syntax.Entry) else [body[at]]
    return kept


def _targets(outer: Action) -> Iterator[int]:
    for action in syntax.walk([outer]):
        match action:
            case syntax.Goto(label=label) | syntax.AssignLabel(label=label):
                yield label
            case syntax.ComputedGoto(labels=labels) | syntax.ArithmeticIf(labels=labels):
                yield from labels
            case syntax.Call(reference=reference):
                yield from (int(node.text) for node in reference.parts if node.kind == "star")
            case syntax.Transfer(specifiers=specifiers):
                yield from (int(node.parts[0].text) for node in specifiers if node.text == "end")
