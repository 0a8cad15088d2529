"""How bytes travel between actors.

A transport lives for one epoch: the stretch of a run between two recoveries. `send` never blocks,
and nothing needs to arrive in order. What does not arrive at all stalls the run, and the driver's
deadline turns that into a recovery.
"""

import queue
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sized
from typing import Any

RECEIVE_TIMEOUT = 0.1
"""Seconds that `receive` waits, so that its caller can notice an order to stop."""


class Transport(ABC):
    """One actor's connections. An address is the number of a block, or `MONITOR`."""

    endpoint: str | None = None
    """Where others reach this actor, if its Ray handle will not do."""
    waiting: Sized = ()
    """Messages that are known to be there, so that `receive` would return at once."""

    @abstractmethod
    def connect(self, routes: Mapping[int, Any]) -> None:
        """Learn how to reach each address. No other address can be sent to."""

    @abstractmethod
    def send(self, address: int, data: bytes) -> None:
        """Queue `data` for that address, and return at once."""

    @abstractmethod
    def receive(self) -> bytes | None:
        """The next message from anyone, or None after `RECEIVE_TIMEOUT` without one."""

    @abstractmethod
    def close(self) -> None:
        """Drop the connections, and whatever has not been sent."""


class RayTransport(Transport):
    """Calls from actor to actor. It opens no socket of its own."""

    def __init__(self) -> None:
        self.inbox: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._actors: Mapping[int, Any] = {}

    def connect(self, routes: Mapping[int, Any]) -> None:
        self._actors = routes

    def send(self, address: int, data: bytes) -> None:
        # The reference is dropped: `deliver` cannot fail, and the driver watches for deaths.
        self._actors[address].deliver.remote(data)

    def receive(self) -> bytes | None:
        try:
            return self.inbox.get(timeout=RECEIVE_TIMEOUT)
        except queue.Empty:
            return None

    def close(self) -> None:
        self._actors = {}
