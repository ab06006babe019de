"""Lower all of a program. What cannot be lowered does no harm unless it turns out to be needed."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import pairwise

from ....errors import BuildError
from ...lower import assignments, mpi
from ...lower.frame import Frame
from ...lower.mpi.arguments import Unfollowed
from ...lower.values import Value, overlay, scalar, stored
from ...read import syntax
from ...read.expressions import Node
from ...read.scopes import Symbol
from ...read.text import Unsupported
from ...read.types import DOUBLE, INTEGER, LOGICAL
from ...read.units import Unit
from ...tree.expressions import (
    FALSE,
    ONE,
    Expression,
    Function,
    Index,
    Reference,
    Variable,
    as_expression,
    converted,
    named,
    operation,
)
from ...tree.statements import Block, Call, ExternalCall, If, Routine, Statement, walk
from ...tree.view import Storage
from ..source.editing import Hook
from ..source.register import LATE
from ..survey import Survey
from .graph import Graph
from .nodes import Marker, Opaque, Phased

_READ_IN_THE_LOOP = (
    "the loop uses what this reads, which derivatives cannot follow. Keep it in memory"
)
_LEAVING = (syntax.Goto, syntax.Leave, syntax.Return, syntax.AssignedGoto)


@dataclass
class Ports:
    """The variables through which the design enters and the responses leave."""

    design: Variable
    responses: dict[int, Variable]
    #: Whether the passes are over, and the program is on the way to its end.
    leaving: Reference
    #: How far each tape has been replayed.
    cursors: dict[int, Reference] = field(default_factory=dict)
    #: What gives design variables the values that they have before the program starts.
    initial: dict[int, Block] = field(default_factory=dict)

    @classmethod
    def declared(cls, storage: Storage, designs: int, responses: Mapping[int, int]) -> Ports:
        def variable(stem: str, count: int, is_array: bool) -> Variable:
            made = storage.declare(stem, DOUBLE, "own")
            made.lower, made.shape = ((ONE,), (Index(count),)) if is_array else ((), ())
            return made

        x = variable("fps_x", designs, True)
        y = {number: variable("fps_y", count, count > 1) for number, count in responses.items()}
        return cls(x, y, named(storage.declare("leaving", LOGICAL, "own")))


class Interceptor:
    def __init__(self, survey: Survey, ports: Ports, sites: Collection[int]) -> None:
        """``sites`` are those at which x enters."""
        self._survey, self._ports, self._sites = survey, ports, sites
        self._started: set[Frame] = set()
        self._written: dict[Unit, list[Symbol]] = {}

    def __call__(self, frame: Frame, action: syntax.Action, lower: Callable[[], None]) -> None:
        origin = action.origin
        if frame not in self._started:
            self._started.add(frame)
            frame.emit(Marker(origin, "start"))
        earlier = frame.block
        try:
            with frame.aside() as block:
                if isinstance(origin, Hook):
                    self._hook(frame, origin, lower, earlier)
                elif not isinstance(action, syntax.Transfer):
                    lower()
        except (Unsupported, BuildError) as error:
            block = [self._opaque(frame, action, error)]
        frame.emit(*block)

    def _hook(self, frame: Frame, hook: Hook, lower: Callable[[], None], earlier: Block) -> None:
        match hook.kind:
            case "":
                pass
            case "check":
                if self._survey.was_reached(hook.number):
                    lower()
                    call = earlier[-2]
                    if isinstance(call, Call) and _always_stops(call.routine, {}):
                        frame.block[:1] = frame.block[0].blocks[0]
            case "response":
                with frame.aside() as block:
                    self._respond(frame, hook)
                frame.emit(*_on_first_rank(frame, block))
            case "rotate" | "move":
                _move_values(frame, hook)
            case "gave" | "initial":
                self._give(frame, hook)
            case "read" | "namelist" | "status" | "unrecorded":
                self._replay(frame, hook)
            case _:
                frame.emit(Marker(hook, hook.kind, hook.number))

    def _respond(self, frame: Frame, hook: Hook) -> None:
        if hook.number not in self._ports.responses:
            return
        try:
            value = frame.value(hook.subject)
        except Unsupported as error:
            y = named(self._ports.responses[hook.number])
            return frame.emit(Opaque(hook, f"the response cannot be followed. {error}", (y,)))
        target = stored(self._ports.responses[hook.number])
        if not target.shape:
            return frame.set(target.first, value.first)
        assignments.assign(frame, overlay(target, value.shape), value)

    def _elements(
        self, frame: Frame, subject: Node, tape: int
    ) -> Iterator[tuple[Expression, tuple[Expression, Reference]]]:
        """Loops over an array. Yields an element, and its place on a tape."""
        cursors, target = self._ports.cursors, frame.value(subject)
        if tape not in cursors:
            cursors[tape] = named(frame.storage.declare("cursor", INTEGER, "own"))
        with frame.elements(target.shape) as at:
            frame.set(cursor := cursors[tape], cursor + 1)
            yield target.element(at), (as_expression(tape), cursor)

    def _give(self, frame: Frame, hook: Hook) -> None:
        if hook.number not in self._sites:
            return
        with frame.aside() as block:
            for element, place in self._elements(frame, hook.subject, hook.number):
                tag = Function(INTEGER, "fps_tag", place, "external")
                with frame.branch(operation(">", entry := frame.held(tag), 0)):
                    frame.set(element, named(self._ports.design).at([Index.of(entry)]))
        if hook.kind == "initial":
            self._ports.initial.setdefault(hook.number, block)
        else:
            frame.emit(Phased(hook, block))

    def _replay(self, frame: Frame, hook: Hook) -> None:
        target = frame.value(hook.subject)
        if hook.kind == "unrecorded":
            cause = "what this reads cannot be followed. Read its parts one by one"
            return frame.emit(Opaque(hook, cause, (target.start,)))
        blocks = []
        for tape in (hook.number, hook.number + LATE):
            with frame.aside() as block:
                for element, place in self._elements(frame, hook.subject, tape):
                    _replayed(frame, hook, element, place)
            blocks.append(block)
        with frame.aside() as in_a_pass:
            if hook.kind != "status":
                frame.emit(Opaque(hook, _READ_IN_THE_LOOP, (target.start,)))
            elif target.type.base != "character":
                # Output does not fail, and no file asks the run to end.
                nothing = FALSE if target.type.base == "logical" else 0
                assignments.assign(frame, replace(target, deferred=""), scalar(nothing))
        frame.emit(Phased(hook, blocks[0], [If(hook, self._ports.leaving, blocks[1], in_a_pass)]))

    def _opaque(self, frame: Frame, action: syntax.Action, error: Exception) -> Opaque:
        inside = list(syntax.walk([action]))
        own = [a for a in inside if not isinstance(a.origin, Hook)]
        found: list[Value] = []
        for node in (node for inner in own for node in _targets(inner)):
            with suppress(Unsupported, BuildError), frame.aside():
                found.append(frame.value(node.root))
        for unit in {unit for inner in own for unit in _called(frame, inner)}:
            for symbol in self._may_write(frame, unit):
                with suppress(Unsupported, BuildError):
                    found += filter(None, [frame.data.lasting(symbol)])
        roots = (value.start.root for value in found if value.is_variable)
        cause = str(error).partition("\n")[0].rstrip(".").replace("fps_init", "the set-up")
        is_sentence = isinstance(error, Unsupported) and not cause[:2].isupper()
        return Opaque(
            action.origin,
            cause[:1].lower() + cause[1:] if is_sentence else cause,
            tuple(map(named, dict.fromkeys(roots))),
            always=not own or any(isinstance(inner, _LEAVING) for inner in own),
            lasts=isinstance(action, syntax.PointerAssignment | syntax.Allocation)
            or getattr(action.origin, "kind", "") == "move",
            is_hidden=isinstance(error, Unfollowed),
        )

    def _may_write(self, frame: Frame, unit: Unit) -> list[Symbol]:
        """The variables outside it that a procedure may change."""
        if unit not in self._written:
            program, found = frame.program, dict[Symbol, None]()
            for inner in (u for u in program.reached([unit]) if u.is_procedure):
                actions = syntax.walk(program.body(inner))
                names = {node.root.text for action in actions for node in _targets(action)}
                meanings = map(program.scope(inner).find, sorted(names))
                found |= {
                    m: None
                    for m in meanings
                    if isinstance(m, Symbol) and "external" not in m.attributes
                }
            self._written[unit] = list(found)
        return self._written[unit]


def _on_first_rank(frame: Frame, block: Block) -> Block:
    """Other ranks may lack what a response names. A function in it may need them all, though."""
    if not mpi.runs_on_ranks(frame.program) or any(isinstance(s, Call) for s in walk(block)):
        return block
    is_first = Function(LOGICAL, "fps_is_first_rank", (), "external")
    return [If(frame.origin, is_first, block)]


def _move_values(frame: Frame, hook: Hook) -> None:
    """Each buffer gets the values of the next. In a rotation, the last gets those of the first."""
    buffers = [frame.value(node) for node in hook.subject.parts]
    if hook.kind == "rotate":
        buffers = [replace(buffer, deferred="") for buffer in buffers]
        buffers.append(assignments.copy(frame, buffers[0]))
    for target, source in pairwise(buffers):
        assignments.assign(frame, target, source)
    if hook.kind == "move":
        assignments.renew(frame, buffers[-1])


def _always_stops(routine: Routine, known: dict[Routine, bool]) -> bool:
    def returns(place: Statement | None) -> bool:
        if isinstance(place, Call):
            return not _always_stops(place.routine, known)
        return not (isinstance(place, Marker) and place.kind == "stop")

    if routine not in known:
        known[routine], graph = False, Graph(routine.body)
        known[routine] = None not in graph.reached([graph.start], returns)
    return known[routine]


def _replayed(frame: Frame, hook: Hook, element: Expression, place: tuple[Expression, ...]) -> None:
    if element.type.base == "character":
        return frame.emit(ExternalCall(hook, "fps_replay_text", (*place, element)))
    value: Expression = Function(DOUBLE, "fps_replay", place, "external")
    is_logical = element.type.base == "logical"
    value = operation(">", value, 0.5) if is_logical else converted(value, element.type)
    if hook.kind != "namelist" or not element.type.is_float:
        return frame.set(element, value)
    # A member that the file leaves out keeps its value, and so its derivative.
    with frame.branch(operation("/=", held := frame.held(value), element)):
        frame.set(element, held)


def _targets(action: syntax.Action) -> Iterator[Node]:
    """What a statement may give a value to."""
    nodes: list[Node] = []
    match action:
        case syntax.Assignment(target=target) | syntax.PointerAssignment(pointer=target):
            nodes = [target]
        case syntax.Do(counter=counter):
            nodes = [counter]
        case syntax.Call(reference=reference):
            nodes = [*reference.parts[1:], *reference.parts[0].parts[:1]]
        case syntax.Allocation(items=items) | syntax.Transfer(keyword="read", items=items):
            nodes = list(items)
    nodes = [node.parts[0] if node.kind == "keyword" else node for node in nodes]
    return (node for node in nodes if node.root.kind == "name")


def _called(frame: Frame, action: syntax.Action) -> Iterator[Unit]:
    for node in (inner for own in action.nodes for inner in own.walk() if inner.kind == "apply"):
        if unit := frame.program.procedure(frame.scope, node.parts[0].text):
            yield unit
