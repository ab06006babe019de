"""Put OpenMP's directive before the loops over threads. See `passes.threads`."""

from __future__ import annotations

import re

from ..passes.threads.outlining import FREE_THREAD, THREAD

_LOOP = r"^ *do ({}_\d+) *= *(\w+), *(\w+)(?:, *-1)? *\n"
_ONE_CALL = re.compile(r" *call (?:.*&\n)*.*\n *end do", re.I)


def with_threads(code: str, is_adjoint: bool = False) -> str:
    """A loop that Tapenade has put more into stays as it is, and so does its other sweep."""
    names = FREE_THREAD if is_adjoint else f"(?:{THREAD}|{FREE_THREAD})"
    loops = re.compile(_LOOP.format(names), re.I | re.M)
    spoilt = {found[1] for found in loops.finditer(code) if not _ONE_CALL.match(code, found.end())}

    def directed(found: re.Match[str]) -> str:
        # Each thread takes one turn in both sweeps, and so finds its own record again.
        clauses = f"schedule(static, 1) num_threads(max({found[2]}, {found[3]}))"
        # Tapenade may note the counter's last value, to count down from it.
        clauses += f" &\n!$omp lastprivate({found[1]})"
        return found[0] if found[1] in spoilt else f"!$omp parallel do {clauses}\n{found[0]}"

    return loops.sub(directed, code)
