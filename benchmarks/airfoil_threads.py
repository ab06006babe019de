"""The Euler solver on two cores.

The drag and its gradient at Mach 0.8 and 1.25 degrees, from the free stream, on O-grids. Each run
has a fresh process, with ``OMP_NUM_THREADS`` 1 and 2 in turn.
"""

from __future__ import annotations

import numpy as np
from airfoil import GRADIENT, fresh
from figures import Figure

THREADS = 2


def measure(quick: bool) -> list[Figure]:
    figures = []
    for cells, repeats in [(48, 1)] if quick else [(364, 3), (728, 1)]:
        runs = [[fresh(GRADIENT, "naca0012", cells, n) for n in (1, 2)] for _ in range(repeats)]
        (nodes, _, one, _), (_, _, two, _) = np.median(runs, axis=0)
        measured = f"{one / two:.2f} times as fast ({one:.1f} and {two:.1f} s)"
        work = f"Two threads against one, {nodes:,.0f} nodes"
        figures.append(Figure(work, measured))
    return figures
