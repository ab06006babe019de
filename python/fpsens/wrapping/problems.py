"""The kind of problem for each kind of build, in the user's process or on a rank."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from ..problem import Problem
from .plan import Planned
from .process.launch import Launch
from .process.solver import Compiled
from .ranks.part import RankPart, WholePart
from .ranks.problem import OnRanks, WholeOnRanks
from .ranks.team import Team
from .whole.problem import WholeProgram
from .wrapped import Wrapped


def problem_of(
    built: Compiled | Planned,
    launch: Launch,
    designs: Sequence[str] | None = None,
    responses: Sequence[str] | None = None,
) -> Problem:
    group = launch.group
    if isinstance(group, Team):
        make: Any = partial(problem_of, built, launch, designs, responses)
        if isinstance(built, Compiled):
            return OnRanks(group, make)
        problem = WholeOnRanks(group, make)
        problem.loop, problem.notes = built.plan.place, tuple(built.plan.notes)
        return problem
    if isinstance(built, Compiled):
        adapted = Wrapped(built, launch, designs, responses)
        return RankPart(adapted, group) if group.has_ranks else adapted
    whole = WholeProgram(built, launch, designs, responses)
    return WholePart(whole, group) if group.has_ranks else whole
