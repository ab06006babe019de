"""Drive scipy's optimisers, which know nothing of failing solvers or of the objective's scales."""

from __future__ import annotations

import math
import warnings
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from ...problem import Array
from ..formulation.metric import Mask
from ..formulation.point import Point
from ..search import Search, Status, Stop, stalled


class Method(NamedTuple):
    """What one of scipy's methods takes, and the options that leave the stopping to us."""

    derivatives: tuple[str, ...]
    bounds: bool
    constraints: bool
    options: Mapping[str, Any]


# The tolerances are as tight as each method bears, and its limits out of reach.
_MANY = 10**8
METHODS = {
    "l-bfgs-b": Method(
        ("jac",), True, False, {"ftol": 0, "gtol": 0, "maxfun": _MANY, "maxcor": 30}
    ),
    "slsqp": Method(("jac",), True, True, {"ftol": 1e-22}),
    "trust-constr": Method(
        ("jac", "hessp"), True, True, {"gtol": 0, "xtol": 1e-13, "barrier_tol": 1e-13}
    ),
    "tnc": Method(
        ("jac",), True, False, {"ftol": 0, "gtol": 0, "xtol": 0, "maxfun": _MANY, "accuracy": 1e-5}
    ),
    "bfgs": Method(("jac",), False, False, {"gtol": 0}),
    "cg": Method(("jac",), False, False, {"gtol": 0}),
    "trust-ncg": Method(("jac", "hessp"), False, False, {"gtol": 1e-15}),
    "trust-krylov": Method(("jac", "hessp"), False, False, {"gtol": 1e-15}),
    "trust-exact": Method(("jac", "hess"), False, False, {"gtol": 1e-15}),
    "dogleg": Method(("jac", "hess"), False, False, {"gtol": 1e-15}),
    "nelder-mead": Method((), True, False, {"xatol": 1e-12, "fatol": 1e-14, "adaptive": True}),
    "powell": Method((), True, False, {"xtol": 1e-6, "ftol": 1e-15}),
    "cobyla": Method((), True, True, {"tol": 1e-11}),
    "cobyqa": Method((), True, True, {"final_tr_radius": 1e-11, "maxfev": 100_000}),
}
# Options that mean the same however the objective is scaled.
_SCALE_FREE = {"maxcor", "maxls", "maxfun", "maxfev", "maxCGit", "adaptive", "c1", "c2", "verbose"}
# Fresh starts of a method, and the cut of its first step after one that got nowhere.
_RESTARTS, _AFTER_NO_STEP = 20, 0.1
# Iterations in a row without a step. A trust region shrinks to rounding in far fewer, but
# trust-constr can then go on for ever.
_MOST_REJECTED = 200
# Line searches return to their last few designs. Each one kept holds a state and its adjoints.
_KEPT = 4
# The relative error of scaling a design there and back.
_SCALING_ERROR = 1e-15
# scipy takes Hessian products for exact.
_PRODUCT_ACCURACY = 1e-6
_INDEFINITE = "'dogleg' needs a positive definite Hessian, and has met another. Use 'newton-cg'."


class _Interrupt(Exception):
    """Leaves scipy: not all of its methods heed StopIteration."""


class _Evaluation(NamedTuple):
    """What scipy is told of a design. There is no point where the solver failed."""

    values: Array
    gradients: Array
    point: Point | None
    #: To add to the values where scipy strays outside the bounds; the solver does not follow it.
    beyond: Array | float = 0.0


def minimize_with_scipy(search: Search, name: str, options: Mapping[str, Any]) -> None:
    """Start the method afresh while that helps: a failed trial can spoil its memory."""
    length = search.scales.first_step
    slope = length / search.scales.inverse_curvature
    for _ in range(_RESTARTS):
        if search.done:
            return
        before, attempt = search.point, _Attempt(search, name, options, length, slope)
        attempt.minimize()
        stuck = search.point is before
        # The user's own tolerances and limits are meant to end the run.
        if not attempt.failures and (stuck or set(options) - {"maxcor", "maxls"}):
            break
        moved = search.objective.metric.norm(search.point.x - search.earlier.x)
        length = min(_AFTER_NO_STEP * length if stuck else moved, attempt.radius)
        slope = search.residuals.optimality or slope
    if not search.done:
        raise stalled()


class _Attempt:
    """The free variables, scaled so that scipy's first step, of length one, is a good one."""

    def __init__(
        self, search: Search, name: str, options: Mapping[str, Any], length: float, slope: float
    ) -> None:
        self.search, self.objective = search, search.objective
        self.name, self.options = name, options
        self.free, first = search.objective.metric.free, search.point
        self.origin, self.unit = np.where(self.free, 0.0, first.x), 1.0
        self.factors, self.failures, self._rejected = np.ones(len(first.values)), 0, 0
        values = first.values.copy()
        if set(options) <= _SCALE_FREE:
            # Euclidean lengths for those in the design inner product.
            ratio = search.objective.metric.norm(np.ones(len(first.x))) / np.sqrt(self.free.sum())
            self.origin, self.unit, values[0] = first.x, length / ratio, 0.0
            slopes = np.linalg.norm(first.gradients[:, self.free], axis=1)
            slopes[0] = slope * ratio
            self.factors = 1 / (self.unit * np.where(slopes > 0, slopes, 1.0))
        self.base = self.best = _Evaluation(values, first.gradients, first)
        self._worst = values[0]
        # Longer steps are turned down unsolved, since a failure takes long.
        self.radius = math.inf
        self._known = OrderedDict({self._variables(first.x).tobytes(): self.base})

    def minimize(self) -> None:
        from scipy.optimize import Bounds, OptimizeWarning, minimize

        method, start = METHODS[self.name], self._variables(self.search.point.x)
        given: dict[str, Any] = {name: getattr(self, f"_{name}") for name in method.derivatives}
        low, high = map(self._variables, self.objective.box)
        if np.isfinite([low, high]).any():
            given["bounds"] = Bounds(low, high)
        options = {**method.options, **({} if self.name == "tnc" else {"maxiter": _MANY})}
        if self.name == "nelder-mead":
            inwards = np.where(start + 1 <= high, 1.0, np.maximum(low - start, -1.0))
            inwards = np.where(inwards == 0, high - start, inwards)
            options["initial_simplex"] = np.vstack([start, start + np.diag(inwards)])
        try:
            with warnings.catch_warnings():
                # They are about the tolerances that we switched off, or about linear functions.
                warnings.filterwarnings("ignore", module=r"scipy\.")
                warnings.filterwarnings("error", "Unknown solver options")
                outcome = minimize(
                    self._fun,
                    start,
                    method=self.name,
                    constraints=self._constraints(),
                    callback=None if self.name == "slsqp" else self._step,
                    options=options | dict(self.options),
                    **given,
                )
            if self.name == "dogleg" and "linalg" in outcome.message:
                raise Stop(Status.STALLED, _INDEFINITE)
            # A line search that ends at the solver's edge gives up the ground it has gained.
            self._take(self._at(outcome.x) if len(self.objective.low) else self.best)
        except _Interrupt:
            pass
        except OptimizeWarning as warning:
            raise InputError(f"{warning}. See scipy's page on {self.name}.") from None

    def _variables(self, x: Array) -> Array:
        return (x - self.origin)[self.free] / self.unit

    def _direction(self, u: Array) -> Array:
        direction = np.zeros(len(self.origin))
        direction[self.free] = self.unit * u
        return direction

    def _at(self, u: Array) -> _Evaluation:
        key = np.asarray(u, dtype=float).tobytes()
        if key not in self._known:
            if not np.isfinite(u).all():
                raise _Interrupt
            self._known[key] = self._evaluate(self.origin + self._direction(u))
            if len(self._known) > _KEPT:
                self._known.popitem(last=False)
        self._known.move_to_end(key)
        return self._known[key]

    def _evaluate(self, wanted: Array) -> _Evaluation:
        here, x = self.search.point, np.clip(wanted, *self.objective.box)
        for bound in self.objective.box:  # undo the rounding of the scaling
            error = _SCALING_ERROR * (np.abs(x) + np.abs(self.origin))
            x = np.where(np.abs(x - bound) <= error, bound, x)
        if (length := self.objective.metric.norm(x - here.x)) > self.radius:
            return self._penalty(wanted - here.x)
        was_blocked = self.search.blocked
        if (point := self.search.trial(x) if length else here) is None:
            # A method without derivatives looks all around, and only some directions fail.
            self.radius = length / 2 if METHODS[self.name].derivatives else math.inf
            if self.search.blocked and not was_blocked and METHODS[self.name].derivatives:
                self.failures += 1
                raise _Interrupt
            return self._penalty(wanted - here.x)
        values = np.append(self.base.values[0] + here.rise_to(point), point.values[1:])
        shown = _Evaluation(values, point.gradients, point, point.gradients @ (wanted - x))
        self._worst = max(self._worst, values[0])
        self.best = min(self.best, shown, key=lambda shown: shown.values[0])
        return shown

    def _penalty(self, step: Array) -> _Evaluation:
        """A parabola with its minimum at a quarter of the step. Infinity derails line searches."""
        self.failures += 1
        values, gradients = self.base.values.copy(), self.base.gradients.copy()
        slope = abs(float(gradients[0] @ step)) + self.search.point.noise
        values[0] = slope + (values[0] if METHODS[self.name].derivatives else self._worst)
        gradients[0] += 4 * slope * step / (step @ step)
        return _Evaluation(values, gradients, None)

    def _step(self, u: Array, *state: Any) -> None:
        # Without derivatives or constraints, a method's present design is the best that it saw.
        direct = not METHODS[self.name].derivatives and not len(self.objective.low)
        self._take(self.best if direct else self._at(u))

    def _take(self, shown: _Evaluation) -> None:
        if shown.point is None:
            raise _Interrupt
        if shown.point is not self.search.point:
            self.base, self.radius = shown, 2 * self.radius
            self._rejected = 0
            self.search.accept(shown.point)
        elif METHODS[self.name].derivatives:
            self._rejected += 1
        if self.search.done or self._rejected > _MOST_REJECTED:
            raise _Interrupt

    def _fun(self, u: Array) -> float:
        return float(self._values(u)[0])

    def _values(self, u: Array) -> Array:
        shown = self._at(u)
        return self.factors * (shown.values + shown.beyond)

    def _jacobian(self, u: Array) -> Array:
        scaled = self.unit * self.factors[:, None] * self._at(u).gradients[:, self.free]
        return np.ascontiguousarray(scaled)  # SLSQP reads a gradient without regard to strides

    def _jac(self, u: Array) -> Array:
        # SLSQP reports a step before its line search, but asks for a gradient only after it.
        if self.name == "slsqp":
            self._step(u)
        return self._jacobian(u)[0]

    def _hessp(self, u: Array, direction: Array) -> Array:
        point = self._at(u).point or self.search.point
        product = self.objective.hessian(point)(self._direction(direction), _PRODUCT_ACCURACY)
        return self.unit * self.factors[0] * product[self.free]

    def _hess(self, u: Array) -> Array:
        columns = np.array([self._hessp(u, row) for row in np.eye(len(u))])
        return (columns + columns.T) / 2

    def _constraints(self) -> list[Any]:
        from scipy.optimize import NonlinearConstraint

        low, high = self.factors[1:] * self.objective.low, self.factors[1:] * self.objective.high
        limited = np.isfinite(low) | np.isfinite(high)

        def constraint(rows: Mask) -> Any:
            return NonlinearConstraint(
                lambda u: self._values(u)[1:][rows],
                low[rows],
                high[rows],
                jac=lambda u: self._jacobian(u)[1:][rows],
            )

        return [constraint(rows) for rows in (low == high, (low < high) & limited) if rows.any()]
