"""The problem interface: a solver ``z <- z - P F(z, x)`` with responses ``y = f(z, x)``.

Every vector is a 1-D array of doubles. Methods leave their arguments unchanged, return new
arrays, and do not depend on earlier calls. With ``L = <wbar, F> + ybar . f``, the adjoint is the
gradient of L, and the second adjoint is the tangent of that gradient.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
_T = TypeVar("_T")


class Preconditioner:
    """A linear map P that is never differentiated. This base class is the identity."""

    #: False while P is still damped for start-up; the engine accelerates only after that.
    settled: bool = True

    def apply(self, w: Array) -> Array:
        """P w."""
        return w.copy()

    def apply_transpose(self, zbar: Array) -> Array:
        """P^T zbar."""
        return zbar.copy()

    def damping(self, z: Array, step: Array) -> float:
        """The part of the update ``z - step``, in (0, 1], that leaves the state valid."""
        return 1.0


class Linearization:
    """F_z at a frozen state. Subclass it to keep what depends on that state alone."""

    def __init__(self, problem: Problem, z: Array, x: Array) -> None:
        self.problem, self.z, self.x = problem, z, x
        self._no_direction = np.zeros(len(x))
        self._no_weights = np.zeros(len(problem.response_names))

    def apply(self, dz: Array) -> Array:
        """F_z dz."""
        return self.problem.residual_tangent(self.z, self.x, dz, self._no_direction)

    def apply_transpose(self, wbar: Array) -> Array:
        """F_z^T wbar."""
        return self.problem.state_adjoint(self.z, self.x, wbar, self._no_weights)


class BatchedLinearization(Linearization, ABC):
    """One whose products are made elsewhere, so that many in one call cost less. Not public."""

    @abstractmethod
    def multiply(self, v: Array, transposed: bool, roots: Sequence[float] = ()) -> Array:
        """The product with v, or p(F_z) v where ``1 - t p(t)`` has two or more ``roots``.

        That takes one product fewer than there are roots.
        """

    @abstractmethod
    def work(self) -> int:
        """The numbers that the last product with the transpose needed from its forward sweep."""

    def apply(self, dz: Array) -> Array:
        return self.multiply(dz, False)

    def apply_transpose(self, wbar: Array) -> Array:
        return self.multiply(wbar, True)


class Problem(ABC):
    """What the engine needs of a solver. The abstract methods suffice; the rest have defaults."""

    #: The default design.
    x0: Array
    design_names: Sequence[str]
    response_names: Sequence[str]
    #: True promises that the solution is isolated, that acceleration need not fear another, and
    #: that no slow mode hides from the residual. Runs then save the sweeps that test this.
    well_posed: bool = False
    #: Updates of the state without a halving of its residual, after which a run ends if
    #: `cause_of_stall` names a cause.
    stall_limit: float = math.inf

    @abstractmethod
    def initial_state(self, x: Array) -> Array:
        """The state that a run starts from."""

    @abstractmethod
    def residual(self, z: Array, x: Array) -> Array:
        """w = F(z, x). For a step ``z <- G(z, x)`` this is ``z - G``."""

    @abstractmethod
    def response(self, z: Array, x: Array) -> Array:
        """y = f(z, x)."""

    @abstractmethod
    def residual_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        """dw = F_z dz + F_x dx."""

    @abstractmethod
    def response_tangent(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        """dy = f_z dz + f_x dx."""

    @abstractmethod
    def adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> tuple[Array, Array]:
        """(zbar, xbar) = (L_z, L_x)."""

    @abstractmethod
    def second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> tuple[Array, Array]:
        """(dzbar, dxbar): the tangent of `adjoint` along (dz, dx, dwbar)."""

    def preconditioner(
        self, z: Array, x: Array, w: Array, previous: Preconditioner | None
    ) -> Preconditioner:
        """P for an update from the state z, whose residual is w.

        ``previous`` is what this run got last time. Return it again while it is good enough,
        and keep any start-up schedule in it rather than in the problem.
        """
        return previous or Preconditioner()

    def validate(self, x: Array) -> None:  # noqa: B027
        """Raise `InputError` for a design that makes no sense. Its length is already checked."""

    def identity(self) -> str:
        """Text that differs between different problems, so that checkpoints are not mixed up."""
        return type(self).__qualname__

    def diagnose(self, z: Array, x: Array) -> dict[str, str]:
        """Checks of the problem's own, for `check`: name -> what is wrong, or "" for nothing."""
        return {}

    def notes_at(self, z: Array, x: Array, order: int) -> Sequence[str]:
        """What to know about derivatives up to this order at a solution, for `Result.notes`."""
        return ()

    def cause_of_stall(self, z: Array, x: Array) -> str:
        """Why the iteration may fail to settle from this state, and what to try; "" if unknown."""
        return ""

    # Derivatives of a first state that depends on x. They matter where the iteration keeps
    # something of it, such as a total or a boundary value. Override all three, or none.

    def initial_state_tangent(self, x: Array, dx: Array) -> Array:
        """The tangent of `initial_state` along dx."""
        return np.zeros(len(self.initial_state(x)))

    def initial_state_adjoint(self, x: Array, zbar: Array) -> Array:
        """The gradient of ``<zbar, initial_state(x)>``."""
        return np.zeros(len(x))

    def initial_state_second_adjoint(self, x: Array, zbar: Array, dx: Array) -> Array:
        """The tangent of `initial_state_adjoint` along dx, with zbar held."""
        return np.zeros(len(x))

    # Inner products. Every reduction over a state in the engine goes through the first two, and
    # adjoints and P^T are transposes with respect to them.

    def state_inner(self, a: Array, b: Array) -> float:
        """<a, b>. A state that is split over processes sums their parts here."""
        return float(np.einsum("i,i", a, b))

    def state_inners(self, rows: Array, b: Array) -> Array:
        """<row, b> for every row. Override it to make one exchange of many."""
        return np.array([self.state_inner(row, b) for row in rows])

    def design_inner(self, a: Array, b: Array) -> float:
        """a . M b: how optimisers measure steps. Override it together with `design_riesz`."""
        return float(a @ b)

    def design_riesz(self, gradient: Array) -> Array:
        """M^-1 gradient: the steepest ascent in the design inner product."""
        return gradient.copy()

    # Short cuts for the loop, which never needs derivatives with respect to x.

    def state_adjoint(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        """zbar of `adjoint` alone."""
        return self.adjoint(z, x, wbar, ybar)[0]

    def state_second_adjoint(
        self, z: Array, x: Array, wbar: Array, ybar: Array, dz: Array, dx: Array, dwbar: Array
    ) -> Array:
        """dzbar of `second_adjoint` alone."""
        return self.second_adjoint(z, x, wbar, ybar, dz, dx, dwbar)[0]

    def residual_tangents(self, z: Array, x: Array, dz: Array, dx: Array) -> Array:
        """`residual_tangent` for each row of dz and dx: the place for a vector mode."""
        return np.array([self.residual_tangent(z, x, *pair) for pair in zip(dz, dx, strict=True)])

    def state_adjoints(self, z: Array, x: Array, wbar: Array, ybar: Array) -> Array:
        """`state_adjoint` for each row of wbar and ybar: the place for a vector mode."""
        return np.array([self.state_adjoint(z, x, *pair) for pair in zip(wbar, ybar, strict=True)])

    def linearize(self, z: Array, x: Array) -> Linearization:
        """F_z for many products at one state. The engine does not change z afterwards."""
        return Linearization(self, z, x)


class Part(Problem, ABC):
    """One rank's share of a `Distributed` problem. Not public."""

    rank: int

    @abstractmethod
    def ask(self, question: str, content: Any = None) -> Any:
        """All ranks ask the user's process, and get one answer."""

    @abstractmethod
    def state_gram(self, a: Array, b: Array) -> Array:
        """<a[i], b[j]> for all i and j, in one exchange."""


class Distributed(Problem, ABC):
    """A problem whose state lies in parts on other processes. Not public."""

    #: Of the parts, in the order in which they make up a state.
    lengths: Sequence[int]

    @abstractmethod
    def on_parts(
        self,
        function: Callable[..., _T],
        shares: Sequence[Sequence[Any]],
        answers: Mapping[str, Callable[[list[Any]], Any]] | None = None,
    ) -> list[_T]:
        """``function(*share)`` on each rank. Within a share, this problem becomes its `Part`.

        ``answers`` are for `Part.ask`, by question. Each gets what all ranks have sent.
        """

    def split(self, vectors: Array) -> list[Array]:
        return np.split(vectors, np.cumsum(self.lengths)[:-1], axis=-1)
