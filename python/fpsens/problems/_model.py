"""What Bratu, Potential and Conductivity share: the way to their Fortran."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Sequence
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from .._native import kernels
from ..errors import InputError
from ..problem import Array, Problem

#: Cells along a side. The multigrid hierarchy of twice as many would outgrow 32-bit indices.
MOST_CELLS = 8192


class IndexedNames(Sequence[str]):
    """``u[0]``, ``u[1]``, ... or ``u[0,0]``, ``u[0,1]``, ..., each made when it is asked for."""

    def __init__(self, *shape: int) -> None:
        self._shape = shape
        self._places = range(int(np.prod(shape)))

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[place] for place in self._places[index]]
        indices = np.unravel_index(self._places[index], self._shape)
        return f"u[{','.join(map(str, indices))}]"

    def __iter__(self) -> Iterator[str]:
        return (f"u[{','.join(map(str, indices))}]" for indices in np.ndindex(self._shape))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, IndexedNames):
            return self._shape == other._shape
        return isinstance(other, list | tuple) and list(self) == list(other)

    def __hash__(self) -> int:
        return hash(self._shape)

    def __repr__(self) -> str:
        return f"<{len(self)} names, {self[0]} to {self[-1]}>"


class Model(Problem):
    """A problem on an n by n grid with one response, compiled behind fortran/model/driver.f90."""

    #: The name of the extension module.
    _kernel: ClassVar[str]

    response_names = ("objective",)
    well_posed = True

    def __init__(
        self, n: int, state_length: int, x0: Array, equation: Array, objective: Array
    ) -> None:
        """``equation`` and ``objective`` are the `given` of the Fortran residual and response."""
        self._n, self._state_length, self._design_length = n, state_length, x0.size
        self._equation, self._objective = equation, objective
        self.x0 = x0.ravel()
        self.design_names = IndexedNames(*x0.shape)

    @property
    def n(self) -> int:
        """The number of cells along a side."""
        return self._n

    def identity(self) -> str:
        digest = hashlib.sha256(self._equation.data)
        digest.update(self._objective.data)
        return f"{type(self).__qualname__}({self._n}) {digest.hexdigest()[:16]}"

    def initial_state(self, x: Array) -> Array:
        return np.zeros(self._state_length)

    def residual(self, z: Array, x: Array) -> Array:
        return self._fortran.residual(self._n, self._equation, *self._pair(z, x))

    def response(self, z: Array, x: Array) -> Array:
        return self._fortran.response(self._n, self._objective, *self._pair(z, x))

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        vectors = *self._pair(z, x), *self._pair(dz, dx)
        return self._fortran.residual_tangent(self._n, self._equation, *vectors)

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        vectors = *self._pair(z, x), *self._pair(dz, dx)
        return self._fortran.response_tangent(self._n, self._objective, *vectors)

    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        return self._fortran.adjoint(*self._lagrangian(z, x, wbar, ybar))

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        return self._fortran.state_adjoint(*self._lagrangian(z, x, wbar, ybar))

    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        along = *self._pair(dz, dx), sized(dwbar, self._state_length, "The second adjoint")
        return self._fortran.second_adjoint(*self._lagrangian(z, x, wbar, ybar), *along)

    @property
    def _fortran(self) -> ModuleType:
        return kernels(self._kernel)

    def _pair(self, z: Array, x: Array) -> tuple[Array, Array]:
        return sized(z, self._state_length, "A state"), self._design(x)

    def _design(self, x: Array) -> Array:
        return sized(x, self._design_length, "A design")

    def _lagrangian(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Any, ...]:
        seeds = sized(wbar, self._state_length, "The adjoint"), sized(ybar, 1, "The weights")
        return self._n, self._equation, self._objective, *self._pair(z, x), *seeds


def sized(value: Any, length: int, name: str) -> Array:
    """``value`` as doubles, copied only if need be. Fortran takes its length on trust.

    Unlike the checks of users' arguments this lets NaN through, for the engine to report.
    """
    try:
        vector = np.asarray(value).astype(np.float64, casting="same_kind", copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, not {value!r:.60}.") from None
    if vector.shape != (length,):
        raise InputError(
            f"{name} of this problem must have length {length}, but has shape {vector.shape}."
        )
    return vector
