"""What a build has found out about a whole program. It is stored with the program, as JSON."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field, replace
from typing import Any


@dataclass(frozen=True)
class Leaf:
    """A variable or a component whose entries can be put and got."""

    description: str
    is_real: bool
    #: As in `compiler.whole.phases.division.Leaf`.
    is_fresh: bool
    is_result: bool
    is_carried: bool
    #: Whether only the derivatives' own copy of the program has it.
    is_own: bool


@dataclass(frozen=True)
class Name:
    """One of the user's variables. Several may lie in one leaf, if that is part of COMMON."""

    name: str
    leaf: int
    offset: int = 0
    #: None if it is all of the leaf.
    shape: list[int] | None = None


@dataclass(frozen=True)
class Schedule:
    """Which entries are the state, and how passes make steps."""

    #: The entries of each leaf.
    sizes: list[int]
    #: Runs of entries, as a `Selection` has them.
    state: list[list[int]]
    #: Entries that a pass reads and could change, but that every step finds as they are here.
    held: list[list[int]]
    #: Zeros beside the state that only the ending reads, and that no pass may write.
    padding: list[list[int]]
    #: Counters and the like, and the values at which they are held.
    clocks: list[list[int]]
    readings: list[float]
    #: The passes that belong to the first state, and those of one step.
    opening: int
    period: int
    #: Switches, their last values, and the pass by which the trial run had thrown them all.
    latches: list[list[int]]
    latched: list[float]
    latched_by: int
    #: Whether the passes come to repeat themselves, whatever the clocks say.
    repeats: bool
    #: What sets the clocks far ahead.
    leap: list[float]
    #: Whether a pass that the trial run did not reach is another.
    may_switch: bool
    #: For each oversized leaf by its number, the runs of its entries that are in use.
    in_use: dict[str, list[list[int]]]


@dataclass(frozen=True)
class Share:
    """The fields of a plan that differ from rank to rank."""

    schedule: Schedule
    late: dict[str, list[float]]


@dataclass(frozen=True)
class Plan:
    #: FILE:LINE of the loop; its number among the hooks, and the entry that counts.
    place: str
    loop: int
    entry: int
    #: Of the trial run.
    passes: int
    x0: list[float]
    y0: list[float]
    #: Where each entry of x goes in: a site, the ordinal of an event there, and the entry.
    tags: list[list[int]]
    design_names: list[str]
    response_names: list[str]
    #: The tapes on which a whole run reports the responses.
    response_tapes: list[int]
    #: Those on which the set-up records what it reads from files.
    inputs: list[int]
    #: Where each STOP of the program stands, by its tape.
    stops: dict[str, str]
    #: Whether a test of convergence ends the loop, and not a count or a time.
    is_tested: bool = False
    leaves: list[Leaf] = field(default_factory=list)
    design_leaf: int = 0
    response_leaves: list[int] = field(default_factory=list)
    names: list[Name] = field(default_factory=list)
    #: The responses of the program as its user builds it, without promotion; none if
    #: that does not run to its end.
    own_responses: list[float] = field(default_factory=list)
    #: What it reads after its loop, by tape.
    late: dict[str, list[float]] = field(default_factory=dict)
    schedule: Schedule | None = None
    #: A digest of all that its set-up reads.
    reading: str = ""
    #: What a careful user should know, from the comparison with the program's own run.
    notes: list[str] = field(default_factory=list)
    #: Of an MPI program, those of the ranks after the first.
    shares: list[Share] = field(default_factory=list)

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_stored(cls, stored: dict[str, Any]) -> Plan:
        """Raises KeyError or TypeError for anything else than what `stored` gave."""
        nested: dict[str, Any] = {
            "leaves": [Leaf(**leaf) for leaf in stored["leaves"]],
            "names": [Name(**name) for name in stored["names"]],
            "schedule": stored["schedule"] and Schedule(**stored["schedule"]),
            "shares": [
                Share(Schedule(**share["schedule"]), share["late"])
                for share in stored.get("shares", ())
            ],
        }
        return cls(**(stored | nested))


@dataclass(frozen=True)
class Planned:
    """All that the build of a whole program makes."""

    program: bytes
    plan: Plan

    def on_rank(self, rank: int) -> Planned:
        own = vars(self.plan.shares[rank - 1]) if rank and self.plan.shares else {}
        return replace(self, plan=replace(self.plan, shares=[], **own))
