"""Notices about the settings of a scenario that its protocol overrides or ignores."""

from dataclasses import fields

import numpy as np

from coordinator.design.options import DesignOptions
from hetsync.scenario import Scenario
from hetsync.scenario.options import ProtocolOptions
from protocols.elected import Elected
from protocols.faults import Recorded
from protocols.interface import Protocol
from protocols.registry import name_of
from protocols.wording import counted, listed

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
