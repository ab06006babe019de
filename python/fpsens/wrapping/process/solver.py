"""A compiled solver, and the calls that can be made to a running one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...problem import Array
from .launch import Launch
from .worker import Operation, Watch, Worker

# Rows of a worker's arrays, and distances from the operation that gives the value.
_VALUE, _TANGENT, _ADJOINT, _SECOND = range(4)


@dataclass(frozen=True)
class Compiled:
    """All that a build makes."""

    program: bytes
    #: "step" or "residual".
    form: str
    has_preconditioner: bool
    #: The user's lasting variables, as `Worker.storage` numbers them.
    variables: tuple[str, ...]
    #: Lasting variables that the worker cannot list.
    unlisted: tuple[str, ...] = ()
    #: Whether it can freeze a state for products, which a program of format 1 cannot.
    can_freeze: bool = False


class Solver:
    """A worker after fps_init. Its calls speak of F, whichever form the adapter has."""

    def __init__(self, compiled: Compiled, launch: Launch, watches: Sequence[Watch] = ()) -> None:
        self._compiled, self._in_place = compiled, compiled.form == "step"
        self.worker = worker = Worker(compiled.program, launch, compiled.form)
        if watches:
            worker.watch(watches)
        worker.run(Operation.INIT)
        self.z0, self.x0 = worker.z[_VALUE].copy(), worker.x[_VALUE].copy()
        self.x0 = worker.group.first(self.x0)
        self._out = worker.z if self._in_place else worker.w
        self._warm = False
        #: Where the last call was, if that was one of fps_residual.
        self._prepared: tuple[bytes, bytes] | None = None
        #: The very state that the worker has a copy of, for products.
        self._frozen: Array | None = None

    def _run(self, operation: int, z: Array, x: Array) -> None:
        worker, self._prepared = self.worker, None
        worker.z[_VALUE], worker.x[_VALUE] = z, x
        worker.run(operation)

    def _warm_up(self, z: Array, x: Array) -> None:
        """The derivatives rely on what the first call of each routine allocates or tabulates."""
        if not self._warm:
            self.precondition(z, x, self.residual(z, x))
            self.response(z, x)
            self._run(Operation.WARM_UP, z, x)
            self._warm = True

    def residual(self, z: Array, x: Array) -> Array:
        if not self._in_place:
            self._out[_VALUE] = 0
        self._run(Operation.SOLVER, z, x)
        if self._compiled.has_preconditioner:
            self._prepared = z.tobytes(), x.tobytes()
        return z - self._out[_VALUE] if self._in_place else self._out[_VALUE].copy()

    def response(self, z: Array, x: Array) -> Array:
        self.worker.y[_VALUE] = 0
        self._run(Operation.RESPONSE, z, x)
        return self.worker.y[_VALUE].copy()

    def _tangent(self, first: int, out: Array, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        self._warm_up(z, x)
        if out is not self.worker.z:
            out[:_ADJOINT] = 0
        self.worker.z[_TANGENT], self.worker.x[_TANGENT] = dz, dx
        self._run(first + _TANGENT, z, x)
        return out[_TANGENT]

    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        out = self._tangent(Operation.SOLVER, self._out, z, x, dz, dx)
        return dz - out if self._in_place else out.copy()

    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        return self._tangent(Operation.RESPONSE, self.worker.y, z, x, dz, dx).copy()

    def _backward(
        self, first: int, out: Array, z: Array, x: Array, weights: Array, tangents: Sequence[Array]
    ) -> tuple[Array, Array]:
        """With ``tangents`` of z, x and the weights, the second adjoint."""
        worker, row = self.worker, _SECOND if tangents else _ADJOINT
        self._warm_up(z, x)
        if out is not worker.z:
            out[: row + 1], worker.z[_ADJOINT : row + 1] = 0, 0
        worker.x[_ADJOINT:], out[_ADJOINT] = 0, weights
        if tangents:
            worker.z[_TANGENT], worker.x[_TANGENT], out[_SECOND] = tangents
        self._run(first + row, z, x)
        return worker.z[row], worker.x[row]

    def adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, *tangents: Array
    ) -> tuple[Array, Array]:
        """(zbar, xbar), or with the tangents (dz, dx, dwbar) their tangents."""
        of_z, of_x = self._backward(Operation.SOLVER, self._out, z, x, wbar, tangents)
        if self._in_place:
            zbar, xbar = (tangents[2] if tangents else wbar) - of_z, 0.0 - of_x
        else:
            zbar, xbar = of_z.copy(), of_x.copy()
        if ybar.any():
            tangents = tangents and (*tangents[:2], 0 * ybar)
            # Of an MPI program, the responses are those of the first rank.
            own = ybar * (self.worker.group.rank == 0)
            of_z, of_x = self._backward(Operation.RESPONSE, self.worker.y, z, x, own, tangents)
            zbar += of_z
            xbar += of_x
        return zbar, xbar

    def multiply(
        self, z: Array, x: Array, v: Array, transposed: bool, roots: Sequence[float]
    ) -> Array:
        """As `BatchedLinearization.multiply`."""
        worker = self.worker
        if self._frozen is not z:
            self._warm_up(z, x)
            worker.z[_VALUE], worker.x[_VALUE] = z, x
            worker.run(Operation.FREEZE, self._in_place)
            self._frozen = z
        worker.z[_SECOND], self._prepared = v, None
        row, data = _ADJOINT if transposed else _TANGENT, np.array(roots, float).tobytes()
        worker.run(Operation.MULTIPLY, row, len(roots), data)
        return worker.z[_SECOND].copy()

    def precondition(self, z: Array, x: Array, w: Array) -> Array:
        if not self._compiled.has_preconditioner:
            return w.copy()
        return self._preconditioned(Operation.PRECONDITION, _VALUE, z, x, w)

    def precondition_transpose(self, z: Array, x: Array, zbar: Array) -> Array:
        self._warm_up(z, x)
        return self._preconditioned(Operation.TRANSPOSE, _ADJOINT, z, x, zbar)

    def _preconditioned(self, operation: int, row: int, z: Array, x: Array, w: Array) -> Array:
        # P is not differentiated, so it may use what fps_residual leaves, such as a diagonal.
        if self.worker.group.any(self._prepared != (z.tobytes(), x.tobytes())):
            self.residual(z, x)
        self.worker.w[_VALUE], self.worker.w[row] = 0, w
        self._run(operation, z, x)
        return self.worker.w[row].copy()
