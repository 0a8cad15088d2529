"""What a live agent tells the monitor, and the TCP stream on which it does.

A *slot* is the time of one round. As each begins, the agent reports, and only then sends its
message. The operating system delivers what a killed process has written, and then ends the stream.
So whatever a neighbour has heard follows from what the monitor knows, and the run can be replayed.

The stream is a series of sealed documents, each after its length: the agent's position, and then
its reports.
"""

import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from protocols import datagram, wire
from protocols.arrays import Array

_LENGTH = struct.Struct("<I")
_LONGEST_GREETING = 64
"""Bytes. No more than this is held for a stranger."""
_LONGEST_REPORT = 1 << 26
_CONNECT_SECONDS = 30


class Report(NamedTuple):
    agent: int
    slot: int
    """Counted from the start of the run."""
    lag: float | None
    """How many seconds into the slot before it had sent its message. None in the first slot."""
    heard: tuple[tuple[int, int], ...]
    """The sender and the tick of each message that it could first use in the slot before."""
    is_silent: bool = False
    rejected: tuple[int, ...] = ()
    """The values of `Agent.rejected`."""
    row: Array | None = None
    """In a tick's first round, its row as `Plan.measured` lays it out."""
    y: Array | None = None


class ReportSender:
    """It never waits: what the connection cannot take now goes with a later report."""

    def __init__(self, address: tuple[str, int], key: bytes, agent: int) -> None:
        self._socket = socket.create_connection(address, _CONNECT_SECONDS)
        self._socket.setblocking(False)
        self._key, self._unsent = key, bytearray()
        self._send(agent)

    def send(self, report: Report) -> None:
        self._send(tuple(report))

    def close(self, seconds: float) -> None:
        with self._socket, suppress(OSError):
            self._socket.settimeout(seconds)
            self._socket.sendall(self._unsent)

    def _send(self, value: object) -> None:
        data = datagram.sealed(value, self._key)
        self._unsent += _LENGTH.pack(len(data)) + data
        try:
            del self._unsent[: self._socket.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:  # The monitor is gone, which the driver notices.
            self._unsent.clear()


class ReportStream:
    """The receiving end of one connection."""

    def __init__(self, key: bytes) -> None:
        self._key, self._received = key, bytearray()
        self.agent: int | None = None
        """None until the other end has shown that it has the key."""

    def reports(self, data: bytes) -> Iterator[Report]:
        """The reports that `data` completes. Raises `wire.Malformed` if it is not of this run."""
        received = self._received
        received += data
        while len(received) >= _LENGTH.size:
            (length,) = _LENGTH.unpack_from(received)
            if length > (_LONGEST_GREETING if self.agent is None else _LONGEST_REPORT):
                raise wire.Malformed("no report is that long")
            end = _LENGTH.size + length
            if end > len(received):
                return
            sealed = bytes(received[_LENGTH.size : end])
            del received[:end]
            if self.agent is None:
                self.agent = datagram.opened(sealed, self._key, int)
            else:
                yield Report._make(datagram.opened(sealed, self._key, tuple))
