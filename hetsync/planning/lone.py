"""The plan and the briefs of agents that run on their own, with no monitor to help them."""

import hashlib
from dataclasses import replace

import numpy as np

from agents.standalone import Agent, Brief
from coordinator.assignment import assign
from coordinator.monitor import precision
from hetsync.planning.plan import inputs_of, plan_for
from hetsync.planning.setup import Setup
from protocols.declarations import steps_many, steps_one
from protocols.errors import BadInput, located
from protocols.plan import Plan
from protocols.registry import built_in_name

_NO_END = 2**31 - 1


def lone_plan(setup: Setup) -> Plan:
    """A plan in a fixed format: with no check copy, and no frame, since both need a monitor."""
    scenario = setup.scenario
    if scenario.run.precision == "frame":
        raise BadInput(
            f'{scenario.source}: run.precision = "frame" needs the mean of all agents, which no '
            'real agent has. Set it to "auto".'
        )
    inputs = replace(inputs_of(setup), supports_frame=False)
    with located(scenario.source):
        chosen = precision.choose(scenario.run.precision, inputs)
    return plan_for(setup, precision.Precision(bits=chosen.bits))


def lone_engine(setup: Setup) -> str:
    """The form of a user's protocol that a run would call, since its two may round differently.

    Those of a built-in one give the same bits, and for one agent `step` is the faster.
    """
    protocol = setup.protocol
    prefers_one = setup.scenario.run.engine == "general" or built_in_name(protocol) is not None
    if steps_many(protocol) and not (prefers_one and steps_one(protocol)):
        return "array"
    return "general"


def lone_agents(setup: Setup, plan: Plan, secret: bytes) -> list[Agent]:
    system, labels, engine = setup.system, setup.scenario.labels, lone_engine(setup)
    # A checkpoint in every tick keeps the faults from drawing ahead, so it can always be saved.
    told = replace(plan.for_blocks(), ticks=_NO_END, checkpoint_every=1)
    key, everyone, agents = _key(setup, plan, secret), np.arange(len(labels)), []
    for position, label in enumerate(labels):
        assignment = assign(position, everyone, system, everyone[:0], engine, compiled=False)
        # Its table of messages has only its own row.
        assignment = replace(assignment, source=np.zeros_like(assignment.source))
        own_plan = told.for_links(assignment.sender, assignment.receiver)
        agents.append(Agent(Brief(own_plan, assignment, label, key), setup.protocol, setup.plant))
    return agents


def _key(setup: Setup, plan: Plan, secret: bytes) -> bytes:
    """It differs between networks. It leaves out the design, whose last digits vary by machine."""
    graph = setup.system.adjacency
    form = setup.name, list(setup.scenario.labels), plan.p, plan.rounds, plan.bits, secret
    digest = hashlib.sha256(repr(form).encode())
    for indices in (graph.indptr, graph.indices):
        digest.update(indices.astype("<i8").tobytes())
    return digest.digest()
