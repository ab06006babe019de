"""The checkpoint of `minimize`."""

from __future__ import annotations

import hashlib
import os
from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..files import storage
from ..iteration.algebra.forwarding import innermost
from ..iteration.checkpoint import out_of_date, require_writable, warn
from ..problem import Array, Problem
from .formulation.objective import Objective
from .formulation.solves import FAILURES
from .search import Search

_KIND = "optimisation checkpoint"
_KEYS = ("identity", "x", "best", "iterations", "counts", "history")


class OtherCheckpoint(InputError):
    """The file belongs to another task."""


def _digest(identity: str, numbers: bytes) -> str:
    return hashlib.sha256(identity.encode(errors="replace") + numbers).hexdigest()


def _former(problem: Problem, numbers: bytes) -> str:
    if not (former := getattr(problem, "_as_released", None)):
        return ""
    own = innermost(problem).identity()
    return _digest(problem.identity().replace(own, former.identity()), numbers)


class Checkpoint:
    """A file with the latest design and the way to it. It is small: it holds no state."""

    def __init__(self, path: str | os.PathLike[str], objective: Objective, x0: Array) -> None:
        self._path = path
        require_writable(path)
        parts = [x0, *objective.box, objective.low, objective.high]
        for case in objective.cases:
            parts += [case.weights, case.design(x0)]
        problem, numbers = objective.cases[0].problem, b"".join(part.tobytes() for part in parts)
        self._identity = _digest(problem.identity(), numbers)
        self._saved = storage.read(path, _KIND, _KEYS) if os.path.exists(path) else None
        #: Whether it is of a built-in problem that has been corrected since.
        self._is_former = bool(self._saved and self._saved["identity"] != self._identity)
        if self._saved and self._is_former and self._saved["identity"] != _former(problem, numbers):
            raise OtherCheckpoint(
                f"The checkpoint {path} belongs to another problem, first design, objective or "
                "set of limits, and was left as it is. Name another file, or delete this one to "
                "start afresh."
            )

    def resume(self, search: Search) -> None:
        """Move a search from its first point to where the file left off."""
        if not (saved := self._saved):
            self.write(search)
            return
        objective = search.objective
        sweeps, evaluations, products = saved["counts"]
        objective.cases[0].problem.sweeps += sweeps
        objective.evaluations += evaluations
        objective.products += products
        search.iterations = saved["iterations"]
        search.history = {name: list(column) for name, column in saved["history"].items()}
        if not self._is_former:  # its values are not this problem's
            search.records.append((saved["best"]["rank"], saved["best"]["x"]))
        accuracy = search.stopping.accuracy(0.0, search.point)
        # The latest design may be one that can be solved only from a state nearby.
        for x in (saved["x"], saved["best"]["x"]):
            with suppress(*FAILURES):
                search.move(objective.evaluate(x, None, *accuracy), search.point)
                return

    def write(self, search: Search) -> None:
        rank, best = search.records[-1]
        record = {
            "identity": self._identity,
            "x": search.point.x,
            "best": {"rank": [float(entry) for entry in rank], "x": best},
            "iterations": search.iterations,
            "counts": [
                search.objective.sweeps,
                search.objective.evaluations,
                search.objective.products,
            ],
            "history": {name: np.array(column) for name, column in search.history.items()},
        }
        try:
            storage.write(self._path, _KIND, record)
        except InputError as error:  # a full disk must not cost the search
            if (note := out_of_date(error)) not in search.notes:
                search.notes.append(note)
                warn(note)
