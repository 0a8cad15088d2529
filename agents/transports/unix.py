"""The transport for small messages on one host: Unix sockets, used by the actor's own thread.

ZeroMQ hands every message to a thread of its own on both sides. With one agent to an actor, those
switches cost more than the tick. The sockets are files in the run's private directory.
"""

import select
import socket
import struct
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from agents.transports import open_files
from agents.transports.base import RECEIVE_TIMEOUT, Transport

_LENGTH = struct.Struct("<Q")
"""It precedes each message."""
_CONNECT_SECONDS = 30


class UnixTransport(Transport):
    """Listens at `path`. A peer that is gone is ignored: the driver watches for deaths."""

    def __init__(self, path: str) -> None:
        self.endpoint = path
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(path)
        self._listener.listen(socket.SOMAXCONN)
        self._poll = select.poll()
        self._poll.register(self._listener, select.POLLIN)
        self._outgoing: dict[int, socket.socket] = {}
        self._incoming: dict[int, socket.socket] = {}
        # By file descriptor: what could not be sent yet, and the start of a message still to come.
        self._unsent: dict[int, tuple[socket.socket, bytearray]] = {}
        self._partial: dict[int, bytearray] = {}
        self._messages: deque[bytes] = deque()
        self.waiting = self._messages

    def connect(self, routes: Mapping[int, Any]) -> None:
        open_files.allow_peers(len(routes))
        for address, path in routes.items():
            connection = self._outgoing[address] = socket.socket(socket.AF_UNIX)
            # Unlike Python's own timeout, this one also covers a listener whose queue is full.
            waiting = struct.pack("ll", _CONNECT_SECONDS, 0)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDTIMEO, waiting)
            with suppress(ConnectionError, FileNotFoundError, BlockingIOError):
                connection.connect(path)
            connection.setblocking(False)

    def send(self, address: int, data: bytes) -> None:
        connection, framed = self._outgoing[address], _LENGTH.pack(len(data)) + data
        if self._unsent and connection.fileno() in self._unsent:
            self._unsent[connection.fileno()][1].extend(framed)
        elif (sent := _send(connection, framed)) < len(framed):
            self._unsent[connection.fileno()] = connection, bytearray(framed[sent:])
            self._poll.register(connection, select.POLLOUT)

    def receive(self) -> bytes | None:
        if not self._messages:
            for descriptor, _ in self._poll.poll(1000 * RECEIVE_TIMEOUT):
                if descriptor in self._incoming:
                    self._read(descriptor)
                elif descriptor in self._unsent:
                    self._send_more(descriptor)
                else:
                    connection = self._listener.accept()[0]
                    self._incoming[connection.fileno()] = connection
                    self._poll.register(connection, select.POLLIN)
        return self._messages.popleft() if self._messages else None

    def _read(self, descriptor: int) -> None:
        data: bytes | bytearray
        try:
            data = self._incoming[descriptor].recv(1 << 16)
        except ConnectionError:
            data = b""
        if not data:
            self._poll.unregister(descriptor)
            self._partial.pop(descriptor, None)
            self._incoming.pop(descriptor).close()
            return
        if (earlier := self._partial.pop(descriptor, None)) is not None:
            earlier.extend(data)
            data = earlier
        start = 0
        while (first := start + _LENGTH.size) <= len(data):
            if (end := first + _LENGTH.unpack_from(data, start)[0]) > len(data):
                break
            self._messages.append(bytes(data[first:end]))
            start = end
        if start < len(data):
            self._partial[descriptor] = (
                earlier if earlier and not start else bytearray(data[start:])
            )

    def _send_more(self, descriptor: int) -> None:
        connection, unsent = self._unsent[descriptor]
        del unsent[: _send(connection, unsent)]
        if not unsent:
            self._poll.unregister(descriptor)
            del self._unsent[descriptor]

    def close(self) -> None:
        for connection in (self._listener, *self._outgoing.values(), *self._incoming.values()):
            connection.close()


def _send(connection: socket.socket, data: bytes | bytearray) -> int:
    """How much of `data` the connection took. One that is broken takes all."""
    try:
        return connection.send(data)
    except BlockingIOError:
        return 0
    except OSError:
        return len(data)
