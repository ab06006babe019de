"""Optimisers: Newton-CG, one-shot and L-BFGS.

Conductivity is the default synthetic case from u = 0, taken to a gradient 1e-7 times the first.
A PDE solve is one of the state, a tangent or an adjoint, to whatever accuracy; a gradient counts
two and so does a Hessian product. The differenced Newton-CG is the same optimiser with each product
replaced by a difference of gradients, warm-started. Bratu has ``wall="top"`` and starts from
u = 2.2; its unit is the loop-body calls of one plain state solve there, to 1e-8. Every run includes
the verified gradient at its end.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any
from unittest.mock import patch

from figures import Figure, medians

import fpsens
from fpsens.optimize.formulation.objective import Objective, Product
from fpsens.optimize.formulation.point import Point
from fpsens.problem import Array
from fpsens.problems import Bratu, Conductivity

_TOL = 1e-7


def _by_differences(objective: Objective, point: Point, *_: Any, **__: Any) -> Product:
    def product(direction: Array, accuracy: float) -> Array:
        # The step and the gradient's tolerance are as large as that accuracy allows.
        step = 0.1 * accuracy / abs(direction).max()
        ahead = objective.evaluate(point.x + step * direction, point, max(accuracy**2, 1e-10), None)
        return (ahead.gradient - point.gradient) / step

    return product


def _differenced(problem: fpsens.Problem) -> Any:
    with patch.object(Objective, "hessian", _by_differences):
        return fpsens.minimize(problem, tol=_TOL)


def _timed(runs: dict[str, Callable[[], Any]], quick: bool) -> dict[str, tuple[Any, float]]:
    results: dict[str, Any] = {}

    def keep(name: str) -> None:
        results[name] = runs[name]()

    seconds = medians({name: partial(keep, name) for name in runs}, 1 if quick else 3)
    return {name: (results[name], seconds[name]) for name in runs}


def _outcome(result: Any) -> str:
    return "" if result.success else f", NOT converged (status {result.status})"


def _newton_counts(sizes: tuple[int, ...]) -> list[Figure]:
    results = [fpsens.minimize(Conductivity(n), tol=_TOL) for n in sizes]
    counts = [result.nit for result in results]
    measured = (
        f"{', '.join(map(str, counts))} steps, with "
        f"{', '.join(str(result.nhev) for result in results)} Hessian products"
    )
    work = f"Newton-CG on Conductivity, n = {', '.join(map(str, sizes))}"
    return [Figure(work, measured + max(map(_outcome, results)))]


def _inversion(n: int, quick: bool) -> list[Figure]:
    problem = Conductivity(n)
    methods = ("newton-cg", "gauss-newton", "one-shot", "L-BFGS-B")
    runs = {name: partial(fpsens.minimize, problem, method=name, tol=_TOL) for name in methods}
    runs["newton-cg with differenced gradients"] = partial(_differenced, problem)
    return [
        Figure(
            f"Conductivity, n = {n}: {name}",
            f"{seconds:.3g} s, {result.nit} steps, {2 * (result.nfev + result.nhev)} PDE solves, "
            f"{result.sweeps} sweeps{_outcome(result)}",
        )
        for name, (result, seconds) in _timed(runs, quick).items()
    ]


def _one_shot(sizes: tuple[int, ...], quick: bool) -> list[Figure]:
    figures, factors = [], []
    for n in sizes:
        problem = Bratu(n, wall="top")
        plain = fpsens.solve(problem, accelerate=False).sweeps
        methods = ("one-shot", "newton-cg", "L-BFGS-B")
        runs = {name: partial(fpsens.minimize, problem, method=name, tol=1e-8) for name in methods}
        for name, (result, seconds) in _timed(runs, quick).items():
            factor = result.sweeps / plain
            measured = f"{factor:.3f} plain solves ({result.sweeps} sweeps), {seconds:.3g} s"
            if name == "one-shot":
                factors.append(factor)
            figures.append(Figure(f"Bratu, n = {n}: {name}", measured + _outcome(result)))
    growth = factors[-1] / factors[0]
    work = f"One-shot's factor, n = {sizes[-1]} over n = {sizes[0]}"
    return [*figures, Figure(work, f"{growth:.2f}")]


def measure(quick: bool) -> list[Figure]:
    return [
        *_newton_counts((16, 32) if quick else (64, 128, 256, 512)),
        *_inversion(16 if quick else 128, quick),
        *_one_shot((8, 12) if quick else (12, 24, 48), quick),
    ]
