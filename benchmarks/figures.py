"""What a benchmark reports, and how it times things."""

from __future__ import annotations

import os
import re
import statistics
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Figure:
    """One row of the manual's page on performance."""

    work: str
    measured: str


def medians(
    contenders: Mapping[str, Callable[[], object]], repeats: int = 5, warm: bool = True
) -> dict[str, float]:
    """Median seconds of each, after a ``warm`` run. They take turns, so drift hits all alike."""
    seconds: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(repeats + warm):
        for name, work in contenders.items():
            begin = time.perf_counter()
            work()
            seconds[name].append(time.perf_counter() - begin)
    return {name: statistics.median(times[warm:]) for name, times in seconds.items()}


def solver_peak() -> int:
    """The most memory, in bytes, that the solver processes of this one have held."""
    children = Path(f"/proc/self/task/{os.getpid()}/children").read_text().split()
    statuses = (Path(f"/proc/{child}/status").read_text() for child in children)
    solvers = (text for text in statuses if "VmHWM" in text)
    return sum(1024 * int(re.findall(r"VmHWM:\s*(\d+)", text)[0]) for text in solvers)
