"""What the error is, and the other curves of a run; and how whoever holds the states takes them.

A *spread* is the largest distance of some part of an agent's row from the mean of that part. A mean
is an exact sum, rounded once. Neither depends on the order of the agents, so neither depends on how
they are split into blocks.

The result files, the summary, tables and exports all take their curves from `curve_names`.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask, ordered_sum
from protocols.faults import Byzantine, Crash
from protocols.messages import Readings, Samples
from protocols.numbers import Numbers
from protocols.plan import Plan

SquaredSpreads = Callable[[Array, Mask, Array, Sequence[slice], float], Floats]


class Spread(NamedTuple):
    name: str
    columns: slice


def spreads(plan: Plan) -> list[Spread]:
    """The spreads of a run. The first is the *error*, which the verdict is about."""
    parts = {"error": "xi", "dynamics_error": "S"}
    if plan.plants is not None:
        parts |= {"error": "y", "state_error": "xi"}
    return [Spread(name, plan.measured.columns[part]) for name, part in parts.items()]


def curve_names(plan: Plan) -> list[str]:
    """The columns of `curves`. Programs rely on the order of the first three."""
    names = [spread.name for spread in spreads(plan)]
    return [*names[:2], "drift", *names[2:]]


def curves(plan: Plan, spread: Floats, means: Floats) -> Floats:
    """Ticks × curves, from each tick's spreads and mean row."""
    mean_S = means[:, plan.layout.columns["S"]]
    drift = np.hypot.reduce(mean_S - plan.S_inf.ravel(), axis=1, initial=0.0)
    return np.column_stack((spread[:, :2], drift, spread[:, 2:]))


def left_out(plan: Plan, first: int, count: int) -> list[frozenset[int]]:
    """For each tick of a batch, the crashed and Byzantine agents; none, if that would be all."""
    faults = [fault for fault in plan.faults if isinstance(fault, Crash | Byzantine)]
    if not faults:
        return [frozenset()] * count
    faulty = [
        frozenset().union(*(fault.agents or () for fault in faults if fault.is_active(tick)))
        for tick in range(first, first + count)
    ]
    return [frozenset() if len(agents) == plan.network_size else agents for agents in faulty]


def how_many(plan: Plan, first: int, count: int) -> Ints:
    """For each tick of a batch, the number of agents that are measured."""
    faulty: Ints = np.fromiter(map(len, left_out(plan, first, count)), int, count)
    return plan.agents - faulty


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
    agents = how_many(plan, first, len(terms)).astype(float)
    return np.asarray(sums.reshape(len(terms), -1) / agents[:, None])


def squared_spreads(
    states: Array, mask: Mask, means: Array, parts: Sequence[slice], scale: float
) -> Floats:
    """Ticks × parts: max_i ‖scale (part_i − mean part)‖², over the agents that `mask` covers."""
    by_column = states[:, : mask.shape[1]].transpose(2, 0, 1)
    squares = np.asarray(np.subtract(by_column, means.T[..., None], order="C"), float)
    if scale != 1:
        squares *= scale
    squares *= squares
    norms = np.array([ordered_sum(squares[columns], 0) for columns in parts])
    largest: Floats = np.where(mask, norms, 0.0).max(-1).T
    return largest


def spreads_of(
    plan: Plan, states: Array, mask: Mask, means: Array, squared: SquaredSpreads = squared_spreads
) -> Floats:
    """Ticks × `spreads`, among the agents that `mask` covers."""
    parts = [spread.columns for spread in spreads(plan)]
    squares = squared(states, mask, means, parts, 1.0)
    spread = np.sqrt(squares)
    # A square leaves the range of float64 long before the distance does.
    for out_of_range, scale in ((squares < 1e-280, 2.0**600), (squares > 1e280, 2.0**-600)):
        if out_of_range.any():
            rescaled = np.sqrt(squared(states, mask, means, parts, scale)) / scale
            spread = np.where(out_of_range, rescaled, spread)
    return spread


def read(
    plan: Plan, samples: Samples, means: Array, squared: SquaredSpreads = squared_spreads
) -> Readings:
    """Measure `samples` against the network's `means`. `samples.agents` must be ascending."""
    states, recorded = samples.states, samples.details.agents
    mask = measured(plan, samples.tick, len(means), samples.agents)
    spread = spreads_of(plan, states, mask, means, squared)
    ticks = plan.recorded_among(samples.tick, len(means))
    states = states[:, : len(samples.agents)]
    if len(recorded) < len(samples.agents):
        states = states[:, np.searchsorted(samples.agents, recorded)]
    if len(ticks) < len(means):
        states, means = states[ticks], means[ticks]
    deviations = np.asarray(states - means[:, None], float)
    head = samples.epoch, samples.tick, samples.sender
    return Readings(*head, spread, deviations, samples.tallies, samples.details)
