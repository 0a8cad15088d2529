"""How many actors to use, and whether they fit. Nothing here starts or imports Ray."""

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass

import psutil

from agents.transports import open_files
from coordinator.runtime import cgroups
from protocols.errors import BadInput

PROCESS_BYTES = 100 << 20
"""What an actor's process takes before it holds any agent."""


@dataclass(frozen=True)
class Node:
    """A machine that actors can run on."""

    id: str
    """Ray's name for it; empty for this machine outside a cluster."""
    host: str
    cpus: int
    memory: int
    """The bytes that a run may take."""


def this_machine() -> Node:
    """The CPUs and free memory of this machine, or of its container or batch job if less."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    memory = min(psutil.virtual_memory().available, cgroups.free_memory())
    return Node("", "127.0.0.1", math.ceil(min(cpus or 1, cgroups.cpu_quota())), int(memory))


def default_actors(agents: int, nodes: Sequence[Node], threaded: bool) -> int:
    """How many actors to use when the user gives no number.

    Each agent gets its own if there are few enough. Otherwise there is one for each core, or one
    for each node if an actor can use several cores (`threaded`).
    """
    room = 0
    for node in nodes:
        in_half_its_memory = node.memory // (2 * PROCESS_BYTES)
        room += min(max(16, 2 * node.cpus), in_half_its_memory)
    if agents <= min(room, 256):
        return agents
    return min(agents, len(nodes) if threaded else sum(node.cpus for node in nodes))


def check_room(nodes: Sequence[Node], processes: int, data: int = 0) -> None:
    """Refuse a run that needs more memory or open files than there are.

    The run has so many actor `processes`, and `data` bytes of states and messages in all. Each
    node takes an equal share.
    """
    _check_memory(nodes, processes, data)
    # The driver, the monitor and Ray's own daemons each hold connections to every actor.
    needed, limit = open_files.needed_for(processes), open_files.hard_limit()
    if processes and needed > limit:
        raise BadInput(
            f"this run needs about {needed:,} open files in one process, and this machine allows "
            f"{limit:,}.\n  {open_files.ADVICE}"
        )


def _check_memory(nodes: Sequence[Node], processes: int, data: int) -> None:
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
