"""One tick's exchanges of messages, as matrices that do not depend on S, B or G.

Near synchrony the law is linear in its state x. That is a list of p-vectors: each agent's ξ, the
messages in flight, and under `predict` what each link last counted as. Stored messages are carried
to the present by S, so in synchrony all are equal. Agent 0's ξ is subtracted from the others, and
left out. What remains is zero in synchrony.

A link counts as its message, plus `stake` if that is lost, where the stake is the stand-in minus
the message. With losses of probability q, that is the message, plus q·stake, plus a *fluctuation*
w = (lost − q)·stake of mean zero. So a tick is a fixed linear map of x and of the fluctuations:

    x ← (carry ⊗ S + steer ⊗ BGS) [x; w]        stakes = (stake ⊗ I) [x; w]

A stake depends only on the fluctuations of earlier rounds.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from coordinator.margins.links import Links
from protocols.arrays import Floats, Ints

Policy = Literal["predict", "skip"]


@dataclass(frozen=True, kw_only=True)
class Channel:
    """What every link does to its messages, and what stands in for one that is missing."""

    loss: float = 0.0
    delay: int = 0
    symmetric: bool = False
    on_missing: Policy = "predict"

    @property
    def is_silent(self) -> bool:
        """Whether no message is ever used. `skip` discards one that is late."""
        return self.loss == 1 or (self.on_missing == "skip" and self.delay > 0)

    @property
    def remembers(self) -> bool:
        """Whether what a link last counted as is a part of the state."""
        return self.loss > 0 and self.on_missing == "predict"


class Sizes(NamedTuple):
    """How many p-vectors the state has, with agent 0's, and how many fluctuations a tick has."""

    states: int
    fluctuations: int


class Exchange(NamedTuple):
    """The matrices of the equations above. Their columns are x, and then w."""

    carry: Floats
    steer: Floats
    stake: Floats
    draw: Ints
    """For each fluctuation, the random draw that decides it. Two may share one."""


def sizes(links: Links, rounds: int, channel: Channel, noisy: bool) -> Sizes:
    """`noisy` asks for the fluctuations even without loss: noise enters where they do."""
    messages = rounds * len(links)
    in_flight = rounds * channel.delay * links.agents
    remembered = messages if channel.remembers else 0
    return Sizes(links.agents + in_flight + remembered, messages if noisy or channel.loss else 0)


def exchange(
    links: Links, coupling: float, omega: Sequence[float], channel: Channel, noisy: bool
) -> Exchange:
    """Follow the law through a tick, on rows of coefficients in place of numbers.

    `omega` has the weight ω of each round. The first is not used.
    """
    N, q, delay = links.agents, channel.loss, channel.delay
    size = sizes(links, len(omega), channel, noisy)
    width = size.states + size.fluctuations
    states, fluctuations = _Variables(0, width), _Variables(size.states, width)
    degrees = links.adjacency.sum(axis=1)[:, None]
    xi = states.take(N)
    following, stakes = [xi], [np.empty((0, width))]
    y = before = xi
    for round, weight in enumerate(omega):
        by_age = [y, *(states.take(N) for _ in range(delay))]
        following += by_age[:-1]
        if size.fluctuations:
            message = by_age[-1][links.sender]
            stand_in = states.take(len(links)) if channel.remembers else y[links.receiver]
            stakes.append(stand_in - message)
            counted = message + q * stakes[-1] + fluctuations.take(len(links))
            if channel.remembers:
                following.append(counted)
            heard = links.weighted_sum @ counted
        else:
            heard = links.adjacency @ by_age[-1]
        moved = y + coupling * (heard - degrees * y)
        if round:
            moved = before + weight * (moved - before)
        before, y = y, moved
    carry = np.vstack(following)
    steer = np.zeros_like(carry)
    steer[:N] = y - xi
    draw = _draws(links, len(omega), channel) if size.fluctuations else np.empty(0, np.int64)
    return Exchange(_from_agent_0(carry), _from_agent_0(steer), np.vstack(stakes)[:, 1:], draw)


class _Variables:
    """Hands out the next columns, as rows of the identity."""

    def __init__(self, first: int, width: int) -> None:
        self._next, self._width = first, width

    def take(self, count: int) -> Floats:
        rows = np.eye(count, self._width, self._next)
        self._next += count
        return rows


def _from_agent_0(matrix: Floats) -> Floats:
    relative: Floats = matrix[1:, 1:] - matrix[0, 1:]
    return relative


def _draws(links: Links, rounds: int, channel: Channel) -> Ints:
    of_link = np.arange(len(links))
    if channel.symmetric:
        _, of_link = np.unique(links.pair, return_inverse=True)
    return (len(links) * np.arange(rounds)[:, None] + of_link).ravel()
