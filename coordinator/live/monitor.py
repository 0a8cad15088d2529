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

_READING_SECONDS = 0.2
"""In one call, so that agents that report faster than it reads cannot keep it from answering."""
_NICENESS = 10


class News(NamedTuple):
    """What the monitor has learnt since it was last asked."""

    reports: list[Report]
    """Without their rows."""
    errors: list[float | None]
    crashed: dict[int, int]
    """All so far: for each agent that has died, the tick from which it counts as crashed."""


class LiveMonitor:
    def prepare(
        self, plan: bytes, plants: bytes | None, code: bytes, host: str, key: bytes
    ) -> tuple[Address, int]:
        """Return where it listens, and its process id. `plants` is for a user's own error."""
        os.nice(_NICENESS)  # The agents have deadlines, and the monitor has none.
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
        self._stream_of: dict[int, ReportStream] = {}
        return self._listener.getsockname()[:2], os.getpid()

    def news(self, seconds: float, given_up: list[int]) -> News:
        """Wait, and then read all that has come. Reading seldom leaves the cores to the agents.

        An agent has died if its stream ends early, or if the driver has `given_up` on it.
        """
        time.sleep(seconds)
        reports: list[Report] = []
        stop_at = time.monotonic() + _READING_SECONDS
        while ready := self._selector.select(0):
            for key, _ in ready:
                assert isinstance(key.fileobj, socket.socket)
                if key.fileobj is self._listener:
                    self._accept()
                else:
                    reports += self._read(key.fileobj, key.data)
            if time.monotonic() > stop_at:
                break
        for agent in given_up:
            self._errors.note_end(agent)
        bare = [report._replace(row=None, y=None) for report in reports]
        return News(bare, self._errors.take(), dict(self._errors.crashed))

    def _accept(self) -> None:
        try:
            connection, _ = self._listener.accept()
        except OSError:
            return
        connection.setblocking(False)
        self._selector.register(connection, selectors.EVENT_READ, ReportStream(self._key))

    def _read(self, connection: socket.socket, stream: ReportStream) -> list[Report]:
        """The new reports. A connection is closed once it ends, or if it is no living agent's."""
        try:
            data = connection.recv(1 << 20)
            reports = list(stream.reports(data))
        except BlockingIOError:
            return []
        except (OSError, wire.Malformed):
            data, reports = b"", []
        agent = stream.agent
        if agent is None:
            is_open = bool(data)
        elif self._stream_of.setdefault(agent, stream) is stream:
            if not data:
                self._errors.note_end(agent)
            is_open = bool(data) and agent not in self._errors.crashed
        else:  # Somebody repeats what the agent has sent.
            is_open = False
        if not is_open:
            self._selector.unregister(connection)
            connection.close()
            return []
        for report in reports:
            self._errors.add(report)
        return reports
