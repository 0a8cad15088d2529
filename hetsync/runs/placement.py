"""The placing step: how many blocks there are, which agents each holds, and their engine."""

from dataclasses import replace

from coordinator.partition import partition
from coordinator.runtime.capacity import check_room, default_actors
from coordinator.runtime.engine_choice import choose_engine
from coordinator.runtime.job import Job
from coordinator.runtime.memory import data_bytes
from hetsync.console import Console
from hetsync.runs.backend import Backend
from hetsync.runs.setup import Setup
from protocols.arrays import Ints
from protocols.plan import Plan


def place(setup: Setup, plan: Plan, recorded: Ints, backend: Backend, console: Console) -> Job:
    """Choose the actors and split the agents among them, or refuse what cannot fit."""
    nodes, blocks = backend.nodes, backend.options.actors or 1
    if not backend.is_local and backend.options.actors is None:
        threaded = _engine(setup, plan, len(nodes), local=False)[0] == "compiled"
        blocks = default_actors(plan.agents, nodes, threaded)
        if blocks < plan.agents:
            console.notice(
                f"{plan.agents:,} agents are too many for one actor each here, so they are "
                f"run as {blocks} {'threaded ' * threaded}shard{'s' * (blocks > 1)}. The "
                "results are the same; --actors sets the number."
            )
    data = data_bytes(plan, setup.system.adjacency.nnz, blocks)
    check_room(nodes[:blocks], 0 if backend.is_local else blocks + 1, data)
    return job_for(
        setup, plan, partition(setup.system.adjacency, blocks), recorded, backend.is_local
    )


def job_for(setup: Setup, plan: Plan, owner: Ints, recorded: Ints, local: bool) -> Job:
    """The job of a plan whose agents have their blocks, in `owner`."""
    engine, compiled = _engine(setup, plan, int(owner.max()) + 1, local)
    if plan.format == 1:  # It did not say whether the design's bound applies.
        plan = replace(plan, rate_bound=setup.rate_bound)
    if compiled:  # The kernels measure faster than the monitor, with the same result.
        plan = replace(plan, summarise=True)
    return Job(plan, setup.system, owner, recorded, setup.protocol, engine, compiled)


def _engine(setup: Setup, plan: Plan, blocks: int, local: bool) -> tuple[str, bool]:
    asked = setup.scenario.run.engine
    return choose_engine(plan, setup.system, setup.protocol, blocks, asked, local)
