"""References to the libraries of MPI and OpenMP."""

from __future__ import annotations

from collections.abc import Sequence

from ..read.expressions import Node
from ..read.mpi import NEEDS_RANKS
from ..read.text import Unsupported
from . import mpi, transfers
from .frame import Frame
from .values import Value, scalar

#: Without ranks these are accepted. They answer in all their arguments but the communicator.
_QUESTIONS = ("mpi_comm_rank", "mpi_comm_size", "mpi_barrier")


def is_library(name: str) -> bool:
    return name.startswith(("mpi_", "pmpi_")) or name == "omp_get_thread_num"


def call(frame: Frame, name: str, nodes: Sequence[Node]) -> Value | None:
    if name == "omp_get_thread_num":
        return _thread_number(frame)
    if name in ("mpi_wtime", "mpi_wtick"):
        return scalar(0.0)
    if name == "mpi_abort":
        frame.stop("CALL MPI_ABORT")
    elif mpi.runs_on_ranks(frame.program):
        mpi.call(frame, name, nodes)
    elif name in _QUESTIONS:
        for node in nodes[1:]:
            transfers.share(frame, node.parts[0] if node.kind == "keyword" else node)
    else:
        raise Unsupported(f"{name.upper()} moves data. {NEEDS_RANKS}")
    return None


def _thread_number(frame: Frame) -> Value:
    units = (unit for top in frame.program.units for unit in top.family())
    counts = {"omp_get_num_threads", "omp_get_max_threads"}
    if not any(counts & frame.program.scope(unit).used_names for unit in units):
        raise Unsupported(
            "The solver runs on one thread, but this code uses OMP_GET_THREAD_NUM and never asks "
            "how many there are. Divide the work by OMP_GET_NUM_THREADS."
        )
    return scalar(0)
