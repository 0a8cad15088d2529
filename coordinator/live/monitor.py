"""The Ray actor that gathers a live run's reports, and measures the error as they come."""

import os
import pickle
import selectors
import socket
import time
from typing import NamedTuple

import numpy as np

from agents.live.actor import Address, bound_socket
from agents.live.reports import Report, ReportStream
from agents.user_plant import UserPlant
from coordinator.live.errors import LiveErrors
from protocols import wire
from protocols.numbers import numbers_for
from protocols.plan import Plan
from protocols.plant import Plants


class News(NamedTuple):
    """What the monitor has learnt since it was last asked."""

    reports: list[Report]
    """Without their rows."""
    errors: list[float]
    crashed: dict[int, int]
    """All so far: for each agent that has died, the tick from which it counts as crashed."""


class LiveMonitor:
    def prepare(
        self, plan: bytes, plants: bytes | None, code: bytes, host: str, key: bytes
    ) -> tuple[Address, int]:
        """Return where it listens, and its process id. `plants` is for a user's own error."""
        decoded, plant = wire.decode(plan, Plan), None
        if plants is not None:
            everyone, numbers = np.arange(decoded.agents), numbers_for(decoded.bits)
            user_class = pickle.loads(code)()["plant"]
            plant = UserPlant(user_class, wire.decode(plants, Plants), everyone, numbers)
        self._errors, self._key = LiveErrors(decoded, plant), key
        self._listener = bound_socket(host, socket.SOCK_STREAM)
        self._listener.listen(socket.SOMAXCONN)
        self._selector = selectors.DefaultSelector()
        self._selector.register(self._listener, selectors.EVENT_READ)
        self._given_up: set[int] = set()
        return self._listener.getsockname()[:2], os.getpid()

    def news(self, seconds: float, ended: list[int]) -> News:
        """Wait, and then read all that has come. Reading seldom leaves the cores to the agents.

        `ended` has the agents whose processes are known to have ended some time ago.
        """
        time.sleep(seconds)
        reports: list[Report] = []
        for _ in range(1000):  # A flood cannot keep it from answering.
            if not (ready := self._selector.select(0)):
                break
            for key, _ in ready:
                assert isinstance(key.fileobj, socket.socket)
                if key.fileobj is self._listener:
                    self._accept()
                else:
                    reports += self._read(key.fileobj, key.data)
        reports = [report for report in reports if report.agent not in self._given_up]
        for report in reports:
            self._errors.add(report)
        for agent in set(ended) - self._given_up:
            self._given_up.add(agent)
            self._errors.note_end(agent)
        bare = [report._replace(row=None, y=None) for report in reports]
        return News(bare, self._errors.take(), self._errors.crashed)

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except OSError:
            return
        connection.setblocking(False)
        self._selector.register(connection, selectors.EVENT_READ, ReportStream(self._key))

    def _read(self, connection: socket.socket, stream: ReportStream) -> list[Report]:
        """A connection that has ended, or is not of this run, is closed."""
        try:
            if data := connection.recv(1 << 20):
                return list(stream.reports(data))
        except BlockingIOError:
            return []
        except (OSError, wire.Malformed):
            pass
        self._selector.unregister(connection)
        connection.close()
        return []
