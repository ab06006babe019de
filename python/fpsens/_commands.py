"""Run the tools of a build, so that none of them outlives fpsens."""

from __future__ import annotations

import os
import signal
import subprocess
import threading
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from .errors import BuildError

# Seconds between asking a tool to end and killing it. Asked, it can remove its scratch files, and
# end children that it keeps in other process groups.
_GRACE = 1
# No handler runs after SIGKILL, so a shell in the tool's process group waits for the end of a pipe
# that only this process holds open.
_WATCHDOG = f"trap '' TERM HUP; read _; kill -TERM 0; command -p sleep {_GRACE}; kill -KILL 0"

#: In a thread of `side_by_side`, ``watchdogs`` holds those of its pool's tools.
_thread = threading.local()


class _Watchdogs:
    """Those of the tools that run in one pool of threads."""

    def __init__(self) -> None:
        self._lock, self._ended = threading.Lock(), False
        self._pipes: set[int] = set()

    @contextmanager
    def holding(self, pipe: int) -> Iterator[None]:
        with self._lock:
            if self._ended:
                raise BuildError("The build was interrupted.")
            self._pipes.add(pipe)
        try:
            yield
        finally:
            with self._lock:
                self._pipes.remove(pipe)

    def end_tools(self) -> None:
        with self._lock:
            self._ended = True
            for pipe in self._pipes:
                with suppress(OSError):
                    os.write(pipe, b"\n")


@contextmanager
def side_by_side(threads: int) -> Iterator[ThreadPoolExecutor]:
    """Threads that run tools. An error or Ctrl-C ends those tools instead of waiting for them."""
    watchdogs = _Watchdogs()
    with ThreadPoolExecutor(threads, "fpsens", setattr, (_thread, "watchdogs", watchdogs)) as pool:
        try:
            yield pool
        except BaseException:
            watchdogs.end_tools()
            raise


@contextmanager
def process_group() -> Iterator[int]:
    """A new group, whose processes end with this block, or with fpsens however that ends."""
    with subprocess.Popen(
        ["/bin/sh", "-c", _WATCHDOG],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,
    ) as watchdog:
        assert watchdog.stdin
        try:
            with getattr(_thread, "watchdogs", _Watchdogs()).holding(watchdog.stdin.fileno()):
                yield watchdog.pid
        finally:
            _signal(watchdog.pid, signal.SIGKILL)


def _signal(group: int, number: int) -> None:
    # macOS refuses a group that holds only ended processes.
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(group, number)


def run(
    words: Sequence[str | Path],
    folder: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> tuple[int, str]:
    """Exit status and output of a tool."""
    with ExitStack() as stack:
        try:
            group = stack.enter_context(process_group())
            process = subprocess.Popen(
                [str(word) for word in words],
                cwd=folder,
                # Messages are parsed, so they must not be translated.
                env={**os.environ, "LANGUAGE": "C", **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=group,
            )
        except OSError as error:
            raise BuildError(f"Cannot run {words[0]}: {error.strerror}.") from error
        stack.enter_context(process)
        stack.callback(_end, process, group)
        printed, _ = process.communicate()
    return process.returncode, printed.decode(errors="replace")


def _end(process: subprocess.Popen[bytes], group: int) -> None:
    try:
        if process.returncode is None:
            _signal(group, signal.SIGTERM)
            with suppress(subprocess.TimeoutExpired):
                process.wait(_GRACE)
    finally:
        _signal(group, signal.SIGKILL)


def last_lines(text: str, count: int = 12) -> str:
    """The end of a tool's output, indented for a message."""
    return "\n".join("  " + line for line in text.strip().splitlines()[-count:])
