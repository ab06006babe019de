"""Calls of MPI, in a program that runs on ranks."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ...read.expressions import Node
from ...read.mpi import FROM_HEADER
from ...read.program import Program
from ...read.text import Unsupported
from ..frame import Frame
from . import collectives, pairs, questions
from .arguments import Arguments, Unfollowed

#: Each call with what lowers it, and the names of its arguments but for the last, IERROR.
_CALLS = pairs.CALLS | collectives.CALLS | questions.CALLS
#: These move data that none of their arguments names.
_HIDDEN = re.compile(r"(start|test|wait)(all|any|some)?|put|get|accumulate|win_fence")


def runs_on_ranks(program: Program) -> bool:
    return program.module(FROM_HEADER) is not None


def call(frame: Frame, name: str, nodes: Sequence[Node]) -> None:
    short = name.partition("_")[2]
    if short not in _CALLS:
        error = Unfollowed if _HIDDEN.fullmatch(short) else Unsupported
        raise error(f"{name.upper()} is not among the MPI calls that derivatives can follow.")
    lower, names = _CALLS[short]
    arguments = Arguments(frame, name, names.split(), nodes)
    lower(arguments)
    if arguments.has("ierror"):
        frame.set(arguments.integer("ierror"), 0)
