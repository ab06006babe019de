"""An MPI program on one rank and on two.

``examples/mpi/fin.f90`` with 1000 by 1000 cells, and a core for each rank. The time is that of the
gradient of its mean temperature, from the first state and with all of a run's checks. Memory is
the most that a rank's agent and its solver have held together, less what they hold with 12 by 12
cells. Messages are those that one rank sends. An agreement is one reduction among the agents, of a
few numbers.
"""

from __future__ import annotations

import os
import re
import socket
import subprocess
import tempfile
from functools import partial
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from figures import Figure, medians

import fpsens

THREADS = 2
_SOURCE = Path(__file__).parents[1] / "examples" / "mpi" / "fin.f90"
_SETTINGS = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}


def _given(cells: int, tolerance: float = 1e-5) -> str:
    return f"{cells} 0.1 1.0 0.3 {tolerance}\n"


def _built(cells: int, scratch: Path) -> Path:
    (stdin := scratch / f"{cells}.inp").write_text(_given(cells))
    folder, design = scratch / f"{cells}.built", ["loss", "edge", "power"]
    options = {"design": design, "responses": ["mean"], "stdin": stdin, "ranks": 2}
    fpsens.wrap([_SOURCE], folder=folder, check=False, **options)
    return folder


def _on_ranks(problem: Any, function: Any) -> list[Any]:
    return problem.on_parts(function, [(problem,)] * problem.ranks)


def _peak(part: Any) -> int:
    """In bytes. This and the next run on a rank."""
    link = part.local._stepper(part.x0).session.process._process._supervisor
    supervisor = link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED)
    solver = Path(f"/proc/{supervisor}/task/{supervisor}/children").read_text().strip()
    texts = (Path(f"/proc/{number}/status").read_text() for number in ("self", solver))
    return sum(1024 * int(re.findall(r"VmHWM:\s*(\d+)", text)[0]) for text in texts)


def _counts(part: Any) -> dict[str, list[float]]:
    """Messages, collective calls and agreements."""
    process, group = part.local._stepper(part.x0).session.process, part._group
    z = part.initial_state(part.x0)
    jacobian = part.linearize(z, part.x0)

    def counted(work: Any) -> tuple[Any, np.ndarray]:
        with patch.object(group, "combined", wraps=group.combined) as combined:
            before = np.array(process.traffic())
            return work(), np.array([*(process.traffic() - before), combined.call_count])

    counts = {}
    for name, apply in ("tangent", jacobian.apply), ("adjoint", jacobian.apply_transpose):
        apply(z)
        counts[f"One product of the {name}"] = counted(partial(apply, z))[1].tolist()
    result, totals = counted(partial(fpsens.gradient, part, part.x0))
    counts["A gradient, for each of its sweeps"] = (totals / result.sweeps).tolist()
    return counts


def measure(quick: bool) -> list[Figure]:
    os.environ.update(_SETTINGS)
    cells = 60 if quick else 1000
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        small, large = _built(12, scratch), _built(cells, scratch)
        idle = max(_on_ranks(fpsens.load(small), _peak))
        # The first loading on other ranks makes checks, whose memory must not count.
        fpsens.load(large, ranks=1)
        problems = {str(ranks): fpsens.load(large, ranks=ranks) for ranks in (1, 2)}
        sweeps = {}

        def gradient(name: str) -> None:
            sweeps[name] = fpsens.gradient(problems[name], problems[name].x0).sweeps

        work: dict[str, Any] = {name: partial(gradient, name) for name in problems}
        subprocess.run(["mpifort", "-O2", _SOURCE, "-o", "own"], cwd=scratch, check=True)
        for name in problems:
            command, given = ["mpiexec", "-n", name, scratch / "own"], _given(cells, 1e-9).encode()
            work[f"own {name}"] = partial(
                subprocess.run, command, input=given, capture_output=True, check=True
            )
        seconds = medians(work, 1 if quick else 3, warm=False)
        one, two = ((max(_on_ranks(p, _peak)) - idle) / 2**20 for p in problems.values())
        counts = _on_ranks(problems["2"], _counts)[0]

    def times(first: float, second: float) -> str:
        return f"{first:.3g} s and {second:.3g} s: {first / second:.2f} times as fast"

    rows = {
        "A gradient on one rank and on two": times(seconds["1"], seconds["2"]),
        "Its sweeps": " and ".join(map(str, sweeps.values())),
        "The program's own run, to 1e-9": times(seconds["own 1"], seconds["own 2"]),
        "Memory for each rank": f"{one:.0f} MiB and {two:.0f} MiB: {two / one:.2f}",
    }
    for name, (messages, collectives, agreements) in counts.items():
        rows[name] = f"messages {messages:.2g}, collective calls {collectives:.2g}, "
        rows[name] += f"agreements {agreements:.2g}"
    return [Figure(*row) for row in rows.items()]
