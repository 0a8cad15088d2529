"""The paper's law near synchrony: its two rates, and the loss and delay at which one reaches 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import scipy

from coordinator.margins.cost import Cost
from coordinator.margins.exchange import Channel
from coordinator.margins.loop import Loop
from protocols.arrays import spectral_radius

STABLE = 1 - 1e-9
"""A rate that is nearer to 1 than this counts as 1."""
LOSSES = (0.01, *(k / 20 for k in range(1, 20)), 0.99)
"""The loss margin is sought between the first of these that fails and the one before it."""
MAX_DELAY = 50
_LOSS_ACCURACY = 1e-6
"""It is relative, since a design that barely works has a margin near zero."""
_ROOT_STEPS = 7
"""About how many more losses are tried to reach that accuracy."""
_DELAY_SECONDS = 60
"""The delays that are tried may together cost this much."""

Step = Callable[[], None]
"""It is called after each step of a long computation."""


class DelayMargin(NamedTuple):
    ticks: int
    is_exact: bool
    """If not, no longer delay was tried, and the margin is at least `ticks`."""


@dataclass(frozen=True, eq=False)
class Law:
    """Methods that may take long refuse at once, with `TooLarge`, what would not fit."""

    states: Loop
    dynamics: Loop

    @classmethod
    def of(cls, states: Loop, c: float) -> "Law":
        """From the loop of the ξ_i once every S_i is S, and the factor of the S update."""
        return cls(states, Loop.averaging(states.links, c, states.omega))

    @property
    def growth(self) -> float:
        """ρ(S): the differences between the S_i multiply a state that grows by this."""
        return spectral_radius(self.states.S)

    def rates(self, channel: Channel) -> tuple[float, float]:
        """The state rate and the dynamics rate. The law works if both are below 1.

        Each is a long-run factor on a root mean square in one tick.
        """
        self.cost(channel).require("this rate")
        return self.states.rate(channel), self.dynamics_rate(self.dynamics.rate(channel))

    def dynamics_rate(self, averaging_rate: float) -> float:
        """ρ(S) times the rate of the S_i. But no stable S makes up for S_i that fly apart."""
        if averaging_rate > 1:
            return max(self.growth, 1) * averaging_rate
        return self.growth * averaging_rate

    def bears(self, channel: Channel) -> bool:
        """Whether both rates are below 1."""
        return self._excess(channel) < 0

    def loss_margin(self, channel: Channel, step: Step = lambda: None) -> float:
        """The least loss at which a rate reaches 1, with the channel's delay; 1 if none to 0.99."""
        self.loss_margin_cost(channel).require("the loss margin")

        @cache
        def excess(loss: float) -> float:
            step()
            return self._excess(replace(channel, loss=loss))

        if excess(0.0) > 0:
            return 0.0
        for borne, loss in pairwise((0.0, *LOSSES)):
            if excess(loss) >= 0:
                return float(scipy.optimize.brentq(excess, borne, loss, rtol=_LOSS_ACCURACY))
        return 1.0

    def delay_margin(self, channel: Channel, step: Step) -> DelayMargin:
        """The greatest delay up to which all are borne, for a law that works with no delay.

        Delays are tried in turn, up to `MAX_DELAY` or until they have cost `_DELAY_SECONDS`.
        """
        self.cost(replace(channel, delay=1), "loop gain").require("the delay margin")
        spent = 0.0
        for delay in range(1, MAX_DELAY + 1):
            late = replace(channel, delay=delay)
            spent += self.cost(late, "loop gain").seconds
            if delay > 1 and spent > _DELAY_SECONDS:
                return DelayMargin(delay - 1, is_exact=False)
            step()
            if not self.bears(late):
                return DelayMargin(delay - 1, is_exact=True)
        return DelayMargin(MAX_DELAY, is_exact=False)

    def gains(self, channel: Channel) -> tuple[float, float]:
        """The noise gain and the disturbance gain. Both are infinite if the states diverge."""
        self.gains_cost(channel).require("the steady error")
        if self.states.excess(channel, STABLE) >= 0:
            return math.inf, math.inf
        return self.states.steady_errors(channel)

    def cost(self, channel: Channel, result: str = "rate") -> Cost:
        return self.states.cost(channel, result) + self.dynamics.cost(channel, result)

    def loss_margin_cost(self, channel: Channel) -> Cost:
        return self.cost(replace(channel, loss=0.5), "loop gain") * (len(LOSSES) + _ROOT_STEPS)

    def gains_cost(self, channel: Channel) -> Cost:
        return self.states.cost(channel, "loop gain") + self.states.cost(channel, "variance")

    def _excess(self, channel: Channel) -> float:
        of_states = self.states.excess(channel, STABLE)
        # No excess is above 1. In silence, both rates are ρ(S).
        if of_states == 1 or channel.is_silent:
            return of_states
        return max(of_states, self.dynamics.excess(channel, STABLE / max(self.growth, 1)))
