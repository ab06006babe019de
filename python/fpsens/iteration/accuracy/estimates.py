"""Estimate the error of answers from how they moved while the residuals shrank.

A residual says little about an answer until the factor between them has been measured: it holds
the slowness of the iteration and the lag of the derivatives behind the state.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ...problem import Array
from ..algebra.space import EPS, NEAR_FLOOR, NEAR_NOISE
from ..options import Options
from ..recurrences import Iterate

# How far the factor between residual and error may grow beyond one seen, newest first.
_SAFETY = (5.0, 4.0, 3.0)
# Steps within this many roundings of their vector are the least that there can be.
_LEAST_STEPS = 8 * EPS
# Derivatives magnify the state's rounding as they do its error, second ones most of all.
_LAG = {"y": 1, "value": 1, "corrected": 1, "tangent": 4, "gradient": 4}
_SECOND_ORDER_LAG = 8
# The recurrences behind each answer that does not depend on all.
_SOURCES = {
    "y": ["state"],
    "value": ["state"],
    "tangent": ["state", "tangent"],
    "corrected": ["state", "adjoint"],
    "gradient": ["state", "adjoint"],
}
# A row near its floor that a round leaves above this part of its size has reached it.
_STUCK = 0.5
#: The next stage of a run aims at this part of the allowed error, so as not to just miss it.
AIM = 0.5


@dataclass(frozen=True)
class Sample:
    """The answers at one iterate, with the step size and the norm of every row of it."""

    answers: dict[str, Array]
    sizes: Array
    scales: Array
    recurrences: list[str]
    #: For each row, whether its steps may be mostly rounding or noise.
    near_floor: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        iterate: Iterate,
        answers: dict[str, Array],
        sizes: Sequence[Array],
        scales: Sequence[Array],
    ) -> Sample:
        names = [name for name in iterate for _ in iterate[name]]
        floors = np.full(len(names), NEAR_FLOOR)
        floors[0] = max(NEAR_FLOOR, NEAR_NOISE * iterate.findings.noise)
        steps, norms = np.concatenate(sizes), np.concatenate(scales)
        return cls(answers, steps, norms, names, steps <= floors * norms)


@dataclass
class Estimate:
    """Answers, their estimated errors, and those for which ``tol`` is waived as they are zero."""

    answers: dict[str, Array]
    errors: dict[str, float]
    waived: set[str] = field(default_factory=set)

    def excess(self, options: Options) -> dict[str, float]:
        """Error over allowed error, for each answer that is not yet accurate enough."""
        excess = {}
        for name, answer in self.answers.items():
            error, allowed = self.errors[name], options.allowed(answer)
            if not error <= allowed and name not in self.waived:
                excess[name] = error / allowed if allowed > 0 else math.inf
        return excess


def distance(a: Array, b: Array) -> float:
    return float(np.abs(a - b).max())


def look_back(samples: Sequence[Sample]) -> dict[str, float]:
    """The error of the last sample's answers, from the samples before it.

    If the residuals have shrunk by theta since an earlier sample, the answer has about
    theta / (1 - theta) of its way since then still to go.
    """
    *earlier, last = samples
    if not earlier:
        return dict.fromkeys(last.answers, math.inf)
    errors = dict.fromkeys(last.answers, 0.0)
    # Rounding does not shrink. Its least amount is covered by `with_floors`; any more shows in
    # the newest movement.
    least = last.sizes <= _LEAST_STEPS * last.scales
    stuck = last.near_floor & (last.sizes > _STUCK * earlier[-1].sizes) & ~least
    for name, answer in last.answers.items():
        rows = np.isin(last.recurrences, _SOURCES.get(name, last.recurrences))
        judged = rows & ~(least | stuck)
        for sample, safety in zip(reversed(earlier), _SAFETY, strict=False):
            theta = float(np.max(last.sizes[judged] / sample.sizes[judged], initial=0.0))
            moved = distance(answer, sample.answers[name])
            errors[name] = max(errors[name], _still_to_go(moved, theta, safety))
        if (rows & stuck).any():
            errors[name] = max(errors[name], distance(answer, earlier[-1].answers[name]))
    return errors


def _still_to_go(moved: float, theta: float, safety: float) -> float:
    if not theta < 1:
        return math.inf
    rest = theta / (1 - theta)
    return moved * min(safety * rest, max(1.0, _SAFETY[-1] * rest))


def with_floors(
    answers: Mapping[str, Array],
    errors: Mapping[str, float],
    terms: Mapping[str, float],
    rounding: float,
) -> dict[str, float]:
    """No error is below the rounding of its terms; the value's is known from its correction."""
    errors = dict(errors)
    if "corrected" in answers and errors["corrected"] < math.inf:
        measured = distance(answers["value"], answers["corrected"])
        errors["value"] = 2 * measured + errors["corrected"]
    for name, answer in answers.items():
        size = max(
            _LAG.get(name, _SECOND_ORDER_LAG) * float(np.abs(answer).max()), terms.get(name, 0.0)
        )
        errors[name] = max(errors[name], rounding * size)
    return errors
