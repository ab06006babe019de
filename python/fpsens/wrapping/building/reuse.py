"""Keep what a tool has made, by all that it was given, so that a small change redoes little."""

from __future__ import annotations

import hashlib
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress

from ...errors import BuildError
from ...files.cache import cache_folder, draft_in

#: Part of every entry's name, so that entries of another format are never opened.
_FORMAT = 1
#: The content of files, by their names.
Made = dict[str, bytes]


def reused(given: object, make: Callable[[], Made]) -> Made:
    """What ``make`` returns, or returned before. ``given`` is all that decides it."""
    digest = hashlib.sha256(ascii(given).encode()).hexdigest()[:32]
    entry = cache_folder() / "stages" / f"{_FORMAT}-{digest}.zip"
    damaged = zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError
    with suppress(OSError, *damaged), zipfile.ZipFile(entry) as archive:
        # A damaged directory can end early with no error, so the comment counts its files.
        if archive.comment == b"%d" % len(names := archive.namelist()):
            return {name: archive.read(name) for name in names}
    made = make()
    # A cache that cannot be written only costs time.
    with suppress(OSError, BuildError), draft_in(entry.parent) as draft:
        with zipfile.ZipFile(
            draft / "entry", "w", zipfile.ZIP_DEFLATED, compresslevel=1
        ) as archive:
            archive.comment = b"%d" % len(made)
            for name, content in made.items():
                archive.writestr(name, content)
        (draft / "entry").replace(entry)
    return made
