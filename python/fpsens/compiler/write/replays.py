"""The routine that tells wrapping/native/replay.c what a backward sweep may change."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..analyse.effects import Effects
from ..passes.replays import step_of
from ..tree.view import View
from .code import text_of, unfolded
from .parts import COUNTERS, Part, visit

_BACKWARD = re.compile(r"^ *(?:recursive )?subroutine (\w+_bwd)\(.*?end subroutine \1", re.M | re.S)
_PUSHES = re.compile(r"\bcall (push\w+|\w+_fwd|(?!fps_mpi_)\w+_b)\(")


def written_variables(view: View, adjoint: str) -> str:
    """Nothing if a backward sweep pushes, since that would overwrite the recording."""
    if any(_PUSHES.search(sweep[0]) for sweep in _BACKWARD.finditer(unfolded(adjoint))):
        return ""
    written = {path[0] for path in Effects().of(step_of(view)).writes}
    lines = ["subroutine fps_written", "use fps_data", "implicit none", COUNTERS]
    for variable in filter(written.__contains__, view.storage.variables):
        lines += visit(view.storage, Part((variable,), variable.name, ""), _reported)
    return text_of([*lines, "end subroutine"])


def _reported(part: Part) -> Iterator[str]:
    yield f"call fps_writes(loc({part.text}), sizeof({part.text}))"
