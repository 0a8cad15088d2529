"""How disagreement is measured, by whoever holds the states.

A mean is an exact sum, rounded once, and a spread is a maximum. Neither depends on the order of
the agents, so neither depends on how they are split into blocks.
"""

from collections.abc import Callable

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask, ordered_sum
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
    return [frozenset() if len(agents) == plan.agents else agents for agents in faulty]


def measured(plan: Plan, first: int, count: int, agents: Ints) -> Mask:
    """Ticks × agents: who is measured in a batch."""
    mask = np.ones((count, len(agents)), bool)
    for k, faulty in enumerate(left_out(plan, first, count)):
        if faulty:
            mask[k, np.isin(agents, list(faulty))] = False
    return mask


def terms(numbers: Numbers, states: Array, mask: Mask) -> Array:
    """For each tick, rows whose exact sum is that of the measured states."""
    if not mask.all():
        states = np.where(mask[..., None], states, numbers.array(0.0))
    return states if states.dtype.hasobject or states.shape[1] <= 4 else _few_terms(states)


def _few_terms(states: Floats) -> Floats:
    """Rump's error-free extraction: cut each number into parts that add up without rounding.

    Adding and subtracting a large power of two leaves a number's leading bits. Those of all agents
    lie on one grid, so their sum is exact in any order. What is left over is cut again.
    """
    rest = np.ascontiguousarray(states.swapaxes(1, 2))
    sums: list[Floats] = []
    spare_bits = states.shape[1].bit_length() + 1
    for _ in range(4):
        largest = np.maximum(rest.max(-1, keepdims=True), -rest.min(-1, keepdims=True))
        if not (largest < 1e295).all():
            break
        if sums and not largest.any():
            return np.stack(sums, 1)
        large = np.ldexp(1.0, np.frexp(largest)[1] + spare_bits)
        leading = rest + large
        leading -= large
        sums.append(leading.sum(-1))
        rest = rest - leading
    return states


def means(plan: Plan, numbers: Numbers, first: int, terms: Array) -> Array:
    """The mean row of each tick, from the terms of all blocks."""
    if terms.shape[1] == 2:  # One addition rounds once.
        sums = terms[:, 0] + terms[:, 1]
    else:
        columns = terms.swapaxes(1, 2).reshape(-1, terms.shape[1]).tolist()
        sums = np.array(list(map(numbers.exact_sum, columns)), numbers.dtype)
    sizes = [[plan.agents - len(faulty)] for faulty in left_out(plan, first, len(terms))]
    return np.asarray(sums.reshape(len(terms), -1) / np.array(sizes, float))


def squared_spread(states: Array, mask: Mask, means: Array, p: int, scale: float) -> Floats:
    """Ticks × 2: max_i ‖scale (ξ_i − mean ξ)‖², and the same for S."""
    by_column = np.subtract(states.transpose(2, 0, 1), means.T[..., None], order="C")
    squares = np.asarray(by_column, float)
    if scale != 1:
        squares *= scale
    squares *= squares
    norms = np.array([ordered_sum(squares[:p], 0), ordered_sum(squares[p:], 0)])
    spread: Floats = np.where(mask, norms, 0.0).max(-1).T
    return spread


def gaps(states: Array, copies: Array, mask: Mask) -> Floats:
    """Ticks × 2 × columns: the least and the greatest of `copies` − `states` among the measured."""
    by_column = np.subtract(copies.transpose(2, 0, 1), states.transpose(2, 0, 1), order="C")
    gap, counts = np.asarray(by_column, float), True if mask.all() else mask
    ends = gap.min(-1, initial=np.inf, where=counts), gap.max(-1, initial=-np.inf, where=counts)
    return np.ascontiguousarray(np.transpose(ends, (2, 0, 1)))


def read(
    plan: Plan, samples: Samples, means: Array, squared: SquaredSpread = squared_spread
) -> Readings:
    """Measure `samples` against the network's `means`. `samples.agents` must be ascending."""
    states, recorded = samples.states, samples.details.agents
    mask = measured(plan, samples.tick, len(means), samples.agents)
    squares = squared(states, mask, means, plan.p, 1.0)
    spread = np.sqrt(squares)
    # A square leaves the range of float64 long before the distance does.
    for out_of_range, scale in ((squares < 1e-280, 2.0**600), (squares > 1e280, 2.0**-600)):
        if out_of_range.any():
            rescaled = np.sqrt(squared(states, mask, means, plan.p, scale)) / scale
            spread = np.where(out_of_range, rescaled, spread)
    ticks = plan.recorded_among(samples.tick, len(means))
    states = states[:, : len(samples.agents)]
    if len(recorded) < len(samples.agents):
        states = states[:, np.searchsorted(samples.agents, recorded)]
    if len(ticks) < len(means):
        states, means = states[ticks], means[ticks]
    deviations = np.asarray(states - means[:, None], float)
    head = samples.epoch, samples.tick, samples.sender
    return Readings(*head, spread, deviations, samples.tallies, samples.details)
