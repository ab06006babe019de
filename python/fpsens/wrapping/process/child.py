"""A wrapped solver's own process.

There it can stop, crash, overwrite memory or loop for ever, and Python only loses that process.
It also has its own COMMON blocks, modules, file units and standard output.
"""

from __future__ import annotations

import mmap
import os
import re
import select
import signal
import socket
import struct
import subprocess
import weakref
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress

import numpy as np

from ...errors import SolverError
from ...files.text import printable
from ...problem import Array
from .group import Command, Running
from .launch import Launch

#: As in native/channel.h.
_REQUEST, ANSWER = struct.Struct("4q"), struct.Struct("3q")
_TAIL = 20_000
_SIGNALS: dict[int, str] = {
    signal.SIGSEGV: "used memory that is not its own. Look for a subscript out of bounds, or for "
    'endless recursion; building with flags=["-fcheck=bounds"] names the line',
    signal.SIGFPE: "divided an integer by zero, or trapped on other arithmetic",
    # The compiler puts a trap where it can foresee such a fault.
    signal.SIGILL: "divided an integer by zero, or used an instruction that this processor lacks",
    signal.SIGVTALRM: "ran a thousand times as long as in any call before, and was ended. Look for "
    "an inner loop without a limit on its count",
    signal.SIGABRT: "aborted",
    signal.SIGKILL: "was killed, perhaps for want of memory",
}


class Child(ABC):
    """Starts a built program, and exchanges requests and answers with it."""

    def __init__(self, program: bytes, launch: Launch) -> None:
        self._launch, self._owner = launch, os.getpid()
        self.group = launch.group
        self._printed, self._doing = b"", 0
        with ExitStack() as stack:
            try:
                self._start(program, stack)
            except OSError as error:
                raise SolverError(f"Cannot start the wrapped solver: {error}.") from error

    @abstractmethod
    def _routine(self) -> str:
        """What it was last asked to run, as the subject of a sentence."""

    def _start(self, program: bytes, stack: ExitStack) -> None:
        # Run from memory, it needs no file: it may have come from another machine in a pickle.
        runnable = _in_memory("solver", program, stack)
        self._channel, theirs = socket.socketpair()
        self._channel.setblocking(True)
        stack.enter_context(theirs)
        with ExitStack() as lasting:
            self._files = os.memfd_create("fpsens-files")
            lasting.callback(os.close, self._files)
            self._memory = os.memfd_create("fpsens-arrays")
            lasting.callback(os.close, self._memory)
            passed = {"CHANNEL": theirs.fileno(), "MEMORY": self._memory, "FILES": self._files}
            command = Command(
                runnable,
                self._launch.inputs.arguments,
                self._launch.working_folder(lasting),
                # A file and not a pipe, since old code rewinds it.
                _in_memory("input", self._launch.inputs.stdin, stack),
                {f"FPSENS_{name}": number for name, number in passed.items()},
                {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y", **self._launch.settings},
            )
            self._process = self.group.start(command)
            held = self._process, self._channel, self._owner, lasting.pop_all()
        self.close = weakref.finalize(self, _close, *held)
        self._output = self._process.stdout.fileno()  # type: ignore[union-attr]
        self._poll = select.poll()
        for descriptor in filter(None, (self._output, self._channel, self.group.alarm)):
            self._poll.register(descriptor, select.POLLIN)

    def _shared(self, count: int) -> Array:
        """So many numbers of the memory that both sides map."""
        try:
            os.ftruncate(self._memory, 8 * count)
            return np.frombuffer(mmap.mmap(self._memory, 8 * count))
        except OSError as error:
            raise SolverError(f"Cannot make room for {count} numbers: {error}.") from error

    @property
    def usable(self) -> bool:
        """False once it has ended, and in the child of a fork."""
        return self.close.alive and os.getpid() == self._owner

    def kill(self) -> None:
        if os.getpid() == self._owner:
            self._process.kill()
        self.close()

    @contextmanager
    def _running(self, jointly: bool) -> Iterator[None]:
        """Around a request. One that runs Fortran is made ``jointly``."""
        with self.group.jointly(self._process, self.kill) if jointly else nullcontext():
            try:
                yield
            except BaseException:
                # After Ctrl-C too: it may be anywhere in the program.
                self.kill()
                raise

    def files(self) -> tuple[set[str], set[str]]:
        """The relative names of the files that it has opened so far, and of those it has read."""
        record = os.pread(self._files, os.fstat(self._files).st_size, 0)
        entries = os.fsdecode(record).split("\0")
        opened, read = ({entry[1:] for entry in entries if entry[:1] == what} for what in "or")
        return opened, read

    def _send(self, operation: int, a: int = 0, b: int = 0, c: int = 0, data: bytes = b"") -> None:
        self._doing, self._printed = operation, b""
        try:
            self._channel.sendall(_REQUEST.pack(operation, a, b, c) + data, socket.MSG_NOSIGNAL)
        except ConnectionError:
            raise self._stopped() from None

    def _receive(self, size: int) -> bytes:
        parts = []
        while size:
            for descriptor, _ in self._poll.poll():
                if descriptor == self._output:
                    self._read_output()
                    continue
                if descriptor == self.group.alarm:
                    self.group.heed_alarm(self._process)
                    continue
                try:
                    parts.append(self._channel.recv(min(size, 2**20)))
                except ConnectionError:
                    raise self._stopped() from None
                if not parts[-1]:
                    raise self._stopped()
                size -= len(parts[-1])
        return b"".join(parts)

    def _read_output(self) -> None:
        if not (printed := os.read(self._output, 65536)):
            self._poll.unregister(self._output)
        self._printed = (self._printed + printed)[-_TAIL:]
        if self._launch.echo:
            self.group.echo(printed.decode(errors="replace"))

    def _stopped(self) -> SolverError:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        while any(descriptor == self._output for descriptor, _ in self._poll.poll(0)):
            self._read_output()
        self.kill()
        status = self._process.returncode
        how = _SIGNALS.get(-status, f"ended on signal {-status}") if status < 0 else "stopped"
        said, places = _last_words(self._printed)
        lines = "".join(f"\n  {printable(line)}" for line in [*said, *places])
        message = f"{self._routine()} {how}.{lines}{self._advice(said, status)}"
        return self.group.lost(SolverError(message))

    def _advice(self, said: Sequence[str], status: int) -> str:
        text, inputs = "\n".join(said), self._launch.inputs
        if "file = 'stdin'" in text and "End of file" in text:
            if inputs.stdin:
                return "\nIt reads more from standard input than the file given as `stdin` holds."
            return "\nIt reads standard input. Give it a file with `stdin` (--stdin FILE)."
        if "Cannot open file ''" in text and not inputs.arguments:
            return "\nIf that name comes from the command line, give `arguments` (--arguments)."
        if "No such file" in text and not inputs.files:
            return f"\nIt looks for its files from {printable(self._launch.folder)}."
        if status >= 0 and not said:
            return "\nIt printed nothing: look for a bare STOP or CALL EXIT."
        return ""


def _in_memory(name: str, content: bytes, stack: ExitStack) -> int:
    """The descriptor of a file that has no name and can only be read."""
    with open(os.memfd_create(f"fpsens-{name}"), "wb") as file:
        file.write(content)
        file.flush()
        descriptor = os.open(f"/proc/self/fd/{file.fileno()}", os.O_RDONLY)
    stack.callback(os.close, descriptor)
    return descriptor


def _last_words(printed: bytes) -> tuple[list[str], list[str]]:
    """The end of what the solver printed, and the user's own lines of a backtrace."""
    text = printed.decode(errors="replace")
    said, *trace = re.split(r"\n[^\n]*Backtrace[^\n]*:\n", "\n" + text)
    lines = [line.rstrip()[:400] for line in said.splitlines() if line.strip()][-10:]
    frames = re.findall(r"in (\w+?)_?\n\s+at (?:.*/)?(.*:[1-9]\d*)", "".join(trace[:1]))
    places = [
        f"in {name.rpartition('_MOD_')[2]} at {place}"
        for name, place in frames
        if not re.match(r"fps_(code|data|main|warm)|.*\.[cS]:", place) and "fps_call_" not in name
    ]
    return [_with_true_file(line, places) for line in lines], places[:3]


def last_lines_of(printed: bytes) -> str:
    """The end of what a program printed, to follow a message."""
    return "".join(f"\n  {printable(line)}" for line in _last_words(printed)[0])


def _with_true_file(line: str, places: Sequence[str]) -> str:
    """Where sources are compiled as one file, gfortran's run-time errors all name the last."""
    if not (found := re.fullmatch(r"(At line (\d+)) of file .*?( \(unit = .*)?", line)):
        return line
    files = (re.fullmatch(rf"in \w+ at (.*):{found[2]}", place) for place in places)
    return found[1] + next((f" of file {file[1]}" for file in files if file), "") + (found[3] or "")


def _close(process: Running, channel: socket.socket, owner: int, held: ExitStack) -> None:
    if os.getpid() == owner:
        with suppress(OSError):
            channel.shutdown(socket.SHUT_RDWR)
        try:
            process.wait(2)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()
        held.close()
    channel.close()
    if process.stdout:
        process.stdout.close()
