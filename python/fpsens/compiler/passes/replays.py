"""Let an adjoint leave out its forward sweep, when an earlier one has made the same.

The head becomes ``if (.not. replays) call body; call fps_turn``. Tapenade records which way that
branch went, and puts the second call between its two sweeps. There wrapping/native/replay.c hands
back the stacks of the earlier call, by which the body has run. So the adjoint needs no change.
"""

from __future__ import annotations

from dataclasses import replace

from ..read.types import LOGICAL
from ..tree.builder import Builder
from ..tree.expressions import Expression, Index, Reference, Variable, named, operation
from ..tree.statements import Call, ExternalCall, Routine
from ..tree.view import Common, View

#: The roles of the heads that a frozen state is linearised by.
_STEPS = ("step", "residual", "run")


def step_of(view: View) -> Routine:
    return next(head for role, head in view.heads.items() if role in _STEPS)


def allow_replays(view: View) -> None:
    head, storage = step_of(view), view.storage
    body = replace(head, name=storage.fresh("f_recorded"))
    replays = storage.declare("fps_replays", LOGICAL, "common")
    storage.blocks["fps_replays"] = Common({0: replays})
    head.dummies = _copies(body.dummies, view)
    builder = Builder(storage, head.unit.header)
    with builder.branch(operation(".not.", named(replays))):
        builder.emit(Call(builder.origin, body, tuple(map(named, head.dummies))))
    builder.emit(ExternalCall(builder.origin, "fps_turn", ()))
    head.body = builder.block
    view.routines.append(body)


def _copies(dummies: list[Variable], view: View) -> list[Variable]:
    copies = {dummy: replace(dummy, name=view.storage.fresh("a")) for dummy in dummies}

    def renamed(node: Expression) -> Expression:
        return named(copies[node.variable]) if isinstance(node, Reference) else node

    for copy in copies.values():
        copy.shape = tuple(Index.of(n.expression.transformed(renamed)) for n in copy.shape)
    return list(copies.values())
