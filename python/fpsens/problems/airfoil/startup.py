"""P as a run sees it: when the cycle is renewed, and how gentle it is far from a solution.

A node's unrest is its residual over the outline of its cell; a state's is the largest of those.
It is about 1 in the free stream and 0.01 to 0.1 while a shock moves from cell to cell.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._native import kernels
from ...problem import Array, Preconditioner
from .levels import Hierarchy
from .multigrid import FORWARD, TRANSPOSED, Cycle, Padding
from .scheme import Scheme

# Relative changes of density or pressure: the most in one update, and in the life of a cycle.
_LARGEST_CHANGE, _LARGEST_DRIFT = 0.6, 0.35
# Factors with fourth differences have less to spare.
_LARGEST_FINE_DRIFT = 0.12
# Below these unrests, acceleration helps, and a lack of progress means nothing.
_CALM, _ROUNDING = 0.01, 1e-11
_NEGLIGIBLE_DISSIPATION = 0.005
# Of the smoother's diagonal, while the run makes progress.
_BOOST = 0.009


@dataclass(frozen=True)
class Pace:
    """What a run has learnt so far."""

    #: 1 in the free stream, and 0 once the flow has had time to notice the wall.
    caution: float
    #: Doubles each time that the run stops making progress, and stays.
    margin: float = 0.0
    least_unrest: float = math.inf
    idle: int = 0

    def after(self, unrest: float, patience: float) -> Pace:
        if self.caution:
            return Pace(0.6 * self.caution if self.caution > 0.04 else 0.0)
        if unrest < 0.9 * self.least_unrest or unrest < _ROUNDING:
            return replace(self, least_unrest=unrest, idle=0)
        if self.idle < patience:
            return replace(self, idle=self.idle + 1)
        return Pace(0.0, min(max(2 * self.margin, 0.125), 1.0))

    def dissipation(self, unrest: float) -> float:
        """It lets shocks move to where the cycle did not expect them."""
        return 0.15 * self.caution + (0.5 + 4.5 * self.margin) * min(unrest, 0.1)

    def padding(self, unrests: Array) -> Padding:
        """All of it but the boost vanishes with the residual."""
        unrest = float(unrests.max())
        everywhere = 0.01 * self.caution**1.5 + 2 * self.margin * min(unrest, 0.1)
        inertia = everywhere + 0.2 * (1 + 8 * self.margin) * unrests
        boost = _BOOST + 0.5 * self.margin
        return Padding(self.dissipation(unrest), inertia, boost, self.fourth(unrest))

    def fourth(self, unrest: float) -> float | None:
        """They gain nothing beside much added dissipation, and are the less stable choice."""
        if self.margin:
            return 0.0
        return None if self.caution or unrest > _CALM else 1.0


@dataclass(frozen=True, eq=False)
class Multigrid(Preconditioner):
    """A cycle, the state and the padding that it was built with, and the run's pace."""

    cycle: Cycle
    state: Array
    padding: Padding
    pace: Pace
    settled: bool

    def apply(self, w: Array) -> Array:
        return self.cycle.apply(w, FORWARD)

    def apply_transpose(self, zbar: Array) -> Array:
        return self.cycle.apply(zbar, TRANSPOSED)

    def damping(self, z: Array, step: Array) -> float:
        change = kernels("euler").largest_change(z, step)
        return _LARGEST_CHANGE / change if _LARGEST_CHANGE < change < math.inf else 1.0

    def serves(self, z: Array, pace: Pace, unrest: float) -> bool:
        """A new cycle costs as much as several steps, so keep one until it is slow or unsafe."""
        added = self.padding.dissipation
        slow = added > max(_NEGLIGIBLE_DISSIPATION, 3 * pace.dissipation(unrest))
        if slow or pace.margin != self.pace.margin:
            return False
        drift = kernels("euler").largest_change(self.state, self.state - z)
        most = _LARGEST_FINE_DRIFT if self.padding.fourth else _LARGEST_DRIFT
        return bool(drift < most + added)


def next_preconditioner(
    scheme: Scheme, hierarchy: Hierarchy, z: Array, w: Array, previous: Preconditioner | None
) -> Multigrid:
    unrests = kernels("euler").unrests(scheme.outline, w)
    unrest = float(unrests.max())
    if isinstance(previous, Multigrid):
        # A shock crosses about one cell in a step, so it is under way longer on a finer mesh.
        pace = previous.pace.after(unrest, patience=25 + math.sqrt(scheme.grid.size) / 10)
        # Acceleration extrapolates, which misleads while shocks still move from cell to cell.
        settled = not pace.caution and unrest < _CALM * (3 if previous.settled else 1)
        if previous.serves(z, pace, unrest):
            return replace(previous, pace=pace, settled=settled)
    else:
        # Only the free stream has a uniform density. Any other state is taken for a warm start.
        settled = bool(np.ptp(z[::4]))
        pace = Pace(caution=0.0 if settled else 1.0)
    padding = pace.padding(unrests)
    cycle = Cycle(scheme, hierarchy, z, padding)
    return Multigrid(cycle, np.array(z, dtype=float), padding, pace, settled)
