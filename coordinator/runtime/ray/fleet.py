"""The `ray` backend: one actor for each block and one for the monitor.

Ray places the actors and reports their deaths. It does not restart them, since a restart must
take all of them back to the same checkpoint: the supervisor does that, and so begins a new epoch.
Every wait here has a deadline, and ends at once if the embedded Ray dies.
"""

import time
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from agents.actor import AgentActor, Status
from agents.assembly import Orders
from agents.transports.zeromq import RunKey
from coordinator.monitor.actor import MonitorActor
from coordinator.partition import partition
from coordinator.runtime.job import Death, Job, Start, classes_by_role
from coordinator.runtime.ray.calls import (
    POLL_SECONDS,
    START_SECONDS,
    actor_on,
    live_nodes,
    node_addresses,
    wait_for,
)
from coordinator.runtime.ray.embedded import raise_if_ray_died
from coordinator.runtime.ray.scratch import scratch_directory
from coordinator.runtime.ray.shipping import shipped
from protocols import wire
from protocols.errors import as_failure
from protocols.messages import MONITOR, Message

_HALT_SECONDS = 3


@contextmanager
def ray_fleet(job: Job, transport: str, deadline: float, cpus: int | None) -> Iterator["RayFleet"]:
    """`cpus` is what an embedded Ray's node really has, as opposed to what Ray was told."""
    with scratch_directory() as sockets:
        fleet = RayFleet(job, transport, deadline, sockets, cpus)
        try:
            yield fleet
        finally:
            fleet.close()


class RayFleet:
    """The actors of one job, keyed by address. `Fleet` describes the public methods.

    Actors never call the driver. It keeps one `watch` call open to each, which returns the actor's
    status and its messages for the driver, and is then made again.
    """

    def __init__(
        self, job: Job, transport: str, deadline: float, sockets: Path, cpus: int | None
    ) -> None:
        self._job, self._deadline = job, deadline
        self._code = shipped(classes_by_role(job.protocol, job.plant))
        self._asked = self._transport = transport
        self._sockets, self._cpus = sockets, cpus
        self._key = RunKey.generate()
        self._actors: dict[int, Any] = {}
        self._pid: dict[int, int] = {}
        self._node: dict[int, str] = {}
        self._host: dict[str, str] = {}
        self._heard: dict[int, dict[int, int]] = {}
        self._watches: dict[int, tuple[Any, float]] = {}
        self._work: dict[int, int] = {}
        self._progress_at = 0.0
        self._messages: list[Message] = []

    def start(self, start: Start) -> float:
        job = self._job
        self._spawn([address for address in job.addresses if address not in self._actors])
        here = ray.get_runtime_context().get_node_id()
        key = self._key if set(self._node.values()) != {here} else None
        self._transport = self._asked
        if self._asked == "auto":
            is_small = key is None and job.blocks == job.plan.agents
            self._transport = "unix" if is_small else "zmq"
        cpus = {node.id: node.cpus for node in live_nodes()}
        preparing = {
            address: actor.prepare.remote(
                self._orders(address, start, cpus),
                self._code,
                self._listen_at(address, start.epoch, key is not None),
                key,
            )
            for address, actor in self._actors.items()
        }
        endpoints = self._await(preparing)
        routes = self._actors if self._transport == "ray" else endpoints
        began = time.perf_counter()
        self._await(
            {
                address: actor.start.remote({to: routes[to] for to in job.contacts(address)})
                for address, actor in self._actors.items()
            }
        )
        self._work, self._progress_at = {}, time.monotonic()
        for address in self._actors:
            self._watch(address)
        return began

    def _spawn(self, addresses: list[int]) -> None:
        for address, node in self._place(addresses).items():
            self._actors[address] = actor_on(
                node, MonitorActor if address == MONITOR else AgentActor
            )
        self._pid |= self._await({a: actor.pid.remote() for a, actor in self._actors.items()})
        self._host |= node_addresses()

    def _place(self, addresses: list[int]) -> dict[int, str]:
        """Neighbouring blocks share a node. One whose node is gone goes to the emptiest."""
        nodes = [node.id for node in live_nodes()]
        if not self._node:
            groups = partition(self._job.block_graph, min(len(nodes), self._job.blocks))
            self._node = {block: nodes[group] for block, group in enumerate(groups)}
            here = ray.get_runtime_context().get_node_id()
            self._node[MONITOR] = here if here in nodes else nodes[-1]
        for address in addresses:
            if self._node[address] not in nodes:
                load = Counter(self._node.values())
                self._node[address] = min(nodes, key=load.__getitem__)
        return {address: self._node[address] for address in addresses}

    def _orders(self, address: int, start: Start, cpus: Mapping[str, int]) -> Orders:
        """A node's blocks share its cores."""
        if address == MONITOR:
            return self._job.orders(address, start, threads=1)
        node = self._node[address]
        blocks = [block for block in range(self._job.blocks) if self._node[block] == node]
        threads = max(1, (self._cpus or cpus.get(node, 1)) // len(blocks))
        return self._job.orders(address, start, threads, (blocks.index(address), len(blocks)))

    def _listen_at(self, address: int, epoch: int, across_hosts: bool) -> str | None:
        if self._transport == "ray":
            return None
        if not across_hosts:
            scheme = "unix" if self._transport == "unix" else "ipc"
            return f"{scheme}://{self._sockets}/{epoch}_{address}"
        host = self._host[self._node[address]]
        return f"tcp://[{host}]:*" if ":" in host else f"tcp://{host}:*"

    def _await(self, calls: Mapping[int, Any]) -> dict[int, Any]:
        """The result of every call. The deadline starts again each time that one returns."""
        pending, results = dict(calls), {}
        while pending:
            ready = wait_for(pending.values(), START_SECONDS + self._deadline, count=1)
            if not ready:
                raise self._discard(list(pending), "did not start in time")
            address = next(address for address, call in pending.items() if call == ready[0])
            results[address] = self._result(address, pending.pop(address))
        return results

    def _result(self, address: int, call: Any) -> Any:
        try:
            return ray.get(call, timeout=self._deadline)
        except RayTaskError as error:
            raise self._job.failure(address, as_failure(error.cause)) from error
        except RayError as error:
            raise self._discard([address], "died") from error

    def _discard(self, addresses: list[int], how: str) -> Death:
        """Give up on these actors, so that the next epoch replaces them."""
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
            raise self._discard(late, f"gave no sign of life for {self._deadline:g} s")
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
        self._heard[address] = status.heard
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
            statuses: list[Any] = [None]
            with suppress(RayError):
                statuses = ray.get(calls, timeout=1)
            if None in statuses:
                self._discard([address], "did not stop")
            for status in takewhile(bool, statuses):
                self._note(address, status)
        messages, self._messages, self._watches = self._messages, [], {}
        return messages

    def describe(self) -> dict[str, Any]:
        def row(address: int) -> dict[str, Any]:
            node = self._node[address]
            heard = sorted(sender for sender in self._heard.get(address, {}) if sender != MONITOR)
            return {
                "actor": self._job.name(address),
                "node": node,
                "host": self._host[node],
                "pid": self._pid[address],
                "heard_from": heard,
            }

        return {"transport": self._transport, "placement": list(map(row, self._job.addresses))}

    def close(self) -> None:
        for actor in self._actors.values():
            ray.kill(actor)
        self._actors, self._watches = {}, {}
