"""What a solver's process is given: a working folder, standard input and a command line."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from .group import ALONE, Group


@dataclass(frozen=True)
class Inputs:
    """All by content, so that a pickle or a built folder needs nothing that it has left behind."""

    stdin: bytes = b""
    arguments: tuple[str, ...] = ()
    #: Copies of the files that the solver reads, by their relative names.
    files: Mapping[str, bytes] = field(default_factory=dict)
    #: The folders, likewise, in which it opens files.
    folders: tuple[str, ...] = ()

    def fingerprint(self) -> str:
        digest = hashlib.sha256(ascii((self.arguments, sorted(self.files))).encode())
        for content in (self.stdin, *(self.files[name] for name in sorted(self.files))):
            digest.update(hashlib.sha256(content).digest())
        return digest.hexdigest()


@dataclass(frozen=True)
class Launch:
    folder: str
    inputs: Inputs
    #: Whether what the solver prints goes on to standard error.
    echo: bool = False
    #: Whether all that it writes, renames or deletes is a copy in a scratch folder.
    sheltered: bool = False
    group: Group = ALONE
    #: For its environment.
    settings: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def here(
        cls, inputs: Inputs, echo: bool, sheltered: bool = False, group: Group = ALONE
    ) -> Launch:
        """In the current folder, unless the solver reads files and none of them is there."""
        if any(os.path.exists(name) for name in inputs.files):
            inputs = replace(inputs, files={}, folders=())
        return cls(os.getcwd(), inputs, echo, sheltered, group)

    def working_folder(self, stack: ExitStack) -> str | None:
        """For one process. A scratch folder lasts as long as ``stack``."""
        folder = self.folder if os.path.isdir(self.folder) else None
        if not self.sheltered:
            if not self.inputs.files:
                return folder
            return str(self._lay_out_copies(self.group.scratch("fpsens-run-", stack)))
        # By these names native/files.c knows, from the working folder alone, what to shelter.
        scratch = self.group.scratch("fpsens-shelter-", stack)
        seen = self._lay_out_copies(scratch / "copies") if self.inputs.files else folder or "."
        inside = Path(scratch, "files", *Path(seen).resolve().parts[1:])
        inside.mkdir(parents=True, exist_ok=True)
        return str(inside)

    def _lay_out_copies(self, top: Path) -> Path:
        files, folders = self.inputs.files, self.inputs.folders
        # Deep enough for a name such as ../../grids/wing.dat to stay inside.
        depth = max(Path(name).parts.count("..") for name in (*files, *folders))
        inside = Path(top, *["in"] * depth)
        for name in (".", *folders):
            (inside / name).mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (inside / name).write_bytes(content)
        return inside

    def with_copies(self, opened: Iterable[str], read: Iterable[str]) -> Inputs:
        """The inputs, with those files that a process in this folder has opened and read."""
        files = {}
        for name in sorted(filter(is_relative, read)):
            if name in self.inputs.files:
                files[name] = self.inputs.files[name]
                continue
            # Not a pipe, which would block, nor a scratch file that is gone again.
            with suppress(OSError):
                if (path := Path(self.folder, name)).is_file():
                    files[name] = path.read_bytes()
        folders = {os.path.dirname(name) for name in opened if is_relative(name)} - {""}
        return replace(self.inputs, files=files, folders=tuple(sorted(folders)))


def is_relative(name: str) -> bool:
    return bool(name) and not os.path.isabs(name) and "\0" not in name
