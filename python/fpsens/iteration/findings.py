"""What a run learns about its solution, and the learning that makes it start again."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

from ..problem import Array
from ..result import Restart, Result
from .algebra.space import EPS


class Kind(StrEnum):
    """How the solution stands among the fixed points around it. Stored in results."""

    #: The run had no need to find out.
    UNKNOWN = ""
    #: No response changes along a neutral mode, if there is one.
    ISOLATED = "isolated"
    #: Totals that every step keeps pick this fixed point out of a family.
    CONSERVED = "conserved"
    #: Only the iteration's whole path does.
    PATH_DEPENDENT = "path-dependent"

    @classmethod
    def of(cls, result: Result) -> Kind:
        kind = Restart.of(result).kind
        return cls(kind) if kind in list(cls) else cls.UNKNOWN


@dataclass
class Findings:
    """Shared by an iterate and all its copies."""

    kind: Kind = Kind.UNKNOWN
    #: Whether an adjoint has been solved to the rounding floor, in search of neutral modes.
    searched: bool = False
    #: Whether some response may depend on the path, so that the state must take the plain steps.
    follows_path: bool = False
    #: Whether frozen entries that the step does not read have been looked for.
    collectors_seen: bool = False
    #: Whether there are some, and the plain steps that should clear them did not arrive.
    path_cut_short: bool = False
    #: The problem's first state at this design, once it has been asked for.
    first_state: Array | None = None
    #: The design of the warm start; None for a run from the problem's first state.
    start_design: Array | None = None
    #: 1 / (1 - rate) of the slowest mode that a probe has shown, driven or not.
    amplification: float = 1.0
    #: The relative size below which the state's steps do not shrink.
    noise: float = EPS
    #: Whether the adjoint changes by leaps with the state, which is therefore held at its floor.
    adjoint_jumps: bool = False
    #: For each entry of z and of F, the unit that norms are taken in; None for plain norms.
    units: tuple[Array, Array] | None = None
    notes: list[str] = field(default_factory=list)


class PathDependence(Exception):
    """The fixed point alone does not determine the answers: follow the plain iteration."""

    def __init__(self, of_values_only: bool = False) -> None:
        #: Whether no derivative that is asked for depends on the path.
        self.of_values_only = of_values_only


class WrongStart(Exception):
    """The run may have other totals or frozen entries than plain steps from the first state."""

    def __init__(self, state: Array | None) -> None:
        #: A start that has the right ones; None for the first state itself.
        self.state = state
