"""One round of improvement for every recurrence, and the answers after it."""

from __future__ import annotations

import numpy as np

from ...problem import Array
from ..acceleration.newton import Newton
from ..answers import answers
from ..convergence import Failure, advice
from ..recurrences import Iterate
from .estimates import Sample

# A state's step is not worth taking if noise is more than this part of it.
_MOSTLY_NOISE = 0.2


def one_round(newton: Newton, reduction: float, thorough: bool = False) -> None:
    """Only a ``thorough`` round goes on with a state whose steps are all rounding."""
    floor = newton.findings.noise * newton.scales("state")[0] / newton.sizes("state")[0]
    if thorough or floor < _MOSTLY_NOISE:
        newton.improve_state(reduction if thorough else max(reduction, floor))
    for name in list(newton.iterate)[1:]:
        newton.improve_linear(name, reduction)


def sample(newton: Newton) -> Sample:
    iterate = newton.iterate
    found = finite_answers(iterate)
    newton.history.record(iterate)
    sizes, scales = (
        [measure(name) for name in iterate] for measure in (newton.sizes, newton.scales)
    )
    return Sample.of(iterate, found, sizes, scales)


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
