"""The `ray` backend: one actor for each block and one for the monitor.

Ray places the actors and reports their deaths. It does not restart them, since a restart must
take all of them back to the same checkpoint: the supervisor does that, and so begins a new epoch.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from agents.actor import AgentActor, Status
from agents.assembly import Orders
from agents.transports.zeromq import RunKey
from coordinator.monitor.actor import MonitorActor
from coordinator.runtime.job import Death, Job, Start, classes_by_role
from coordinator.runtime.ray.actors import POLL_SECONDS, START_SECONDS, Actors, wait_for
from coordinator.runtime.ray.cluster import this_node
from coordinator.runtime.ray.embedded import raise_if_ray_died
from coordinator.runtime.ray.scratch import scratch_directory
from coordinator.runtime.ray.shipping import shipped
from protocols import wire
from protocols.errors import RunFailed, as_failure
from protocols.messages import MONITOR, Message

_HALT_SECONDS = 3


@contextmanager
def ray_fleet(job: Job, transport: str, deadline: float, cpus: int | None) -> Iterator["RayFleet"]:
    """`cpus` is what an embedded Ray's node really has, as opposed to what Ray was told."""
    with (
        scratch_directory() as sockets,
        closing(RayFleet(job, transport, deadline, sockets, cpus)) as fleet,
    ):
        yield fleet


class RayFleet(Actors):
    """The actors of one job. `Fleet` describes the public methods.

    Actors never call the driver. It keeps one `watch` call open to each, which returns the actor's
    status and its messages for the driver, and is then made again.
    """

    def __init__(
        self, job: Job, transport: str, deadline: float, sockets: Path, cpus: int | None
    ) -> None:
        super().__init__(job.block_graph, deadline)
        self._job = job
        self._code = shipped(classes_by_role(job.protocol, job.plant))
        self._asked = self._transport = transport
        self._sockets, self._cpus = sockets, cpus
        self._key = RunKey.generate()
        self._heard: dict[int, set[int]] = {}
        self._watches: dict[int, tuple[Any, float]] = {}
        self._work: dict[int, int] = {}
        self._progress_at = 0.0
        self._messages: list[Message] = []

    def start(self, start: Start) -> float:
        job, seconds = self._job, START_SECONDS + self._deadline
        self._spawn(MonitorActor, AgentActor)
        asking = {address: actor.pid.remote() for address, actor in self._actors.items()}
        self._pid |= self._await(asking, seconds)
        is_one_host = all(node.id == this_node() for node in self._node.values())
        self._transport = self._asked
        if self._asked == "auto":
            is_small = is_one_host and job.blocks == job.plan.agents
            self._transport = "unix" if is_small else "zmq"
        preparing = {
            address: actor.prepare.remote(
                self._orders(address, start),
                self._code,
                self._listen_at(address, start.epoch, is_one_host),
                None if is_one_host else self._key,
            )
            for address, actor in self._actors.items()
        }
        endpoints = self._await(preparing, seconds)
        routes = self._actors if self._transport == "ray" else endpoints
        began = time.perf_counter()
        starting = {
            address: actor.start.remote({to: routes[to] for to in job.contacts(address)})
            for address, actor in self._actors.items()
        }
        self._await(starting, seconds)
        self._work, self._progress_at = {}, time.monotonic()
        for address in self._actors:
            self._watch(address)
        return began

    def _orders(self, address: int, start: Start) -> Orders:
        """A node's blocks share its cores."""
        if address == MONITOR:
            return self._job.orders(address, start, threads=1)
        node = self._node[address]
        blocks = [block for block in range(self._job.blocks) if self._node[block] == node]
        threads = max(1, (self._cpus or node.cpus) // len(blocks))
        return self._job.orders(address, start, threads, (blocks.index(address), len(blocks)))

    def _listen_at(self, address: int, epoch: int, is_one_host: bool) -> str | None:
        if self._transport == "ray":
            return None
        if is_one_host:
            scheme = "unix" if self._transport == "unix" else "ipc"
            return f"{scheme}://{self._sockets}/{epoch}_{address}"
        host = self._node[address].host
        return f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"

    def _failure(self, address: int, error: RayTaskError) -> RunFailed:
        return self._job.failure(address, as_failure(error.cause))

    def _give_up(self, addresses: list[int], how: str) -> Death:
        """End these actors, so that the next epoch replaces them."""
        raise_if_ray_died()
        for address in addresses:
            self._watches.pop(address, None)
            ray.kill(self._actors.pop(address))
        return Death(f"{', '.join(map(self._job.name, addresses))} {how}")

    def _watch(self, address: int) -> None:
        seconds = min(0.2 if address == MONITOR else 1.0, self._deadline / 4)
        self._watches[address] = self._actors[address].watch.remote(seconds), time.monotonic()

    def collect(self) -> list[Message]:
        wait_for((call for call, _ in self._watches.values()), POLL_SECONDS, count=1)
        now = time.monotonic()
        for address in self._answered(0):
            status: Status = self._result(address, self._watches[address][0])
            if status.error is not None:
                raise self._job.failure(address, status.error)
            self._note(address, status)
            self._watch(address)
        late = [a for a, (_, asked) in self._watches.items() if now - asked > self._deadline]
        if late:
            raise self._give_up(late, f"gave no sign of life for {self._deadline:g} s")
        # A little later than the check above, which can name the silent actor.
        if now - self._progress_at > 1.5 * self._deadline:
            raise Death(f"no agent got any further for {1.5 * self._deadline:g} s")
        messages, self._messages = self._messages, []
        return messages

    def _answered(self, timeout: float) -> list[int]:
        calls = {call: address for address, (call, _) in self._watches.items()}
        return [calls[call] for call in wait_for(calls, timeout)]

    def _note(self, address: int, status: Status) -> None:
        if status.work_done != self._work.get(address):
            self._work[address], self._progress_at = status.work_done, time.monotonic()
        self._heard[address] = status.heard.keys() - {MONITOR}
        self._messages += [wire.decode(data, Message) for data in status.messages]

    def kill(self, block: int) -> None:
        wait_for([self._actors[block].die.remote()], self._deadline)

    def halt(self) -> list[Message]:
        halts = {a: actor.halt.remote(_HALT_SECONDS) for a, actor in self._actors.items()}
        wait_for(halts.values(), 2 * _HALT_SECONDS)
        self._answered(_HALT_SECONDS)
        for address, halt in halts.items():
            # The last watch holds earlier messages than the halt, so it is read first.
            calls = [self._watches[address][0], halt] if address in self._watches else [halt]
            try:
                statuses = ray.get(calls, timeout=1)
            except RayError:
                statuses = [None]
            if None in statuses:
                self._give_up([address], "did not stop")
            for status in filter(None, statuses):
                self._note(address, status)
        messages, self._messages, self._watches = self._messages, [], {}
        return messages

    def describe(self) -> dict[str, Any]:
        placement = [
            self._placement(address, self._job.name(address), self._heard.get(address, ()))
            for address in self._job.addresses
        ]
        return {"transport": self._transport, "placement": placement}

    def close(self) -> None:
        super().close()
        self._watches = {}
