"""How many actors to use, and whether they fit. Nothing here starts or imports Ray."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

from protocols.errors import BadInput

PROCESS_BYTES = 100 << 20
"""What an actor's process takes before it holds any agent."""


@dataclass(frozen=True)
class Node:
    id: str
    host: str
    cpus: int
    memory: int
    """The bytes that a run may take."""


def this_machine() -> Node:
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = psutil.virtual_memory().available
    with suppress(OSError, ValueError):  # A container's limit, where there is one.
        memory = min(memory, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return Node("", "127.0.0.1", cpus or 1, memory)


def default_actors(agents: int, nodes: Sequence[Node], threaded: bool) -> int:
    """One actor an agent while that is easy; then one a node if `threaded`, or one a core."""
    room = sum(min(max(16, 2 * node.cpus), node.memory // (2 * PROCESS_BYTES)) for node in nodes)
    if agents <= min(room, 256):
        return agents
    return min(agents, len(nodes) if threaded else sum(node.cpus for node in nodes))


def check_room(nodes: Sequence[Node], processes: int, data: int = 0) -> None:
    """Refuse a run that cannot fit. Each node takes an equal share."""
    needed = processes * PROCESS_BYTES + data
    available = len(nodes) * min(node.memory for node in nodes)
    if needed <= available:
        return
    where = "this machine has" if not nodes[0].id else f"the cluster's {len(nodes)} nodes have"
    cure = (
        f"Each actor is a process of about {PROCESS_BYTES >> 20} MB: lower --actors."
        if 2 * data < needed
        else "Use fewer agents, rounds, bits or ticks of delay, or a larger cluster (--address)."
    )
    raise BadInput(
        f"this run needs about {needed / 1e9:,.1f} GB of memory, and {where} "
        f"{available / 1e9:,.1f} GB free.\n  {cure}"
    )
