"""Calls that move none of the user's data: about ranks, communicators, grids and datatypes."""

from __future__ import annotations

from functools import partial

from ...read.text import Unsupported
from ...read.types import INTEGER
from ...tree import messages
from ...tree.expressions import TRUE, Expression
from ...tree.messages import HANDLES
from ...tree.statements import MessageCall
from .. import assignments
from .arguments import Arguments, Calls, is_contiguous

_SIZES = "array_of_sizes array_of_subsizes array_of_starts"
#: MPI itself answers these. An argument that it gives has a >, and one that it changes a *.
_PASSED_ON = {
    "comm_rank": "comm >rank",
    "comm_size": "comm >size",
    "comm_dup": "comm >newcomm",
    "comm_split": "comm color key >newcomm",
    "comm_group": "comm >group",
    "comm_create": "comm group >newcomm",
    "group_incl": "group n ranks >newgroup",
    "group_excl": "group n ranks >newgroup",
    "dims_create": "nnodes ndims *dims",
    "cart_create": "comm_old ndims dims periods reorder >comm_cart",
    "cart_sub": "comm remain_dims >newcomm",
    "cart_get": "comm maxdims *dims *periods *coords",
    "cart_coords": "comm rank maxdims *coords",
    "cart_rank": "comm coords >rank",
    "cart_shift": "comm direction disp >rank_source >rank_dest",
    "type_contiguous": "count oldtype >newtype",
    "type_vector": "count blocklength stride oldtype >newtype",
    "type_create_hvector": "count blocklength stride oldtype >newtype",
    "type_indexed": "count array_of_blocklengths array_of_displacements oldtype >newtype",
    "type_create_indexed_block": "count blocklength array_of_displacements oldtype >newtype",
    "type_create_subarray": f"ndims {_SIZES} order oldtype >newtype",
    "type_create_resized": "oldtype lb extent >newtype",
    "type_commit": "*datatype",
    "type_size": "datatype >size",
    "type_get_extent": "datatype >lb >extent",
}
#: The arguments that are new handles, and whether each is of a type.
_MADE = {"newtype": 1, "newcomm": 0, "comm_cart": 0}


def _passed_on(call: str, marked: list[str], arguments: Arguments) -> None:
    """Under its profiling name, since Tapenade has ideas of its own about MPI's."""
    frame, names = arguments.frame, [word.lstrip(">*") for word in marked]
    gives, changes = (tuple(k for k, word in enumerate(marked) if word[0] == m) for m in ">*")
    given = [_actual(arguments, name, k in gives + changes) for k, name in enumerate(names)]
    listed = *given, frame.local("error", INTEGER)
    frame.emit(MessageCall(frame.origin, f"pmpi_{call}", listed, (*gives, len(given)), changes))
    for name in _MADE.keys() & names:
        messages.emit(frame, "made", arguments.integer(name), _MADE[name], family=HANDLES)


def _actual(arguments: Arguments, name: str, is_written: bool) -> Expression:
    value = arguments.value(name)
    first = arguments.integer(name)
    if not value.shape:
        return first
    if not (value.is_variable and is_contiguous(value)):
        if is_written:
            raise Unsupported(f"{name.upper()} is a section with gaps. Give MPI a whole array.")
        value = assignments.copy(arguments.frame, value)
    return value.whole or value.first


def _free(name: str, arguments: Arguments) -> None:
    is_type = int(name == "datatype")
    messages.emit(arguments.frame, "free", arguments.integer(name), is_type, family=HANDLES)


def _nothing(arguments: Arguments) -> None:
    """MPI is running already, and goes on."""


def _is_running(arguments: Arguments) -> None:
    arguments.frame.set(arguments.integer("flag"), TRUE)


def _grants(arguments: Arguments) -> None:
    arguments.frame.set(arguments.integer("provided"), arguments.integer("required"))


CALLS: Calls = {
    **{
        call: (partial(_passed_on, call, marked.split()), marked.replace(">", "").replace("*", ""))
        for call, marked in _PASSED_ON.items()
    },
    "type_free": (partial(_free, "datatype"), "datatype"),
    "comm_free": (partial(_free, "comm"), "comm"),
    "group_free": (_nothing, "group"),
    "comm_set_errhandler": (_nothing, "comm errhandler"),
    "init": (_nothing, ""),
    "init_thread": (_grants, "required provided"),
    "initialized": (_is_running, "flag"),
    "finalize": (_nothing, ""),
}
