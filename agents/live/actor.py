"""The Ray actor of one live agent. It waits for nobody: only for its own clock."""

import gc
import os
import pickle
import signal
import socket
import time
from typing import NamedTuple

from agents.live.reports import Report, ReportSender
from agents.standalone import Agent
from protocols.errors import RunFailed, as_failure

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
    """The driver gives up on an agent that is silent for a period and this many seconds more."""


def bound_socket(host: str, kind: socket.SocketKind) -> socket.socket:
    """A socket that never blocks, on a free port of this address."""
    made = socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET, kind)
    made.bind((host, 0))
    made.setblocking(False)
    return made


class ReportingAgent(Agent):
    """An agent that can tell a monitor what it holds and what it has heard."""

    def report(self, lag: float | None, is_silent: bool) -> Report:
        row, y, plants = None, None, self._engine.plants
        if self.round == 0:
            row = self._run(self._stepper.measured)[0]
            y = None if plants is None else plants.y[0]
        heard = tuple((self.neighbours[each.link], each.sent_at) for each in self._links.last_used)
        slot, rejected = self.tick * self.rounds + self.round, tuple(self.rejected.values())
        return Report(self.position, slot, lag, heard, is_silent, rejected, row, y)


class LiveActor:
    def clock(self) -> float:
        return time.monotonic()

    def prepare(
        self, agent: bytes, code: bytes, host: str, monitor: Address, key: bytes
    ) -> tuple[Address, int]:
        """Load the agent, and return where it listens and its process id."""
        classes = pickle.loads(code)()
        self._agent = ReportingAgent.from_bytes(agent, classes["protocol"], classes.get("plant"))
        self._socket = bound_socket(host, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
        self._reports = ReportSender(monitor, key, self._agent.position)
        gc.freeze()  # A collection that went through all of Ray's objects would miss deadlines.
        return self._socket.getsockname()[:2], os.getpid()

    def run(self, schedule: Schedule, listeners: list[Address]) -> None:
        """Run every tick. An agent that has fallen behind does not sleep, and so catches up."""
        try:
            self._tick(schedule, listeners)
        except BaseException as error:  # Ray would take a protocol's sys.exit for a death.
            raise as_failure(error) from None
        self._reports.close(schedule.deadline)

    def _tick(self, schedule: Schedule, listeners: list[Address]) -> None:
        agent, lag, reported_at = self._agent, None, schedule.start
        seconds = schedule.period / agent.rounds
        _sleep_until(schedule.start)
        for slot in range(schedule.ticks * agent.rounds):
            if agent.tick == schedule.kill_at:
                _die()
            message, begins = agent.message(), schedule.start + slot * seconds
            reported_before, reported_at = reported_at, time.monotonic()
            self._reports.send(agent.report(lag, is_silent=not message))
            if time.monotonic() - reported_before > schedule.period + schedule.deadline:
                _die()  # It may count as crashed by now, so it must not be heard again.
            if message:
                self._send(message, listeners)
            # Taken after the sending, so that no pause of this process can pass for the network's.
            lag = time.monotonic() - begins
            _sleep_until(begins + seconds)
            self._receive()
            agent.step()
        self._reports.send(agent.report(lag, is_silent=True))

    def _send(self, message: bytes, listeners: list[Address]) -> None:
        if len(message) > LONGEST_DATAGRAM:
            raise RunFailed(f"a message of {len(message):,} bytes does not fit in a datagram.")
        for address in listeners:
            try:
                self._socket.sendto(message, address)
            except OSError:  # A full queue, a firewall or no route: the message is lost.
                continue

    def _receive(self) -> None:
        for _ in range(_MOST_AT_ONCE):
            try:
                data = self._socket.recv(LONGEST_DATAGRAM)
            except BlockingIOError:
                return
            except ConnectionError:  # Some systems report here that a listener is gone.
                continue
            self._agent.receive(data)


def _die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def _sleep_until(moment: float) -> None:
    if (seconds := moment - time.monotonic()) > 0:
        time.sleep(seconds)
