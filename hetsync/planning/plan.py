"""The planning step: the number format, what is recorded, and the plan that is broadcast."""

import math
from dataclasses import asdict

import numpy as np

from coordinator.monitor import precision
from coordinator.monitor.precision import Precision, PrecisionInputs
from hetsync.planning.setup import Setup
from hetsync.scenario import Scenario
from protocols.arrays import Ints
from protocols.errors import located
from protocols.layout import Layout, state_layout
from protocols.plan import Plan

RECORDED = 500
SUMMARISE_FROM = 257
"""From this many agents, sending every state to the monitor would be most of the work."""

_RECORD_BYTES = 64 << 20
_BATCH_NUMBERS = 1 << 20
_GUESSED_AMPLIFICATION = 100.0
"""For the floor of a protocol with no design, in a fixed format."""


def first_plan(setup: Setup) -> Plan:
    with located(setup.scenario.source):
        return plan_for(setup, precision.choose(setup.scenario.run.precision, inputs_of(setup)))


def inputs_of(setup: Setup) -> PrecisionInputs:
    scenario, design = setup.scenario, setup.design
    protocol, plants = setup.protocol, setup.system.plants
    first_states = [scenario.xi] if plants is None else [scenario.xi, plants.x]
    return PrecisionInputs(
        S_inf=setup.S_inf,
        agents=scenario.agents,
        messages_per_tick=setup.check.messages_per_tick,
        ticks=scenario.run.ticks,
        tolerance=scenario.run.tolerance,
        faults=scenario.faults,
        largest_state=max(float(np.abs(states).max()) for states in first_states),
        amplification=design.amplification if design else _GUESSED_AMPLIFICATION,
        rate_bound=setup.rate_bound,
        likely_rate=design.rate_bound if design else None,
        fastest_rate=min(design.rate_bound, design.dynamics_rate) if design else 0.1,
        supports_frame="frame" in protocol.supports and not protocol.sends and plants is None,
    )


def plan_for(setup: Setup, chosen: Precision) -> Plan:
    scenario, design = setup.scenario, setup.design
    run, agents, p = scenario.run, scenario.agents, scenario.p
    is_large = agents >= SUMMARISE_FROM
    kept = state_layout(p).width + Layout(setup.fields.items()).width
    if setup.plants is not None:
        kept += setup.plants.order + 2 * setup.plants.outputs + setup.plants.inputs
    record_bytes = 8 * kept * (len(recorded_agents(scenario)) + 1) * run.ticks
    batch = _BATCH_NUMBERS // (agents * kept * (1 + chosen.checked))
    batch //= 1 if chosen.bits is None else 16 + chosen.bits // 64
    if scenario.directed:  # A leader runs up to two batches ahead, and its messages wait.
        batch = min(batch, 256 // setup.rounds)
    checkpoint_every = run.checkpoint_every or max(
        100 if is_large else 10, min(run.ticks // 8, 2000)
    )
    return Plan(
        gains=setup.gains,
        S_inf=setup.S_inf,
        network_size=agents,
        ticks=run.ticks,
        seed=run.seed,
        on_missing=setup.protocol.missing_policy or scenario.on_missing,
        faults=scenario.faults,
        **asdict(chosen),
        amplification=design.amplification if design else _GUESSED_AMPLIFICATION,
        tolerance=run.tolerance,
        batch=max(1, min(256, batch)),
        summarise=is_large or chosen.frame_every is not None,
        checkpoint_every=run.ticks + 1 if setup.is_in_study else checkpoint_every,
        record_every=run.record_every or math.ceil(record_bytes / _RECORD_BYTES),
        format=3,
        rounds=setup.rounds,
        m=scenario.m,
        options=setup.options,
        fields=tuple(setup.fields.items()),
        max_age=None if setup.protocol.keeps_messages else scenario.protocol.max_age,
        input_limit=scenario.limit,
        plants=setup.plants,
        hears_absent_links=setup.protocol.keeps_messages,
        rate_bound=setup.rate_bound,
    )


def recorded_agents(scenario: Scenario) -> Ints:
    """The agents listed, or so many evenly spaced ones."""
    asked = RECORDED if scenario.run.record is None else scenario.run.record
    if isinstance(asked, tuple):
        return np.array(sorted(asked), np.int64)
    count = min(asked, scenario.agents) if isinstance(asked, int) else scenario.agents
    return np.arange(count) * scenario.agents // max(count, 1)


def precision_name(plan: Plan) -> str | int:
    """The value of run.precision that stands for this plan's numbers."""
    return plan.bits or ("float64" if plan.frame_every is None else "frame")
