"""The user's MPI: how many ranks, the command that starts them, and its compiler."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from ..._arguments import as_count
from ..._commands import last_lines, run
from ...compiler.read import mpi
from ...compiler.read.expressions import Node
from ...compiler.read.program import Program
from ...compiler.read.reader import Dialect, read
from ...compiler.read.text import Unsupported
from ...compiler.read.types import constant
from ...errors import BuildError, InputError

_MOST_RANKS = 1_000_000
_COUNT = re.compile(r"(?:--?np?|--ntasks)(?:=?(\d+))?")
_INSTALL = (
    "Load its module, or on Debian or Ubuntu: sudo apt-get install openmpi-bin libopenmpi-dev"
)


@dataclass(frozen=True)
class Ranks:
    count: int
    #: Without the number of ranks.
    launcher: tuple[str, ...] = ("mpiexec",)

    def command(self, words: Sequence[str]) -> list[str]:
        if not shutil.which(self.launcher[0]):
            raise InputError(
                f"The launcher {self.launcher[0]!r:.80} is not on the PATH. Name yours with "
                f"`launcher` (--launcher). For MPI: {_INSTALL}"
            )
        return [*self.launcher, "-n", str(self.count), *words]


def checked_ranks(count: Any, launcher: Any, before: Ranks | None = None) -> Ranks | None:
    """What is not given is as ``before``. None for a serial program."""
    words, counted = _without_count(_words(launcher)) if launcher is not None else ((), None)
    count = counted if count is None else as_count(count, "ranks", 1, _MOST_RANKS)
    if counted is not None and counted != count:
        raise InputError(f"The launcher starts {counted} ranks, but `ranks` is {count}.")
    if count is None and before is None:
        if words:
            raise InputError("A launcher needs a number of `ranks` (--ranks).")
        return None
    before = before or Ranks(1)
    count = before.count if count is None else as_count(count, "ranks", 1, _MOST_RANKS)
    return Ranks(count, words or before.launcher)


def _words(launcher: Any) -> list[str]:
    with suppress(ValueError, TypeError):
        listed = [launcher] if isinstance(launcher, os.PathLike) else launcher
        words = shlex.split(listed) if isinstance(listed, str) else list(map(os.fsdecode, listed))
        if words and all(words) and "\0" not in "".join(words):
            # It may be used from another folder.
            return [os.path.abspath(words[0]) if "/" in words[0] else words[0], *words[1:]]
    raise InputError(f"launcher must be a command such as 'mpiexec', not {launcher!r:.60}.")


def _without_count(words: list[str]) -> tuple[tuple[str, ...], int | None]:
    for at, word in enumerate(words):
        if at and (found := _COUNT.fullmatch(word)):
            end = at + 1 + (not found[1])
            if re.fullmatch("[0-9]{1,9}", number := found[1] or "".join(words[at + 1 : end])):
                return (*words[:at], *words[end:]), int(number)
    return tuple(words), None


def compiler_of(ranks: Ranks) -> str:
    """The one that the environment names, or that lies beside the launcher, or on the PATH."""
    named = [os.environ.get(name, "") for name in ("MPIFC", "MPIF90")]
    named += [own] if "mpi" in Path(own := os.environ.get("FC", "")).name else []
    launcher = Path(shutil.which(ranks.launcher[0]) or "mpiexec")
    # Debian has mpiexec.mpich beside mpiexec.openmpi.
    ending = launcher.suffix if launcher.stem.startswith("mpi") else ""
    usual = ("mpifort", "mpif90")
    names = [*filter(None, named)] or [
        *(str(launcher.with_name(n + ending)) for n in usual),
        *usual,
    ]
    if not (found := next(filter(None, map(shutil.which, names)), None)):
        raise BuildError(
            f"Wrapping with `ranks` needs MPI's Fortran compiler, but there is no {names[-1]}. "
            f"Name it in the variable MPIFC. For MPI: {_INSTALL}"
        )
    status, version = run([found, "--version"])
    if status or "GNU Fortran" not in version:
        raise BuildError(
            f"{found} must run gfortran, but says:\n{last_lines(version, 4)}\n"
            "Name one that does in the variable MPIFC."
        )
    return found


@cache
def constants_of(compiler: str) -> dict[str, int]:
    """The integers of its header, which differ from one MPI to the next."""
    with tempfile.TemporaryDirectory(prefix="fpsens-") as scratch:
        source = Path(scratch, "names.f90")
        source.write_text(f"module names\ninclude '{mpi.HEADER}'\nend module\n")
        status, printed = run([compiler, "-cpp", "-M", source.name], source.parent)
        header = re.search(rf"((?:\\ |\S)+){re.escape(mpi.HEADER)}", printed)
        if status or not header:
            raise BuildError(f"{compiler} does not find {mpi.HEADER}:\n{last_lines(printed)}")
        dialect = Dialect(include_dirs=(Path(header[1].replace("\\ ", " ")),))
        scope = Program([read(source, dialect, lambda *_: "")]).modules["names"]
    found = {}
    for name, symbol in scope.symbols.items():
        with suppress(Unsupported):
            if "parameter" in symbol.attributes and symbol.type.startswith("integer"):
                found[name] = int(constant(Node("name", name), scope))
    return found
