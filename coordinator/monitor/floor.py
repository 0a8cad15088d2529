"""The rounding floor: how far rounding may have moved the error. docs/precision.md has the rule.

It comes from one of three sources. A check copy measures it. Without one, the design bounds it,
if the design's proof covers the run. A run in a fixed format that has neither gets an estimate.
"""

import math
from dataclasses import dataclass

from coordinator.monitor.phases import potent
from protocols.faults import changes
from protocols.plan import Plan

LEAST = 1e-300
"""No floor is lower, since errors are stored as float64."""
NEGLIGIBLE = 1e-290
"""Under a floor this low, more bits would show nothing that the files could hold."""
LARGEST = 1e290
"""Past this a number has overflowed: below it, no sum over the agents can."""
NO_DRIFT = 1e-9
"""A relative change of a mean that is under this may be rounding."""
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

    def advance(
        self, plan: Plan, is_proved: bool, error: float, one_rounding: float, gap: float
    ) -> float:
        """The floor of the next tick, from the best source that the run has."""
        if plan.checked:
            return self._measure(one_rounding, gap)
        fresh = min(plan.amplification * one_rounding, LARGEST)
        if not is_proved or plan.rate_bound is None:
            return self._estimate(fresh, error)
        from_error = plan.amplification * math.ldexp(error, -(plan.bits or 53))
        return self._bound(fresh, min(from_error, LARGEST), plan.rate_bound)

    def _measure(self, one_rounding: float, gap: float) -> float:
        """From the gap between the run and its check copy.

        One gap can be small by chance, so the last one counts too, up to ten times this one.
        """
        self.floor = max(gap, min(self.carried, 10 * gap), one_rounding, LEAST)
        self.carried = gap
        return self.floor

    def _bound(self, fresh: float, from_error: float, rate: float) -> float:
        """Rounding made in one tick dies no faster than the slowest mode, whatever the error does.

        `fresh` is this tick's rounding of the common state, and `from_error` that of the
        disagreement, both times the design's amplification.
        """
        self.floor = max(fresh, self.carried, LEAST)
        self.carried = max(self.floor * rate, from_error)
        return self.floor

    def _estimate(self, fresh: float, error: float) -> float:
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
    return plan.rate_bound is not None and not changes(potent(plan.faults), plan.ticks)


def is_too_coarse(plan: Plan, tick: int, error: float, floor: float) -> bool:
    """Whether this tick breaks the promise of `auto`."""
    if plan.exact_down_to is None or floor <= TRUST * error:
        return False
    if tick == 0 and error <= floor:
        return False  # Agents that start equal have not been rounded yet.
    return error + floor > plan.tolerance or floor > max(TRUST * plan.exact_down_to, LEAST)


def least_change(plan: Plan) -> float:
    """The least relative change of a mean that cannot be rounding, in this run's numbers."""
    return max(NO_DRIFT, math.ldexp(1.0, 12 - (plan.bits or 53)))


def agree(first: float, second: float, floor: float) -> bool:
    """Whether two computations of an error differ by no more than rounding can explain.

    A protocol that calls BLAS or libm rounds otherwise on another processor.
    """
    return math.isclose(first, second, rel_tol=1e-9, abs_tol=CLEAR * floor)
