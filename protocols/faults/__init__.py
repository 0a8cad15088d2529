"""Fault models. Each is a frozen description; its effect is a pure function of the draws."""

from collections.abc import Iterable

from protocols.faults.agent import (
    AgentFault,
    Byzantine,
    Crash,
    Disturb,
    Kill,
    ProcessNoise,
    SensorNoise,
    Sleep,
)
from protocols.faults.base import Fault, Link, Scope, Target, Traffic
from protocols.faults.link import (
    Cut,
    Delay,
    Drop,
    Duplicate,
    LinkFault,
    Noise,
    Partition,
    Quantize,
    Switch,
)
from protocols.faults.recorded import Recorded

_OF_LINKS = (Drop, Cut, Partition, Delay, Duplicate, Noise, Quantize, Switch, Recorded)
_OF_AGENTS = (Crash, Sleep, Byzantine, Disturb, ProcessNoise, SensorNoise, Kill)
KINDS: dict[str, type[Fault]] = {model.kind: model for model in (*_OF_LINKS, *_OF_AGENTS)}


def modelled(faults: Iterable[Fault]) -> list[Fault]:
    """The faults that can change the curve. A kill is real, and recovery undoes it."""
    return [fault for fault in faults if not isinstance(fault, Kill)]


def changes(faults: Iterable[Fault], ticks: int) -> list[int]:
    """The ticks of a run at which a modelled fault begins or ends, in order."""
    edges = {edge for fault in modelled(faults) for edge in fault.edges}
    return sorted(edge for edge in edges if edge is not None and edge <= ticks)


__all__ = [
    "KINDS",
    "AgentFault",
    "Byzantine",
    "Crash",
    "Cut",
    "Delay",
    "Disturb",
    "Drop",
    "Duplicate",
    "Fault",
    "Kill",
    "Link",
    "LinkFault",
    "Noise",
    "Partition",
    "ProcessNoise",
    "Quantize",
    "Recorded",
    "Scope",
    "SensorNoise",
    "Sleep",
    "Switch",
    "Target",
    "Traffic",
    "changes",
    "modelled",
]
