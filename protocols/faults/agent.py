"""Faults of the agents themselves.

The classes here say what an agent's neighbours see. What happens to its own state is in
``agents.agent_faults``.
"""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from protocols.arrays import Array, Floats, Ints, Mask
from protocols.draws import Draws, subject
from protocols.faults.base import Fault, Outage, RandomLoss, Scope, Target, Traffic


@dataclass(frozen=True, kw_only=True)
class AgentFault(Fault):
    """A fault of `agents` (all, if None)."""

    agents: tuple[int, ...] | None = None

    def names(self, agents: Ints) -> Mask:
        """Which of `agents` this fault applies to."""
        return np.ones(len(agents), bool) if self.agents is None else np.isin(agents, self.agents)


@dataclass(frozen=True, kw_only=True)
class Crash(AgentFault, Outage):
    """The agent is silent, deaf and frozen. At `stop` it has its `state`, or its `initial` one."""

    kind = "crash"
    restart: Literal["state", "initial"] = "state"

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return self.names(sender) | self.names(receiver)


@dataclass(frozen=True, kw_only=True)
class Sleep(AgentFault, RandomLoss):
    """Each tick, with `probability`, the agent is silent and deaf, and coasts: ξ ← S ξ."""

    kind = "sleep"
    probability: float

    def is_asleep(self, agents: Ints, draws: Draws) -> Mask:
        uniform = replace(draws, round=0).uniform(subject(agents, agents))
        return self.names(agents) & (uniform < self.probability)

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return self.names(sender) | self.names(receiver)

    def draw(self, scope: Scope, draws: Draws) -> Array:
        return self.is_asleep(scope.sender, draws) | self.is_asleep(scope.receiver, draws)


@dataclass(frozen=True, kw_only=True)
class Byzantine(AgentFault):
    """The agent lies about `target`.

    It sends `value` (constant), `value` plus normal noise of deviation `sigma` (random; with
    equivocate, a different draw to each neighbour), or the truth with its sign changed (flip).
    `value` is one number for every entry, or one for each entry of `target`, S row by row.
    """

    kind = "byzantine"
    effect = "altered"
    mode: Literal["constant", "random", "flip", "equivocate"] = "constant"
    value: float | tuple[float, ...] = 0.0
    sigma: float = 1.0
    target: Target = "xi"

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return self.names(sender)

    @property
    def is_random(self) -> bool:
        return self.mode in ("random", "equivocate") and self.sigma > 0

    def alter(self, traffic: Traffic, scope: Scope, draws: Draws) -> None:
        size = traffic.size(self.target)
        lie: Array = np.broadcast_to(self.value, (len(scope.links), size))
        if self.mode == "flip":
            lie = -traffic.read(scope.links, self.target)
        elif self.mode != "constant":
            audience = scope.receiver if self.mode == "equivocate" else scope.sender
            lie = lie + self.sigma * draws.normal(subject(scope.sender, audience), size)
        traffic.write(scope.links, self.target, lie)


@dataclass(frozen=True, kw_only=True)
class Disturb(AgentFault):
    """`xi` (p numbers) and `S` (p×p) are added to the state as each tick of the window begins."""

    kind = "disturb"
    xi: tuple[float, ...] | None = None
    S: tuple[tuple[float, ...], ...] | None = None


@dataclass(frozen=True, kw_only=True)
class AgentNoise(AgentFault):
    """Independent normal noise of deviation `sigma`, in each tick."""

    sigma: float

    @property
    def is_random(self) -> bool:
        return self.sigma > 0

    def noise(self, agents: Ints, draws: Draws, count: int) -> Floats:
        """`count` numbers for each agent."""
        return self.sigma * draws.normal(subject(agents, agents), count)


@dataclass(frozen=True, kw_only=True)
class ProcessNoise(AgentNoise):
    """It is added to the plant's x as the tick ends, or to ξ if there are no plants."""

    kind = "process_noise"


@dataclass(frozen=True, kw_only=True)
class SensorNoise(AgentNoise):
    """It is added to the x and y that the agent measures."""

    kind = "sensor_noise"


@dataclass(frozen=True, kw_only=True)
class Kill(AgentFault):
    """The process that holds the agent gets SIGKILL, once, as tick `start` begins."""

    kind = "kill"
