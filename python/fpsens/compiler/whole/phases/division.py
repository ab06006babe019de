"""The two routines of a whole program that are differentiated, and the memory that they share.

Neither has real arguments. Both take their inputs from lasting variables, and leave their results
in them.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from ...analyse.aliases import Region
from ...lower.data import Data
from ...lower.frame import Context
from ...lower.routines import lower_head
from ...passes.deliveries import add_deliveries
from ...passes.statics import share_static_locals
from ...read.program import Program
from ...read.text import reveal
from ...read.types import INTEGER, LOGICAL
from ...read.units import Unit
from ...tree.builder import Builder
from ...tree.expressions import (
    FALSE,
    TRUE,
    Index,
    Reference,
    Variable,
    named,
    operation,
    references,
)
from ...tree.statements import (
    Allocate,
    Assign,
    Block,
    Call,
    Release,
    Reserve,
    Routine,
    Statement,
    Stop,
    reached,
    walk,
)
from ...tree.view import Storage, View
from ..source.editing import MAIN
from ..survey import LoopRun, Survey
from . import branches
from .copies import Copier
from .cutting import Chain
from .graph import drop_unreachable
from .influence import varied
from .inner import insist
from .ledger import BOUNDS, Ledger
from .lowering import Interceptor, Ports
from .nodes import Marker, Opaque, Phased
from .partners import answers_of_mpi, find_partners
from .settled import grow_with_given
from .slices import Slice

#: The mode of a run is a sum of these: it goes on to the program's end; its inner iterations may
#: take no step at all, as in the program.
ENDS, AS_WRITTEN = 1, 2


@dataclass(frozen=True)
class Leaf:
    """A lasting variable or component whose value matters between two calls."""

    path: Region
    #: Whether the set-up starts from the value that it had before the program ran.
    is_fresh: bool
    #: Whether the set-up computes it for the loop.
    is_result: bool
    #: Whether a pass reads the value that it had before, and may change it.
    is_carried: bool


@dataclass(frozen=True)
class Division:
    #: With the heads "set-up" and "run". The second takes a number of passes, and a mode.
    view: View
    ports: Ports
    leaves: list[Leaf]
    #: For each head, the variables that have derivatives on entry and on exit.
    active: dict[str, list[Variable]]
    #: The scalars that never pass a value from one routine to another.
    private: set[Variable]
    #: Whether a test of convergence ends the loop, and not a count or a time.
    is_tested: bool

    def replayed(self, role: str) -> set[int]:
        """The tapes and the sites that a head has a use for."""
        used = {v for routine in reached([self.view.heads[role]]) for v in routine.variables()}
        return {number for number, cursor in self.ports.cursors.items() if cursor.root in used}


def divide(
    program: Program,
    survey: Survey,
    run: LoopRun,
    sizes: tuple[int, Mapping[int, int]],
    sites: Collection[int],
    promote: bool,
    is_intrinsic: Callable[[str], bool],
) -> Division:
    """``sizes`` are those of x and of each response by number. x enters at the ``sites``."""
    unit = program.external(MAIN)
    assert unit
    units = program.reached([unit])
    data = Data(program, units, promote, survey.scratch(run))
    ports = Ports.declared(data.storage, *sizes)
    context = Context(program, data, is_intrinsic, intercept=Interceptor(survey, ports, sites))
    main = lower_head(context, unit)
    add_deliveries(reached([main]), data.storage)
    share_static_locals(View(data.storage, {}, reached([main]), units))
    ended = data.lasting(program.modules["fps_hooks"].symbols["fps_ended"])
    assert ended
    return _Divider(main, survey, run, data.storage, ports, ended.start).divide(units)


class _Divider:
    def __init__(
        self,
        main: Routine,
        survey: Survey,
        run: LoopRun,
        storage: Storage,
        ports: Ports,
        ended: Reference,
    ) -> None:
        self._main, self._survey, self._run = main, survey, run
        self._storage, self._ports, self._ended = storage, ports, ended
        self._chain, self._ledger = Chain(main, survey, run, storage), Ledger(storage)

    def divide(self, units: list[Unit]) -> Division:
        ledger, survey, ports = self._ledger, self._survey, self._ports
        set_up, (run, is_tested) = self._set_up(), self._passes()
        one_pass = run.callees()[0]
        x = ledger.leaves((ports.design,))
        y = sum(ledger.leaves((response,)) for response in ports.responses.values())
        # On another number of ranks, other branches are taken.
        changing = x | answers_of_mpi(ledger, set_up)
        changing = branches.drop_untried(ledger, set_up, survey, changing, guards=False)
        changing = (changing | ledger.writes(run)[run]) & ledger.lasting
        changing |= answers_of_mpi(ledger, run)
        branches.drop_untried(ledger, run, survey, changing, guards=True)
        _refuse_hidden_effects(one_pass)
        find_partners(ledger, set_up, run)
        later = Slice(ledger, run, y, checks=True)
        later.grow()
        # The user's own run gives all the rest.
        follows = varied(ledger, set_up, x) & ledger.lasting | ledger.where(later.inputs, "own")
        results = later.inputs & follows
        earlier = Slice(ledger, set_up, results, checks=False)
        shared = ledger.lasting & ~ledger.where(ledger.lasting, "own")
        given = grow_with_given(earlier, shared & ~follows)
        private = self._private([earlier, later])
        routines = [*later.cut(), *earlier.cut()]
        # Of the statements that are left, which a new ledger has to read.
        left = Ledger(self._storage)
        set_up_writes, run_writes, pass_writes = (
            _moved(left, ledger, left.writes(routine)[routine])
            for routine in (set_up, run, one_pass)
        )
        fresh, carried = earlier.inputs | x, later.inputs & pass_writes
        spoilt = given & run_writes | later.inputs & (set_up_writes | run_writes)
        leaves = [
            Leaf(path, *(bool(ledger.bit(path) & some) for some in (fresh, results, carried)))
            for path in ledger.regions((fresh | y | results | spoilt) & ledger.lasting)
            if path[-1] is not BOUNDS
        ]
        active = {"set-up": results | x, "run": y | later.inputs & (run_writes | results)}
        roots = {
            role: list(dict.fromkeys(path[0] for path in ledger.regions(found & ledger.reals)))
            for role, found in active.items()
        }
        view = View(self._storage, {"run": run, "set-up": set_up}, routines, units)
        return Division(view, ports, leaves, roots, private, is_tested)

    def _private(self, parts: list[Slice]) -> set[Variable]:
        passed = 0
        for needs in (needs for part in parts for needs in part.needs.values()):
            passed |= needs.on_entry | needs.on_exit
        ledger = self._ledger
        alone = ledger.regions(ledger.lasting & ledger.scalars & ~passed & ~parts[0].given)
        used = {path[0] for path in ledger.regions(passed)}
        return {path[0] for path in alone if not path[1:]} - used

    def _head(self, name: str) -> tuple[Routine, Builder]:
        builder = Builder(self._storage, self._main.unit.header)
        builder.set(self._ended, FALSE)
        for cursor in self._ports.cursors.values():
            builder.set(cursor, 0)
        return Routine(self._storage.fresh(name), self._main.unit, body=builder.block), builder

    def _set_up(self) -> Routine:
        head, builder = self._head("fps_call_start")
        main, prologue = self._chain.set_up(Copier(self._storage, self._before_the_loop))
        builder.emit(*prologue, *(s for block in self._ports.initial.values() for s in block))
        builder.emit(Call(builder.origin, main, ()))
        return _tidied(head)

    def _passes(self) -> tuple[Routine, bool]:
        """With whether a test of convergence ends the loop."""
        head, builder = self._head("fps_call_run")
        head.dummies = [
            self._storage.declare(name, INTEGER, "dummy") for name in ("passes", "mode")
        ]
        passes, mode = map(named, head.dummies)
        leaving, insists = self._ports.leaving, builder.local("insists", LOGICAL)
        self._storage.keep(insists.root)
        copier = Copier(self._storage, self._from_the_loop_on)
        builder.set(leaving, FALSE)
        builder.set(insists, operation("<", mode, AS_WRITTEN))
        with builder.loop(1, passes):
            builder.set(self._ended, FALSE)
            one_pass = self._chain.resumed(copier, leaves=False)
            builder.emit(Call(builder.origin, one_pass, ()))
        with builder.branch(operation("==", Index.of(mode).modulo(Index(AS_WRITTEN)), ENDS)):
            builder.set(leaving, TRUE)
            builder.emit(Call(builder.origin, self._chain.resumed(copier, leaves=True), ()))
        survey, run = self._survey, self._run
        known = branches.measures(reached([self._main]), survey.deciding(run))
        branches.repeat_verdicts(head, survey, run, known)
        branches.hold_tests(head, survey, run, leaving)
        insist(_tidied(head), survey, run, insists, self._storage)
        return head, bool(known) and not branches.ends_by_time(one_pass, known)

    def _before_the_loop(self, statement: Statement) -> Block:
        match statement:
            case Phased(before=block):
                return block
            case Reserve(target=target) | Release(target=target) if target.root.home == "module":
                return []
            case Opaque(lasts=True):
                return []
            case Marker(kind="stop", number=number):
                return [self._stop(number, statement)]
        return [statement]

    def _from_the_loop_on(self, statement: Statement) -> Block:
        origin = statement.origin
        match statement:
            case Phased(later=block):
                return block
            case Reserve(target=target) if target.root.home == "module":
                sizes = (r for extent in statement.shape for r in references(extent.expression))
                allocation = Allocate(origin, target, statement.lower, statement.shape)
                return [] if target in sizes else [allocation]
            case Release(target=target) if target.root.home == "module":
                return []
            case Marker(kind="stop", number=number):
                # Only the STOP at which the trial run ended is a normal end.
                is_normal = self._survey.was_reached(number)
                return [
                    Assign(origin, self._ended, TRUE)
                    if is_normal
                    else self._stop(number, statement)
                ]
        return [statement]

    def _stop(self, number: int, marker: Statement) -> Stop:
        written = self._survey.register.stops.get(number)
        return Stop(marker.origin, reveal(written.spaced)[:80] if written else "STOP")


def _refuse_hidden_effects(one_pass: Routine) -> None:
    for statement in (s for routine in reached([one_pass]) for s in walk(routine.body)):
        if isinstance(statement, Opaque) and statement.is_hidden:
            raise statement.origin.fault(f"{statement.name}.")


def _tidied(head: Routine) -> Routine:
    for routine in reached([head]):
        drop_unreachable(routine.body)
    return head


def _moved(source: Ledger, target: Ledger, leaves: int) -> int:
    """The lasting ones of some leaves, as another ledger numbers them."""
    return sum(map(target.bit, source.regions(leaves & source.lasting)))
