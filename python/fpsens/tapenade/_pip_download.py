"""A script: run ``pip ARGUMENTS``, and copy the first archive that it reads to ``TARGET``.

    python _pip_download.py TARGET ARGUMENTS...

Only pip knows all of a user's indexes, certificates, credentials and proxies. But it has no way to
fetch a source distribution without building it, and no interface other than its command line. So
it is given a hash that no file has, which stops it before it unpacks anything, and the file is
copied when pip opens it to compute that hash.
"""

from __future__ import annotations

import os
import runpy
import shutil
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path
from typing import Any


def _copy_when_read(target: str) -> None:
    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event != "open" or os.path.exists(target):
            return
        path, _, flags = arguments
        if str(path).endswith(".tar.gz") and not flags & (os.O_WRONLY | os.O_RDWR):
            # The target comes first, so that opening the archive does not call for another copy.
            with open(target, "wb") as copy, open(path, "rb") as archive:
                shutil.copyfileobj(archive, copy)

    sys.addaudithook(hook)


def _bundled_pip() -> list[str]:
    """Some environments are made without pip, but Python carries one to make them with."""
    bundled = Path(sysconfig.get_path("stdlib"), "ensurepip", "_bundled")
    folder = Path(sysconfig.get_config_var("WHEEL_PKG_DIR") or bundled)
    return [str(path) for path in folder.glob("pip-*.whl")]


if __name__ == "__main__":
    if not find_spec("pip"):
        sys.path += _bundled_pip()
    _copy_when_read(sys.argv.pop(1))
    runpy.run_module("pip", run_name="__main__", alter_sys=True)
