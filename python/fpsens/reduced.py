"""A problem as a plain function of its design, for scipy's optimisers."""

from __future__ import annotations

import warnings
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from . import derivatives
from ._arguments import as_design, as_switch, as_vector, as_weights
from .errors import ConvergenceError, InputError, SolverError
from .iteration.options import Keywords, Options
from .problem import Array, Problem
from .result import Restart, Result

# Line searches return to earlier points; each one kept holds a state and an adjoint.
_KEPT = 4


class ReducedFunction:
    """x -> weights . y at the steady state, with its derivatives, callable in any order.

    Results are cached. With ``warm_start``, each solve starts from the nearest design already
    solved, and stays on its branch where there are several.
    """

    def __init__(
        self,
        problem: Problem,
        weights: derivatives.Weights = None,
        *,
        warm_start: bool = False,
        **options: Unpack[Keywords],
    ) -> None:
        if Options.parse(options).checkpoint is not None:
            raise InputError("A checkpoint follows one design: give ReducedFunction none.")
        self.problem = problem
        self.weights = as_weights(problem, weights)
        #: Calls of the loop body and of its derivatives so far, failed runs included.
        self.sweeps = 0
        self._options: dict[str, Any] = {**options}
        self._warm = as_switch(warm_start, "warm_start")
        self._first_start = self._options.pop("start", None)
        self._results: OrderedDict[bytes, Result] = OrderedDict()

    def fun(self, x: ArrayLike) -> float:
        """The value."""
        design = as_design(self.problem, x)
        result = self._results.get(design.tobytes()) or self._keep(derivatives.value, design)
        return float(result.value)

    __call__ = fun

    def jac(self, x: ArrayLike) -> Array:
        """The gradient."""
        return self.result(x).gradient.copy()

    def hessp(self, x: ArrayLike, direction: ArrayLike) -> Array:
        """The Hessian times a direction."""
        dx = as_vector(direction, self.problem.design_names, "direction")
        start = self.result(x)
        return self._call(derivatives.hessian_vector, start, start.x, dx).hessian_vector

    def hess(self, x: ArrayLike) -> Array:
        """The Hessian."""
        start = self.result(x)
        return self._call(derivatives.hessian, start, start.x).hessian

    def result(self, x: ArrayLike) -> Result:
        """The whole result of `gradient` at x."""
        design = as_design(self.problem, x)
        known = self._results.get(design.tobytes())
        if known is None or known.gradient is None:
            return self._keep(derivatives.gradient, design)
        return known

    def _keep(self, function: Callable[..., Result], x: Array) -> Result:
        start = self._nearest(x)
        try:
            result = self._call(function, start, x)
        except (ConvergenceError, SolverError):
            if start is None:
                raise
            # What can be solved must not depend on the calls before it.
            result = self._call(function, None, x)
        Restart.hand_on(start, result)
        self._results[x.tobytes()] = result
        self._results.move_to_end(x.tobytes())
        while len(self._results) > _KEPT:
            self._results.popitem(last=False)
        return result

    def _nearest(self, x: Array) -> Result | None:
        return min(
            (
                result
                for result in self._results.values()
                if result.converged and (self._warm or np.array_equal(result.x, x))
            ),
            key=lambda result: float(np.abs(result.x - x).max()),
            default=self._first_start,
        )

    def _call(self, function: Callable[..., Result], start: Result | None, *at: Array) -> Result:
        try:
            result = function(self.problem, *at, self.weights, start=start, **self._options)
        except ConvergenceError as error:
            self.sweeps += error.result.sweeps if error.result else 0
            raise
        self.sweeps += result.sweeps
        if not result.converged:  # strict=False, and bare numbers cannot say so themselves
            warnings.warn(result.message, RuntimeWarning, stacklevel=2)
        return result
