"""Finish a run in rounds that improve every recurrence, until the answers are known to ``tol``.

The state goes first in each round and the derivatives follow it, so the change of an answer over
a round holds the error of every recurrence, the part that a derivative inherits included.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

import numpy as np

from ...problem import Array
from ..acceleration.newton import Newton
from ..algebra.space import EPS, NOISIEST
from ..answers import answers, term_sizes
from ..convergence import Failure, advice
from ..options import Options
from ..recurrences import Iterate, is_transposed
from .estimates import Estimate, Sample, at_floor, look_back, with_floors

_ROUND = 0.1
# An answer can stand still over one round by chance, seldom over two, hardly ever over three.
_ROUNDS = 3
# Large enough to change how every operation rounds, small enough to be undone quickly.
_SHAKE = 1e-12


def first_level(options: Options) -> float:
    """The relative error from which the first `_ROUNDS` rounds should reach ``tol``.

    However loose that is, the residuals must fall far enough to uncover slow modes beneath them.
    """
    if options.tol == 0:
        return 1e-6
    return min(max(options.tol / _ROUND**_ROUNDS, 1e-11), 1e-3)


def refine(newton: Newton, options: Options) -> Iterator[Estimate]:
    """From a state at `first_level`: ever better estimates, the last accurate or at rounding."""
    iterate = newton.iterate
    derivatives = list(iterate)[1:]
    if derivatives:
        _prepare(newton)
    for name in derivatives:
        newton.converge_linear(name, first_level(options))
    samples = deque([_sample(newton)], maxlen=_ROUNDS + 1)
    terms = term_sizes(iterate)
    reduction, idle = _ROUND, 0
    best = dict.fromkeys(samples[0].answers, math.inf)
    while True:
        before = newton.history.iterations
        _round(newton, reduction)
        # With a complete subspace, a round is no more than a projection for each row.
        cheap = newton.history.iterations - before <= 2 * len(samples[0].sizes)
        samples.append(sample := _sample(newton))
        if len(samples) <= _ROUNDS:
            continue
        moving = look_back(samples)
        errors = with_floors(sample.answers, moving, terms, newton.amplification)
        yield (estimate := Estimate(sample.answers, errors))
        if not (excess := estimate.excess(options)):
            rounding_only = all(moving[name] < errors[name] for name in errors if name != "value")
            if rounding_only and sample.near_floor.all():
                # The formula for rounding is rough: widen it, or measure where that is better.
                wide = Estimate(sample.answers, {name: 10 * e for name, e in errors.items()})
                measure = cheap or wide.excess(options)
                yield _measure_rounding(newton, options, least=errors) if measure else wide
            return
        idle = 0 if any(errors[name] < best[name] / 2 for name in excess) else idle + 1
        best = {name: min(best[name], errors[name]) for name in best}
        if samples[-2].near_floor.all() or (idle >= 2 and sample.near_floor[0]) or idle >= 4:
            break
        reduction = min(_ROUND, max(0.5 / max(excess.values()), 1e-3))
    if not sample.sizes[0] <= NOISIEST * sample.scales[0]:
        raise Failure(
            f"The state iteration stagnates (rate {newton.history.rate('state'):.4g} per step, "
            f"with steps of size {sample.sizes[0]:.2g}). The loop body may be noisy or not "
            "smooth: run fpsens.check, or ask for a larger tol."
        )
    yield _measure_rounding(newton, options, least={})


def _prepare(newton: Newton) -> None:
    """Get F_z ready for long solves, and refuse a state that F does not determine."""
    iterate, space = newton.iterate, newton.space
    if space.norm(iterate.z - newton.solver.z) > 1e-6 * iterate.scales("state")[0]:
        newton.renew()
    if (moving := newton.solver.moving()) is None:
        return
    moved = (iterate.z != iterate.problem.initial_state(iterate.x)) * (1 - moving)
    if space.norm(moved):
        raise Failure(
            f"The state iteration changed entries of z and then stopped updating them (such as "
            f"entry {np.argmax(moved)}, counted from 0), so they depend on its path and have no "
            "derivative here. Let every step update them, however small the change."
        )
    iterate.moving = moving


def _round(newton: Newton, reduction: float, thorough: bool = False) -> None:
    """Only a ``thorough`` round goes on with a state whose steps are all rounding."""
    floor = EPS * newton.iterate.scales("state")[0] / newton.sizes("state")[0]
    if thorough or floor < 0.2:
        newton.improve_state(reduction if thorough else max(reduction, floor))
    for name in list(newton.iterate)[1:]:
        newton.improve_linear(name, reduction)


def _sample(newton: Newton) -> Sample:
    iterate = newton.iterate
    newton.history.record(iterate)
    return Sample.of(iterate, finite_answers(iterate), [newton.sizes(name) for name in iterate])


def finite_answers(iterate: Iterate) -> dict[str, Array]:
    found = answers(iterate)
    for name, answer in found.items():
        if not np.isfinite(answer).all():
            hint = "Look at the response at this design." if name == "y" else advice(name, True)
            raise Failure(
                f"The iteration converges, but {iterate.request.name_of(name)} is non-finite "
                f"(NaN or infinity). {hint}"
            )
    return found


def _measure_rounding(newton: Newton, options: Options, least: dict[str, float]) -> Estimate:
    """Shake the iterate, let it settle, and see how much the answers scatter."""
    iterate, space = newton.iterate, newton.space
    random = np.random.default_rng(0)
    draws, states = [], []
    _round(newton, 1e-2, thorough=True)
    for shaken in (False, True, True):
        if shaken:
            for name in iterate:
                iterate[name] = np.array([_shaken(newton, name, v, random) for v in iterate[name]])
            _round(newton, 0.1 * EPS / _SHAKE)
            _round(newton, 1e-2, thorough=True)
        draws.append(_sample(newton).answers)
        states.append(iterate.z)
    scale = iterate.scales("state")[0] or 1.0
    noise = max(EPS, *(space.norm(iterate.z - z) / scale for z in states))
    estimate = at_floor(draws, term_sizes(iterate), noise, options)
    estimate.errors = {name: max(e, least.get(name, 0.0)) for name, e in estimate.errors.items()}
    return estimate


def _shaken(newton: Newton, name: str, v: Array, random: np.random.Generator) -> Array:
    # Along a step of the iteration, which keeps whatever the iteration conserves.
    subspace = newton.solver.backward if is_transposed(name) else newton.solver.forward
    shake = subspace.operator(v * random.uniform(-1, 1, len(v)))
    length = newton.space.norm(shake)
    return v + shake * (_SHAKE * newton.space.norm(v) / length) if length > 0 else v
