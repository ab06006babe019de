"""Which variables the threads of a loop share, and whether it can have threads at all.

The user's directive promises that passes write different elements of shared arrays. The rest is
worked out here, since lowering has made variables of its own, and has made others static.
"""

from __future__ import annotations

from dataclasses import dataclass

from ...analyse.dependence import flows, reached_from
from ...analyse.effects import Effects, values_read
from ...analyse.liveness import Liveness
from ...read.text import Private
from ...read.types import INTEGER
from ...tree.expressions import Function, Variable
from ...tree.statements import (
    Allocate,
    Block,
    Do,
    ExternalCall,
    Jump,
    Label,
    Return,
    Routine,
    Statement,
    While,
    reached,
    walk,
)
from .accesses import Access, accesses

OPERATORS = ("+", "-", "*", "max", "min", ".and.", ".or.")


@dataclass(frozen=True)
class Place:
    loop: Do
    #: From the routine's body inwards: each block, and its statement that holds the loop.
    blocks: list[Block]
    holders: list[Statement]


@dataclass(frozen=True)
class Sharing:
    loop: Do
    private: list[Variable]
    #: With their operators.
    reductions: dict[Variable, str]
    #: All others, as one pass reaches them.
    shared: list[Access]
    #: What any pass may write.
    written: set[Variable]

    def clauses(self) -> str:
        """For the user's own statement. A BLOCK inside the loop has its variables anew anyway."""
        symbols = (variable.symbol for variable in self.private if variable.symbol)
        line = self.loop.origin.line
        names = {
            s.name for s in symbols if s.scope.unit.kind != "block" or s.statement.line <= line
        }
        listed = [
            f"reduction({op}:{v.symbol.name})" for v, op in self.reductions.items() if v.symbol
        ]
        return " ".join([*(f"private({name})" for name in sorted(names)), *listed])


def analysed(place: Place, effects: Effects) -> Sharing | None:
    loop = place.loop
    whole = Routine("", None, body=[loop])  # type: ignore[arg-type]
    routines = reached([whole])
    if loop.counter.type != INTEGER or not _is_self_contained(loop, routines):
        return None
    found = list(dict.fromkeys(accesses(loop.body, effects)))
    written = {loop.counter.root, *(access.path[0] for access in found if access.writes)}
    own = [variable for variable in whole.variables() if variable in written]
    reductions = {v: clause for v in own if (clause := _clause(v)) in OPERATORS}
    private = [v for v in own if v not in reductions and v.home == "local" and _is_scratch(v)]
    liveness = Liveness(effects)
    carried = {path[0] for path in liveness.of_block(loop.body).needs} - {loop.counter.root}
    if (carried | _read_later(place, liveness)) & set(private) or loop.counter.root not in private:
        return None
    if any(v.is_array or v.type.base == "complex" or v.home != "local" for v in reductions):
        return None
    shared = [access for access in found if access.path[0] not in (*private, *reductions)]
    moving = _moving_with(loop, routines)
    # Scratch that is static, or that the number of the thread picks out, lies still.
    if any(a.writes and (a.path[0].home == "own" or not a.deciding & moving) for a in shared):
        return None
    return Sharing(loop, private, reductions, shared, written)


def _is_self_contained(loop: Do, routines: list[Routine]) -> bool:
    """No way out, no storage to find, and no routine whose statements are not known."""
    inside = list(walk([loop]))
    labels = {s.number for s in inside if isinstance(s, Label)}
    if any(
        isinstance(s, Return) or (isinstance(s, Jump) and s.label not in labels) for s in inside
    ):
        return False
    statements = [statement for routine in routines for statement in walk(routine.body)]
    nodes = (node for s in statements for expression in s.expressions for node in expression.walk())
    return not (
        any(routine.recursive for routine in routines)
        or any(isinstance(statement, Allocate | ExternalCall) for statement in statements)
        or any(isinstance(node, Function) and node.source == "external" for node in nodes)
    )


def _clause(variable: Variable) -> str:
    declared = variable.symbol and variable.symbol.statement
    return declared.clause if isinstance(declared, Private) else ""


def _is_scratch(variable: Variable) -> bool:
    is_ours = not variable.symbol
    return is_ours or bool(_clause(variable)) or not (variable.is_array or variable.type.record)


def _read_later(place: Place, liveness: Liveness) -> set[Variable]:
    """What may be read after the loop before it is written again."""
    targets = {s.label for s in walk(place.blocks[0]) if isinstance(s, Jump)}
    rests = []
    for block, holder in zip(place.blocks, place.holders, strict=True):
        labels = (at for at, s in enumerate(block) if isinstance(s, Label) and s.number in targets)
        rests += [block[at + 1 :] for at in (block.index(holder), *labels)]
        if holder is not place.loop and isinstance(holder, Do | While):
            rests.append([holder])
    return {path[0] for rest in rests for path in liveness.of_block(rest).needs}


def _moving_with(loop: Do, routines: list[Routine]) -> set[Variable]:
    """The variables that are computed from the counter."""
    feeds = flows(routines)
    for inner in (s for routine in routines for s in walk(routine.body) if isinstance(s, Do)):
        for read in values_read([inner.first]):
            feeds[read.root].add(inner.counter.root)
    return reached_from([loop.counter.root], feeds)
