"""The script that the launcher starts on every rank. It imports nothing of fpsens at first.

As `agent` it becomes the Python process of its rank. As `solver` it fetches a program and its
descriptors from that agent, runs it, and tells how it ended.
"""

import json
import os
import signal
import socket
import struct
import sys

#: Open MPI hands the variables that start so to other machines; other launchers hand on all.
SETTINGS = "OMPI_FPSENS_SETTINGS"
#: In place of a status: the launcher has ended this rank, as it does when another fails.
ENDED_BY_LAUNCHER = -1000
_RANKS = (
    *("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", "MV2_COMM_WORLD_RANK", "PALS_RANKID"),
    *("ALPS_APP_PE", "SLURM_PROCID"),
)


def own_rank() -> int:
    for name in _RANKS:
        if name in os.environ:
            return int(os.environ[name])
    sys.exit(f"The launcher tells no rank: none of {', '.join(_RANKS)} is set.")


def door(token: str, rank: int) -> str:
    """Where an agent waits for its solvers. Such a socket is no file, and ends with its process."""
    return f"\0fpsens-{token}-{rank}"


def is_own_user(connection: socket.socket) -> bool:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return bool(struct.unpack("3I", credentials)[1] == os.geteuid())


def _become_agent() -> None:
    settings = json.loads(os.environ.pop(SETTINGS, "null"))
    if settings is None:
        sys.exit(f"The launcher must pass the variable {SETTINGS} on to the ranks.")
    sys.path[:] = settings["path"]
    # The solver's threads need the cores.
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    __import__("fpsens.wrapping.ranks.agent", fromlist=["serve"]).serve(own_rank(), settings)


def _supervise(token: str, job: str) -> None:
    agent, rank = socket.socket(socket.AF_UNIX), own_rank()
    if agent.connect_ex(door(token, rank)) or not is_own_user(agent):
        sys.exit(f"The launcher has put rank {rank} on another machine than the first time.")
    agent.sendall(struct.pack("q", int(job)))
    length, descriptors, _, _ = socket.recv_fds(agent, 8, 16)
    if not length:
        return
    order = json.loads(agent.recv(struct.unpack("q", length)[0], socket.MSG_WAITALL))
    if not (solver := os.fork()):
        _execute(order, descriptors)
    for descriptor in descriptors:
        os.close(descriptor)

    def tell(status: int) -> None:
        agent.send(struct.pack("q", status), socket.MSG_NOSIGNAL)

    def on_signal(number: int, _: object) -> None:
        if number == signal.SIGTERM:
            tell(ENDED_BY_LAUNCHER)
        elif (ended := os.waitpid(solver, os.WNOHANG))[0]:
            running.clear()
            tell(os.waitstatus_to_exitcode(ended[1]))

    running = [solver]
    for number in (signal.SIGTERM, signal.SIGCHLD):
        signal.signal(number, on_signal)
    try:
        on_signal(signal.SIGCHLD, None)
        # Were this to end with the solver, the launcher would end the other ranks untold.
        agent.recv(1)
    except OSError:
        pass
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    for process in running:
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)


def _execute(order: dict, descriptors: list[int]) -> None:
    program, stdin, output, *passed = descriptors
    try:
        for ours, theirs in ((stdin, 0), (output, 1), (output, 2)):
            os.dup2(ours, theirs)
        for descriptor in passed:
            os.set_inheritable(descriptor, True)
        if order["folder"]:
            os.chdir(order["folder"])
        settings = dict(zip(order["passed"], map(str, passed), strict=True)) | order["settings"]
        # Python ignores these, and its children would too.
        for number in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(number, signal.SIG_DFL)
        os.execve(program, ["fpsens-solver", *order["arguments"]], os.environ | settings)
    except OSError as error:
        print(f"Cannot start it: {error}.", file=sys.stderr, flush=True)
    os._exit(127)


if __name__ == "__main__":
    if sys.argv[1] == "agent":
        _become_agent()
    else:
        _supervise(*sys.argv[2:])
