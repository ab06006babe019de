"""The user's cache folder, and how a folder appears in it whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import BuildError

_DRAFT = ".fpsens-draft-"
_ABANDONED_AFTER = 24 * 3600


def cache_folder() -> Path:
    """$FPSENS_CACHE, or else fpsens in the usual cache folder. It need not exist yet."""
    if chosen := os.environ.get("FPSENS_CACHE"):
        return Path(chosen).expanduser().absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "fpsens"


@contextmanager
def draft_in(parent: Path) -> Iterator[Path]:
    """A scratch folder from which finished work can be renamed into ``parent``."""
    try:
        parent.mkdir(parents=True, exist_ok=True)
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
