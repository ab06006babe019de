"""Solve for a random vector, which holds every mode, to find those that no residual shows."""

from __future__ import annotations

import math

from ..acceleration.newton import Newton
from ..acceleration.stability import slowest_gain
from ..algebra.space import EPS, NEAR_FLOOR
from ..linear.solver import PASS_LENGTH, LinearSolver, masked
from ..options import Options
from .refinement import renew_if_moved
from .units import balancing_units, own_units, try_units, wide_units

# A random vector holds about 1 / sqrt(size) of every mode. The probe must shrink it to this part
# of that, and at least this far.
_SHARE, _DEPTH = 1e-2, 1e-4
# The most products that it may take.
_LONGEST = 10 * PASS_LENGTH
# It has stagnated if so many products, or a third of all, leave this part of its residual.
_PATIENCE, _STAGNANT = 12, 0.97
# Beside the solution, a neutral mode looks like a slow one with about the state's error for its
# gain. Modes within this factor of that are looked at again from nearer.
_SPURIOUS, _NEARER, _SAME_GAIN = 1e3, 30.0, 0.1
# The probe's solution still holds from there if it leaves this many times the residual asked for.
_STILL_HOLDS = 2.0
# A probe cannot tell modes with a smaller gain than this from neutral ones.
_SLOWEST = 1e-8


def passes_probe(newton: Newton, options: Options) -> bool:
    """Whether the Krylov method shrinks a random vector, which it cannot with a neutral mode."""
    renew_if_moved(newton)
    solver = _solver_for_probe(newton, options)
    # F_z and its transpose have the same modes, so take the one of which more is known.
    transposed = solver.backward.used > solver.forward.used
    if not (passed := _is_solved(newton, solver, transposed)):
        solver.forget(transposed)  # the probe's directions would change the totals
        solver.subspace(transposed).inconsistent = False  # which says nothing of the adjoints
    return passed


def _is_solved(newton: Newton, solver: LinearSolver, transposed: bool) -> bool:
    iterate, history, space = newton.iterate, newton.history, newton.space
    subspace = solver.subspace(transposed)
    # Conserved totals have weights of one sign, so a vector with a mean holds much of them.
    vector = masked(1 + space.random(0).normal(size=space.length), iterate.moving)
    depth = min(_DEPTH, _SHARE / math.sqrt(space.size or 1))
    residuals: list[float] = []

    def observe(reduction: float) -> bool:
        history.advance()
        residuals.append(reduction)
        back = max(_PATIENCE, len(residuals) // 3)
        return len(residuals) <= back or reduction < _STAGNANT * residuals[-1 - back]

    solution, reached = subspace.solve(vector, depth, _LONGEST, observe)
    if reached > depth:
        return False
    gain = slowest_gain(subspace)
    newton.findings.amplification = 1 / max(gain, EPS)
    scale = solver.norm(iterate.z) or 1.0
    remaining = newton.amplification * solver.norm(newton.steps("state")[0]) / scale
    error = solver.norm(iterate.z - solver.z) / scale + remaining
    if gain > _SPURIOUS * error or gain <= _SLOWEST:
        return gain > _SLOWEST
    # A mode that is truly slow keeps its gain when F_z is taken much nearer to the solution.
    if remaining > error / _NEARER:
        newton.converge_state(max(error / _NEARER, NEAR_FLOOR))
    newton.renew()
    if solver is not newton.solver:
        solver.move(iterate.z, iterate.preconditioner())
    if space.norm(vector - subspace.operator(solution)) <= _STILL_HOLDS * depth * space.norm(
        vector
    ):
        return True
    subspace.solve(vector, 1.0, 0)
    return abs(slowest_gain(subspace) - gain) < _SAME_GAIN * gain


def _solver_for_probe(newton: Newton, options: Options) -> LinearSolver:
    """Newton's own, unless the probe's directions would then swamp small entries of the state."""
    iterate, findings = newton.iterate, newton.findings
    if findings.units is not None:
        return newton.solver
    own = own_units(newton)
    if units := balancing_units(newton, own):
        try_units(newton, units, options)
    if findings.units is None and (units := wide_units(newton, own)):
        p = iterate.preconditioner()
        return LinearSolver(iterate.problem, iterate.z, iterate.x, p, units=units)
    return newton.solver
