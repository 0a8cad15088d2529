"""Growth that the error cannot show: of inputs that drive all agents alike, or inside the plants.

Left alone, the mean state would move as ξ̄ ← S̄ ξ̄. So the inputs are kept for the ticks in which it
does not, which also leaves out inputs that are only rounding.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from coordinator.monitor import phases, trend
from coordinator.monitor.floor import least_change
from coordinator.monitor.history import log_points, stride
from protocols.arrays import Floats
from protocols.layout import split
from protocols.plan import Plan

_RECENT = 4
"""Inputs still drive the agents if they did so within this many points of the end."""
_OUTGROWN = 10
"""In a run's last quarter, no power of t under the eighth grows by this factor."""


@dataclass
class DrivingInputs:
    """Checkpoints store it, so a new field needs a default."""

    peaks: list[float] = field(default_factory=list)
    """The points of max_i ‖u_i‖. Ticks in which the mean state moved freely count as 0."""

    def observe(self, plan: Plan, first: int, means: Floats, largest_input: Floats) -> None:
        """Take the ticks from `first`, with the inputs that led to each.

        `means` has their mean rows, after that of the tick before.
        """
        xi, S = split(means, plan.p)
        with np.errstate(over="ignore", invalid="ignore"):
            terms = S[:-1] * xi[:-1, None, :]
            departure = np.abs(xi[1:] - terms.sum(axis=2)).max(axis=1)
            is_driven = departure > least_change(plan) * np.abs(terms).max(axis=(1, 2))
        driven = np.flatnonzero(is_driven & np.isfinite(largest_input))
        points = (first + driven) // stride(plan)
        for point, size in zip(points.tolist(), largest_input[driven].tolist(), strict=True):
            self.peaks += [0.0] * (point + 1 - len(self.peaks))
            self.peaks[point] = max(self.peaks[point], size)

    def growth(self, plan: Plan, agreed_from: int, changed_at: Sequence[int]) -> float | None:
        """The factor by which they grow in a tick, in the end. None unless they clearly do."""
        if len(self.peaks) + _RECENT <= plan.ticks // stride(plan) + 1:
            return None
        ticks, logs = log_points(self.peaks, plan)
        while_agreed = ticks >= agreed_from
        ticks, logs = ticks[while_agreed], logs[while_agreed]
        window = phases.later_half(phases.last_phase(ticks, logs, changed_at), len(ticks))
        if not trend.is_clearly_growing(ticks[window], logs[window]):
            return None
        return trend.rate(ticks[window], logs[window])


@dataclass
class HiddenStates:
    """Whether the plants' states outgrow their outputs exponentially. Checkpoints store it."""

    peaks: tuple[float, float] = (0.0, 0.0)
    """The largest entry so far of any x, and of any y; but no less than the tolerance."""
    ratios: tuple[float, ...] = ()
    """The first over the second, after half of the run, three quarters, and all of it."""

    def observe(self, plan: Plan, first: int, sizes: Floats) -> None:
        """Take the ticks from `first`, with a row (x, y) of largest entries for each."""
        peaks = np.fmax.accumulate(np.fmax(sizes, np.fmax(self.peaks, plan.tolerance))).tolist()
        for tick in (plan.ticks // 2, 3 * plan.ticks // 4, plan.ticks):
            if first <= tick < first + len(peaks):
                states, outputs = peaks[tick - first]
                self.ratios = (*self.ratios, states / outputs)
        self.peaks = tuple(peaks[-1])

    def runaway(self) -> tuple[float, float] | None:
        """The `peaks`, if their ratio grew tenfold in each of the last two quarters."""
        grew = [after >= _OUTGROWN * before for before, after in pairwise(self.ratios)]
        return self.peaks if grew == [True, True] else None
