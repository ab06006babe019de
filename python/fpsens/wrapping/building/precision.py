"""Send promoted calls of single-precision BLAS and LAPACK to the double-precision routines."""

from __future__ import annotations

from collections.abc import Mapping

FILE = "fps_single.c"
#: Drops a jump that nothing calls, so that a mere likeness of names asks for no library.
LINK_FLAG = "-Wl,--gc-sections"


def jumps(called: Mapping[str, str]) -> str:
    """C source, or "". Each jump is hidden, so that the library's own calls do not take it."""
    return "".join(
        f'__asm__(".pushsection .text.{name}, \\"ax\\"; .globl {name}_; .hidden {name}_; '
        f'{name}_: jmp {double}_@PLT; .popsection");\n'
        for name, double in sorted(called.items())
        if name != double
    )
