"""The ways in which a dummy gets its value. A procedure is lowered once for each set of them."""

from __future__ import annotations

from dataclasses import dataclass

from ..read.scopes import Symbol
from ..read.types import Type
from ..read.units import Unit
from ..tree.expressions import Variable


@dataclass(frozen=True)
class Procedure:
    """An actual argument that is a procedure; without a unit, an intrinsic or a library's."""

    name: str
    unit: Unit | None


@dataclass(frozen=True)
class Scalar:
    type: Type


@dataclass(frozen=True)
class OnEntry:
    """A variable that the callee uses in bounds, and changes. A copy is passed for the bounds."""

    name: str
    #: The way in which the variable itself is passed; None also if it is no argument.
    mode: Mode


@dataclass(frozen=True)
class Explicit:
    """An array with the bounds that it declares. A sized one comes with the room that it has."""

    type: Type
    sized: bool = False


@dataclass(frozen=True)
class Shaped:
    """An array that comes with its extents, and perhaps with its lower bounds."""

    type: Type
    rank: int
    with_lower: bool


@dataclass(frozen=True)
class Carrier:
    """A variable of the caller in which several arguments lie. It is passed once, with a dummy."""

    dummy: Symbol
    type: Type
    is_array: bool


@dataclass(frozen=True)
class Window:
    """An argument that lies in storage which the callee also knows under another name.

    Only its place is passed, so Tapenade never meets two names for one storage.
    """

    root: Variable | Carrier
    components: tuple[Variable, ...]
    rank: int
    with_lower: bool
    #: Whether it is all of the last of those variables.
    is_whole: bool
    #: Whether its dimensions are the first ones of that variable.
    is_aligned: bool


#: Nothing is passed for a procedure, or for None, which is an absent or unused argument.
Mode = Scalar | OnEntry | Explicit | Shaped | Window | Procedure | None
