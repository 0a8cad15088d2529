"""A design, its faults and its policy for missing messages, as the exact margins take them."""

import math
from collections.abc import Mapping

import numpy as np

from coordinator.design.controller import Design
from coordinator.margins import Channel, Law, Links, Loop, Policy
from protocols.arrays import Floats
from protocols.errors import BadInput
from protocols.faults import Delay, Drop, Duplicate, Fault, Kill, Noise, ProcessNoise
from protocols.hu_liang import round_weights


def law_of(design: Design) -> Law:
    links = Links.of(design.adjacency)
    omega = round_weights(0.0 if design.directed else design.eigenratio, design.rounds)
    S = design.S_inf
    return Law.of(Loop(links, design.coupling, omega, S, design.B @ design.G @ S), design.c)


def resolves_the_graph(design: Design) -> bool:
    """Whether a general eigenvalue solver finds the eigenratio that the design knows.

    The design has a special method for some directed graphs on which a general one fails.
    """
    if not design.directed:
        return True
    one_round = Loop.averaging(Links.of(design.adjacency), design.coupling, [1.0])
    return math.isclose(one_round.rate(Channel()), design.eigenratio, abs_tol=1e-5)


def stand_in(on_missing: str, max_age: int | None, S: Floats) -> Policy:
    """The policy of the exact analysis that the agents' amounts to, or else `BadInput`."""
    if on_missing == "skip" or max_age == 0:
        return "skip"
    if max_age is not None:
        raise BadInput(
            "with protocol.max_age, what a link counts as depends on a message's age, so the law "
            "is not linear in the losses."
        )
    if on_missing == "hold" and not np.array_equal(S, np.eye(len(S))):
        raise BadInput(
            'under protocol.on_missing = "hold" an agent compares its moving state with an old '
            "one, so the agents cannot stay in synchrony when a message is missing."
        )
    return "predict"


def uncovered(faults: Mapping[int, Fault]) -> dict[int, str]:
    """Why each fault that the exact margins leave out is left out, by its index."""
    reasons = {index: why for index, fault in faults.items() if (why := _why_not(fault))}
    drops = {k: f for k, f in faults.items() if isinstance(f, Drop) and k not in reasons}
    if len({drop.symmetric for drop in drops.values()}) > 1:
        mixed = "it is a symmetric loss beside a one-way loss"
        reasons |= {index: mixed for index, drop in drops.items() if drop.symmetric}
    return reasons


def channel_of(faults: Mapping[int, Fault], on_missing: Policy) -> Channel:
    """The losses and delays that are covered, as if all of them acted all the time."""
    left_out = uncovered(faults)
    loss, delay, symmetric = 0.0, 0, False
    for fault in (fault for index, fault in faults.items() if index not in left_out):
        if isinstance(fault, Drop):
            loss, symmetric = loss + (1 - loss) * fault.probability, fault.symmetric
        elif isinstance(fault, Delay) and fault.probability > 0:
            delay += fault.ticks
    return Channel(loss=loss, delay=delay, symmetric=symmetric, on_missing=on_missing)


def _why_not(fault: Fault) -> str | None:
    match fault:
        case Drop(burst=burst) if burst is not None:
            return "losses in bursts are not independent"
        case Delay(is_random=True):
            return "the delay is random"
        case Drop(links=links) | Delay(links=links) | Noise(links=links) if links is not None:
            return "it is not on every link"
        case ProcessNoise(agents=agents) if agents is not None:
            return "it is not on every agent"
        case Drop() | Delay() | Noise(target="xi") | ProcessNoise():
            return None
        case Duplicate() | Kill():  # They change no result.
            return None
    return f"only loss, delay and noise on ξ are covered, and not this {fault.kind}"
