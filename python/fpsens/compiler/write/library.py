"""Tell Tapenade, in the form of its libraries, what the calls for MPI do with their arguments.

It would else take them to write all, and store even the counter of a loop around one.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from ..tree.expressions import Expression, Reference
from ..tree.statements import MessageCall, walk
from ..tree.view import View
from .code import text_of

_BASES = {"integer": "integer()", "real": "float()", "logical": "boolean()"}


def library_of(view: View) -> str:
    statements = (s for routine in view.routines for s in walk(routine.body))
    calls = {s.name: s for s in statements if isinstance(s, MessageCall)}
    return text_of(line for call in calls.values() for line in _entry(call))


def _entry(call: MessageCall) -> Iterator[str]:
    places = range(len(call.arguments))
    read = [k for k in places if k not in (*call.gives, *call.changes)]
    uses = {
        "ReadNotWritten": read,
        "NotReadThenWritten": call.gives,
        "ReadThenWritten": call.changes,
    }
    yield from (f"subroutine {call.name}:", "  external:")
    yield _row("shape", (f"param {k + 1}" for k in places))
    yield _row("type", map(_type, call.arguments))
    for use, chosen in uses.items():
        yield _row(use, (str(int(k in chosen)) for k in places))
    yield ""


def _row(name: str, entries: Iterable[str]) -> str:
    return f"  {name}: ({', '.join(entries)})"


def _type(argument: Expression) -> str:
    text = _BASES[argument.type.base]
    if argument.type.kind != 4:
        text = f"modifiedType(modifiers(intCst {argument.type.kind}), {text})"
    if isinstance(argument, Reference) and argument.variable.is_array and not argument.subscripts:
        return f"arrayType({text}, dimColons(dimColon(none(), none())))"
    return text
