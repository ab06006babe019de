"""Bring the state near its solution by Anderson mixing, which needs no derivative of F."""

from __future__ import annotations

import math

import numpy as np

from ...problem import Array
from ..algebra.blas import serial_blas
from ..algebra.space import Space
from ..convergence import ConvergenceMonitor
from ..history import History
from ..recurrences import Iterate, damped
from .newton import opposed, trial_residual

_DEPTH = 20
# Newton's method takes over once the residual has fallen this far, or stops halving.
_HANDOVER = 1e-3
_PATIENCE = 30
# From a first step this small it does so at once: what it learns serves the derivatives too.
_NEAR = 1e-5
# Added to the least-squares matrix, whose columns soon depend on each other.
_REGULARISATION = 1e-10
# A mixed step may go this many times the way so far, and raise the residual this many times.
_REACH, _SETBACK = 2.0, 4.0
# A derivative whose steps have grown this many times is being repelled.
_REPELLED = 1e3


class Mixer:
    """The last changes of state and residual. Raw residuals, so that P may change freely."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._states = np.empty((_DEPTH, space.length))
        self._residuals = np.empty((_DEPTH, space.length))
        self._gram = np.empty((_DEPTH, _DEPTH))
        self.count = 0

    def add(self, state_change: Array, residual_change: Array) -> None:
        if not (length := self._space.norm(residual_change)) > 0:
            return
        row = self.count % _DEPTH
        self.count += 1
        k = min(self.count, _DEPTH)
        self._space.store(self._states[row], state_change, 1 / length)
        self._space.store(self._residuals[row], residual_change, 1 / length)
        products = self._space.inners(self._residuals[:k], self._residuals[row])
        self._gram[row, :k] = self._gram[:k, row] = products

    def mix(self, w: Array) -> tuple[Array, Array]:
        """The move back from the present state that leaves the least residual, and that one."""
        space, k = self._space, min(self.count, _DEPTH)
        if k == 0:
            return np.zeros_like(w), w
        products = space.inners(self._residuals[:k], w)
        with serial_blas():
            matrix = self._gram[:k, :k] + _REGULARISATION * np.eye(k)
            factors = np.linalg.solve(matrix, products).astype(float)
        move = space.add_rows(np.zeros_like(w), factors, self._states[:k])
        return move, space.add_rows(w.copy(), -factors, self._residuals[:k])


def approach(iterate: Iterate, history: History, followers: list[str]) -> Iterate:
    """Update the state until Newton's method should take over; ``followers`` step beside it.

    Returns the iterate at which P's start-up ended, up to which the steps were the plain ones.
    """
    space, origin, plain, mixing = iterate.space, iterate.z, iterate.copy(), False
    mixer, monitor = Mixer(space), ConvergenceMonitor(space.size)
    ceilings = dict.fromkeys(followers, 0.0)
    peak, mark, idle, sign = 0.0, math.inf, 0, 1.0
    while True:
        history.record(["state", *followers], in_passing=True)
        monitor.add(size := history.latest("state"))
        if size == 0 or monitor.diverges or monitor.stalled:
            return plain
        p, z, w = iterate.preconditioner(), iterate.z, iterate.w
        peak = max(peak, size)
        plain, mixing = plain if mixing else iterate.copy(), mixing or p.settled
        if p.settled:
            mark, idle = (size, 0) if size < mark / 2 else (mark, idle + 1)
            if size <= _HANDOVER * peak or idle > _PATIENCE:
                return plain
        else:
            mixer.count, mark = 0, math.inf
        move, mixed = mixer.mix(w)
        step = p.apply(mixed)
        if mixer.count:
            # A leap far beyond the ground covered so far may land on another branch.
            reach = _REACH * space.norm(z - origin) + space.norm(step)
            step += move
            step *= min(1.0, reach / (space.norm(step) or 1.0))
            if opposed(space, step, sign * w):  # so may a move against the iteration
                mixer.count, step = 0, p.apply(w)
        elif p.settled and space.norm(step) <= _NEAR * space.norm(z):
            return plain
        else:
            sign = math.copysign(1.0, space.inner(step, w))
        history.advance()
        _follow(iterate, ceilings)
        new = z - damped(p, z, step)
        if mixer.count == 0:
            iterate["state"] = new[None]
        elif (residual := trial_residual(iterate, new)) is None or space.norm(
            residual
        ) > _SETBACK * size:
            mixer.count = 0
            continue
        else:
            iterate.move_state(new, residual)
        mixer.add(new - z, iterate.w - w)


def _follow(iterate: Iterate, ceilings: dict[str, float]) -> None:
    """A plain step of each derivative, which starts afresh if the plain iteration repels it."""
    steps = {name: iterate.steps(name) for name in ceilings}
    for name, step in steps.items():
        size = float(iterate.space.norms(step).max())
        ceilings[name] = ceilings[name] or _REPELLED * size
        iterate[name] = iterate[name] - step if size <= ceilings[name] else np.zeros_like(step)
