"""What a result says about how its run ended."""

from __future__ import annotations

import math

import numpy as np

from ..result import Result
from .accuracy.estimates import Estimate
from .accuracy.floor import is_like_zero
from .convergence import Exhausted
from .findings import Findings
from .history import History
from .options import Options
from .request import Request

# Another run meets other rounding and noise, so the tolerance advised has this much room.
_ROOM = 5.0
# A rate that prints as 1.
_NO_PROGRESS = 1 - 5e-7
# No tol above this is worth advising.
_LOOSEST = 0.5


def limit_reached(limit: Exhausted, history: History, cause: str) -> str:
    name, rate = history.current.replace("_", " "), history.rate(history.current)
    remedy = "Raise max_iter or tol, or go on with start= this result."
    if rate >= _NO_PROGRESS:
        remedy = (
            "Its residual was not falling, so more iterations may not help: look at this result's "
            "history, or try a design nearer to one that converges."
        )
    news = f"{limit} before the {name} iteration had converged (rate {rate:.6g} per step)."
    return f"{news} {cause or remedy}"


def below_floor(request: Request, estimate: Estimate, options: Options) -> str:
    excess = estimate.excess(options)
    worst = max(excess, key=excess.__getitem__)
    return (
        "The tolerance is below the rounding floor, or below what noise or kinks in the step "
        f"allow: {request.name_of(worst)} is known to {estimate.errors[worst]:.1e}, and its "
        f"largest entry is {np.abs(estimate.answers[worst]).max():.1e}. "
        f"{reachable(estimate, options)}"
    ).strip()


def reachable(estimate: Estimate, options: Options) -> str:
    """The tolerances that this estimate meets with room to spare; "" if there are none."""
    missed = estimate.excess(options)
    errors = {name: _ROOM * estimate.errors[name] for name in missed}
    if not (errors and max(errors.values()) < math.inf):
        return ""
    tol = max(error / np.abs(estimate.answers[name]).max() for name, error in errors.items())
    atol = f"atol={_rounded_up(max(errors.values()))}"
    if tol <= _LOOSEST:
        return f"Ask for tol={_rounded_up(tol)} or {atol}, or more."
    return f"No digit of the answer is sure. If all you need is a bound, ask for {atol}."


def _rounded_up(value: float) -> str:
    unit = 10.0 ** math.floor(math.log10(value))
    return f"{math.ceil(value / unit) * unit:.0e}"


def notes_on(
    result: Result, request: Request, estimate: Estimate, options: Options, findings: Findings
) -> tuple[str, ...]:
    notes = []
    for name in sorted(estimate.waived):
        answer, error = estimate.answers[name], estimate.errors[name]
        if error > options.allowed(answer):
            zero = is_like_zero(answer, error)
            notes.append(
                f"{request.name_of(name)} "
                f"{'is zero up to cancellation' if zero else 'changes sign next to this design'}, "
                "so it was taken to the rounding floor instead of to tol."
            )
    if result.plain_converges is False:
        notes.append(
            f"The plain iteration would not have converged to this solution: it is repelling, "
            f"with a rate of {result.rate:.6g} per step. Acceleration found it."
        )
    if findings.follows_path and result.converged:
        notes.append(
            "The solution is not known to be isolated, and a response may depend on the path to "
            "it. So the plain iteration was followed from the first state."
        )
    elif findings.path_cut_short and result.converged:
        notes.append(
            "A response reads entries of the state that the step does not read. They were taken "
            "for constants, but only the start of the plain iteration was seen. If it gathers a "
            "peak or a dose in them later, use accelerate='derivatives', without start."
        )
    return tuple(dict.fromkeys([*notes, *findings.notes]))
