"""What a picture or a file is of: checks of the arguments, and names for their parts."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..errors import InputError
from ..problems import Airfoil
from ..result import Restart, Result

#: The conservation laws that the four components of an airfoil's adjoint weight.
EQUATIONS = ("mass", "x-momentum", "y-momentum", "energy")


def as_result(result: Any) -> Result:
    if not isinstance(result, Result):
        raise InputError(f"Expected what fpsens.solve or gradient returns, not {result!r:.60}.")
    return result


def as_airfoil(problem: Any) -> Airfoil:
    if not isinstance(problem, Airfoil):
        raise InputError(
            f"Fields and surface data need the Airfoil that gave the result, not {problem!r:.60}. "
            f"The result comes first, then the problem."
        )
    return problem


def value_names(result: Result) -> list[str]:
    """For each set of weights, the response that it picks, or else a plain name."""
    weights = np.atleast_2d(Restart.of(result).vectors.get("weights", np.zeros((1, 1))))
    names = []
    for k, row in enumerate(weights, 1):
        picks_one = np.count_nonzero(row) == 1 and row.sum() == 1
        plain = "value" if len(weights) == 1 else f"value {k}"
        name = result.response_names[int(row.argmax())] if picks_one else plain
        names.append(plain if name in names else name)
    return names
