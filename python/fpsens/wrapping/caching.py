"""Builds are kept in the user's cache, each as a built folder."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from .._extras import require
from ..compiler.read.text import Statement
from ..errors import InputError
from ..files.cache import cache_folder, draft_in, publish
from ..tapenade.locate import Tapenade
from . import folders
from .building.linking import native_source, toolchain
from .folders import Built
from .options import Options

# The packages whose code decides what is built.
_MAKERS = ("compiler", "tapenade", "wrapping")


def entry_for(
    files: Sequence[Sequence[Statement]], options: Options, tapenade: Tapenade, more: object = ()
) -> Path:
    """Named by all that decides the program: statements, includes among them, flags and tools."""
    given = files, options.compile_flags, options.link_flags, options.promote, more
    digest = hashlib.sha256(ascii((given, toolchain(options), tapenade.fingerprint())).encode())
    package = Path(__file__).parents[1]
    makers = [path for room in _MAKERS for path in (package / room).rglob("*")]
    ours = [path for path in makers if path.suffix in (".py", ".c", ".h", ".f90", ".lib")]
    for path in [*sorted(ours), *options.library_files]:
        digest.update(path.read_bytes())
    digest.update(native_source("stack.c"))
    return cache_folder() / "builds" / digest.hexdigest()[:32]


def cached(
    entry: Path,
    build: Callable[[], Built],
    is_current: Callable[[Built], bool] = lambda built: True,
) -> Built:
    """What the entry holds, if that is current; else what is built now and put there."""
    with suppress(InputError):
        if is_current(built := folders.read(entry)):
            return built
    lock = require("filelock", "wrap").FileLock(entry.with_suffix(".lock"))
    with draft_in(entry.parent) as draft, lock:
        # Another process may have built it while this one waited.
        with suppress(InputError):
            if is_current(built := folders.read(entry)):
                return built
        folders.save(built := build(), draft / "built")
        shutil.rmtree(entry, ignore_errors=True)
        publish(draft / "built", entry)
    return built
