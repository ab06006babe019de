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
import sys
import weakref
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from enum import IntEnum

import numpy as np

from ...errors import SolverError
from ...files.text import printable
from ...problem import Array
from .launch import Launch


class Operation(IntEnum):
    """As in native/worker.c and the glue."""

    SIZES = 1
    INIT = 2
    LIST = 3
    WARM_UP = 4
    PRECONDITION = 5
    TRANSPOSE = 6
    SOLVER = 10
    SOLVER_TANGENT = 11
    SOLVER_ADJOINT = 12
    SOLVER_SECOND_ADJOINT = 13
    RESPONSE = 20
    RESPONSE_TANGENT = 21
    RESPONSE_ADJOINT = 22
    RESPONSE_SECOND_ADJOINT = 23
    MAP = 101
    PEEK = 102
    POKE = 103
    WATCH = 104


#: The variable of a `Watch` that stands for fps_init's argument x.
DESIGN = -1
#: Variable, entry, the value to look for, and the value to put in its place.
Watch = tuple[int, int, float, float]

_REQUEST, _ANSWER = struct.Struct("4q"), struct.Struct("3q")
_GUARD, _TAIL = 8, 20_000
_SIGNALS: dict[int, str] = {
    signal.SIGSEGV: "used memory that is not its own. Look for a subscript out of bounds, or for "
    'endless recursion; building with flags=["-fcheck=bounds"] names the line',
    signal.SIGFPE: "divided an integer by zero, or trapped on other arithmetic",
    # The compiler puts a trap where it can foresee such a fault.
    signal.SIGILL: "divided an integer by zero, or used an instruction that this processor lacks",
    signal.SIGABRT: "aborted",
    signal.SIGKILL: "was killed, perhaps for want of memory",
}


class Worker:
    """Starts the solver and calls fps_sizes. ``z[1]`` is then the tangent of z, and so on."""

    def __init__(self, program: bytes, launch: Launch, solver: str) -> None:
        self._solver, self._launch, self._owner = solver, launch, os.getpid()
        self._printed, self._doing = b"", int(Operation.SIZES)
        with ExitStack() as stack:
            try:
                memory = self._start(program, stack)
            except OSError as error:
                raise SolverError(f"Cannot start the wrapped solver: {error}.") from error
            self._send(Operation.SIZES)
            nz, nx, ny = _ANSWER.unpack(self._receive(_ANSWER.size))
            self._finish()
            if min(nz, nx, ny) < 1:
                raise SolverError(
                    f"fps_sizes gave nz = {nz}, nx = {nx} and ny = {ny}. Set each to at least 1; "
                    "fps_sizes is called before fps_init."
                )
            self.z, self.x, self.w, self.y = self._map(memory, (nz, nx, nz, ny))

    def _start(self, program: bytes, stack: ExitStack) -> int:
        # Run from memory, it needs no file: it may have come from another machine in a pickle.
        runnable = _in_memory("solver", program, stack)
        memory = os.memfd_create("fpsens-arrays")
        stack.callback(os.close, memory)
        self._channel, theirs = socket.socketpair()
        self._channel.setblocking(True)
        stack.enter_context(theirs)
        with ExitStack() as lasting:
            self._files = os.memfd_create("fpsens-files")
            lasting.callback(os.close, self._files)
            passed = {"CHANNEL": theirs.fileno(), "MEMORY": memory, "FILES": self._files}
            settings = {f"FPSENS_{name}": str(number) for name, number in passed.items()}
            self._process = subprocess.Popen(
                ["fpsens-solver", *self._launch.inputs.arguments],
                executable=f"/proc/self/fd/{runnable}",
                cwd=self._launch.working_folder(lasting),
                env={**os.environ, **settings, "GFORTRAN_UNBUFFERED_PRECONNECTED": "y"},
                pass_fds=(runnable, *passed.values()),
                # A file and not a pipe, since old code rewinds it.
                stdin=_in_memory("input", self._launch.inputs.stdin, stack),
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                # Ctrl-C is for Python, which then decides.
                process_group=0,
            )
            held = self._process, self._channel, self._owner, lasting.pop_all()
        self.close = weakref.finalize(self, _close, *held)
        self._output = self._process.stdout.fileno()  # type: ignore[union-attr]
        self._poll = select.poll()
        for descriptor in (self._output, self._channel):
            self._poll.register(descriptor, select.POLLIN)
        return memory

    def _map(self, memory: int, lengths: Sequence[int]) -> list[Array]:
        size = 8 * (_GUARD + 4 * sum(length + _GUARD for length in lengths))
        try:
            os.ftruncate(memory, size)
            shared = np.frombuffer(mmap.mmap(memory, size))[_GUARD:]
        except OSError as error:
            raise SolverError(f"Cannot make room for nz = {lengths[0]}: {error}.") from error
        self._send(Operation.MAP, size)
        self._finish()
        ends = np.cumsum([4 * (length + _GUARD) for length in lengths])
        return [block.reshape(4, -1)[:, :-_GUARD] for block in np.split(shared, ends[:-1])]

    @property
    def usable(self) -> bool:
        """False once it has ended, and in the child of a fork."""
        return self.close.alive and os.getpid() == self._owner

    def kill(self) -> None:
        if os.getpid() == self._owner:
            self._process.kill()
        self.close()

    def run(self, operation: int) -> None:
        try:
            self._send(operation)
            self._finish()
        except BaseException:
            # After Ctrl-C too: it may be anywhere in the step.
            self.kill()
            raise

    def files(self) -> tuple[set[str], set[str]]:
        """The relative names of the files that it has opened so far, and of those it has read."""
        record = os.pread(self._files, os.fstat(self._files).st_size, 0)
        entries = os.fsdecode(record).split("\0")
        opened, read = ({entry[1:] for entry in entries if entry[:1] == what} for what in "or")
        return opened, read

    def storage(self) -> list[tuple[int, int, int]]:
        """The variable, the address and the size of each piece of the user's lasting data."""
        self._send(Operation.LIST)
        pieces = []
        while (piece := _ANSWER.unpack(self._receive(_ANSWER.size)))[0] >= 0:
            pieces.append(piece)
        return pieces

    def peek(self, address: int, size: int) -> bytes:
        self._send(Operation.PEEK, address, size)
        data = self._receive(size)
        self._finish()
        return data

    def poke(self, address: int, data: bytes) -> None:
        self._send(Operation.POKE, address, len(data), data)
        self._finish()

    def watch(self, watches: Sequence[Watch]) -> None:
        packed = b"".join(struct.pack("2q2dq", *watch, 0) for watch in watches)
        self._send(Operation.WATCH, len(watches), 0, packed)
        self._finish()

    def _send(self, operation: int, a: int = 0, b: int = 0, data: bytes = b"") -> None:
        self._doing, self._printed = operation, b""
        try:
            self._channel.sendall(_REQUEST.pack(operation, a, b, 0) + data, socket.MSG_NOSIGNAL)
        except ConnectionError:
            raise self._stopped() from None

    def _finish(self) -> None:
        if overrun := _ANSWER.unpack(self._receive(_ANSWER.size))[1]:
            self.kill()
            name = "zxwy"[overrun // 4]
            raise SolverError(
                f"{self._routine()} wrote outside {name}, which has {len(getattr(self, name)[0])} "
                "entries. Check the lengths in fps_sizes."
            )

    def _receive(self, size: int) -> bytes:
        parts = []
        while size:
            for descriptor, _ in self._poll.poll():
                if descriptor == self._output:
                    self._read_output()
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
            sys.stderr.write(printed.decode(errors="replace"))

    def _routine(self) -> str:
        name = Operation(self._doing).name.lower().replace("solver", self._solver)
        routine, _, derivative = name.partition("_")
        if self._doing in (Operation.WARM_UP, Operation.TRANSPOSE):
            return "The derivative code"
        return (
            f"The {derivative.replace('_', ' ')} of fps_{routine}" if derivative else f"fps_{name}"
        )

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
        return SolverError(f"{self._routine()} {how}.{lines}{self._advice(said, status)}")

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


def _with_true_file(line: str, places: Sequence[str]) -> str:
    """Where sources are compiled as one file, gfortran's run-time errors all name the last."""
    if not (found := re.fullmatch(r"(At line (\d+)) of file .*?( \(unit = .*)?", line)):
        return line
    files = (re.fullmatch(rf"in \w+ at (.*):{found[2]}", place) for place in places)
    return found[1] + next((f" of file {file[1]}" for file in files if file), "") + (found[3] or "")


def _close(
    process: subprocess.Popen[bytes], channel: socket.socket, owner: int, held: ExitStack
) -> None:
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
