"""The Ray actor: a thread that joins a core to a transport, and the calls that the driver makes.

An actor serves one epoch at a time: `prepare`, `start`, any number of `watch`, then `halt`. It
never calls the driver; what a core addresses to the driver waits here until the next `watch`.
"""

import os
import pickle
import signal
import sys
import threading
import typing
from collections import Counter, deque
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from agents.assembly import Orders, build_block
from agents.transports.base import RECEIVE_TIMEOUT, RayTransport, Transport
from agents.transports.unix import UnixTransport
from protocols import wire
from protocols.errors import RunFailed, as_failure
from protocols.messages import DRIVER, Envelope, Message, Records

if TYPE_CHECKING:
    from agents.transports.zeromq import RunKey

_OUTBOX_BYTES = 32 << 20
"""A core is paused while more than this waits for the driver."""


class Core(typing.Protocol):
    """A block or the monitor."""

    @property
    def work_done(self) -> int: ...

    def receive(self, message: Message) -> bool: ...

    def poll(self) -> Envelope | None: ...


@dataclass(frozen=True)
class Status:
    messages: list[bytes]
    work_done: int
    heard: dict[int, int]
    """How many messages were accepted from each address in this epoch."""
    error: RunFailed | None


class Actor:
    def __init__(self) -> None:
        self._core: Core | None = None
        self._transport: Transport = RayTransport()
        self._thread: threading.Thread | None = None
        self._halted, self._news = threading.Event(), threading.Event()
        self._lock = threading.Lock()
        self._outbox: deque[bytes] = deque()
        self._heard: Counter[int] = Counter()
        self._error: RunFailed | None = None
        self._position = (0, 1)

    def build(self, orders: Orders, classes: Mapping[str, Any]) -> Core:
        raise NotImplementedError

    def pid(self) -> int:
        return os.getpid()

    def prepare(
        self, orders: Orders, code: bytes, address: str | None, key: "RunKey | None"
    ) -> str | None:
        """Build the core, listen at `address` (None: by Ray calls), and return the endpoint.

        `code` is the run's classes by role, as coordinator/runtime/ray/shipping.py packs them.
        """
        self._core = self._error = None
        self._transport.close()
        self._halted.clear()
        self._outbox.clear()
        self._heard.clear()
        self._position = orders.position
        self._keep_to_one_core()  # ZeroMQ's own thread inherits it.
        self._core = self.build(orders, pickle.loads(code)())
        if address is None:
            self._transport = RayTransport()
        elif address.startswith("unix://"):
            self._transport = UnixTransport(address.removeprefix("unix://"))
        else:
            from agents.transports.zeromq import ZmqTransport

            self._transport = ZmqTransport(address, key)
        return self._transport.endpoint

    def start(self, routes: Mapping[int, Any]) -> None:
        self._transport.connect(routes)
        self._thread = threading.Thread(target=self._serve, args=(self._core,), daemon=True)
        self._thread.start()

    def deliver(self, data: bytes) -> None:
        if isinstance(self._transport, RayTransport):
            self._transport.inbox.put(data)

    def watch(self, seconds: float) -> Status:
        """Answer when there is news for the driver, or after `seconds`."""
        self._news.wait(seconds)
        self._news.clear()
        with self._lock:
            return self._status(with_messages=not self._halted.is_set())

    def halt(self, seconds: float) -> Status | None:
        """End the epoch and give the last messages; None if the core is stuck for `seconds`."""
        self._halted.set()
        self._news.set()
        if self._thread is not None:
            self._thread.join(seconds)
            if self._thread.is_alive():
                return None
        with self._lock:
            return self._status(with_messages=True)

    def die(self) -> None:
        os.kill(os.getpid(), signal.SIGKILL)

    def _serve(self, core: Core) -> None:
        encoded, data = None, b""
        try:
            self._keep_to_one_core()
            while not self._halted.is_set():
                if (envelope := core.poll()) is None:
                    self._listen(core)
                    continue
                address, message = envelope
                if address == DRIVER:
                    self._post(message)
                    continue
                if message is not encoded:  # One message often goes to several addresses.
                    encoded, data = message, wire.encode(message)
                self._transport.send(address, data)
        except BaseException as error:  # Whatever ends this thread must reach the user.
            self._error = as_failure(error)
            self._news.set()

    def _keep_to_one_core(self) -> None:
        """On a node with many actors, keep this thread to one core, and let it finish its step.

        With several actors a core, most of a tick goes into switching and into cold caches.
        """
        if sys.platform != "linux":
            return
        (place, count), cores = self._position, sorted(os.sched_getaffinity(os.getpid()))
        if count >= 2 * len(cores):
            with suppress(OSError):  # It is only a hint, and a sandbox may forbid it.
                os.sched_setaffinity(0, {cores[place * len(cores) // count]})
                os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))

    def _listen(self, core: Core) -> None:
        """Wait for a message, and take in any others that came with it."""
        while (data := self._transport.receive()) is not None:
            try:
                message = wire.decode(data, Message)
            except wire.Malformed:
                return
            if core.receive(message):
                self._heard[message.sender] += 1
            if not self._transport.waiting:
                return

    def _post(self, message: Message) -> None:
        self._outbox.append(wire.encode(message))
        if not isinstance(message, Records):
            self._news.set()
        while sum(map(len, list(self._outbox))) > _OUTBOX_BYTES and not self._halted.is_set():
            self._news.set()
            self._halted.wait(RECEIVE_TIMEOUT / 10)

    def _status(self, with_messages: bool) -> Status:
        messages = [
            self._outbox.popleft() for _ in range(len(self._outbox) if with_messages else 0)
        ]
        heard = dict(self._heard)
        work = sum(heard.values()) + (self._core.work_done if self._core else 0)
        return Status(messages, work, heard, self._error)


class AgentActor(Actor):
    """Holds one agent, or a shard."""

    def build(self, orders: Orders, classes: Mapping[str, Any]) -> Core:
        return build_block(orders, classes["protocol"], classes.get("plant"))
