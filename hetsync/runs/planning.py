"""From a scenario and its design to the plan that is broadcast."""

import math
from dataclasses import asdict, fields

import numpy as np

from coordinator.design import Design
from coordinator.monitor import precision
from coordinator.monitor.precision import Precision, PrecisionInputs
from hetsync.scenario import Scenario
from protocols.arrays import Ints
from protocols.errors import BadInput
from protocols.hu_liang import HuLiang
from protocols.interface import Gains, Protocol
from protocols.messages import Outcome
from protocols.plan import Plan

RECORDED = 500
SUMMARISE_FROM = 257
"""From this many agents, sending every state to the monitor would be most of the work."""

_RECORD_BYTES = 64 << 20
_BATCH_NUMBERS = 1 << 20


def first_plan(scenario: Scenario, design: Design, protocol: type[Protocol]) -> Plan:
    if design.rounds > 1 and protocol.relay is Protocol.relay:
        raise BadInput(
            f"{scenario.source}: the design has {design.rounds} rounds a tick, and "
            f"{protocol.__name__} has no relay method. Write one, or set design.rounds = 1."
        )
    try:
        needs = needs_of(scenario, design, protocol)
        chosen = precision.choose(scenario.run.precision, needs, scenario.xi)
    except BadInput as error:
        raise BadInput(f"{scenario.source}: {error}") from None
    return _plan(scenario, design, chosen)


def finer_plan(
    scenario: Scenario, design: Design, protocol: type[Protocol], failed: Plan, outcome: Outcome
) -> Plan:
    """The plan to repeat a run with, after the monitor found its numbers too coarse."""
    tried, needs = Precision(failed.bits, failed.frame_every), needs_of(scenario, design, protocol)
    chosen = precision.more_bits(tried, needs, outcome.floor, outcome.tick + 1)
    return _plan(scenario, design, chosen)


def needs_of(scenario: Scenario, design: Design, protocol: type[Protocol]) -> PrecisionInputs:
    run = scenario.run
    return PrecisionInputs(design, run.ticks, run.tolerance, scenario.faults, protocol is HuLiang)


def _plan(scenario: Scenario, design: Design, chosen: Precision) -> Plan:
    run, agents, p = scenario.run, scenario.agents, len(scenario.B)
    width, is_large = p * (p + 1), agents >= SUMMARISE_FROM
    record_bytes = 8 * width * (len(recorded_agents(scenario)) + 1) * run.ticks
    batch_numbers = _BATCH_NUMBERS // (1 if chosen.bits is None else 16 + chosen.bits // 64)
    return Plan(
        gains=Gains(**{item.name: getattr(design, item.name) for item in fields(Gains)}),
        S_inf=design.S_inf,
        agents=agents,
        ticks=run.ticks,
        seed=run.seed,
        on_missing=scenario.on_missing,
        faults=scenario.faults,
        **asdict(chosen),
        amplification=design.amplification,
        tolerance=run.tolerance,
        batch=max(1, min(256, batch_numbers // (agents * width))),
        summarise=is_large or chosen.frame_every is not None,
        checkpoint_every=run.checkpoint_every
        or max(50 if is_large else 10, min(run.ticks // 8, 2000)),
        record_every=run.record_every or math.ceil(record_bytes / _RECORD_BYTES),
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
