"""The MPI calls that may meet each other on different ranks. A slice keeps all of them or none.

A collective call meets only itself, unless a test of the rank decides whether it is reached.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from ...tree.messages import FROM_ANY, HANDLES, PAIRS, PREFIX
from ...tree.statements import Block, Call, If, Jump, MessageCall, Return, Routine, reached, walk
from .influence import computed_from
from .ledger import Ledger

#: The calls whose answers differ from rank to rank.
_OWN_ANSWERS = ("pmpi_comm_rank", "pmpi_cart_")


def answers_of_mpi(
    ledger: Ledger, head: Routine, names: tuple[str, ...] = ("pmpi_", PREFIX)
) -> int:
    """The leaves that MPI gives their values."""
    found = 0
    for statement in (s for routine in reached([head]) for s in walk(routine.body)):
        if isinstance(statement, MessageCall) and statement.name.startswith(names):
            found |= ledger.facts(statement).writes
    return found


def find_partners(ledger: Ledger, set_up: Routine, run: Routine) -> None:
    """Tell the ledger of each group."""
    by_rank = 0
    for head in (set_up, run):
        by_rank |= answers_of_mpi(ledger, head, _OWN_ANSWERS)
        by_rank = computed_from(ledger, head, by_rank) if by_rank else 0
        groups: dict[str, list[MessageCall]] = defaultdict(list)
        calls = list(_Walker(ledger, by_rank).calls(head, False))
        is_racing = any(call.family == FROM_ANY for call, _ in calls)
        for call, is_conditional in calls:
            if call.family in (PAIRS, FROM_ANY) or (is_racing and call.family != HANDLES):
                groups[PAIRS].append(call)
            elif call.family == HANDLES:
                # The set-up is seldom repeated, so what it makes need not be freed.
                groups[HANDLES] += [call] * (head is run)
            elif is_conditional:
                groups[call.family].append(call)
        for family, members in groups.items():
            ledger.join(members, is_kept=family == HANDLES)


class _Walker:
    def __init__(self, ledger: Ledger, by_rank: int) -> None:
        self._ledger, self._by_rank = ledger, by_rank
        self._seen: set[tuple[Routine, bool]] = set()

    def calls(self, routine: Routine, is_conditional: bool) -> Iterator[tuple[MessageCall, bool]]:
        """Those that have a family, each with whether only some ranks may come to it."""
        if (routine, is_conditional) not in self._seen:
            self._seen.add((routine, is_conditional))
            yield from self._block(routine.body, is_conditional)

    def _block(self, block: Block, is_conditional: bool) -> Iterator[tuple[MessageCall, bool]]:
        for statement in block:
            if isinstance(statement, MessageCall) and statement.family:
                yield statement, is_conditional
            elif isinstance(statement, Call):
                yield from self.calls(statement.routine, is_conditional)
            is_test = (
                isinstance(statement, If) and self._ledger.facts(statement).reads & self._by_rank
            )
            for inner in statement.blocks:
                yield from self._block(inner, is_conditional or bool(is_test))
                # Old code jumps over the other ranks' part.
                is_conditional |= bool(is_test) and any(isinstance(s, Jump | Return) for s in inner)
