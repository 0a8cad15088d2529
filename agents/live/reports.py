"""What a live agent tells the monitor, and the TCP stream on which it does.

A *slot* is the time of one round. As each begins, the agent reports, and only then sends its
message. The operating system delivers what a killed process has written. So whatever a neighbour
has heard follows from what the monitor knows, and the run can be replayed.
"""

import socket
import struct
from collections.abc import Iterator
from typing import NamedTuple

from protocols import datagram, wire
from protocols.arrays import Array

_LENGTH = struct.Struct("<I")
"""It precedes each report."""
_LONGEST = 1 << 26
_CONNECT_SECONDS = 30


class Report(NamedTuple):
    agent: int
    slot: int
    """Counted from the start of the run."""
    lag: float
    """How many seconds after the slot began the agent was ready to send."""
    is_silent: bool
    heard: tuple[tuple[int, int], ...]
    """The sender and the tick of each message that it could first use in the slot before."""
    row: Array | None
    """In a tick's first round, its row as `Plan.measured` lays it out."""
    y: Array | None


class ReportSender:
    """It never waits: what the connection cannot take now goes with a later report."""

    def __init__(self, address: tuple[str, int], key: bytes) -> None:
        self._socket = socket.create_connection(address, _CONNECT_SECONDS)
        self._socket.setblocking(False)
        self._key, self._unsent = key, bytearray()

    def send(self, report: Report) -> None:
        data = datagram.sealed(tuple(report), self._key)
        self._unsent += _LENGTH.pack(len(data)) + data
        try:
            del self._unsent[: self._socket.send(self._unsent)]
        except BlockingIOError:
            pass
        except OSError:  # The monitor is gone, which the driver notices.
            self._unsent.clear()

    def close(self, seconds: float) -> None:
        with self._socket:
            self._socket.settimeout(seconds)
            try:
                self._socket.sendall(self._unsent)
            except OSError:
                return


class ReportStream:
    """The receiving end of one connection."""

    def __init__(self, key: bytes) -> None:
        self._key, self._received = key, bytearray()

    def reports(self, data: bytes) -> Iterator[Report]:
        """The reports that `data` completes. Raises `wire.Malformed` if one is not of this run."""
        received = self._received
        received += data
        while len(received) >= _LENGTH.size:
            end = _LENGTH.size + _LENGTH.unpack_from(received)[0]
            if end > _LONGEST:
                raise wire.Malformed("no report is that long")
            if end > len(received):
                return
            sealed = bytes(received[_LENGTH.size : end])
            del received[:end]
            yield Report._make(datagram.opened(sealed, self._key, tuple))
