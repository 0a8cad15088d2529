"""The check copy: a second copy of the network, which shows what rounding does to the first.

It has the same agents, links and faults, but after every tick each of its numbers is *perturbed*:
moved by several units in the last place. Whatever magnifies rounding magnifies these moves too, so
the *gap* between the two copies measures how far the run may be from exact arithmetic.

A block holds the copy of its agents and links as further rows, after the run's own, and sends both
in the same messages. So no engine and no protocol knows of it, and the rest asks `Copies`.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from agents.rows import Rows
from protocols import measures
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.draws import splitmix
from protocols.layout import split
from protocols.numbers import Numbers
from protocols.plan import Assignment, Plan

_UNITS = 16
"""The largest move, as a multiple of the largest relative error of one rounding."""
_SKEW = _UNITS * 2.0**-53
_PATTERNS = 257
_UNDERFLOW = 1e-304
"""float64 rounds to zero not far below this, where a relative move would no longer show."""


def with_copy(plan: Plan, assignment: Assignment) -> Assignment:
    """The block's agents and links twice over, if the plan has a copy. So are each peer's rows."""
    if not plan.checked:
        return assignment
    count, links, B = len(assignment.agents), len(assignment.sender), assignment.B
    plants = assignment.plants
    sizes = np.array([count, *assignment.imports])
    starts = np.cumsum(sizes) - sizes
    part = np.searchsorted(starts, assignment.source, side="right") - 1
    source = assignment.source + starts[part]
    return replace(
        assignment,
        agents=np.tile(assignment.agents, 2),
        states=np.tile(assignment.states, (2, 1)),
        B=B if B.ndim == 2 else np.tile(B, (2, 1, 1)),
        indptr=np.concatenate((assignment.indptr, assignment.indptr[1:] + links)),
        sender=np.tile(assignment.sender, 2),
        weight=np.tile(assignment.weight, 2),
        source=np.concatenate((source, source + sizes[part])).astype(assignment.source.dtype),
        imports=tuple(2 * size for size in assignment.imports),
        exports=tuple(np.concatenate((rows, rows + count)) for rows in assignment.exports),
        plants=None if plants is None else plants.take(np.tile(np.arange(count), 2)),
    )


class Copies:
    """The copies of the network in one block: the run itself (0), and perhaps its check copy (1).

    The first `agents` rows and the first `links` links are the run's. They alone are counted.
    """

    def __init__(self, plan: Plan, assignment: Assignment, numbers: Numbers) -> None:
        self._count = plan.copies
        self.agents = len(assignment.agents) // plan.copies
        self.links = len(assignment.sender) // plan.copies
        self.of_row: Ints = np.repeat(np.arange(plan.copies, dtype=np.int8), self.agents)
        self.of_link: Ints = np.repeat(np.arange(plan.copies, dtype=np.int8), self.links)
        self.perturbation = None
        if plan.checked:
            self.perturbation = Perturbation(numbers, assignment.agents[self.agents :], plan)

    def on_all_links(self, values: Array | None) -> Array | None:
        """Values for the run's links, along the last axis, repeated for those of the copy."""
        if values is None or self._count == 1:
            return values
        return np.concatenate((values, values), axis=-1)

    def perturb(self, tick: int, rows: Rows, plant_states: Array | None) -> None:
        """End a tick."""
        if self.perturbation is not None:
            self.perturbation.move_states(tick, rows.state[self.agents :])
            self.perturbation.move_memory(tick, rows.memory[self.agents :])
            if plant_states is not None:
                self.perturbation.move_plants(tick, plant_states[self.agents :])

    def by_copy(self, values: Array) -> Array:
        """Ticks × rows × numbers as ticks × copies × agents × numbers."""
        return values.reshape(len(values), self._count, self.agents, -1)

    def largest_gap(self, values: Array) -> Floats:
        """For each tick of ticks × rows × numbers, the largest gap; zero if there is no copy."""
        if self.perturbation is None:
            return np.zeros(len(values))
        gap = np.asarray(values[:, self.agents :] - values[:, : self.agents], float)
        return np.asarray(np.abs(gap).max(axis=(1, 2)))

    def save(self) -> Mask | None:
        return None if self.perturbation is None else self.perturbation.is_inexact

    def restore(self, saved: Mask | None) -> None:
        if self.perturbation is not None and saved is not None:
            self.perturbation.is_inexact = saved.copy()


class Perturbation:
    """The moves of the check copy's numbers. They depend on the agent and the tick alone."""

    def __init__(self, numbers: Numbers, agents: Ints, plan: Plan) -> None:
        self._numbers, self._p = numbers, plan.p
        positions = np.arange(_PATTERNS * plan.width, dtype=np.uint64).reshape(_PATTERNS, -1)
        signed = 2 * splitmix(np.uint64(1), positions) - 1
        unit = numbers.array(2.0) ** -numbers.bits
        self.factors: Array = np.tile(1 + _UNITS * unit * signed, (2, 1))
        """Rows of factors near 1. An agent takes one after the other, from its `pattern`."""
        self.pattern: Ints = agents.astype(np.int64) * 37 % _PATTERNS
        self.least: Floats = _UNDERFLOW * signed[self.pattern, : plan.p]
        """What is added to each agent's ξ in every eighth tick."""
        self.is_inexact: Mask | None = None
        """The entries of the protocol's memory that have ever held more than a whole number."""

    def move_states(self, tick: int, states: Array) -> None:
        """Perturb rows (ξ, S), in place. The kernel ``many_ticks`` does the same."""
        shift = tick % _PATTERNS
        states *= self.factors[shift:].take(self.pattern, 0)
        if shift % 8 == 0 and not states.dtype.hasobject:
            xi, _ = split(states, self._p)
            xi += self.least

    def move_memory(self, tick: int, memory: Array) -> None:
        """Perturb the fields, in place; but not ids, counts and flags, which no rounding moves."""
        if not memory.size:
            return
        if self.is_inexact is None:
            self.is_inexact = np.zeros(memory.shape, bool)
        exact = np.flatnonzero(~self.is_inexact.all(axis=0))
        values = memory[:, exact]
        is_whole = (values == self._numbers.rint(values)) & (abs(values) < 2.0**53)
        self.is_inexact[:, exact] |= ~is_whole
        factors = self._factors_for(tick, memory.shape[1])
        np.multiply(memory, factors, out=memory, where=self.is_inexact)

    def move_plants(self, tick: int, x: Array) -> None:
        """Perturb the plants' states, in place."""
        factors = self._factors_for(tick + _PATTERNS // 2, x.shape[1])
        x *= factors
        if tick % 8 == 0 and not x.dtype.hasobject:
            x += (factors - 1) * (_UNDERFLOW / _SKEW)

    def _factors_for(self, tick: int, width: int) -> Array:
        """Agents × width factors, from the first column of the table."""
        offsets = (tick + 101 * np.arange(1, width + 1)) % _PATTERNS
        return self.factors[:, 0].take(self.pattern[:, None] + offsets)


def skew(copy: Ints) -> Any:
    """The relative error of the moving frame, for rows of these copies."""
    return _SKEW * copy[:, None]


def compared_columns(plan: Plan) -> slice:
    """The columns of a measured row whose gaps the monitor needs."""
    # In the frame each copy is recentred on its own mean, and with plants ξ has a floor of its own.
    if plan.frame_every is not None or plan.plants is not None:
        return slice(0, plan.measured.width)
    return measures.spreads(plan)[0].columns


def gaps(states: Array, mask: Mask, columns: slice) -> Floats:
    """Ticks × 2 × columns: the least and the greatest of (copy − run) among the measured agents.

    `states` is ticks × rows × width, and `mask` ticks × the run's agents.
    """
    by_column, agents = states[..., columns].transpose(2, 0, 1), mask.shape[1]
    gap = np.asarray(
        np.subtract(by_column[..., agents:], by_column[..., :agents], order="C"), float
    )
    counts = True if mask.all() else mask
    ends = gap.min(-1, initial=np.inf, where=counts), gap.max(-1, initial=-np.inf, where=counts)
    return np.ascontiguousarray(np.transpose(ends, (2, 0, 1)))


def widest(parts: Sequence[Floats | None]) -> Floats | None:
    """The `gaps` of many agents, from those of some of them each."""
    given = [part for part in parts if part is not None]
    if len(given) < 2:
        return given[0] if given else None
    return np.stack((np.min(given, 0)[:, 0], np.max(given, 0)[:, 1]), 1)


def gap_of_spread(plan: Plan, gaps: Floats, columns: slice) -> Floats:
    """For each tick, how far the gaps can move the spread of some columns: by their own spread."""
    first = compared_columns(plan).start
    widths = (gaps[:, 1] - gaps[:, 0])[:, columns.start - first : columns.stop - first]
    return np.asarray(np.hypot.reduce(widths, axis=1, initial=0.0))


def last_means(means: Floats, gaps: Floats | None) -> Floats:
    """The last of the run's mean rows, and if there is a copy, about that of the copy."""
    if gaps is None:
        return means[-1:]
    return np.array([means[-1], means[-1] + (gaps[-1, 0] + gaps[-1, 1]) / 2])
