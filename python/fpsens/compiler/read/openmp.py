"""OpenMP as a single thread sees it: conditional lines count, and directives do not."""

from __future__ import annotations

import re

#: The types of the functions of its library.
FUNCTIONS = {
    **{
        f"omp_get_{name}": "integer"
        for name in (
            "thread_num",
            "num_threads",
            "max_threads",
            "num_procs",
            "thread_limit",
            "level",
        )
    },
    **{f"omp_get_{name}": "doubleprecision" for name in ("wtime", "wtick")},
    **{
        f"omp_{name}": "logical"
        for name in ("in_parallel", "get_dynamic", "get_nested", "test_lock")
    },
}
KINDS = {"omp_lock_kind": 4, "omp_nest_lock_kind": 8, "omp_integer_kind": 4, "omp_sched_kind": 4}
#: What stands for omp_lib.h, which lies among the compiler's own files.
HEADER = [
    *(f"{type}, external :: {name}" for name, type in FUNCTIONS.items()),
    *(f"integer, parameter :: {name} = {kind}" for name, kind in KINDS.items()),
]


def without_sentinel(line: str, fixed: bool) -> str:
    """A conditional line as code. Any other line stays as it is."""
    pattern = r"^[!cC*]\$(?=[ \d]{0,3}(?:\t|$)|[ \d]{3})" if fixed else r"^\s*!\$(?=[\s&]|$)"
    return re.sub(pattern, "  ", line)
