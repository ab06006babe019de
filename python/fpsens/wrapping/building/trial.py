"""A program of the user's code alone, which can run before any derivative exists."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence

from ...compiler.adapter import LENGTHS, SIGNATURES
from ..process.worker import Operation

_OPERATIONS = {
    "sizes": Operation.SIZES,
    "init": Operation.INIT,
    "step": Operation.SOLVER,
    "residual": Operation.SOLVER,
    "precondition": Operation.PRECONDITION,
    "response": Operation.RESPONSE,
}


def trial_program(roles: Collection[str]) -> str:
    calls = {_OPERATIONS[r]: [f"call fps_call_{r}({', '.join(SIGNATURES[r])})"] for r in roles}
    return _main(calls)


def _main(operations: Mapping[Operation, Sequence[str]]) -> str:
    arrays = [name + suffix for name in LENGTHS for suffix in ("", "1", "2", "3")]
    lines = ["program fps_main", "call fps_serve", "end program"]
    lines.append(f"subroutine fps_operate(operation, nz, nx, ny, {', '.join(arrays)})")
    lines += ["integer :: operation", *(f"real*8 :: {a}({LENGTHS[a[0]]})" for a in arrays)]
    for operation, statements in operations.items():
        lines += [f"if (operation == {operation:d}) then", *statements, "end if"]
    return "\n".join([*lines, "end subroutine", ""])
