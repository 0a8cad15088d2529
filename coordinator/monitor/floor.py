"""The rounding floor: how far rounding may have moved the error. docs/precision.md has the rule.

It comes from one of three sources. A check copy measures it. Without one, the design bounds it,
if the design's proof covers the run. A run in a fixed format that has neither gets an estimate.
"""

import math
from dataclasses import dataclass

from protocols.faults import changes
from protocols.plan import Plan

LEAST = 1e-300
"""No floor is lower, since errors are stored as float64."""
CLEAR = 10
"""How many times the floor an error must be to count as seen."""
TRUST = 1e-6
"""An error is right to six digits if the floor is at most this share of it."""

_LEAP = 30
"""An error that grows by more than this in one tick has been pushed, not amplified."""


@dataclass
class Floor:
    """The floor tick by tick. Its fields are what it remembers."""

    floor: float = 0.0
    level: float = 0.0
    """The last error, or that tick's own rounding if greater."""
    carried: float = 0.0
    """What is left now of earlier ticks' rounding."""

    def measure(self, one_rounding: float, gap: float) -> float:
        """From the gap between the run and its check copy."""
        self.floor = max(gap, one_rounding, LEAST)
        return self.floor

    def bound(self, fresh: float, from_error: float, rate: float) -> float:
        """Rounding made in one tick dies no faster than the slowest mode, whatever the error does.

        `fresh` is this tick's rounding of the common state, and `from_error` that of the
        disagreement, both times the design's amplification.
        """
        self.floor = max(fresh, self.carried, LEAST)
        self.carried = max(self.floor * rate, from_error)
        return self.floor

    def estimate(self, fresh: float, error: float) -> float:
        """Whatever makes the error grow is taken to make old rounding grow as much.

        An error that climbs out of the floor step by step is therefore still noise. One that leaps
        out was put there by a fault.
        """
        before, self.level = self.level, max(error, fresh, LEAST)
        growth = min(self.level / before, _LEAP) if before else 0.0
        self.floor = max(fresh, self.floor * growth, LEAST)
        return self.floor


def is_proved(plan: Plan) -> bool:
    """Whether the design's proof covers the whole run."""
    return plan.rate_bound is not None and not changes(plan.faults, plan.ticks)


def agree(first: float, second: float, floor: float) -> bool:
    """Whether two computations of an error differ by no more than rounding can explain.

    A protocol that calls BLAS or libm rounds otherwise on another processor.
    """
    return math.isclose(first, second, rel_tol=1e-9, abs_tol=CLEAR * floor)
