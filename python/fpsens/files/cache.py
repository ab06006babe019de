"""The user's cache folder, and how a folder appears in it whole or not at all."""

from __future__ import annotations

import os
import shutil
import stat
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import BuildError

_PARTS = ("builds", "java", "stages", "tapenade")
_PRIVATE = 0o700
_DRAFT = ".fpsens-draft-"
_ABANDONED_AFTER = 24 * 3600


def cache_folder() -> Path:
    """$FPSENS_CACHE, or else fpsens in the usual cache folder. It need not exist yet.

    It holds the user's code, and programs that fpsens runs. So others may neither read nor write.
    """
    if chosen := os.environ.get("FPSENS_CACHE"):
        folder = Path(chosen).expanduser().absolute()
    else:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "fpsens")
    with suppress(OSError):  # there is none yet, or `draft_in` will say what is wrong
        _require_own(folder)
        entries = list(folder.iterdir())
        ours = [path for path in entries if path.name in _PARTS or path.name.startswith(_DRAFT)]
        # A folder that also serves other ends, such as /tmp, keeps its own permissions.
        whole = [folder] if not chosen or len(ours) == len(entries) else []
        for path in [*(path for path in ours if path.name in _PARTS), *whole]:
            _make_private(path)
    return folder.absolute()


def _require_own(path: Path) -> None:
    # The administrator may provide a cache, and could change any program anyway.
    if {path.lstat().st_uid, path.stat().st_uid} - {os.geteuid(), 0}:
        raise BuildError(
            f"{path} belongs to another user, and fpsens runs programs from its cache. "
            "Set FPSENS_CACHE to a folder of your own."
        )


def _make_private(folder: Path) -> None:
    with suppress(OSError):  # it may be read-only, or another process may be replacing it
        _require_own(folder)
        mode = stat.S_IMODE(folder.stat().st_mode)
        if mode & (stat.S_IWGRP | stat.S_IWOTH):
            for path in folder.rglob("*"):
                with suppress(OSError):
                    _require_own(path)
        if mode & ~_PRIVATE:
            folder.chmod(mode & _PRIVATE)


@contextmanager
def draft_in(parent: Path) -> Iterator[Path]:
    """A scratch folder from which finished work can be renamed into ``parent``."""
    try:
        for folder in (*reversed(parent.parents), parent):
            folder.mkdir(_PRIVATE, exist_ok=True)
        draft = Path(tempfile.mkdtemp(prefix=_DRAFT, dir=parent))
    except OSError as error:
        raise BuildError(
            f"Cannot write in {parent}: {error.strerror}. "
            "Set FPSENS_CACHE to a folder that you can write to."
        ) from error
    _remove_abandoned(parent)
    try:
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def publish(finished: Path, target: Path) -> None:
    """Rename a folder into place. What was there moves beside ``finished``, into its draft."""
    with suppress(FileNotFoundError):
        target.rename(finished.with_name(finished.name + ".replaced"))
    try:
        finished.rename(target)
    except OSError:
        # Another process has put the same thing there since.
        if not target.is_dir():
            raise


def _remove_abandoned(parent: Path) -> None:
    """A process that was killed could not remove its own draft."""
    for draft in parent.glob(_DRAFT + "*"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_AFTER:
                shutil.rmtree(draft)
