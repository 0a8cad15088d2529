"""What a run's figures and report are drawn from: plain arrays and texts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from protocols.arrays import Floats, Ints, Mask

Faults = Sequence[Mapping[str, Any]]
"""As in a summary: each has its `kind` and `start`, and a `stop` unless it lasts to the end."""


@dataclass(frozen=True, eq=False)
class Curves:
    """A run's measures, for every tick from 0."""

    error: Floats
    error_name: str
    """What it is, for an axis."""
    floor: Floats
    is_noise: Mask
    """Where the error is rounding noise."""
    state_error: Floats | None
    """That of ξ, if the error is of plants and they follow agents."""
    dynamics_error: Floats | None
    """None if there are only plants. Both are NaN where they are rounding noise."""
    drift: Floats | None
    """None unless the agents' dynamics have ended away from S∞."""
    tolerance: float
    measured_rate: float | None
    rate_bound: float | None
    bound_ticks: range
    """The last stretch of ticks in which the bound applies; empty if there is none."""
    faults: Faults


@dataclass(frozen=True, eq=False)
class Series:
    """Some entries of a quantity, for some agents: `values` is ticks × agents × entries."""

    ticks: Ints
    values: Floats
    quantity: str
    entries: Sequence[str]
    labels: Sequence[str]
    agents: int
    """How many the network has."""
    faults: Faults
    one_panel: bool = False
    """Whether the entries share a panel, unless the caller gives one for each."""


class LinkState(IntEnum):
    """What a link does to a tick's messages. Of two states, the greater one shows."""

    WORKING = 0
    LATE = 1
    LOST = 2
    ABSENT = 3


class AgentState(IntEnum):
    """What is wrong with an agent in a tick. Of two states, the greater one shows."""

    WORKING = 0
    BYZANTINE = 1
    ASLEEP = 2
    CRASHED = 3


class Table(NamedTuple):
    """A section of the report. It is left out if it has no rows."""

    title: str
    rows: Sequence[Sequence[str]]
    heading: Sequence[str] = ()
    note: str = ""
