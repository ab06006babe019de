"""Bratu's Jacobi step in JAX, with implicit differentiation by optimistix and by jaxopt."""

from __future__ import annotations

import warnings
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import lineax
import numpy as np
import optimistix
from jax import Array
from jax.scipy.sparse.linalg import bicgstab, cg, gmres

from .bratu import ACCURACY, SIGMA, WALL, Answer

with warnings.catch_warnings(action="ignore"):  # it announces that it is no longer maintained
    import jaxopt
    from jaxopt.linear_solve import solve_bicgstab

#: (first state, u, tolerance of the state, tolerance of the adjoint) -> the converged state.
Solver = Callable[[Array, Array, Array, Array], Array]

_TOLERANCES = 10.0 ** -np.arange(2, 13.1, 0.5)
_TIGHT = 1e-12
_MOST_STEPS = 5000


class Peer(NamedTuple):
    family: str
    settings: str
    solver: Solver

    @property
    def name(self) -> str:
        return f"{self.family} ({self.settings})"


def step(y: Array, u: Array) -> Array:
    n = len(u)
    walled = jnp.vstack([np.sin(2 * np.pi * np.arange(n) / n), y, u])
    around = jnp.roll(y, 1, axis=1) + jnp.roll(y, -1, axis=1) + walled[:-2] + walled[2:]
    return (around + jnp.exp(y) / n**2) / 4


def misfit(y: Array, u: Array) -> Array:
    n = len(u)
    angle = 2 * np.pi * np.arange(n) / n
    miss = n * (y[0] - np.sin(angle)) - 4 - np.cos(angle)
    return jnp.mean(miss**2 + SIGMA * (u**2 + (n * (jnp.roll(u, -1) - u)) ** 2))


def peers(quick: bool) -> Iterator[Peer]:
    """The settings that are tried."""
    methods = {"GMRES": partial(gmres, restart=30), "BiCGStab": bicgstab, "CG": cg}
    for (name, method), forcing in product(methods.items(), (1e-2,) if quick else (1e-2, 1e-3)):
        solver = partial(_newton, method, forcing)
        yield Peer(f"optimistix, Newton-{name}", f"forcing {forcing:g}", solver)
    for depth in (10,) if quick else (5, 10, 20):
        yield Peer(
            "jaxopt, Anderson", f"depth {depth}, BiCGStab adjoint", partial(_anderson, depth)
        )


class _Krylov(lineax.AbstractLinearSolver):
    """JAX's own methods, which stop on the residual's norm. lineax's judge every entry."""

    method: Any
    tol: Any

    def init(self, operator: Any, options: Any) -> Any:
        return lineax.linearise(operator)

    def compute(self, state: Any, vector: Array, options: Any) -> Any:
        found, _ = self.method(state.mv, vector, tol=self.tol, maxiter=_MOST_STEPS)
        return found, lineax.RESULTS.successful, {}

    def transpose(self, state: Any, options: Any) -> Any:
        return state.transpose(), options

    def conj(self, state: Any, options: Any) -> Any:
        return state, options

    def assume_full_rank(self) -> bool:
        return True


def _newton(method: Any, forcing: float, *arguments: Array) -> Array:
    first, u, state_tol, adjoint_tol = arguments
    return optimistix.root_find(
        lambda y, u: y - step(y, u),
        optimistix.Newton(state_tol, state_tol, linear_solver=_Krylov(method, forcing)),
        first,
        u,
        max_steps=20,
        adjoint=optimistix.ImplicitAdjoint(_Krylov(method, adjoint_tol)),
        throw=False,
    ).value


def _anderson(depth: int, *arguments: Array) -> Array:
    first, u, state_tol, adjoint_tol = arguments
    solver = jaxopt.AndersonAcceleration(
        step,
        history_size=depth,
        ridge=1e-30,
        tol=state_tol,
        maxiter=4 * _MOST_STEPS,
        implicit_diff_solve=partial(solve_bicgstab, tol=adjoint_tol, maxiter=_MOST_STEPS),
    )
    return solver.run(first, u).params


def calibrated(peer: Peer, exact: Answer) -> Callable[[], tuple[Array, Array]] | None:
    """Value and gradient, compiled, at the loosest tolerances that reach the accuracy, if any."""
    n = len(exact.gradient)
    u, first = jnp.full(n, WALL), jnp.zeros((n - 1, n))

    @jax.jit
    @jax.value_and_grad
    def compiled(u: Array, *tolerances: Array) -> Array:
        return misfit(peer.solver(first, u, *tolerances), u)

    def run(*tolerances: float) -> tuple[Array, Array]:
        return jax.block_until_ready(compiled(u, *tolerances))

    def enough(*tolerances: float) -> bool:
        return exact.error(*run(*tolerances)) <= ACCURACY

    state = _loosest(lambda tol: enough(tol, _TIGHT))
    if state is None:
        return None
    return partial(run, state, _loosest(partial(enough, state)) or _TIGHT)


def _loosest(is_enough: Callable[[float], bool]) -> float | None:
    """By bisection, since one trial of a slow peer takes many seconds."""
    at = bisect_left(_TOLERANCES, True, key=is_enough)
    return _TOLERANCES[at] if at < len(_TOLERANCES) else None
