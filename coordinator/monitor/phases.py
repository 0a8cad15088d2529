"""Which part of a curve shows its trend: the later half of its last phase.

A *phase* begins where a fault begins or ends and the curve changes course. So a fault that changes
nothing begins none. Nor do the steps of a schedule, which together are one lasting condition.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from protocols.arrays import Floats
from protocols.faults import (
    AgentFault,
    Cut,
    Delay,
    Disturb,
    Drop,
    Duplicate,
    Fault,
    LinkFault,
    Noise,
    ProcessNoise,
    SensorNoise,
    Sleep,
    changes,
    modelled,
)
from protocols.faults.base import Outage
from protocols.messages import TALLIES

SHORTEST_PHASE = 8
"""In points of the curve."""

_SCHEDULE = 6
"""From this many changes, those that follow each other at the usual pace are a schedule."""
_PAUSE = 3
"""A time between changes that is over this many times the median interrupts a schedule."""
_SURPRISE = 3
"""How many times further than before a curve must stray, to have changed course."""
_CALM = 10
"""Or how many times less. This is more, since a transient also grows calmer by itself."""
_SLIGHT = 1e-4
"""A difference in log(error) that is no change of course, however straight the curve."""


def can_act(fault: Fault) -> bool:
    """Whether a modelled fault can change any state. A repeated message is never the newest."""
    match fault:
        case Duplicate():
            return False
        case Drop() | Sleep():
            return fault.probability > 0
        case Delay():
            return fault.probability > 0 and bool(fault.ticks or fault.max_ticks)
        case Noise() | ProcessNoise() | SensorNoise():
            return fault.sigma > 0
        case Disturb():
            return bool(np.any(fault.xi or 0) or np.any(fault.S or 0))
    return True


def potent(faults: Iterable[Fault]) -> list[Fault]:
    """The faults that can change the curve, as far as is known before a run."""
    return [fault for fault in modelled(faults) if can_act(fault)]


def that_acted(faults: Sequence[Fault], tallies: Sequence[int], last: int) -> dict[int, Fault]:
    """By index, the faults that can have changed a run which reached the tick `last`."""
    hits = dict(enumerate(tallies[len(TALLIES) : -1]))
    return {
        index: fault
        for index, fault in enumerate(faults)
        if potent([fault])
        and (fault.start <= last if isinstance(fault, AgentFault) else hits.get(index) != 0)
    }


def change_ticks(faults: Sequence[Fault], last: int) -> list[int]:
    """Tick 0, and those at which a fault began or ended in time to show by the tick `last`."""
    faults = _unmasked(faults)
    of_agents = [fault for fault in faults if isinstance(fault, AgentFault)]
    return sorted({0, *changes(faults, last - 1), *changes(of_agents, last)})


def _unmasked(faults: Sequence[Fault]) -> list[Fault]:
    """The faults, less any whose links another fault blocks from its start to its stop."""
    starts = np.array([fault.start for fault in faults])
    stops = np.array([math.inf if fault.stop is None else fault.stop for fault in faults])
    is_kept = np.ones(len(faults), bool)
    for index, fault in enumerate(faults):
        is_kept[index] = False
        covering = np.flatnonzero(is_kept & (starts <= starts[index]) & (stops >= stops[index]))
        is_kept[index] = not any(
            _blocks_all_of(faults[other], fault) for other in covering.tolist()
        )
    return list(compress(faults, is_kept))


def _blocks_all_of(other: Fault, fault: Fault) -> bool:
    """Whether `other` blocks every link on which `fault` acts, whatever the graph."""
    if isinstance(fault, Outage) and replace(other, start=fault.start, stop=fault.stop) == fault:
        return True
    if not isinstance(fault, LinkFault):
        return False
    if fault.links is None:
        return isinstance(other, Cut) and other.links is None
    first, second = np.array(fault.links, np.int64).reshape(-1, 2).T
    is_blocked_back = fault.one_way or other.blocks(second, first).all()
    return bool(is_blocked_back and other.blocks(first, second).all())


def outside_schedules(ticks: Sequence[int], last: int) -> list[int]:
    """Of the `change_ticks`, those that are not steps within a schedule."""
    if len(ticks) <= _SCHEDULE:
        return list(ticks)
    time_after = np.diff([*ticks, last])
    is_pause = time_after > _PAUSE * np.median(time_after)
    return [0] + [ticks[k] for k in range(1, len(ticks)) if is_pause[k - 1] or is_pause[k]]


def last_phase(ticks: Floats, logs: Floats, changed_at: Sequence[int]) -> int:
    """The index of the point at which the last phase of a curve begins."""
    first, count = 0, len(ticks)
    for point in np.unique(np.searchsorted(ticks, changed_at)).tolist():
        if count - point < SHORTEST_PHASE:
            continue
        # An early change is long before the later half anyway. This goes by ticks, since the
        # number of points depends on how many of them rounding hides.
        if ticks[point] - ticks[first] <= (ticks[-1] - ticks[first]) / 4:
            continue
        middle = (first + point) // 2
        before, after = logs[middle:point], logs[point:]
        if _strays(before, after, _SURPRISE) or _strays(after[::-1], before[::-1], _CALM):
            first = point
    return first


def later_half(first: int, count: int) -> slice:
    """Of the points from `first`, when there are `count` in all."""
    return slice((first + count - 1) // 2 if count else 0, count)


def _strays(known: Floats, sequel: Floats, times: float) -> bool:
    """Whether a curve, in its `sequel`, strays so many `times` further than while `known`.

    Moves are compared over equal spans, so that noise, an oscillation and a random walk each set
    their own scale. Past a quarter of what is known, the scale grows in proportion to the span.
    """
    if len(known) < 3:
        return True
    slope = (known[-1] - known[0]) / (len(known) - 1)
    longest = min(len(known), len(sequel))
    for span in np.unique(np.geomspace(1, longest, 12).round().astype(int)).tolist():
        lag = min(span, max(1, len(known) // 4))
        usual = np.abs(known[lag:] - known[:-lag] - slope * lag).max() * span / lag
        if abs(sequel[span - 1] - known[-1] - slope * span) > times * usual + _SLIGHT:
            return True
    return False
