"""Agents that all have the same S, and steer by their neighbours over lossy, late links.

The law has two such loops: that of the states, and that of the S_i, in which S = BGS = 1.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from coordinator.margins.cost import Cost
from coordinator.margins.exchange import Channel, Exchange, exchange, sizes
from coordinator.margins.links import Links
from coordinator.margins.moments import ACCURACY, Moments
from protocols.arrays import Floats, spectral_radius
from protocols.errors import SolverFailed

_PRODUCTS = {"rate": 70, "loop gain": 12, "variance": 30}
"""How many products with the loop each result usually takes."""
_KEPT_NUMBERS = 100_000
"""An `Exchange` is kept for the next gain if its matrices are no larger."""
_LARGEST_VARIANCE = 1e11
"""Its relative error is about that of float64 times itself, in balanced units."""


@dataclass(frozen=True, eq=False)
class Loop:
    """ξ_i ← S ξ_i + BGS·z_i, where z_i is how far a tick's rounds have moved ξ_i."""

    links: Links
    coupling: float
    omega: Sequence[float]
    S: Floats
    BGS: Floats
    _exchanges: dict[tuple[Links, Channel, bool], Exchange] = field(default_factory=dict)

    @classmethod
    def averaging(cls, links: Links, c: float, omega: Sequence[float]) -> Loop:
        """The loop of any one entry of the S_i."""
        return cls(links, c, omega, np.ones((1, 1)), np.ones((1, 1)))

    def with_gain(self, BGS: Floats) -> Loop:
        """The loop for another gain. The two share all that does not depend on it."""
        return replace(self, BGS=BGS)

    def with_coupling(self, coupling: float) -> Loop:
        return replace(self, coupling=coupling, _exchanges={})

    def rate(self, channel: Channel, at_least: float = 0.0, accuracy: float = ACCURACY) -> float:
        """The long-run factor on the state's root mean square, or `at_least` if that is greater."""
        if channel.is_silent:
            return max(spectral_radius(self.S), at_least)
        rate = at_least
        for part in self.links.parts:
            if channel.loss:
                rate = self._moments(part, channel).rate(rate, accuracy)
            else:
                rate = max(rate, spectral_radius(self._step(self._exchange(part, channel))))
        return rate

    def excess(self, channel: Channel, rate: float) -> float:
        """Between −1 and 1, and negative exactly if the loop is faster than `rate`.

        It is continuous in the loss, and costs much less than the rate itself.
        """
        if channel.is_silent or not channel.loss:
            return -1.0 if self.rate(channel) < rate else 1.0
        gain = max(self._moments(part, channel).loop_gain(rate) for part in self.links.parts)
        return 1 - 2 / (1 + gain)

    def steady_errors(self, channel: Channel) -> tuple[float, float]:
        """The root mean square of ‖ξ_i − mean‖ under unit noise on the messages, and on the ξ_i.

        The loop must be stable.
        """
        N, p = self.links.agents, len(self.S)
        if channel.is_silent:
            alone = scipy.linalg.solve_discrete_lyapunov(self.S, np.eye(p))
            return 0.0, math.sqrt(np.trace(alone) * (N - 1) / N)
        moments = self._moments(self.links, channel, noisy=True)
        if moments.mean_rate >= 1:
            raise _ill_conditioned()
        per_unit = 1 / self._units()
        # A message's noise is carried with it, and counts only if the message arrives.
        carried = per_unit[:, None] * np.linalg.matrix_power(self.S, channel.delay)
        on_links = (1 - channel.loss) * carried @ carried.T
        # Each agent's noise enters its own ξ, and agent 0's is subtracted from the whole state.
        of_agents = np.eye(sizes(self.links, len(self.omega), channel, noisy=True).states, N)
        on_states = np.kron(of_agents[1:] - of_agents[0], np.diag(per_unit))
        noise = self._spread(moments.with_noise_on_links(on_links))
        disturbed = moments.with_noise_on_states(on_states)
        if not np.abs(disturbed).max() < _LARGEST_VARIANCE * per_unit.max() ** 2:
            raise _ill_conditioned()
        return noise, self._spread(disturbed)

    def cost(self, channel: Channel, result: str = "rate") -> Cost:
        """Of a "rate", of the "loop gain" that `excess` needs, or of the steady "variance"."""
        if channel.is_silent:
            return Cost()
        noisy, p, rounds = result == "variance", len(self.S), len(self.omega)
        parts = [self.links] if noisy else self.links.parts
        found = (sizes(part, rounds, channel, noisy) for part in parts)
        products = _PRODUCTS[result] if channel.loss else 4
        return Cost.total(Cost.of(p * n, p * m, rounds, products) for n, m in found)

    def _spread(self, covariance: Floats) -> float:
        """The root mean square of ‖ξ_i − mean‖, from the covariance of the ξ_i − ξ_0."""
        N, p = self.links.agents, len(self.S)
        blocks = covariance[: (N - 1) * p, : (N - 1) * p].reshape(N - 1, p, N - 1, p)
        products = np.einsum("ikjk,k->ij", blocks, self._units() ** 2)
        return math.sqrt(max(np.trace(products) / N - products.sum() / N**2, 0))

    def _exchange(self, links: Links, channel: Channel, noisy: bool = False) -> Exchange:
        key = links, channel, noisy
        if key in self._exchanges:
            return self._exchanges[key]
        made = exchange(links, self.coupling, self.omega, channel, noisy)
        if made.carry.size + made.stake.size <= _KEPT_NUMBERS:
            self._exchanges[key] = made
        return made

    def _units(self) -> Floats:
        """Units for the p states, all powers of two, in which the loop's entries are balanced."""
        with np.errstate(invalid="ignore"):  # SciPy casts large scales to integers, unused.
            magnitudes = np.abs(self.S) + np.abs(self.BGS)
            _, (units, _) = scipy.linalg.matrix_balance(magnitudes, permute=False, separate=True)
        return np.asarray(units)

    def _step(self, made: Exchange) -> Floats:
        units = self._units()
        scale = units / units[:, None]
        step = np.kron(made.carry, self.S * scale)
        step += np.kron(made.steer, self.BGS * scale)
        return np.asarray(step, np.float64)

    def _moments(self, links: Links, channel: Channel, noisy: bool = False) -> Moments:
        made, p = self._exchange(links, channel, noisy), len(self.S)
        signal = np.asarray(np.kron(made.stake, np.eye(p)), np.float64)
        variance = channel.loss * (1 - channel.loss)
        return Moments(self._step(made), signal, np.repeat(made.draw, p), variance)


def _ill_conditioned() -> SolverFailed:
    return SolverFailed(
        "the steady error is finite, but too large for float64 to give its digits, as it is "
        "along a long one-way path."
    )
