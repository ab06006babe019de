"""A solver that the launcher has started, as its agent sees it. `started` is the other end."""

from __future__ import annotations

import json
import os
import signal
import socket
import struct
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from typing import IO

from ..process.group import Command


class Supervised:
    def __init__(
        self, job: int, supervisor: socket.socket, command: Command, settings: Mapping[str, str]
    ) -> None:
        self.job, self._supervisor = job, supervisor
        self.returncode: int | None = None
        #: Whether it was still running when its agent ended it.
        self.was_ended_here = False
        ours, theirs = os.pipe()
        self.stdout: IO[bytes] | None = os.fdopen(ours, "rb")
        order = {
            "arguments": command.arguments,
            "folder": command.folder,
            "passed": list(command.passed),
            "settings": {**settings, **command.settings},
        }
        content = json.dumps(order).encode()
        descriptors = [command.program, command.stdin, theirs, *command.passed.values()]
        try:
            socket.send_fds(supervisor, [struct.pack("q", len(content))], descriptors)
            supervisor.sendall(content)
        finally:
            os.close(theirs)

    def wait(self, timeout: float | None = None) -> int:
        if self.returncode is None:
            self._supervisor.settimeout(timeout)
            try:
                told = self._supervisor.recv(8)
            except TimeoutError:
                raise subprocess.TimeoutExpired("solver", timeout or 0) from None
            except OSError:
                told = b""
            # A supervisor that says nothing has been killed itself.
            self.returncode = struct.unpack("q", told)[0] if told else -signal.SIGKILL
        return self.returncode

    def kill(self) -> None:
        self.was_ended_here |= self.returncode is None
        with suppress(OSError):
            self._supervisor.shutdown(socket.SHUT_WR)

    def __del__(self) -> None:
        self._supervisor.close()
