"""The methods of `minimize`: their names, what each accepts, and their default limits."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._arguments import as_count, as_number
from ...errors import ConvergenceError, InputError
from ...problem import Array
from ..formulation.objective import Objective
from ..formulation.point import Point
from ..kkt.newton_step import newton_step
from ..search import Search
from . import scipy_methods
from .newton_cg import NewtonCG
from .one_shot import OneShot

_FROM_NEWTON_STEP = ("defect-correction", "gmres")
_OWN = ("newton-cg", "gauss-newton", "one-shot", *_FROM_NEWTON_STEP)
NAMES = (*_OWN, *scipy_methods.METHODS)

# The default tol and max_iter. One-shot takes many cheap steps. scipy's methods compare values,
# which fix a design less sharply than gradients do, and some have nothing else.
_NEWTON_LIMITS, _ONE_SHOT_LIMITS = (1e-8, 200), (1e-8, 1000)
_SCIPY_LIMITS, _DERIVATIVE_FREE_LIMITS = (1e-7, 1000), (1e-5, 5000)
# Cut shorter than this, a stationary iteration need not give a step that leads downhill.
_LOOSEST_KKT_TOL = 1e-2


class Choice:
    """A method with its options."""

    def __init__(
        self, method: Any, options: Any, splitting: dict[str, Any], constrained: bool
    ) -> None:
        default = "slsqp" if constrained else "newton-cg"
        self.name = default if method is None else str(method).lower()
        if self.name not in NAMES:
            raise InputError(f"There is no method {method!r:.60}. Choose from {', '.join(NAMES)}.")
        if not isinstance(options, Mapping | None):
            raise InputError(f"options must be a dictionary, not {options!r:.60}.")
        self._options, self._splitting = dict(options or {}), splitting
        self._scipy = scipy_methods.METHODS.get(self.name)
        self._gtol, self._maxiter = (self._options.pop(key, None) for key in ("gtol", "maxiter"))
        self.display = bool(self._options.pop("disp", False))

    def check(self, objective: Objective) -> None:
        """Refuse what the method would ignore."""
        name, scipy = self.name, self._scipy
        if self._options and not scipy:
            raise InputError(
                f"The method {name!r} takes the options maxiter, gtol and disp, not "
                f"{next(iter(self._options))!r:.40}."
            )
        if any(v is not None for v in self._splitting.values()) and name not in _FROM_NEWTON_STEP:
            raise InputError("modifier and block are for 'defect-correction' and 'gmres'.")
        if len(objective.low) and not (scipy.constraints if scipy else name == "one-shot"):
            raise InputError(
                f"The method {name!r} takes no constraints. Use 'SLSQP', 'one-shot' or "
                "'trust-constr'."
            )
        if (
            scipy
            and not scipy.bounds
            and np.isfinite(objective.box)[:, objective.metric.free].any()
        ):
            raise InputError(f"The method {name!r} takes no bounds. Use 'newton-cg' or 'L-BFGS-B'.")
        if name in _FROM_NEWTON_STEP and not objective.metric.free.all():
            raise InputError(
                f"The method {name!r} moves every design variable. With fixed variables or "
                "conditions, use 'newton-cg'."
            )

    def limits(self, tol: Any, atol: Any, max_iter: Any) -> tuple[float, float, int]:
        """``tol``, ``atol`` and ``max_iter``, checked and with their defaults."""
        atol = self._gtol if atol is None else atol
        max_iter = self._maxiter if max_iter is None else max_iter
        if not self._scipy:
            usual = _ONE_SHOT_LIMITS if self.name == "one-shot" else _NEWTON_LIMITS
        else:
            usual = _SCIPY_LIMITS if self._scipy.derivatives else _DERIVATIVE_FREE_LIMITS
        if tol is None:
            tol = 0.0 if atol else usual[0]
        return (
            as_number(tol, "tol", least=0),
            as_number(0.0 if atol is None else atol, "atol", least=0),
            as_count(usual[1] if max_iter is None else max_iter, "max_iter"),
        )

    def minimize(self, search: Search) -> None:
        """Go on until the search is done, or raise `Stop`."""
        if self.name == "one-shot":
            OneShot(search).minimize()
        elif self._scipy:
            scipy_methods.minimize_with_scipy(search, self.name, self._options)
        elif self.name in _FROM_NEWTON_STEP:
            NewtonCG(search, steps=_KKTSteps(search, self.name, self._splitting)).minimize()
        else:
            NewtonCG(search, gauss_newton=self.name == "gauss-newton").minimize()


class _KKTSteps:
    """Steps from `newton_step`, until it diverges once."""

    def __init__(self, search: Search, method: str, splitting: dict[str, Any]) -> None:
        self._search, self._method, self._splitting = search, method, splitting
        self._diverged = False

    def __call__(self, point: Point, forcing: float) -> Array | None:
        if self._diverged:
            return None
        case = self._search.objective.cases[0]
        try:
            return newton_step(
                case.problem,
                point.x,
                case.weights[0],
                method=self._method,
                **self._splitting,
                tol=min(forcing, _LOOSEST_KKT_TOL),
                start=point.solutions[0].result,
            ).step
        except ConvergenceError as error:
            self._diverged = True
            self._search.notes.append(f"Conjugate gradients took over from {self._method}: {error}")
            return None
