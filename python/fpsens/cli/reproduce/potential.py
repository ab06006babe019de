"""Tables 5.1 to 5.5 of Arian, Battermann and Sachs.

The printed rates are those of a problem that departs from the paper's text in two ways. Each table
shows that variant too, so that the explanation of its differences is itself a live run.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ...optimize.kkt.newton_step import newton_step
from ...optimize.kkt.system import NewtonStep
from ...problem import Array
from ...problems import Potential
from . import published
from .exhibit import Exhibit, Panel, Table

_RULE = (
    "Iterations are counted by the paper's rule: until the root mean square of the KKT residual is "
    "below 1e-5. The paper does not give its target for phi_x; ours is 4 x (1 - x), so counts may "
    "differ by a few, most of all with P1, whose slow waves are the short ones, and on fine grids."
)
_NO_IDENTITY = "For P1, the variant has the block L_uu P1 where the text has L_uu (I + P1)."
_SHORT_WAVES = (
    "That gives the printed rates where one wave sets them: at Mach 0.9, and at n = 4. Elsewhere "
    "many short waves are nearly as slow, and the rate seen depends on their share in the target. "
    "On the finest grid ours holds so little of them that a run may end before they take over."
)
_SHIFTED = (
    "The variant takes phi_x in the mixed term one cell to the right, with phi = 0 past the "
    "corner. That error is of order h and gives the printed rates. It also breaks the wall's "
    "mirror symmetry, so GMRES without a modifier meets all n waves, where ours meets n/2."
)
_UNTRACED = (
    "With P1 a difference of order h^2 remains, up to 11% at n = 4, whose cause we have not found."
)
_ELIMINATED = (
    "Our GMRES eliminates the steps of the state and the adjoint. The paper's spends two more "
    "iterations on them: add 2 to our counts before comparing."
)


class ShiftedPotential(Potential):
    """`Potential` whose mixed term takes phi_x from the next cell."""

    def __init__(self, n: int, mach: float, eta2: float) -> None:
        super().__init__(n, mach)
        # The term is x . (coupling @ phi on the wall).
        self._coupling = eta2 * (np.eye(n, n + 1, 2) - np.eye(n, n + 1, 1))

    def response(self, z: Array, x: Array) -> Array:
        return super().response(z, x) + x @ self._speed(z)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return super().response_tangent(z, x, dz, dx) + dx @ self._speed(z) + x @ self._speed(dz)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self._add(*super().adjoint(z, x, wbar, ybar), ybar * z, ybar * x)

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self.adjoint(z, x, wbar, ybar)[0]

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        rest = super().second_adjoint(z, x, wbar, ybar, dz, dx, dwbar)
        return self._add(*rest, ybar * dz, ybar * dx)

    def _speed(self, z: Array) -> Array:
        return self._coupling @ z[: self.n + 1]

    def _add(self, zbar: Array, xbar: Array, z: Array, x: Array) -> tuple[Array, Array]:
        zbar[: self.n + 1] += x @ self._coupling
        return zbar, xbar + self._speed(z)


def step(method: str, n: int, mach: float, eta2: int, kind: int, variant: bool) -> NewtonStep:
    """One entry's run. The weight n drops the objective's factor h, as the paper's system does."""
    problem = ShiftedPotential(n, mach, eta2) if variant and eta2 else Potential(n, mach, 1, eta2)
    splitting: dict[str, Any] = {}
    if kind:
        splitting["block" if variant and kind == 1 else "modifier"] = problem.modifier(kind)
    # The target holds little of the shortest waves, and a rate shows only once they are all that
    # is left.
    tol = 1e-10 if method == "defect-correction" and not eta2 else 1e-8
    return newton_step(problem, problem.x0, [n], method, tol=tol, **splitting)


def count(found: NewtonStep) -> int | None:
    """Iterations by the paper's stopping rule."""
    small = np.flatnonzero(found.history["residual"] < 1e-5)
    return int(small[0]) if small.size else None


def gmres_table(number: str, eta2: int) -> Exhibit:
    runs = _runs("gmres", eta2, (0, 1, 2))
    columns, rows = ["mach", "n"], []
    for kind in range(3):
        columns += [f"P{kind}", f"P{kind} variant", f"P{kind} paper"]
    for (i, j), by_kind in runs.items():
        rows.append(_case(i, j))
        for kind, (ours, variant) in by_kind.items():
            printed = published.GMRES_ITERATIONS[eta2, kind][i][j]
            rows[-1] += [count(ours), variant and count(variant), printed]
    return Exhibit(
        f"Preconditioned GMRES, eta2 = {eta2}",
        f"Arian, Battermann and Sachs, Table {number}; P0 is no modifier",
        [Table("Iterations", columns, rows)],
        [_RULE, _ELIMINATED, _NO_IDENTITY, *([_SHIFTED] if eta2 else [])],
        _histories(runs),
    )


def correction_table(number: str, eta2: int) -> Exhibit:
    runs, tables = _runs("defect-correction", eta2, (1, 2)), []
    columns = ["mach", "n", "iterations", "variant's", "paper's"]
    columns += ["rate", "variant's rate", "paper's rate"]
    for kind in 1, 2:
        rows = []
        for (i, j), by_kind in runs.items():
            ours, variant = by_kind[kind]
            row = [*_case(i, j), count(ours), variant and count(variant)]
            row += [published.CORRECTION_ITERATIONS[eta2, kind][i][j], ours.rate]
            rows.append(
                [*row, variant and variant.rate, published.CORRECTION_RATES[eta2, kind][i][j]]
            )
        tables.append(Table(f"P{kind}", columns, rows))
    return Exhibit(
        f"Defect correction with one inner iteration, eta2 = {eta2}",
        f"Arian, Battermann and Sachs, Table {number}",
        tables,
        [_RULE, _NO_IDENTITY, *([_SHIFTED, _UNTRACED] if eta2 else [_SHORT_WAVES])],
        _histories(runs),
    )


def prediction_table() -> Exhibit:
    rows = []
    curves: dict[str, tuple[Any, Any]] = {}

    def predicted(mach: float, eta2: int, kind: int) -> float:
        # The paper takes the limit of a fine grid.
        return Potential(4096, mach, 1, eta2).predicted_rate(kind)

    for (eta2, kind), printed in published.PREDICTED_RATES.items():
        for mach, theirs in zip(published.MACH_NUMBERS, printed, strict=True):
            rows.append([f"P{kind}", eta2, mach, round(predicted(mach, eta2, kind), 4), theirs])
        label, machs = f"P{kind}, eta2 = {eta2}", np.linspace(0, 0.95, 20)
        curves[label] = machs, np.array([predicted(mach, eta2, kind) for mach in machs])
        curves[f"{label}, published"] = published.MACH_NUMBERS, printed
    return Exhibit(
        "Rates of defect correction by local-mode analysis",
        "Arian, Battermann and Sachs, Table 5.5",
        [Table("Predicted rates", ["modifier", "eta2", "mach", "rate", "paper's rate"], rows)],
        [
            "The analysis takes the wall to lie under a half-plane. The rates of Tables 5.3 and "
            "5.4 are higher where the longest wave sets them, since it feels the top boundary: "
            "always with P2, and most at Mach 0.9, where waves decay slowest."
        ],
        [Panel("Predicted rates", "rate", curves, "Mach number", ("linear", "linear"))],
    )


_Runs = dict[tuple[int, int], dict[int, tuple[NewtonStep, NewtonStep | None]]]


def _runs(method: str, eta2: int, kinds: tuple[int, ...]) -> _Runs:
    """By row and modifier: our run, and the variant's where that is another."""
    runs: _Runs = {}
    for i, j in np.ndindex(len(published.MACH_NUMBERS), len(published.SIZES)):
        mach, n = _case(i, j)
        runs[i, j] = {
            kind: (
                step(method, n, mach, eta2, kind, variant=False),
                step(method, n, mach, eta2, kind, variant=True) if eta2 or kind == 1 else None,
            )
            for kind in kinds
        }
    return runs


def _case(i: int, j: int) -> list[Any]:
    return [published.MACH_NUMBERS[i], published.SIZES[j]]


def _histories(runs: _Runs) -> list[Panel]:
    """The paper's Figures 5.1 and 5.2: the two finest grids at Mach 0.5."""
    panels, row = [], published.MACH_NUMBERS.index(0.5)
    for j, n in list(enumerate(published.SIZES))[-2:]:
        curves = {}
        for kind, (ours, _) in runs[row, j].items():
            residuals = ours.history["residual"]
            curves[f"P{kind}"] = np.arange(len(residuals)), residuals
        panels.append(Panel(f"Mach 0.5, n = {n}", "KKT residual", curves))
    return panels
