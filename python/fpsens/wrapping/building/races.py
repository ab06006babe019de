"""Find out whether threaded loops are as independent as their directives say.

Many are not, as where Gauss and Seidel's sweep has been given threads. Such a program converges
all the same, but no two of its steps are alike. One thread shows it for certain, by taking the
shares of each loop first in their order and then in the opposite one.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...errors import SolverError
from ...problem import Array
from ..process.launch import Launch

NOTICE = "Its OpenMP loops depend on the order of their passes: building them for one thread"
_SHARES, _ROUNDING = 7, 1e-11


def has_races(tangent: Callable[[Launch], Array], launch: Launch) -> bool:
    """``tangent`` starts the solver, and gives that of a step in a random direction."""
    return any(launch.group.each(_differs, tangent, replace(launch, echo=False)))


def _differs(tangent: Callable[[Launch], Array], launch: Launch) -> bool:
    # A solver that stops has more to tell later.
    with suppress(SolverError):
        one, other = (
            tangent(
                replace(launch, settings={"OMP_THREAD_LIMIT": "1", "FPSENS_SHARES": str(count)})
            )
            for count in (_SHARES, -_SHARES)
        )
        return not np.allclose(one, other, _ROUNDING, 0, equal_nan=True)
    return False
