"""What a run is asked to compute, and under which names it is returned."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..problem import Array

#: The answers that the engine knows, with their axes: q weights, p directions, m responses,
#: n design variables.
AXES = {
    "y": "m",
    "value": "q",
    "corrected": "q",
    "gradient": "qn",
    "tangent": "pm",
    "corrected_tangent": "qp",
    "hessian_vector": "qpn",
    "curvature": "qpp",
}


class Field(NamedTuple):
    """A field of the result: one of the engine's answers in the shape that the caller expects."""

    answer: str
    shape: tuple[int, ...]
    transposed: bool = False


@dataclass(frozen=True)
class Request:
    """Rows of directions and of weights at one design, and the fields wanted of them."""

    x: Array
    directions: Array
    weights: Array
    fields: Mapping[str, Field]
    #: An optimiser's trial, which a verified run will confirm: it takes the kind of its solution
    #: from its start, and is spared the tests at the solution.
    trial: bool = False

    @property
    def answers(self) -> set[str]:
        return {field.answer for field in self.fields.values()}

    @property
    def needs_second_adjoint(self) -> bool:
        return bool(self.answers & {"corrected_tangent", "hessian_vector"})

    @property
    def needs_adjoint(self) -> bool:
        return bool(self.answers - {"y", "value", "tangent"})

    @property
    def needs_derivatives(self) -> bool:
        return bool(self.answers - {"y", "value"})

    @property
    def second_order(self) -> bool:
        return self.needs_second_adjoint or "curvature" in self.answers

    def present(self, answers: Mapping[str, Array], errors: Mapping[str, float]) -> dict[str, Any]:
        """The fields of a `Result`, ``error`` among them."""
        shown: dict[str, Any] = {"error": {}}
        for name, field in self.fields.items():
            if field.answer not in answers:
                continue
            array = answers[field.answer]
            array = (array.T if field.transposed else array).reshape(field.shape).copy()
            if name in ("hessian", "tensor"):
                mirrored = array.swapaxes(-1, -2)
                largest = float(np.abs(array).max())
                shown["asymmetry"] = float(np.abs(array - mirrored).max()) / (largest or 1.0)
                array = (array + mirrored) / 2
            shown[name] = array if field.shape else float(array)
            shown["error"][name] = float(errors.get(field.answer, np.inf))
        return shown

    def name_of(self, answer: str) -> str:
        """What the caller calls one of the engine's answers."""
        return next(name for name, field in self.fields.items() if field.answer == answer)
