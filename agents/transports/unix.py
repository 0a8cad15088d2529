"""The transport for small messages on one host: Unix sockets, used by the actor's own thread.

ZeroMQ hands every message to a thread of its own on both sides. With one agent to an actor, those
switches cost more than the tick. The sockets are files in the run's private directory.
"""

import errno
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


class UnixTransport(Transport):
    """Listens at `path`. A peer that is gone is ignored: the driver watches for deaths."""

    def __init__(self, path: str) -> None:
        self.endpoint = path
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(path)
        self._listener.listen(socket.SOMAXCONN)
        self._poll = select.poll()
        self._poll.register(self._listener, select.POLLIN)
        self._peers: dict[int, _Peer] = {}
        self._backed_up: set[_Peer] = set()
        # By file descriptor: a connection, and the start of a message that is still coming.
        self._incoming: dict[int, tuple[socket.socket, bytearray]] = {}
        self._messages: deque[bytes] = deque()
        self.waiting = self._messages

    def connect(self, routes: Mapping[int, Any]) -> None:
        open_files.allow_peers(len(routes))
        self._peers = {address: _Peer(path) for address, path in routes.items()}

    def send(self, address: int, data: bytes) -> None:
        peer = self._peers[address]
        peer.unsent += _LENGTH.pack(len(data)) + data
        self._flush(peer)

    def receive(self) -> bytes | None:
        if not self._messages:
            for peer in list(self._backed_up):
                self._flush(peer)
            for descriptor, _ in self._poll.poll(1000 * RECEIVE_TIMEOUT):
                if descriptor in self._incoming:
                    self._read(descriptor)
                elif descriptor == self._listener.fileno():
                    connection, _ = self._listener.accept()
                    self._incoming[connection.fileno()] = connection, bytearray()
                    self._poll.register(connection, select.POLLIN)
        return self._messages.popleft() if self._messages else None

    def _flush(self, peer: "_Peer") -> None:
        """Send what the peer can take. If some is left, `receive` wakes when it can take more."""
        peer.send_unsent()
        if peer.unsent:
            self._backed_up.add(peer)
            if peer.connection is not None:
                self._poll.register(peer.connection, select.POLLOUT)
        elif peer in self._backed_up and peer.connection is not None:
            self._backed_up.remove(peer)
            with suppress(KeyError):  # It has only just connected.
                self._poll.unregister(peer.connection)

    def _read(self, descriptor: int) -> None:
        connection, unread = self._incoming[descriptor]
        try:
            data = connection.recv(1 << 16)
        except ConnectionError:
            data = b""
        if not data:
            self._poll.unregister(descriptor)
            del self._incoming[descriptor]
            connection.close()
        unread += data
        while len(unread) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(unread)[0]
            if end > len(unread):
                break
            self._messages.append(bytes(unread[_LENGTH.size : end]))
            del unread[:end]

    def close(self) -> None:
        self._listener.close()
        for connection, _ in self._incoming.values():
            connection.close()
        for peer in self._peers.values():
            if peer.connection is not None:
                peer.connection.close()


class _Peer:
    """The connection to another actor, and the bytes that it has not yet taken."""

    def __init__(self, path: str) -> None:
        self._path = path
        self.connection: socket.socket | None = None
        self.unsent = bytearray()

    def send_unsent(self) -> None:
        if self.connection is None:
            connection = socket.socket(socket.AF_UNIX)
            connection.setblocking(False)
            try:
                connection.connect(self._path)
            except (BlockingIOError, ConnectionError, FileNotFoundError):
                # The peer may only be busy: macOS refuses when a listener's queue is full.
                connection.close()
                return
            self.connection = connection
        try:
            del self.unsent[: self.connection.send(self.unsent)]
        except OSError as error:
            if error.errno not in (errno.EAGAIN, errno.ENOBUFS):
                self.unsent.clear()  # The peer has closed its end.
