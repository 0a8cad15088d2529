"""The placing step: how many blocks there are, which agents each holds, and their engine."""

from coordinator.partition import partition
from coordinator.runtime.capacity import check_room, default_actors
from coordinator.runtime.job import Job
from coordinator.runtime.memory import data_bytes
from hetsync.console import Console
from hetsync.planning.job import engine_for, job_for
from hetsync.planning.setup import Setup
from hetsync.runs.backend import Backend
from protocols.arrays import Ints
from protocols.plan import Plan
from protocols.wording import counted


def place(setup: Setup, plan: Plan, recorded: Ints, backend: Backend, console: Console) -> Job:
    """Choose the actors and split the agents among them, or refuse what cannot fit."""
    nodes, blocks = backend.nodes, backend.options.actors or 1
    if not backend.is_local and backend.options.actors is None:
        threaded = engine_for(setup, plan, len(nodes), local=False)[0] == "compiled"
        blocks = default_actors(plan.agents, nodes, threaded)
        if blocks < plan.agents:
            console.notice(
                f"{plan.agents:,} agents are too many for one actor each here, so they are "
                f"run as {counted(blocks, 'threaded shard' if threaded else 'shard')}. The results "
                "are the same; --actors sets the number."
            )
    data = data_bytes(plan, setup.protocol.memory_size, setup.system.adjacency.nnz, blocks)
    check_room(nodes[:blocks], 0 if backend.is_local else blocks + 1, data)
    return job_for(
        setup, plan, partition(setup.system.adjacency, blocks), recorded, backend.is_local
    )
