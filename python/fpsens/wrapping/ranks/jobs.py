"""One start of the user's launcher."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress

from ...errors import SolverError
from ...files.text import printable
from . import started
from .launcher import Ranks

#: Unless the user has set them. Solvers run beside their agents, and end when one rank does.
_DEFAULTS = {"SLURM_OVERLAP": "1", "SLURM_KILL_BAD_EXIT": "1"}
#: Seconds for ranks to end by themselves, and then for a launcher to end them.
_ORDERLY, _FORCED = 3.0, 3.0
_TAIL, _LINES = 8000, 16


class Job:
    def __init__(
        self, ranks: Ranks, flags: str, words: Sequence[str], settings: Mapping[str, str]
    ) -> None:
        """Of `started` with these ``words``, under Python with these ``flags``."""
        command = ranks.command([sys.executable, flags, started.__file__, *words])
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        try:
            self._process = subprocess.Popen(
                command,
                env={**_DEFAULTS, **os.environ, **settings},
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=subprocess.STDOUT,
                # Ctrl-C is for Python, which then decides.
                process_group=0,
            )
        except OSError as error:
            self._output.close()
            raise SolverError(f"Cannot run {printable(command[0])}: {error.strerror}.") from None
        self._said = ""

    @property
    def has_ended(self) -> bool:
        if self._process.poll() is not None and not self._output.closed:
            with self._output as output:
                output.seek(max(output.seek(0, os.SEEK_END) - _TAIL, 0))
                lines = output.read().decode(errors="replace").splitlines()
            told = [line for line in lines if line.strip("- ")]
            self._said = "".join(f"\n  {printable(line)}" for line in told[:_LINES])
        return self._output.closed

    def last_words(self) -> str:
        """What the launcher has printed, to follow a message."""
        end_all([self])
        return self._said


def end_all(jobs: Iterable[Job]) -> None:
    running = list(jobs)
    for seconds, force in ((_ORDERLY, "terminate"), (_FORCED, "kill"), (_FORCED, "kill")):
        deadline = time.monotonic() + seconds
        for job in running:
            with suppress(subprocess.TimeoutExpired):
                job._process.wait(max(deadline - time.monotonic(), 0))
        running = [job for job in running if not job.has_ended]
        for job in running:
            getattr(job._process, force)()
