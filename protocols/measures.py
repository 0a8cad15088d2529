"""How disagreement is measured, by whoever holds the states.

A mean is an exact sum, rounded once, and a spread is a maximum. Neither depends on the order of
the agents, so neither depends on how they are split into blocks.
"""

from collections.abc import Callable

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask
from protocols.faults import Byzantine, Crash
from protocols.messages import Readings, Samples
from protocols.numbers import Numbers
from protocols.plan import Plan

SquaredSpread = Callable[[Array, Mask, Array, int, float], Floats]


def left_out(plan: Plan, first: int, count: int) -> list[frozenset[int]]:
    """For each tick of a batch, the crashed and Byzantine agents; none, if that would be all."""
    faults = [fault for fault in plan.faults if isinstance(fault, Crash | Byzantine)]
    if not faults:
        return [frozenset()] * count
    faulty = [
        frozenset().union(*(fault.agents or () for fault in faults if fault.is_active(tick)))
        for tick in range(first, first + count)
    ]
    return [agents if len(agents) < plan.agents else frozenset() for agents in faulty]


def counted(plan: Plan, samples: Samples) -> Mask:
    """Ticks × agents: who is measured."""
    mask = np.ones(samples.states.shape[:2], bool)
    for row, faulty in zip(mask, left_out(plan, samples.tick, len(mask)), strict=True):
        if faulty:
            row[np.isin(samples.agents, list(faulty))] = False
    return mask


def terms(numbers: Numbers, states: Array, mask: Mask) -> Array:
    """Rows that sum to the counted states: the states themselves, the others set to zero."""
    return states if mask.all() else np.where(mask[..., None], states, numbers.array(0.0))


def means(plan: Plan, numbers: Numbers, first: int, terms: Array) -> Array:
    """The mean row of each tick, from the terms of all blocks."""
    sums = [[numbers.exact_sum(column) for column in tick.T.tolist()] for tick in terms]
    sizes = [[plan.agents - len(faulty)] for faulty in left_out(plan, first, len(terms))]
    return np.asarray(np.array(sums, numbers.dtype) / np.array(sizes, float))


def squared_spread(states: Array, mask: Mask, means: Array, p: int, scale: float) -> Floats:
    """Ticks × 2: max_i ‖scale (ξ_i − mean ξ)‖², and the same for S."""
    deviations = np.asarray(states - means[:, None], float) * scale
    squares = np.where(mask[..., None], deviations * deviations, 0.0)
    norms = [np.add.accumulate(part, -1)[..., -1] for part in (squares[..., :p], squares[..., p:])]
    spread: Floats = np.stack(norms, -1).max(axis=1)
    return spread


def read(
    plan: Plan,
    samples: Samples,
    means: Array,
    recorded: Ints,
    squared: SquaredSpread = squared_spread,
) -> Readings:
    """Measure `samples` against the network's `means`. `samples.agents` must be ascending."""
    mask = counted(plan, samples)
    squares = squared(samples.states, mask, means, plan.p, 1.0)
    spread = np.sqrt(squares)
    # A square leaves the range of float64 long before the distance does.
    for out_of_range, scale in ((squares < 1e-280, 2.0**600), (squares > 1e280, 2.0**-600)):
        if out_of_range.any():
            rescaled = np.sqrt(squared(samples.states, mask, means, plan.p, scale)) / scale
            spread = np.where(out_of_range, rescaled, spread)
    ticks = recorded_ticks(plan, samples.tick, len(means))
    kept = samples.states[np.ix_(ticks, np.searchsorted(samples.agents, recorded))]
    deviations = np.asarray(kept - means[ticks, None], float)
    head = samples.epoch, samples.tick, samples.sender
    return Readings(*head, spread, recorded, deviations, samples.tallies)


def recorded_ticks(plan: Plan, first: int, count: int) -> Ints:
    """The places in a batch of the ticks whose states are kept."""
    return np.flatnonzero([plan.is_recorded(tick) for tick in range(first, first + count)])
