"""Rules for BLAS and LAPACK routines, which users link without their source.

A rule says in a few lines of Fortran what a routine computes, and where it leaves it. The values
of a step still come from the user's library. The derivatives come from the rule, which is lowered
and differentiated like the user's own code, and the checks hold each against the other.

To add a routine, write its double-precision rule in one of the `_PUBLIC` files.
"""

from __future__ import annotations

from functools import cache
from pathlib import Path

from ..reader import Dialect, read
from ..text import Statement
from ..units import Unit, parse_units

_PUBLIC = ("level1", "level2", "level3", "general", "definite")
_PRIVATE = ("kernels", "factors")


@cache
def _statements(file: str) -> list[Statement]:
    return read(Path(__file__).with_name(f"{file}.f90"), Dialect(), lambda *_: "")


class Library:
    """The rules for one program. With ``promote``, they also stand for single precision."""

    def __init__(self, promote: bool) -> None:
        modules = {file: parse_units(_statements(file))[0] for file in (*_PUBLIC, *_PRIVATE)}
        self.modules = {module.name: module for module in modules.values()}
        self._rules = {unit.name: unit for file in _PUBLIC for unit in modules[file].children}
        if promote:
            self._rules |= {name.replace("d", "s", 1): unit for name, unit in self._rules.items()}
        #: The names that the program may call, each with the library routine that must run.
        self.called: dict[str, str] = {}

    def rule(self, name: str) -> Unit | None:
        if unit := self._rules.get(name):
            self.called[name] = unit.name
        return unit

    def holds(self, unit: Unit) -> bool:
        return (unit.parent or unit) in self.modules.values()
