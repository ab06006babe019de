"""From a divided program to a view that Tapenade can take, and the Fortran that drives it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from enum import IntEnum

from ..analyse.aliases import Region, region
from ..passes.allocation import settle_allocations
from ..passes.extents import separate_lengths
from ..passes.numbering import renumber
from ..passes.pipeline import simplify
from ..passes.status import track_status
from ..tree.expressions import Variable, references
from ..tree.statements import walk
from ..tree.view import View
from ..write.code import halting, text_of
from ..write.parts import COUNTERS, loops, present
from ..write.suffixes import KINDS, ROUTINE
from .phases.division import Division, Leaf
from .source.editing import MAIN


class Operation(IntEnum):
    """As in native/whole.c. The three derivatives of a head follow its own number."""

    PROGRAM = 1
    LIST_VALUES = 2
    LIST_ALL = 3
    CHECK_POINTERS = 4
    SET_UP = 10
    RUN = 20
    #: Only its derivatives exist: they zero what a derivative of that kind uses.
    CLEAR = 30


_HEADS = {"set-up": Operation.SET_UP, "run": Operation.RUN}
#: With fewer, three more runs of Tapenade cost more than they can save.
_MANY_STATEMENTS = 400


def finished(division: Division) -> Division:
    view, storage = division.view, division.view.storage
    for variable in division.private:
        variable.home = "local"
    _drop_unused(view, [leaf.path for leaf in division.leaves])
    known = set(storage.variables)
    track_status(view)
    # Whether an array of the view's own counts as allocated has to be restored with its values.
    flags = [Leaf((v,), True, True, True) for v in storage.variables if v not in known]
    for routine in view.routines:
        separate_lengths(routine, storage)
    settle_allocations(view)
    inputs = dict.fromkeys(root for roots in division.active.values() for root in roots)
    simplify(view := replace(view, inputs=tuple(inputs)))
    renumber(view)
    return replace(division, view=view, leaves=division.leaves + flags)


def _drop_unused(view: View, kept: Sequence[Region]) -> None:
    storage = view.storage
    used = {storage.witness, storage.never, *(variable for path in kept for variable in path)}
    for routine in view.routines:
        expressions = [e for statement in walk(routine.body) for e in statement.expressions]
        declared = (index for v in routine.variables() for index in (*v.lower, *v.shape))
        expressions += [index.expression for index in declared]
        used |= {v for e in expressions for r in references(e) for v in region(r)}
    storage.variables = [v for v in storage.variables if v in used and v.is_lasting]
    remaining = set(storage.variables)
    storage.shared = {s: at for s, at in storage.shared.items() if at.start.root in remaining}
    for block in storage.blocks.values():
        block.members = {start: v for start, v in block.members.items() if v in remaining}
    storage.blocks = {name: block for name, block in storage.blocks.items() if block.members}
    for structure in storage.structures.values():
        structure.components = {name: c for name, c in structure.components.items() if c in used}


def trial_driver() -> str:
    """For the user's code alone."""
    return _driver([], {Operation.PROGRAM: [f"call {MAIN}"]})


def tags_of(view: View) -> dict[str, str]:
    """The end of each head's module names. Apart, a change in one does not redo the other."""
    is_large = sum(1 for routine in view.routines for _ in walk(routine.body)) > _MANY_STATEMENTS
    return {"run": "", "set-up": "_start" * is_large}


def driver(division: Division, tags: Mapping[str, str]) -> str:
    view = division.view
    uses = ["use fps_data", *(f"use fps_warm{tag}" for tag in sorted(set(tags.values())))]
    cases: dict[int, list[str]] = {
        Operation.PROGRAM: [f"call {MAIN}"],
        Operation.LIST_VALUES: ["call fps_inventory(.false.)"],
        Operation.LIST_ALL: [*(f"call fps_clear{k}" for k in KINDS), "call fps_inventory(.true.)"],
        Operation.CHECK_POINTERS: ["call fps_pointers"],
    }
    for number, kind in enumerate(KINDS, 1):
        cases[Operation.CLEAR + number] = [f"call fps_clear{kind}"]
    for role, head in view.heads.items():
        arguments = "(passes, mode)" * bool(head.dummies)
        cases[_HEADS[role]] = [f"call {head.name}{arguments}"]
        for number, kind in enumerate(KINDS, 1):
            name = head.name + ROUTINE[kind]
            uses.append(f"use fps_code{tags[role]}{ROUTINE[kind]}, only: {name}")
            cases[_HEADS[role] + number] = [f"call {name}{arguments}"]
    return _driver(uses, cases) + text_of([*_inventory(division), *halting(view.storage)])


def _driver(uses: list[str], cases: dict[int, list[str]]) -> str:
    lines = ["program fps_main", "call fps_serve", "end program"]
    lines += ["subroutine fps_operate(operation, passes, mode)", *uses, "implicit none"]
    lines += ["integer :: operation, passes, mode", "select case (operation)"]
    for number, statements in cases.items():
        lines += [f"case ({number:d})", *statements]
    return text_of([*lines, "end select", "end subroutine"])


def _inventory(division: Division) -> Iterator[str]:
    """Tells native/whole.c where each piece of each leaf lies, and where its derivatives do."""
    yield from ["subroutine fps_inventory(with_derivatives)", "use fps_data", "implicit none"]
    yield from ["logical :: with_derivatives", COUNTERS]
    active = set(division.view.inputs)
    for number, leaf in enumerate(division.leaves):
        root, last = leaf.path[0], leaf.path[-1]
        text, opened, closing = "", 0, []
        for variable in leaf.path:
            text += variable.name if variable is root else f"%{variable.name}"
            yield f"if ({present(variable, text)}) then"
            closing.append("end if")
            if variable is not last:
                opening, subscripts, ends = loops(variable, text, opened)
                yield from opening
                text, opened, closing = text + subscripts, opened + len(opening), closing + ends
        rank = last.rank or len(last.shape)
        where = f"loc({text}), sizeof({text}), {rank}, shape({text})"
        yield f"call fps_piece({number}, {_code(last)}, {where})"
        if root in active and last.type.is_float:
            shadows = ", ".join(f"loc({root.name}{kind}{text[len(root.name) :]})" for kind in KINDS)
            yield f"if (with_derivatives) call fps_derivatives({shadows})"
        yield from reversed(closing)
    yield "end subroutine"


def _code(variable: Variable) -> int:
    """The bytes of one number; negative unless it is real."""
    type = variable.type
    return type.kind if type.is_float else -1 if type.base == "character" else -type.kind
