"""What every kind of run does with its actors: placing them, waiting for them, and ending them.

Every wait here has a deadline, and ends at once if the embedded Ray dies.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError
from scipy.sparse import csr_array

from coordinator.partition import partition
from coordinator.runtime.capacity import Node
from coordinator.runtime.ray.cluster import on_node, this_node, worker_nodes
from coordinator.runtime.ray.embedded import ask_gcs, raise_if_ray_died
from protocols.errors import BadInput, RunFailed
from protocols.messages import MONITOR

START_SECONDS = 90
"""For an actor to come up or compile, or for Ray to give up on a node that is gone."""
POLL_SECONDS = 0.2


def wait_for(calls: Iterable[Any], seconds: float, count: int | None = None) -> list[Any]:
    """The calls that have returned, once `count` (by default all) have, or after `seconds`."""
    calls, end = list(calls), time.monotonic() + seconds
    count = count or len(calls)
    while calls:
        timeout = min(max(end - time.monotonic(), 0), POLL_SECONDS)
        ready, _ = ray.wait(calls, num_returns=count, timeout=timeout)
        raise_if_ray_died()
        if len(ready) == count or time.monotonic() >= end:
            return list(ready)
    return []


class Actors(ABC):
    """A run's actors by address: the monitor, and one for each vertex of a graph."""

    def __init__(self, graph: csr_array, deadline: float) -> None:
        self._graph, self._deadline = graph, deadline
        self._actors: dict[int, Any] = {}
        self._node: dict[int, Node] = {}
        self._pid: dict[int, int] = {}

    def close(self) -> None:
        for actor in self._actors.values():
            ray.kill(actor)
        self._actors = {}

    @abstractmethod
    def _failure(self, address: int, error: RayTaskError) -> RunFailed:
        """What to raise if an actor's code has raised `error`."""

    @abstractmethod
    def _give_up(self, addresses: list[int], how: str) -> Exception:
        """What to raise if these actors have died, or do not answer."""

    def _spawn(self, monitor_class: type, agent_class: type) -> None:
        """Start the actors that are missing.

        Neighbours share a node. An actor whose node is gone goes to the emptiest.
        """
        nodes = _living_nodes()
        if not self._node:
            self._node[MONITOR] = next((n for n in nodes if n.id == this_node()), nodes[-1])
            groups = partition(self._graph, min(len(nodes), self._graph.shape[0]))
            self._node |= {address: nodes[group] for address, group in enumerate(groups)}
        for address in sorted(self._node.keys() - self._actors.keys()):
            if self._node[address] not in nodes:
                self._node[address] = min(nodes, key=list(self._node.values()).count)
            kind = monitor_class if address == MONITOR else agent_class
            node = self._node[address].id
            placed = on_node(node, kind, max_concurrency=3, enable_task_events=False)
            self._actors[address] = ask_gcs(placed.remote)

    def _await(self, calls: Mapping[int, Any], seconds: float) -> dict[int, Any]:
        """The result of every call. The `seconds` start again each time that one returns."""
        pending, results = {call: address for address, call in calls.items()}, {}
        while pending:
            ready = wait_for(pending, seconds, count=1)
            if not ready:
                raise self._give_up(list(pending.values()), "did not start in time")
            address = pending.pop(ready[0])
            results[address] = self._result(address, ready[0])
        return results

    def _result(self, address: int, call: Any) -> Any:
        try:
            return ray.get(call, timeout=self._deadline)
        except RayTaskError as error:
            raise self._failure(address, error) from error
        except RayError as error:
            raise self._give_up([address], "died") from error

    def _placement(self, address: int, name: str, heard_from: Iterable[int]) -> dict[str, Any]:
        """An actor's entry in a summary."""
        return {
            "actor": name,
            "node": self._node[address].id,
            "host": self._node[address].host,
            "pid": self._pid[address],
            "heard_from": sorted(heard_from),
        }


def _living_nodes() -> list[Node]:
    """The nodes that can take actors. Once a run has begun, a lack of them is no user's mistake."""
    if any(node["NodeID"] == this_node() and not node["Alive"] for node in ask_gcs(ray.nodes)):
        raise RunFailed("Ray has lost the node that this command runs on.")
    try:
        return worker_nodes()
    except BadInput as error:
        raise RunFailed("Ray has lost every node that offered a CPU.") from error
