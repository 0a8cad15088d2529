"""Calls to Ray that every kind of run makes. Each ends at once if the embedded Ray dies."""

import time
from collections.abc import Iterable
from typing import Any

import ray
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from coordinator.runtime.capacity import Node
from coordinator.runtime.ray.cluster import worker_nodes
from coordinator.runtime.ray.embedded import ask_gcs, raise_if_ray_died
from protocols.errors import BadInput, RunFailed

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


def live_nodes() -> list[Node]:
    """The nodes that can take actors. Once a run has begun, a lack of them is no user's mistake."""
    here = ray.get_runtime_context().get_node_id()
    if any(node["NodeID"] == here and not node["Alive"] for node in ask_gcs(ray.nodes)):
        raise RunFailed("Ray has lost the node that this command runs on.")
    try:
        return worker_nodes()
    except BadInput as error:
        raise RunFailed("Ray has lost every node that offered a CPU.") from error


def node_addresses() -> dict[str, str]:
    """Each node's IP address, by its id."""
    return {node["NodeID"]: node["NodeManagerAddress"] for node in ask_gcs(ray.nodes)}


def actor_on(node: str, kind: type) -> Any:
    configured: Any = ray.remote(kind).options(
        num_cpus=0,
        max_concurrency=3,
        enable_task_events=False,
        # With soft=True, an actor that reserves no CPU would land at random.
        scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=False),
    )
    return ask_gcs(configured.remote)
