"""The Ray actor of one live agent. It waits for nobody: only for its own clock."""

import os
import pickle
import signal
import socket
import time
from typing import NamedTuple

from agents.live.reports import Report, ReportSender
from agents.standalone import Agent
from protocols.errors import RunFailed

Address = tuple[str, int]

LONGEST_DATAGRAM = 65_507
_BUFFER_BYTES = 1 << 22
_MOST_AT_ONCE = 10_000
"""Datagrams that are read before a step, so that a flood cannot keep the agent from stepping."""


class Schedule(NamedTuple):
    start: float
    """When tick 0 begins, by this node's `time.monotonic`."""
    period: float
    ticks: int
    kill_at: int | None
    deadline: float


def bound_socket(host: str, kind: socket.SocketKind) -> socket.socket:
    """A socket that never blocks, on a free port of this address."""
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    made.bind((host, 0))
    made.setblocking(False)
    return made


class LiveActor:
    def clock(self) -> float:
        return time.monotonic()

    def prepare(
        self, agent: bytes, code: bytes, host: str, monitor: Address, key: bytes
    ) -> tuple[Address, int]:
        """Load the agent, and return where it listens and its process id."""
        classes = pickle.loads(code)()
        self._agent = Agent.from_bytes(agent, classes["protocol"], classes.get("plant"))
        self._socket = bound_socket(host, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._reports = ReportSender(monitor, key)
        return self._socket.getsockname()[:2], os.getpid()

    def run(self, schedule: Schedule, listeners: list[Address]) -> dict[str, int]:
        """Run every tick, and return the counts of the messages that were rejected.

        An agent that has fallen behind does not sleep, and so catches up.
        """
        agent = self._agent
        slots, seconds = schedule.ticks * agent.rounds, schedule.period / agent.rounds
        _sleep_until(schedule.start)
        for slot in range(slots + 1):
            if agent.tick == schedule.kill_at:
                os.kill(os.getpid(), signal.SIGKILL)
            message, begins = agent.message(), schedule.start + slot * seconds
            row, y = agent.measured() if agent.round == 0 else (None, None)
            lag = time.monotonic() - begins
            self._reports.send(
                Report(agent.position, slot, lag, not message, agent.first_used(), row, y)
            )
            if slot < slots:
                self._send(message, listeners)
                _sleep_until(begins + seconds)
                self._receive()
                agent.step()
        self._reports.close(schedule.deadline)
        return agent.rejected

    def _send(self, message: bytes, listeners: list[Address]) -> None:
        if len(message) > LONGEST_DATAGRAM:
            raise RunFailed(f"a message of {len(message):,} bytes does not fit in a datagram.")
        for address in listeners if message else ():
            try:
                self._socket.sendto(message, address)
            except OSError:  # A full queue, a firewall or no route: the message is lost.
                continue

    def _receive(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            try:
                self._agent.receive(self._socket.recv(LONGEST_DATAGRAM))
            except BlockingIOError:
                return
            except ConnectionError:  # Some systems report here that a listener is gone.
                continue


def _sleep_until(moment: float) -> None:
    if (seconds := moment - time.monotonic()) > 0:
        time.sleep(seconds)
