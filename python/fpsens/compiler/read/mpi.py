"""What to tell the user of an MPI program, whichever stage comes upon it first."""

from __future__ import annotations

import re
from collections.abc import Iterable

UNSUPPORTED = (
    "MPI programs are not supported, since derivatives cannot pass between processes. Build the "
    "solver without MPI, or add Fortran sources that stand in for it on one process."
)
_FILE = re.compile(r"(.*/)?(mpif(-[\w-]+)?\.h|mpi(_f08)?(_ext)?\.mod)", re.I)


def remedy_for(missing: Iterable[str], usual: str) -> str:
    """What to do about missing include files or .mod files. Finding MPI's is seldom enough."""
    if not any(map(_FILE.fullmatch, missing)):
        return usual
    return (
        f"{UNSUPPORTED} If no MPI call in the step moves data, it is enough to name the folder "
        "of MPI's Fortran files in `include_dirs` (-I)."
    )
