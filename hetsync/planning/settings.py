"""A scenario's settings against its protocol: what that ignores, and what faults can alter."""

import math
from collections.abc import Mapping
from dataclasses import fields

import numpy as np

from coordinator.design.options import DesignOptions
from hetsync.scenario import Scenario
from hetsync.scenario.faults import STATE_TARGETS
from hetsync.scenario.options import ProtocolOptions
from protocols.declarations import PLANT_PARTS
from protocols.elected import Elected
from protocols.errors import BadInput
from protocols.faults import Byzantine, Noise, Quantize, Recorded
from protocols.interface import Protocol
from protocols.registry import built_in_name, name_of
from protocols.wording import counted, listed, nearest

_NOT_OF_THE_DESIGN = ("weights", "rounds")
"""Keys that can apply without one."""


def ignored_settings(scenario: Scenario, protocol: type[Protocol], rounds: int) -> list[str]:
    """`rounds` is the number that the run has."""
    name, notices = name_of(protocol), []
    policy, asked = protocol.missing_policy, scenario.protocol
    if protocol.keeps_messages and asked.max_age is not None:
        notices.append(
            f"{name} uses each neighbour's newest message however old it is, so protocol.max_age "
            "has no effect."
        )
    if policy not in (None, asked.on_missing) and asked.on_missing != ProtocolOptions.on_missing:
        notices.append(
            f'{name} always runs with "{policy}", so protocol.on_missing = "{asked.on_missing}" '
            "has no effect."
        )
    is_weighted = scenario.design.weights == "given" and np.ptp(scenario.adjacency.data) > 0
    if protocol is Elected and (is_weighted or scenario.design.weights == "optimal"):
        notices.append(f"{name} treats all links alike, so the graph's weights have no effect.")
    for k, fault in enumerate(scenario.faults):
        if isinstance(fault, Recorded) and fault.rounds and fault.rounds < rounds:
            notices.append(
                f"faults.{k}: the log has {counted(fault.rounds, 'round')} a tick, but the run "
                f"has {rounds}. A message of any round that the log lacks is {fault.unlisted}."
            )
    if protocol.needs_design:
        return notices
    if scenario.design.rounds != rounds:
        notices.append(f"{name} runs one round a tick here, so design.rounds has no effect.")
    default = DesignOptions()
    unused = [
        f"design.{key.name}"
        for key in fields(DesignOptions)
        if key.name not in _NOT_OF_THE_DESIGN
        and repr(getattr(scenario.design, key.name)) != repr(getattr(default, key.name))
    ]
    if unused:
        notices.append(f"{name} needs no design, so it ignores {listed(unused)}.")
    return notices


def check_targets(
    scenario: Scenario, protocol: type[Protocol], sent: Mapping[str, tuple[int, ...]]
) -> list[str]:
    """Refuse a target that cannot be, and give notices of faults that miss what is sent.

    `sent` has the shape of each part of a message besides ξ and S.
    """
    name, notices = name_of(protocol), []
    faults = {
        k: f for k, f in enumerate(scenario.faults) if isinstance(f, Noise | Quantize | Byzantine)
    }
    for index, fault in faults.items():
        where, target = f"faults.{index}", fault.target
        if target in sent:
            size = math.prod(sent[target])
            value = fault.value if isinstance(fault, Byzantine) else None
            if isinstance(value, tuple) and len(value) != size:
                raise BadInput(
                    f"{where}.value has {counted(len(value), 'number')}, but {target} has {size}. "
                    "Give one number for all, or one for each."
                )
        elif target in PLANT_PARTS and scenario.plants is not None:
            notices.append(
                f"{where} ({fault.kind}) targets {target}, which {name} does not send, so it "
                "alters no message."
            )
        elif target not in STATE_TARGETS:
            hint = nearest(target, [*STATE_TARGETS, *sent])
            raise BadInput(f'{where}.target is "{target}", which {name} does not send. {hint}')
    spares_the_rest = sent and not any(fault.target in sent for fault in faults.values())
    if faults and spares_the_rest and not built_in_name(protocol):
        notices.append(
            f"{name} also sends {listed(sent)}, which no fault alters. To change that, give a "
            f'fault target = "{next(iter(sent))}".'
        )
    return notices
