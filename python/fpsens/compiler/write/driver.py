"""The main program, and the routine that the worker calls for each operation."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from ..adapter import LENGTHS, SIGNATURES
from ..tree.view import View
from .code import halting, text_of, unfolded
from .suffixes import KINDS, ROUTINE

#: Roles beside those of the adapter: tell the worker where the user's storage lies; run the view.
LIST, WARM_UP = "list", "warm up"


@dataclass(frozen=True)
class Task:
    """A routine of the adapter, or one kind of its derivatives."""

    role: str
    kind: str = ""


def main_program(view: View, derivatives: Mapping[str, str], tasks: Mapping[int, Task]) -> str:
    """``tasks`` are by the number that the worker passes for each."""
    arguments = {kind: _arguments(view, kind, derivatives[kind]) for kind in KINDS}
    uses = ["use fps_data", *["use fps_warm"] * view.needs_warm_up]
    for kind in KINDS:
        uses += [f"use fps_code{ROUTINE[kind]}, only: {name}" for name in arguments[kind]]

    def calls(task: Task) -> list[str]:
        if not task.kind:
            return _plain_calls(view, task.role)
        name = view.heads[task.role].name + ROUTINE[task.kind]
        return [f"call fps_clear{task.kind}", f"call {name}({arguments[task.kind][name]})"]

    cases = {number: calls(task) for number, task in tasks.items()}
    return _program(uses, cases) + text_of(halting(view.storage))


def trial_program(tasks: Mapping[int, Task], seconds: int = 0) -> str:
    """With only the user's own routines, so that it can run before any derivative exists.

    With ``seconds``, it ends after so many.
    """
    own = {n: task.role for n, task in tasks.items() if not task.kind and task.role in SIGNATURES}
    cases = {number: [_call(f"fps_call_{role}", role)] for number, role in own.items()}
    return _program([], cases, [f"call alarm({seconds}, 0)"] if seconds else [])


def _program(uses: list[str], cases: Mapping[int, list[str]], first: Sequence[str] = ()) -> str:
    arrays = [name + suffix for name in LENGTHS for suffix in ("", *KINDS)]
    lines = ["program fps_main", *first, "call fps_serve", "end program"]
    lines.append(f"subroutine fps_operate(operation, nz, nx, ny, {', '.join(arrays)})")
    lines += [*uses, "implicit none", "integer :: operation, nz, nx, ny"]
    lines += [f"real*8 :: {name}({LENGTHS[name[0]]})" for name in arrays]
    lines.append("select case (operation)")
    for number, statements in cases.items():
        lines += [f"case ({number:d})", *statements]
    return text_of([*lines, "end select", "end subroutine"])


def _plain_calls(view: View, role: str) -> list[str]:
    if role == LIST:
        return ["call fps_list"]
    if role != WARM_UP:
        return [_call(f"fps_call_{role}", role)]
    # The step goes last, since it changes z and with it the branches that the others take.
    ordered = sorted(view.heads.items(), key=lambda head: head[0] == "step")
    heads = ordered if view.needs_warm_up else []
    return ["call fps_pointers", *(_call(head.name, role) for role, head in heads)]


def _call(name: str, role: str) -> str:
    return f"call {name}({', '.join(SIGNATURES[role])})"


def _arguments(view: View, kind: str, code: str) -> dict[str, str]:
    """Each head's derivative, with the arguments that Tapenade gave it, in our names."""
    found, code = {}, unfolded(code)
    for role, head in view.heads.items():
        name = head.name + ROUTINE[kind]
        if header := re.search(rf"subroutine {name}\((.*)\)", code):
            found[name] = header[1]
            for meaning, dummy in zip(SIGNATURES[role], head.dummies, strict=True):
                found[name] = re.sub(rf"\b{dummy.name}(?!\d)", meaning, found[name])
    return found
