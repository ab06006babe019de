"""Sends, receives and waits. `passes.deliveries` fills the buffers of those that do not block."""

from __future__ import annotations

from functools import partial

from ...read.text import Unsupported
from ...read.types import INTEGER
from ...tree import messages
from ...tree.expressions import ZERO, Constant, Expression, Index, Reference, operation
from ...tree.messages import FROM_ANY, INCOMING, OUTGOING, PAIRS, Kind
from ...tree.statements import MessageCall
from .arguments import Arguments, Calls, Part, is_contiguous

_PLAIN = Part("buf", "count", "datatype")
#: The request of a send, which has left already. As in calls.f90.
_DONE = -7


def _send(arguments: Arguments, part: Part = _PLAIN, tag: str = "tag") -> None:
    frame, message = arguments.frame, arguments.opened(Kind.SEND, "dest", tag)
    messages.put_all(frame, message, arguments.describe(message, OUTGOING, part))
    messages.emit(frame, messages.MOVE, message, changes=(0,), family=PAIRS)
    if arguments.has("request"):
        frame.set(arguments.integer("request"), _DONE)


def _posted(
    arguments: Arguments, part: Part, tag: str, address: Expression
) -> tuple[Reference, Reference]:
    """The message, and its request."""
    frame, message = arguments.frame, arguments.opened(Kind.RECEIVE, "source", tag)
    arguments.describe(message, INCOMING, part)
    request = frame.local("request", INTEGER)
    family = FROM_ANY if arguments.word("source") == "mpi_any_source" else PAIRS
    given = message, request, address
    messages.emit(frame, messages.POST, *given, gives=(1,), changes=(0,), family=family)
    return message, request


def _receive(arguments: Arguments, part: Part = _PLAIN, tag: str = "tag") -> None:
    message, request = _posted(arguments, part, tag, Constant(messages.ADDRESS, 0))
    messages.emit(arguments.frame, messages.WAIT, request, message, changes=(1,), family=PAIRS)
    _set_status(arguments, "status", request, None)
    messages.take_all(arguments.frame, message, arguments.buffer(part.buffer), PAIRS)


def _begin_receive(arguments: Arguments) -> None:
    if not is_contiguous(buffer := arguments.value("buf")):
        raise Unsupported("This receives into a section with gaps. Use a datatype, or a buffer.")
    _, request = _posted(arguments, _PLAIN, "tag", messages.address(buffer.start))
    post, target = arguments.frame.block[-1], arguments.integer("request")
    assert isinstance(post, MessageCall)
    post.ends_here = isinstance(target, Reference) and target.root.home == "local"
    arguments.frame.set(target, request)


def _exchange(arguments: Arguments, sent: Part, received: Part) -> None:
    _send(arguments, sent, "sendtag")
    _receive(arguments, received, "recvtag")


def _set_status(arguments: Arguments, name: str, request: Reference, at: Index | None) -> None:
    """Its source and its tag."""
    if arguments.word(name) in ("mpi_status_ignore", "mpi_statuses_ignore"):
        return
    frame = arguments.frame
    found = {field: frame.local("t", INTEGER) for field in ("mpi_source", "mpi_tag")}
    messages.emit(frame, "status", request, *found.values(), gives=(1, 2))
    for field, number in found.items():
        if arguments.value(name).type.record:
            status = arguments.element(name, at)
            assert isinstance(status, Reference)
            frame.set(arguments.component(status, field), number)
        else:
            start = (at or ZERO) * arguments.constant("mpi_status_size")
            frame.set(arguments.element(name, start + arguments.constant(field) - 1), number)


def _wait_for(arguments: Arguments, requests: str, at: Index | None) -> Reference:
    frame, request = arguments.frame, arguments.copied(arguments.integer(requests, at))
    messages.emit(frame, messages.WAIT, request, changes=(0,), family=PAIRS)
    frame.set(arguments.integer(requests, at), arguments.constant("mpi_request_null"))
    return request


def _deliver(arguments: Arguments) -> None:
    messages.emit(arguments.frame, messages.DELIVER)


def _wait(arguments: Arguments) -> None:
    _set_status(arguments, "status", _wait_for(arguments, "request", None), None)
    _deliver(arguments)


def _wait_for_all(arguments: Arguments) -> None:
    with arguments.frame.loop(1, arguments.integer("count")) as counter:
        request = _wait_for(arguments, "array_of_requests", counter - 1)
        _set_status(arguments, "array_of_statuses", request, counter - 1)
    _deliver(arguments)


def _wait_for_any(arguments: Arguments) -> None:
    """The first that is under way, so that every run takes the same order."""
    frame, null = arguments.frame, arguments.constant("mpi_request_null")
    first = arguments.copied(0)
    with frame.loop(arguments.integer("count"), 1, -1) as counter:
        is_open = operation("/=", arguments.integer("array_of_requests", counter - 1), null)
        with frame.branch(is_open):
            frame.set(first, counter)
    frame.set(arguments.integer("index"), arguments.constant("mpi_undefined"))
    with frame.branch(operation(">", first, 0)):
        request = _wait_for(arguments, "array_of_requests", Index.of(first) - 1)
        _set_status(arguments, "status", request, None)
        frame.set(arguments.integer("index"), first)
    _deliver(arguments)


def _free_request(arguments: Arguments) -> None:
    arguments.frame.set(arguments.integer("request"), arguments.constant("mpi_request_null"))


_SENT = "buf count datatype dest tag comm"
_BOTH = Part("sendbuf", "sendcount", "sendtype"), Part("recvbuf", "recvcount", "recvtype")
CALLS: Calls = {
    **{f"{mode}send": (_send, _SENT) for mode in ("", "b", "s", "r")},
    **{f"i{mode}send": (_send, f"{_SENT} request") for mode in ("", "b", "s", "r")},
    "recv": (_receive, "buf count datatype source tag comm status"),
    "irecv": (_begin_receive, "buf count datatype source tag comm request"),
    "sendrecv": (
        partial(_exchange, sent=_BOTH[0], received=_BOTH[1]),
        "sendbuf sendcount sendtype dest sendtag recvbuf recvcount recvtype source recvtag comm "
        "status",
    ),
    "sendrecv_replace": (
        partial(_exchange, sent=_PLAIN, received=_PLAIN),
        "buf count datatype dest sendtag source recvtag comm status",
    ),
    "wait": (_wait, "request status"),
    "waitall": (_wait_for_all, "count array_of_requests array_of_statuses"),
    "waitany": (_wait_for_any, "count array_of_requests index status"),
    "request_free": (_free_request, "request"),
}
