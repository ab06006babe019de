"""Bounds and constraints, from the forms that scipy's users write."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._arguments import as_weights, listed
from ...errors import InputError
from ...problem import Array, Problem
from ...reduced import ReducedFunction

# For central differences: near the cube root of the rounding unit, where the two errors balance.
_DIFFERENCE_STEP = 1e-6
_FORMS = (
    "Give {'lift': 0.3}, {'lift': (low, high)}, or scipy's dictionaries, LinearConstraint or "
    "NonlinearConstraint."
)


@dataclass(frozen=True)
class ResponseConstraint:
    """low <= weights . y <= high, with limits for each condition. NaN holds the first value."""

    weights: Array
    low: Array
    high: Array


class DesignConstraint:
    """low <= function(x) <= high, for a function of the user's that needs no state."""

    def __init__(
        self, function: Callable[[Array], Any], jacobian: Any, low: Any, high: Any, x: Array
    ) -> None:
        self._function, self._jacobian = function, jacobian
        self.low, self.high = limits(low, high, np.size(function(x.copy())), "A constraint")

    def values(self, x: Array) -> Array:
        return _numbers(self._function(x.copy()), self.low.shape, "value")

    def gradients(self, x: Array, box: tuple[Array, Array]) -> Array:
        if callable(self._jacobian):
            return _numbers(self._jacobian(x.copy()), (len(self.low), len(x)), "Jacobian")
        gradients = np.zeros((len(self.low), len(x)))
        for i in np.flatnonzero(box[0] < box[1]).tolist():
            step = np.eye(1, len(x), i)[0] * _DIFFERENCE_STEP * max(abs(x[i]), 1.0)
            ahead, behind = np.clip(x + step, *box), np.clip(x - step, *box)
            gradients[:, i] = (self.values(ahead) - self.values(behind)) / (ahead - behind)[i]
        return gradients


def _numbers(value: Any, shape: tuple[int, ...], part: str) -> Array:
    try:
        dense = value.toarray() if hasattr(value, "toarray") else value
        array = np.array(dense, dtype=float)
        if array.ndim == len(shape) == 2 and array.shape != shape and 1 not in shape:
            raise ValueError
        return array.reshape(shape)
    except (TypeError, ValueError):
        raise InputError(
            f"A constraint's {part} must be numbers of shape {shape}, not {value!r:.60}."
        ) from None


def limits(low: Any, high: Any, count: int, owner: str) -> tuple[Array, Array]:
    """Lower and upper limits as arrays of one length; None stands for no limit."""
    try:
        lower, upper = _side(low, -np.inf, count), _side(high, np.inf, count)
    except (TypeError, ValueError):
        raise InputError(
            f"{owner} needs one number or {count} for each of its lower and upper limits, not "
            f"{low!r:.40} and {high!r:.40}."
        ) from None
    wrong = np.flatnonzero(~(lower <= upper) | (lower == np.inf) | (upper == -np.inf))
    if len(wrong):
        raise InputError(
            f"{owner} allows no value between {lower[wrong[0]]} and {upper[wrong[0]]} (entry "
            f"{wrong[0]}). Give the lower limit first, and None for no limit."
        )
    return lower, upper


def _side(given: Any, default: float, count: int) -> Array:
    entries = np.array(given, dtype=object)
    filled = np.where(np.equal(entries, None), default, entries)  # type: ignore[call-overload]
    return np.broadcast_to(filled.astype(float), (count,)).copy()


def design_index(name: Any, names: Sequence[str]) -> int:
    """The place of a design variable that is given by its name or by its place."""
    if isinstance(name, str) and name in names:
        return list(names).index(name)
    if isinstance(name, int | np.integer) and not isinstance(name, bool) and 0 <= name < len(names):
        return int(name)
    raise InputError(f"There is no design variable {name!r:.60}. Choose from {listed(names)}.")


def parse_bounds(bounds: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """From `Bounds`, a pair for each variable, one pair for all, or pairs by name."""
    n = len(names)
    if bounds is None:
        return limits(None, None, n, "bounds")
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return limits(bounds.lb, bounds.ub, n, "bounds")
    if isinstance(bounds, Mapping):
        named = {design_index(name, names): pair for name, pair in bounds.items()}
        bounds = [named.get(i, (None, None)) for i in range(n)]
    pairs = list(bounds) if _is_list(bounds) else []
    if len(pairs) in (1, n) and all(_is_list(pair) and len(pair) == 2 for pair in pairs):
        return limits([pair[0] for pair in pairs], [pair[1] for pair in pairs], n, "bounds")
    if len(pairs) == 2 and (n == 2 or not all(_is_list(p) and len(p) == 2 for p in pairs)):
        return limits(pairs[0], pairs[1], n, "bounds")
    raise InputError(
        f"bounds must hold a pair (low, high) for each of the {n} design variables, or be one "
        f"pair, a dictionary of pairs by name or scipy's Bounds, not {bounds!r:.60}."
    )


def _is_list(value: Any) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)


def parse_constraints(
    constraints: Any, problem: Problem, x: Array, conditions: int
) -> tuple[list[ResponseConstraint], list[DesignConstraint]]:
    """Those on responses, which share the objective's state, and those on the design alone."""
    found: list[ResponseConstraint | DesignConstraint] = []
    for given in constraints if _is_list(constraints) else [constraints]:
        if given is None:
            continue
        for function, jacobian, low, high in _parts(given, len(x)):
            owner = getattr(function, "__self__", function)
            # A reduced function would solve for a state of its own beside the optimiser's.
            shared = isinstance(owner, ReducedFunction) and owner.problem is problem
            if shared and function in (owner, owner.fun):
                function = owner.weights
            if callable(function):
                found.append(DesignConstraint(function, jacobian, low, high, x))
            else:
                found.append(_on_response(problem, function, low, high, conditions))
    return (
        [item for item in found if isinstance(item, ResponseConstraint)],
        [item for item in found if isinstance(item, DesignConstraint)],
    )


def _on_response(
    problem: Problem, response: Any, low: Any, high: Any, conditions: int
) -> ResponseConstraint:
    weights = as_weights(problem, response)
    if isinstance(low, str) and low == "start":
        return ResponseConstraint(weights, *np.full((2, conditions), np.nan))
    owner = f"The constraint on {response!r:.40}"
    return ResponseConstraint(weights, *limits(low, high, conditions, owner))


def _parts(given: Any, n: int) -> list[tuple[Any, Any, Any, Any]]:
    """(function or response, Jacobian, low, high) for all that one constraint says."""
    from scipy.optimize import LinearConstraint, NonlinearConstraint

    if isinstance(given, NonlinearConstraint):
        return [(given.fun, given.jac, given.lb, given.ub)]
    if isinstance(given, LinearConstraint):
        matrix = _numbers(given.A, (given.A.shape[0], n), "matrix")
        return [(matrix.__matmul__, lambda x: matrix, given.lb, given.ub)]
    if not isinstance(given, Mapping):
        raise InputError(f"{given!r:.60} is not a constraint. {_FORMS}")
    if "fun" in given or "type" in given:
        return [_from_dictionary(given)]
    pairs = {name: tuple(v) if _is_list(v) else (v, v) for name, v in given.items()}
    if any(len(pair) != 2 for pair in pairs.values()):
        raise InputError(f"{given!r:.60} is not a constraint. {_FORMS}")
    return [(name, None, low, high) for name, (low, high) in pairs.items()]


def _from_dictionary(given: Mapping[str, Any]) -> tuple[Any, Any, Any, Any]:
    kind, function, jacobian = str(given.get("type")).lower(), given.get("fun"), given.get("jac")
    if (
        kind not in ("eq", "ineq")
        or function is None
        or set(given) - {"type", "fun", "jac", "args"}
    ):
        raise InputError(
            "A constraint's dictionary holds 'type' ('eq' or 'ineq'), 'fun', and perhaps 'jac' "
            f"and 'args', not {given!r:.80}."
        )
    arguments = given.get("args", ())

    def bound(f: Any) -> Any:
        return (lambda x: f(x, *arguments)) if callable(f) and len(arguments) else f

    return bound(function), bound(jacobian), 0.0, 0.0 if kind == "eq" else None
