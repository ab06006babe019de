"""OpenMP's library, its conditional lines, and where its directives stand."""

from __future__ import annotations

import re
from collections.abc import Iterable

from .text import Statement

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


def directives(
    lines: Iterable[tuple[str, int, str]], fixed: bool, columns: int | None
) -> dict[tuple[str, int], tuple[Statement, ...]]:
    """By the file and the number of the next line of code."""
    found, waiting, goes_on = {}, list[Statement](), False
    sentinel, comment = (r"[!c*]\$omp", r"[c*]|\s*(!|$)") if fixed else (r"\s*!\$omp", r"\s*(!|$)")
    for name, number, line in lines:
        line = (line[:columns] if fixed else line).lower()
        if start := re.match(sentinel, line):
            text = line[start.end() :].partition("!")[0]
            if fixed:
                goes_on, text = text[:1] not in " 0\t", text[1:]
            words = " ".join(text.replace("&", " ").split())
            if goes_on and waiting:
                first = waiting.pop()
                waiting.append(Statement(f"{first.spaced} {words}", first.file, first.line))
            else:
                waiting.append(Statement(words, name, number))
            goes_on = text.rstrip().endswith("&")
        elif waiting and not re.match(comment, line):
            found[name, number], waiting = tuple(waiting), []
    return found
