"""Give the calls for MPI the form that wrapping/native/mpi has rules for.

Tapenade decides for each call whether it has derivatives, and might decide otherwise for a send
than for its receive. The witness always has them, so it carries every number.
"""

from __future__ import annotations

from dataclasses import replace

from ..tree import messages
from ..tree.builder import Builder
from ..tree.expressions import Expression, Function, as_expression, named
from ..tree.messages import CLEAR, MOVE, OPEN, PUT, TAKE, WAIT
from ..tree.statements import Block, MessageCall, Routine, Statement, rewritten, walk
from ..tree.view import Storage, View


def carry_by_witness(view: View) -> None:
    storage = view.storage
    calling = [r for r in view.routines if any(isinstance(s, MessageCall) for s in walk(r.body))]
    if not calling:
        return
    for routine in calling:
        _carry(routine, storage)
    # A backward sweep leaves a number in it.
    for head in view.heads.values():
        builder = Builder(storage, head.unit.header)
        messages.emit(builder, CLEAR, named(storage.witness), changes=(0,))
        head.body = builder.block + head.body
    for routine in dict.fromkeys([*calling, *view.heads.values()]):
        routine.body += _needed_at_the_end(routine, storage)


def _needed_at_the_end(routine: Routine, storage: Storage) -> Block:
    """Or the last call of a forward sweep would get no tangent in the second adjoint."""
    builder, witness = Builder(storage, routine.unit.header), named(storage.witness)
    with builder.branch(named(storage.never)):
        builder.set(witness, witness * witness)
    return builder.block


def _is_address(given: Expression) -> bool:
    return isinstance(given, Function) and given.type == messages.ADDRESS


def _carry(routine: Routine, storage: Storage) -> None:
    witness = named(storage.witness)

    def replacement(statement: Statement) -> Block:
        if not isinstance(statement, MessageCall):
            return [statement]
        builder = Builder(storage, statement.origin)
        # Tapenade does not know the type of an address.
        given = tuple(builder.held(e) if _is_address(e) else e for e in statement.arguments)
        statement = replace(statement, arguments=given)

        def ruled(name: str, *rest: Expression) -> None:
            messages.emit(builder, name, witness, *rest, changes=(0,))

        name = statement.name.removeprefix(messages.PREFIX)
        if name == OPEN:
            place = storage.stop_number(f"{statement.origin.place}: this MPI call")
            builder.emit(replace(statement, arguments=(*given, as_expression(place))))
        elif name == PUT:
            builder.set(witness, witness + given[0])
            ruled(PUT, *given[1:])
        elif name == TAKE:
            ruled(TAKE, *given[1:])
            builder.set(given[0], witness)
            ruled(CLEAR)
        elif name in (MOVE, WAIT):
            ruled(name, given[0])
        else:
            builder.emit(statement)
        return builder.block

    routine.body = rewritten(routine.body, replacement)
