"""Holding a run against the design's proof, so that no verdict rests on a proof that it breaks.

Once no fault acts and the S_i have all but reached S∞, the disagreement obeys a fixed linear loop.
That loop is driven only by what is left of the differences between the S_i, times the common state,
and by rounding. The design's amplification bounds the sum of its powers. So from then on the sum of
the errors is at most a known multiple of the first error plus all that has driven it.
"""

import math
from dataclasses import dataclass

import numpy as np

from coordinator.monitor.floor import LEAST
from coordinator.monitor.phases import potent
from protocols.plan import Plan

_MARGIN = 10
"""The amplification is taken at the graph's extreme eigenvalues only."""


@dataclass
class ProofSums:
    """Checkpoints store it, so a new field needs a default."""

    errors: float = 0.0
    drive: float | None = None
    """None until the proof applies."""
    contradicted_at: int | None = None


class ProofCheck:
    def __init__(self, plan: Plan) -> None:
        self.sums = ProofSums()
        self._root_p = math.sqrt(plan.p)
        self._gain = _MARGIN * math.sqrt(plan.agents) * plan.amplification
        stops = [f.stop for f in potent(plan.faults) if f.start <= plan.ticks]
        self._first_tick = max((math.inf if stop is None else stop for stop in stops), default=0)
        self._close_enough = -1.0
        """How near to S∞ the S_i must be, for their differences not to change the loop."""
        if plan.rate_bound is not None and plan.gains is not None:
            steering = float(np.linalg.norm(plan.gains.B @ plan.gains.G))
            self._close_enough = 1 / (self._gain * (1 + 2 * steering))

    def observe(
        self,
        tick: int,
        error: float,
        dynamics_error: float,
        drift: float,
        size: float,
        floor: float,
    ) -> None:
        """`size` is the largest entry of the mean ξ."""
        sums = self.sums
        if sums.drive is None:
            if tick < self._first_tick or dynamics_error + drift > self._close_enough:
                return
            sums.drive = error
        sums.errors += error
        sums.drive += floor
        if sums.contradicted_at is None and sums.errors > self._gain * sums.drive:
            sums.contradicted_at = tick
        sums.drive += (dynamics_error + LEAST) * self._root_p * size
