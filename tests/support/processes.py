"""The processes that carry a mark in their environment, whoever their parents are by now."""

import time
from contextlib import suppress
from pathlib import Path

MARK = "FPSENS_TEST_MARK"


def marked(mark):
    """By process number: its command line, and its environment."""
    found = {}
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            environment = (folder / "environ").read_bytes().decode(errors="replace").split("\0")
            if f"{MARK}={mark}" in environment:
                found[int(folder.name)] = (folder / "cmdline").read_text(), environment
    return found


def left_after(mark, seconds=10):
    deadline = time.monotonic() + seconds
    while (left := marked(mark)) and time.monotonic() < deadline:
        time.sleep(0.1)
    return [command for command, _ in left.values()]
