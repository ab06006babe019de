"""Run the tools of a build."""

from __future__ import annotations

import os
import signal
import subprocess
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from .errors import BuildError


class Command:
    """A running tool. Leaving its ``with`` block ends it and its children, as Ctrl-C needs."""

    def __init__(
        self,
        words: Sequence[str | Path],
        folder: Path | None = None,
        environment: Mapping[str, str] | None = None,
    ) -> None:
        try:
            self._process = subprocess.Popen(
                [str(word) for word in words],
                cwd=folder,
                # Messages are parsed, so they must not be translated.
                env={**os.environ, "LANGUAGE": "C", **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                process_group=0,
            )
        except OSError as error:
            raise BuildError(f"Cannot run {words[0]}: {error.strerror}.") from error

    def __enter__(self) -> Command:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()
        with self._process:
            pass

    def end(self) -> None:
        """Stop it at once, if it still runs."""
        if self._process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(self._process.pid, signal.SIGKILL)

    def finish(self) -> tuple[int, str]:
        """Wait for the exit status and all that was printed."""
        printed, _ = self._process.communicate()
        return self._process.returncode, printed.decode(errors="replace")


def run(
    words: Sequence[str | Path],
    folder: Path | None = None,
    environment: Mapping[str, str] | None = None,
) -> tuple[int, str]:
    """Exit status and output of a tool."""
    with Command(words, folder, environment) as command:
        return command.finish()


def last_lines(text: str, count: int = 12) -> str:
    """The end of a tool's output, indented for a message."""
    return "\n".join("  " + line for line in text.strip().splitlines()[-count:])
