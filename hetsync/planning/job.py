"""From a plan to a job: the plan with its agents' blocks, and the engine that runs them."""

from dataclasses import replace

from coordinator.runtime.engine_choice import choose_engine
from coordinator.runtime.job import Job
from hetsync.planning.setup import Setup
from protocols.arrays import Ints
from protocols.plan import Plan


def job_for(setup: Setup, plan: Plan, owner: Ints, recorded: Ints, local: bool) -> Job:
    """The job of a plan whose agents have their blocks, in `owner`."""
    engine, compiled = engine_for(setup, plan, int(owner.max()) + 1, local)
    if compiled:  # The kernels measure faster than the monitor, with the same result.
        plan = replace(plan, summarise=True)
    return Job(plan, setup.system, owner, recorded, setup.protocol, engine, compiled, setup.plant)


def engine_for(setup: Setup, plan: Plan, blocks: int, local: bool) -> tuple[str, bool]:
    asked = setup.scenario.run.engine
    return choose_engine(plan, setup.system, setup.protocol, blocks, asked, local)
