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
from .system import REDUCTION, KKTSystem, StoppingTest, largest

# Below this part of the step, a correction may be mostly rounding and says little of the rate.
_NOISE = 1e-10
# An inner loop that runs to convergence leaves this part of its outer correction undone.
_INNER_TOL = 1e-4


@dataclass
class _Corrections:
    """The sizes of a loop's corrections, and what they say of it."""

    name: str
    sizes: list[float] = field(default_factory=list)
    rate: float = math.nan
    faint: bool = False

    def add(self, correction: Array, step: Array) -> None:
        sizes = self.sizes
        sizes.append(float(np.linalg.norm(correction)))
        self.faint = sizes[-1] <= _NOISE * float(np.linalg.norm(step))
        # Over two iterations, once the start is forgotten: eigenvalues may come in pairs.
        span = 1 if len(sizes) < 8 else 2
        if len(sizes) > 1 and sizes[-1 - span] and (not self.faint or len(sizes) == 2):
            self.rate = (sizes[-1] / sizes[-1 - span]) ** (1 / span)

    def tail(self) -> float:
        """All later corrections together, as a multiple of the last."""
        return self.rate / (1 - self.rate) if self.rate < 1 else math.inf

    def trouble(self) -> str:
        sizes = self.sizes
        exploded = not sizes[-1] < 1e100 or (len(sizes) > 5 and sizes[-1] > 1e4 * min(sizes) > 0)
        stalled = len(sizes) > 30 and min(sizes[-15:]) >= min(sizes[-30:-15])
        if self.faint and stalled:
            return f"{self.name} has reached rounding, short of the tolerance"
        if not self.faint and (exploded or stalled):
            verb = "diverges" if exploded or self.rate > 1.001 else "has stalled"
            return f"{self.name} {verb}, at a rate of {self.rate:.4g} per iteration"
        return ""


def solve_by_defect_correction(
    system: KKTSystem, block: Block, inner_iterations: int | None, goal: StoppingTest
) -> str:
    """(3.13) for one inner iteration, else (3.8) around (3.11). Returns what went wrong, or ""."""
    now, outer = system.solution, _Corrections("The defect correction")
    defect = system.design_defect()
    system.sizes.append(system.residual_size)
    # How much larger than its estimate the error has turned out to be.
    surprise, trouble = 1.0, ""
    while not trouble:
        if now.iterations >= goal.max_iter:
            trouble = (
                f"The limit of {goal.max_iter} iterations was reached, "
                f"at a rate of {outer.rate:.4g} per iteration"
            )
            break
        before = now.step
        defect, trouble = _inner_loop(system, block, defect, inner_iterations, goal.max_iter)
        outer.add(now.step - before, now.step)
        now.iterations += 1
        now.rate = now.rate if trouble else outer.rate
        system.sizes.append(system.residual_size)
        tail = min(outer.tail(), 1) if outer.faint else outer.tail()
        estimate = largest(now.step - before) * tail if outer.sizes[-1] else 0.0
        now.error["step"] = surprise * estimate
        if not trouble and now.error["step"] <= goal.allowed(now.step):
            now.error["step"] = _measured_error(system, block, defect)
            if now.error["step"] <= goal.allowed(now.step):
                break
            surprise = 1.5 * now.error["step"] / estimate if estimate else surprise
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
        if not inner.sizes[-1] < 1e100:
            return defect, inner.trouble()
        defect = system.design_defect()
        if count is None:
            left = inner.sizes[-1] * inner.tail()
            if (inner.faint and k) or left <= _INNER_TOL * np.linalg.norm(now.step - anchor):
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
