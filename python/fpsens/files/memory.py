"""How much memory this process may still take, and refusals of what needs more."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Any machine has this much, so smaller needs are spared the look-up.
_TRIFLE = 2**26
# A process's own limits also count what is reserved and never touched, as in Krylov subspaces.
_RESERVED = 1.6


def available() -> float:
    """Bytes, by the least of the machine's, the container's and the process's limits."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    with suppress(ImportError, OSError):
        import resource

        pages = [int(word) for word in Path("/proc/self/statm").read_text().split()]
        for kind, used in ((resource.RLIMIT_AS, pages[0]), (resource.RLIMIT_DATA, pages[5])):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(max(limit - used * resource.getpagesize(), 0) / _RESERVED)
    return min(limits)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse at once what would later run out of memory."""
    if needed > _TRIFLE and needed > (room := available()):
        raise InputError(
            f"{work} needs about {needed / 1e9:.1f} GB of memory, and this process may take "
            f"{room / 1e9:.1f} GB. {remedy}."
        )


@contextmanager
def within_memory(work: str, remedy: str) -> Iterator[None]:
    """For what `require_memory` cannot foresee."""
    try:
        yield
    except MemoryError as error:
        error.__traceback__ = None  # its frames hold what filled the memory
        raise InputError(
            f"{work} needs more memory than this process may take. {remedy}."
        ) from None
