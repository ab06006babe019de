"""Connections between the user's process and the agents, and among the agents.

A port is open only until those who are expected have come, and each side proves that it has the
team's key before anything is unpickled.
"""

from __future__ import annotations

import fcntl
import io
import os
import pickle
import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from enum import Enum, auto
from multiprocessing import AuthenticationError
from multiprocessing.connection import Connection, answer_challenge, deliver_challenge
from typing import Any

from ...errors import SolverError

#: A machine's name, a port, and the addresses by which others may reach it.
Address = tuple[str, int, Sequence[str]]
_HANDSHAKE_SECONDS = 10
_ADDRESS_OF_INTERFACE = 0x8915


class Word(Enum):
    """What a message is. Its content follows."""

    # From the user's process.
    ORDER = auto()
    ANSWER = auto()
    ENDED = auto()
    # From an agent.
    DONE = auto()
    QUESTION = auto()
    FAILED = auto()
    END_JOB = auto()
    ECHO = auto()
    LEAVING = auto()


#: The questions that a team answers itself: start a solver on all ranks; what did its launcher say.
START, LAST_WORDS = "start", "last words"
#: Objects that stay where they are, and stand for their counterparts on the other side.
GROUP, SUBJECT = "group", "subject"


class NotStarted(SolverError):
    """The launcher of the job with this number has ended before its solver came."""


class Link:
    def __init__(self, connected: socket.socket) -> None:
        connected.setblocking(True)
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        # A machine that fails closes nothing.
        connected.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPIDLE, 60)
        connected.setsockopt(socket.IPPROTO_TCP, socket.TCP_KEEPINTVL, 10)
        self._socket, self._connection = connected, Connection(os.dup(connected.fileno()))

    def fileno(self) -> int:
        return self._socket.fileno()

    def prove(self, key: bytes, is_listener: bool) -> bool:
        steps = [deliver_challenge, answer_challenge][:: 1 if is_listener else -1]
        self._limit(_HANDSHAKE_SECONDS)
        try:
            for step in steps:
                step(self._connection, key)
        except (AuthenticationError, AssertionError, EOFError, OSError):
            self.close()
            return False
        self._limit(0)
        return True

    def _limit(self, seconds: int) -> None:
        self._socket.setsockopt(
            socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("2q", seconds, 0)
        )

    def send(self, message: Any, standing_for: Callable[[Any], str | None] | None = None) -> None:
        pickler = pickle.Pickler(file := io.BytesIO(), pickle.HIGHEST_PROTOCOL)
        if standing_for:
            pickler.persistent_id = standing_for  # type: ignore[method-assign]
        pickler.dump(message)
        self._connection.send_bytes(file.getbuffer())

    def receive(self, meant: Callable[[str], Any] | None = None) -> Any:
        """Raises EOFError or OSError if the other side has gone."""
        unpickler = pickle.Unpickler(io.BytesIO(self._connection.recv_bytes()))
        if meant:
            unpickler.persistent_load = meant  # type: ignore[method-assign]
        return unpickler.load()

    def close(self) -> None:
        # The child of a fork may hold it open.
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        self._connection.close()
        self._socket.close()


def listening() -> tuple[socket.socket, Address]:
    listener = socket.create_server(("", 0), backlog=socket.SOMAXCONN)
    addresses = []
    for _, name in socket.if_nameindex():
        with suppress(OSError):
            answer = fcntl.ioctl(
                listener, _ADDRESS_OF_INTERFACE, struct.pack("256s", name.encode())
            )
            addresses.append(socket.inet_ntoa(answer[20:24]))
    return listener, (socket.gethostname(), listener.getsockname()[1], addresses)


def accepted(listener: socket.socket, key: bytes) -> Link | None:
    link = Link(listener.accept()[0])
    return link if link.prove(key, is_listener=True) else None


def reached(address: Address, key: bytes) -> Link:
    name, port, addresses = address
    local = [host for host in addresses if host.startswith("127.")]
    others = [host for host in addresses if host not in local]
    for host in [*local, *others] if name == socket.gethostname() else [*others, name]:
        with suppress(OSError):
            link = Link(socket.create_connection((host, port), _HANDSHAKE_SECONDS))
            if link.prove(key, is_listener=False):
                return link
    raise ConnectionError(f"{socket.gethostname()} cannot reach port {port} of {name} by TCP.")
