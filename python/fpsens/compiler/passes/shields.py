"""Statements that change no value, and keep Tapenade from saving work that is needed."""

from __future__ import annotations

from collections.abc import Iterator

from ..analyse.aliases import region
from ..analyse.effects import Effects, addressing, inputs, values_read
from ..read.types import DOUBLE_COMPLEX, INTEGER
from ..tree.builder import Builder
from ..tree.expressions import (
    Constant,
    Expression,
    Function,
    Reference,
    Variable,
    designated,
    named,
    part_of,
    product,
    references,
)
from ..tree.statements import (
    Assign,
    Block,
    Call,
    Do,
    ExternalCall,
    Routine,
    Statement,
    Stop,
    rewritten,
    walk,
)
from ..tree.view import View

#: The function that stands for STOP.
HALT = "fps_halt"


def shield_statements(view: View) -> None:
    shields = _Shields(view)
    bodies = [rewritten(routine.body, shields.replacement) for routine in view.routines]
    for routine, body in zip(view.routines, bodies, strict=True):
        routine.body = body


def shield_bounds(view: View) -> None:
    shields = _Shields(view)
    for routine in view.routines:
        routine.body = shields.bounds(routine) + routine.body + shields.subscripts(routine)


class _Shields:
    def __init__(self, view: View) -> None:
        self._storage, self._effects = view.storage, Effects()
        self._witness, self._never = named(view.storage.witness), named(view.storage.never)
        self._overlaid = view.storage.overlaid()

    def bounds(self, routine: Routine) -> Block:
        """Make the adjoint need each integer that an array's bounds use.

        Tapenade restores only what the statements of a backward sweep use, not its declarations.
        """
        builder = Builder(self._storage, routine.unit.header)
        arrays = [*routine.dummies, *routine.locals()]
        bounds = (index.expression for array in arrays for index in (*array.lower, *array.shape))
        for integer in dict.fromkeys(values_read(bounds)):
            builder.set(self._witness, self._witness * integer)
        if not builder.block:
            # In split mode, Tapenade does not restore what a routine without derivatives has
            # overwritten, such as the result of a function that gives a subscript.
            builder.set(self._witness, -self._witness)
        return builder.block

    def subscripts(self, routine: Routine) -> Block:
        """Make the adjoint need, at the end, all that says where the routine writes.

        Tapenade restores an element without derivatives by its subscripts, but does not tell the
        callers, which may have overwritten those since.
        """
        places = (part for statement in walk(routine.body) for part in _places_written(statement))
        needed = dict.fromkeys(
            _first_element(read)
            for read in values_read(places)
            if read.type.base in ("integer", "real") and read.root.home != "local"
        )
        builder = Builder(self._storage, routine.unit.header)
        with builder.branch(self._never):
            for reference in needed:
                builder.set(self._witness, self._witness * reference)
        return builder.block if needed else []

    def replacement(self, statement: Statement) -> Block:
        builder = Builder(self._storage, statement.origin)
        if self._overlaid:
            self._keep_overlaid(builder, statement)
        if isinstance(statement, Call):
            self._call(builder, statement)
        elif isinstance(statement, Stop):
            # STOP is an exit too. A function stops instead, whose result the adjoint seems to need.
            said = f"{statement.origin.place}: {statement.reason}"
            why = Constant(INTEGER, self._storage.stop_number(said))
            builder.set(self._witness, self._witness * Function(INTEGER, HALT, (why,), "external"))
        else:
            builder.emit(statement)
        return builder.block

    def _keep_overlaid(self, builder: Builder, statement: Statement) -> None:
        """Make the adjoint restore these bytes, which it may need as a number of another type."""
        written = {path[0] for path in self._effects.written_by(statement)} & self._overlaid
        mentioned = dict.fromkeys(r.root for e in statement.expressions for r in references(e))
        for variable in filter(written.__contains__, mentioned):
            if variable.type.base not in ("real", "integer"):
                raise statement.origin.fault(
                    f"This writes a {variable.type} that shares its storage with another type, "
                    "which the derivatives cannot undo. Give each its own storage."
                )
            with builder.branch(self._never):
                builder.set(self._witness, self._witness * named(variable).at(variable.lower))

    def _call(self, builder: Builder, call: Call) -> None:
        """Tapenade takes a dummy for all of its actual argument, and for all that lies there.

        Where a derivative is of no use before or after the call, it lets the callee zero it: too
        little of it, or too much. Statements that never run make it of use on both sides.
        """
        witness, routine = self._witness, call.routine
        passed = [
            (dummy, actual)
            for dummy, actual in zip(routine.dummies, call.arguments, strict=True)
            if isinstance(actual, Reference) and (dummy.is_array or dummy.type.record)
        ]
        regions = [region(actual) for _, actual in passed]
        touched = {path[0] for path in self._effects.of(routine).touches}
        unsafe = [
            (real, self._effects.may_write(routine, dummy))
            for dummy, actual in passed
            if regions.count(region(actual)) > 1
            or actual.root in touched
            or not _covers(call, dummy, actual)
            for real in self._reals(actual)
        ]
        for real in (real for real, written in unsafe if written):
            with builder.branch(self._never):
                builder.set(real, real + witness)
            # A product, so that the same holds in the tangent of the adjoint.
            with builder.branch(self._never):
                builder.set(witness, witness * real)
        builder.emit(call)
        for real, _ in unsafe:
            with builder.branch(self._never):
                builder.set(witness, witness + real)

    def _reals(self, reference: Reference) -> Iterator[Reference]:
        """Its first element if that is real, or else that of each real component."""
        first = reference.at(reference.subscripts or reference.bounds[0])
        if first.type.base == "real":
            yield first
        elif first.type == DOUBLE_COMPLEX:
            yield from (part_of(first, "re"), part_of(first, "im"))
        for component in self._storage.components(first.type):
            yield from self._reals(named(component, first))


def _places_written(statement: Statement) -> Iterator[Expression]:
    """What decides which elements it may write."""
    match statement:
        case Assign(target=target):
            yield from addressing(target)
        case Do():
            yield from inputs(statement)
        case Call(arguments=given) | ExternalCall(arguments=given):
            yield from (part for actual in filter(designated, given) for part in addressing(actual))


def _first_element(reference: Reference) -> Reference:
    """Tapenade takes it for all of its array."""
    whole = named(reference.variable, _first_element(reference.owner) if reference.owner else None)
    return whole.at(whole.bounds[0])


def _covers(call: Call, dummy: Variable, actual: Reference) -> bool:
    """Whether the dummy is a whole variable or component, no more and no less."""
    size = product(call.in_caller(dummy.shape))
    return not actual.parts and size in (product(actual.bounds[1]), product(actual.asked("size")))
