"""Calls in which all ranks of a communicator take part."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from ...read.text import Unsupported
from ...tree import messages
from ...tree.messages import INCOMING, OUTGOING, Kind
from .arguments import Arguments, Calls, Part

_REFUSED = ("prod", "maxloc", "minloc", "band", "bor", "bxor", "lxor")


def _collective(kind: Kind, sent: Part, received: Part, arguments: Arguments) -> None:
    if arguments.has("op") and arguments.word("op").removeprefix("mpi_") in _REFUSED:
        raise Unsupported(
            f"Derivatives pass through MPI_SUM, MPI_MAX and MPI_MIN, but not through "
            f"{arguments.word('op').upper()}."
        )
    frame = arguments.frame
    message = arguments.opened(kind, *(name * arguments.has(name) for name in ("root", "op")))
    in_place = [arguments.word(part.buffer) == "mpi_in_place" for part in (sent, received)]
    only_own = in_place[0] and kind in (Kind.GATHER, Kind.ALL_GATHER)
    given = arguments.describe(message, OUTGOING, received if in_place[0] else sent, only_own)
    taken = None if in_place[1] else arguments.describe(message, INCOMING, received)
    messages.put_all(frame, message, given)
    messages.emit(frame, messages.MOVE, message, changes=(0,), family=kind.name)
    if taken:
        messages.take_all(frame, message, taken)


def _barrier(arguments: Arguments) -> None:
    """It can only matter for the order in which messages arrive."""
    message = arguments.opened(Kind.BARRIER)
    messages.emit(arguments.frame, messages.MOVE, message, changes=(0,), family=Kind.BARRIER.name)


_WHOLE = Part("buffer", "count", "datatype")
_REDUCED = Part("sendbuf", "count", "datatype"), Part("recvbuf", "count", "datatype")
_SENT, _RECEIVED = (
    Part("sendbuf", "sendcount", "sendtype"),
    Part("recvbuf", "recvcount", "recvtype"),
)


def _moving(kind: Kind, sent: Part, received: Part, root: bool = False) -> Calls:
    """The call's arguments are those of its two parts, each in the standard's order."""
    names = [n for p in (sent, received) for n in (p.buffer, p.count, p.starts, p.datatype) if n]
    name = kind.name.lower().replace("_", "") + "v" * bool(sent.starts or received.starts)
    listed = " ".join([*names, *["root"] * root, "comm"])
    return {name: (partial(_collective, kind, sent, received), listed)}


def _varied(part: Part, starts: str = "displs") -> Part:
    return replace(part, count=f"{part.count}s", starts=starts)


CALLS: Calls = {
    "barrier": (_barrier, "comm"),
    "bcast": (
        partial(_collective, Kind.BROADCAST, _WHOLE, _WHOLE),
        "buffer count datatype root comm",
    ),
    "reduce": (
        partial(_collective, Kind.REDUCE, *_REDUCED),
        "sendbuf recvbuf count datatype op root comm",
    ),
    "allreduce": (
        partial(_collective, Kind.ALL_REDUCE, *_REDUCED),
        "sendbuf recvbuf count datatype op comm",
    ),
    **_moving(Kind.GATHER, _SENT, _RECEIVED, root=True),
    **_moving(Kind.GATHER, _SENT, _varied(_RECEIVED), root=True),
    **_moving(Kind.ALL_GATHER, _SENT, _RECEIVED),
    **_moving(Kind.ALL_GATHER, _SENT, _varied(_RECEIVED)),
    **_moving(Kind.SCATTER, _SENT, _RECEIVED, root=True),
    **_moving(Kind.SCATTER, _varied(_SENT), _RECEIVED, root=True),
    **_moving(Kind.ALL_TO_ALL, _SENT, _RECEIVED),
    **_moving(Kind.ALL_TO_ALL, _varied(_SENT, "sdispls"), _varied(_RECEIVED, "rdispls")),
}
