"""A problem as an OpenMDAO component."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from typing import Any, Unpack

import numpy as np

from .. import derivatives
from .._arguments import listed
from .._extras import require
from ..errors import ConvergenceError, InputError, SolverError
from ..iteration.options import Keywords
from ..problem import Array, Problem
from ..result import Result
from ._solves import Solves

require("openmdao", "openmdao")

import openmdao.api as om  # noqa: E402

try:
    find_spec("mpi4py.MPI")
except ImportError:
    pass
except RuntimeError:
    # mpi4py is installed, but no MPI library is. OpenMDAO expects only an ImportError of it.
    os.environ.setdefault("OPENMDAO_USE_MPI", "false")

__all__ = ["ProblemComponent"]

#: For each OpenMDAO variable, the entries of x or y that it holds: names, positions or a slice.
Layout = Mapping[str, str | int | slice | Sequence[str | int]]

# OpenMDAO differences values over steps of 1e-6, which magnifies their error a million times.
_POLISH = 1e-13


class ProblemComponent(om.ExplicitComponent):
    """The responses at the steady state as outputs, with exact partials.

    By default each design variable is an input and each response an output, and names such as
    ``u[0], u[1]`` form one vector ``u``. ``inputs`` and ``outputs`` choose and regroup them;
    design variables that are left out keep their defaults. The options are `fpsens.gradient`'s.
    A design at which the solver fails raises ``AnalysisError``, from which drivers can back off.
    With ``warm_start``, each design starts from the last one's solution, and stays on its branch.
    """

    def __init__(
        self,
        problem: Problem,
        *,
        inputs: Layout | None = None,
        outputs: Layout | None = None,
        warm_start: bool = False,
        **options: Unpack[Keywords],
    ) -> None:
        super().__init__()
        self._solves = Solves(problem, options, warm_start)
        self._columns = _positions(inputs, problem.design_names, "inputs")
        self._rows = _positions(outputs, problem.response_names, "outputs")
        if both := sorted(self._columns.keys() & self._rows.keys()):
            raise InputError(
                f"{both[0]!r} would be both an input and an output. Rename one with inputs= or "
                "outputs=."
            )

    @property
    def result(self) -> Result | None:
        """The last converged run, with its state and its error estimates."""
        return self._solves.last

    def setup(self) -> None:
        for name, columns in self._columns.items():
            self.add_input(name, val=np.asarray(self._solves.problem.x0, dtype=float)[columns])
        for name, rows in self._rows.items():
            self.add_output(name, shape=len(rows))

    def setup_partials(self) -> None:
        self.declare_partials("*", "*")

    def compute(self, inputs: Any, outputs: Any) -> None:
        x = self._design(inputs)
        with self._as_analysis_error():
            y = self._polished(x.real)
            if x.imag.any():  # a complex step through the model is a tangent
                size = np.abs(x.imag).max()
                y = y + 1j * size * self._solves(derivatives.tangent, x.real, x.imag / size).tangent
        for name, rows in self._rows.items():
            outputs[name] = y[rows]

    def compute_partials(self, inputs: Any, partials: Any) -> None:
        with self._as_analysis_error():
            jacobian = self._wanted_jacobian(self._design(inputs).real)
        for output, rows in self._rows.items():
            for name, columns in self._columns.items():
                partials[output, name] = jacobian[np.ix_(rows, columns)]

    def _design(self, inputs: Any) -> np.ndarray:
        x = np.array(self._solves.problem.x0, dtype=complex)
        for name, columns in self._columns.items():
            x[columns] = inputs[name]
        return x

    def _polished(self, x: Array) -> Array:
        result = self._solves(derivatives.solve, x)
        if not self._solves.options.keys() & {"tol", "atol"}:
            with suppress(SolverError):
                finer = self._solves(derivatives.solve, x, tol=_POLISH, strict=False)
                result = min(result, finer, key=lambda run: run.error["y"])
        return result.y

    def _wanted_jacobian(self, x: Array) -> Array:
        """By a tangent for each input or an adjoint for each output, whichever are fewer."""
        m, n = len(self._solves.problem.response_names), len(x)
        rows = [i for group in self._rows.values() for i in group]
        columns = [j for group in self._columns.values() for j in group]
        jacobian = np.zeros((m, n))
        if len(columns) <= len(rows):
            found = self._solves(derivatives.tangent, x, _unit_rows(columns, n))
            jacobian[:, columns] = found.tangent.T
        else:
            jacobian[rows] = self._solves(derivatives.gradient, x, _unit_rows(rows, m)).gradient
        return jacobian

    @contextmanager
    def _as_analysis_error(self) -> Iterator[None]:
        try:
            yield
        except (ConvergenceError, SolverError, InputError) as error:
            raise om.AnalysisError(str(error)) from error


def _unit_rows(positions: list[int], length: int) -> Array:
    rows = np.zeros((len(positions), length))
    rows[range(len(positions)), positions] = 1
    return rows


def _positions(layout: Layout | None, names: Sequence[str], option: str) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    if layout is None:
        for i, name in enumerate(names):
            stem = re.sub(r"\s*[\[(][\d, ]+[\])]$", "", name)
            found.setdefault(re.sub(r"\W", "_", stem), []).append(i)
        return found
    if not isinstance(layout, Mapping) or not layout:
        raise InputError(f"{option} must be a dict such as {{'v': [{names[0]!r}]}}.")
    places = {name: i for i, name in enumerate(names)}
    for variable, entries in layout.items():
        if isinstance(entries, slice):
            entries = range(len(names))[entries]
        try:
            found[variable] = [
                places[entry] if isinstance(entry, str) else range(len(names))[entry]
                for entry in np.array(entries, dtype=object, ndmin=1)
            ]
        except (KeyError, IndexError, TypeError):
            found[variable] = []
        if not found[variable]:
            raise InputError(
                f"{option}[{variable!r}] must be a slice, or names or positions from "
                f"{listed(names)}, not {entries!r:.60}."
            )
    chosen = [i for group in found.values() for i in group]
    if len(set(chosen)) < len(chosen):
        raise InputError(f"{option} names an entry twice. Give each to one variable.")
    return found
