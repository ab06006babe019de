"""The modified defect correction of Arian, Battermann and Sachs, section 3.

An iteration is the three solves of their Lemma 3.5, each in defect form, so that the solves with
F_z need not be exact.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from ...iteration.algebra.space import EPS
from ...problem import Array
from .design_block import Block
from .krylov import gmres, with_errors
from .system import REDUCTION, KKTSystem, Tolerance, largest

# Below this part of the step, a correction may be mostly rounding and says little of the rate.
_NOISE = 1e-10
# An inner loop that runs to convergence leaves this part of its outer correction undone.
_INNER_TOL = 1e-4
# Iterations until the start is forgotten, and the rate can be taken over two.
_TRANSIENT = 8
# Divergence: a correction whose square would soon overflow, or one that has grown by the second
# factor after the few iterations in which a non-normal iteration may grow.
_OVERFLOW, _DIVERGED, _GRACE = 1e100, 1e4, 5
# Stagnation: the least correction of so many iterations is no less than that of as many before.
_WINDOW = 15
# A rate up to this is 1 within its own error.
_NEUTRAL_RATE = 1.001
# After an estimate has proved too low, the next measurement waits for this much more than needed.
_SAFETY = 1.5


@dataclass
class _Corrections:
    """The sizes of a loop's corrections, and what they say of it."""

    name: str
    sizes: list[float] = field(default_factory=list)
    rate: float = math.nan
    at_rounding: bool = False

    def add(self, correction: Array, step: Array) -> None:
        sizes = self.sizes
        sizes.append(float(np.linalg.norm(correction)))
        self.at_rounding = sizes[-1] <= _NOISE * float(np.linalg.norm(step))
        # Over two iterations, once the start is forgotten: eigenvalues may come in pairs.
        span = 1 if len(sizes) < _TRANSIENT else 2
        if len(sizes) > 1 and sizes[-1 - span] and (not self.at_rounding or len(sizes) == 2):
            self.rate = (sizes[-1] / sizes[-1 - span]) ** (1 / span)

    def tail(self) -> float:
        """All later corrections together, as a multiple of the last."""
        return self.rate / (1 - self.rate) if self.rate < 1 else math.inf

    def trouble(self) -> str:
        sizes = self.sizes
        grown = len(sizes) > _GRACE and sizes[-1] > _DIVERGED * min(sizes) > 0
        diverged = grown or not sizes[-1] < _OVERFLOW
        recent, before = sizes[-_WINDOW:], sizes[-2 * _WINDOW : -_WINDOW]
        stalled = len(sizes) > 2 * _WINDOW and min(recent) >= min(before)
        if self.at_rounding and stalled:
            return f"{self.name} has reached rounding, short of the tolerance"
        if not self.at_rounding and (diverged or stalled):
            verb = "diverges" if diverged or self.rate > _NEUTRAL_RATE else "has stalled"
            return f"{self.name} {verb}, at a rate of {self.rate:.4g} per iteration"
        return ""


def solve_by_defect_correction(
    system: KKTSystem, block: Block, inner_iterations: int | None, tolerance: Tolerance
) -> str:
    """(3.13) for one inner iteration, else (3.8) around (3.11). Returns what went wrong, or ""."""
    now, outer = system.solution, _Corrections("The defect correction")
    defect = system.design_defect()
    system.sizes.append(system.residual_size)
    # How much larger than its estimate the error has turned out to be.
    underestimate, trouble = 1.0, ""
    while not trouble:
        if now.iterations >= tolerance.max_iter:
            trouble = (
                f"The limit of {tolerance.max_iter} iterations was reached, "
                f"at a rate of {outer.rate:.4g} per iteration"
            )
            break
        before = now.step
        defect, trouble = _inner_loop(system, block, defect, inner_iterations, tolerance.max_iter)
        outer.add(now.step - before, now.step)
        now.iterations += 1
        now.rate = now.rate if trouble else outer.rate
        system.sizes.append(system.residual_size)
        tail = min(outer.tail(), 1) if outer.at_rounding else outer.tail()
        estimate = largest(now.step - before) * tail if outer.sizes[-1] else 0.0
        now.error["step"] = underestimate * estimate
        if not trouble and now.error["step"] <= tolerance.allowed(now.step):
            now.error["step"] = _measured_error(system, block, defect)
            if now.error["step"] <= tolerance.allowed(now.step):
                break
            underestimate = _SAFETY * now.error["step"] / estimate if estimate else underestimate
        trouble = trouble or outer.trouble()
    return trouble


def _inner_loop(
    system: KKTSystem, block: Block, defect: Array, count: int | None, limit: int
) -> tuple[Array, str]:
    """One outer iteration. Returns the new defect, and what went wrong."""
    now, inner = system.solution, _Corrections("The inner loop of the defect correction")
    anchor = now.step
    for k in range(count or limit):
        if k:
            # The outer system has B in place of L_uu, and their difference acts on its own iterate.
            moved = now.step - anchor
            defect = defect - block.apply(moved) + system.design_curvature(moved)
        correction = block.solve(defect)
        now.step = now.step + correction
        inner.add(correction, now.step)
        now.rate = inner.rate
        if not inner.sizes[-1] < _OVERFLOW:
            return defect, inner.trouble()
        defect = system.design_defect()
        if count is None:
            left = inner.sizes[-1] * inner.tail()
            if (inner.at_rounding and k) or left <= _INNER_TOL * np.linalg.norm(now.step - anchor):
                return defect, ""
            if trouble := inner.trouble():
                return defect, trouble
    slow = f"{inner.name} took over {limit} iterations, at a rate of {inner.rate:.4g}"
    return defect, "" if count else slow


def _measured_error(system: KKTSystem, block: Block, defect: Array) -> float:
    """Solve roughly for the error itself: corrections hardly show a mode that hardly converges."""
    if not defect.any():
        return 0.0
    error = math.inf
    for found, doubt in with_errors(
        gmres, lambda s: system.hessian.product(s, REDUCTION), block.solve, defect
    ):
        error = largest(found.solution) + doubt
        if doubt <= largest(found.solution) / 2:
            break
    return max(error, EPS * largest(system.solution.step))
