"""Faults of the links between agents."""

from dataclasses import dataclass

import numpy as np

from protocols.arrays import Array, Ints, Mask
from protocols.draws import Draws, subject
from protocols.faults.base import Fault, Link, Outage, RandomLoss, Scope, Target, Traffic, among


@dataclass(frozen=True, kw_only=True)
class LinkFault(Fault):
    """A fault of `links` (all, if None): both directions, or first → second if `one_way`."""

    links: tuple[Link, ...] | None = None
    one_way: bool = False

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        if self.links is None:
            return np.ones(len(sender), bool)
        return among(self.links, sender, receiver, one_way=self.one_way)


@dataclass(frozen=True, kw_only=True)
class Drop(LinkFault, RandomLoss):
    """A share `probability` of messages is lost; `symmetric` loses both directions together.

    With `burst`, each link is a Gilbert–Elliott chain that steps once a tick. It stays bad for
    `burst` ticks on average, and loses `good_loss` or `bad_loss` of its messages by its state.
    That needs good_loss <= probability < bad_loss, burst >= 1 and ``turn_bad`` <= 1.
    """

    kind = "drop"
    probability: float
    symmetric: bool = False
    burst: float | None = None
    good_loss: float = 0.0
    bad_loss: float = 1.0

    @property
    def bad_share(self) -> float:
        """The share of ticks that a link spends in the bad state."""
        return (self.probability - self.good_loss) / (self.bad_loss - self.good_loss)

    @property
    def turn_bad(self) -> float:
        """The chance that a good link is bad one tick later."""
        return self.bad_share / (1 - self.bad_share) / (self.burst or 1)

    def scope(self, sender: Ints, receiver: Ints) -> Scope:
        scope = super().scope(sender, receiver)
        if self.symmetric:
            ends = scope.sender, scope.receiver
            scope.subjects = subject(np.minimum(*ends), np.maximum(*ends))
        return scope

    def draw(self, scope: Scope, draws: Draws) -> Array:
        if self.burst is None:
            return draws.uniform(scope.subjects) < self.probability
        turns = draws.uniform(scope.subjects, purpose=1)
        bad = np.empty(turns.shape, bool)
        for k, u in enumerate(turns):
            if draws.round[k, 0] == 0 and draws.tick[k, 0] == self.start:
                scope.bad = u < self.bad_share
            elif draws.round[k, 0] == 0:
                scope.bad = np.where(scope.bad, u >= 1 / self.burst, u < self.turn_bad)
            bad[k] = scope.bad
        return draws.uniform(scope.subjects) < np.where(bad, self.bad_loss, self.good_loss)


@dataclass(frozen=True, kw_only=True)
class Cut(LinkFault, Outage):
    """Every message is lost."""

    kind = "cut"


@dataclass(frozen=True, kw_only=True)
class Partition(Outage):
    """Every message between two groups is lost. Agents in no group form one more."""

    kind = "partition"
    groups: tuple[tuple[int, ...], ...]

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        crosses = np.zeros(len(sender), bool)
        for group in self.groups:
            crosses |= np.isin(sender, group) != np.isin(receiver, group)
        return crosses


@dataclass(frozen=True, kw_only=True)
class Delay(LinkFault):
    """A share `probability` of messages is `ticks` late, or uniformly `ticks` to `max_ticks`."""

    kind = "delay"
    effect = "delay"
    ticks: int = 0
    max_ticks: int | None = None
    probability: float = 1.0

    @property
    def is_random(self) -> bool:
        varies = self.max_ticks not in (None, self.ticks)
        return self.probability > 0 and (varies or (self.probability < 1 and self.ticks > 0))

    def draw(self, scope: Scope, draws: Draws) -> Array:
        delay = np.full((len(draws.tick), len(scope.links)), self.ticks)
        if self.max_ticks is not None:
            choices = self.max_ticks - self.ticks + 1
            delay += (draws.uniform(scope.subjects) * choices).astype(delay.dtype)
        if self.probability < 1:
            delay[draws.uniform(scope.subjects, purpose=1) >= self.probability] = 0
        return delay


@dataclass(frozen=True, kw_only=True)
class Duplicate(LinkFault):
    """A share `probability` of messages comes again, one tick after the first copy."""

    kind = "duplicate"
    effect = "repeated"
    probability: float = 1.0

    def draw(self, scope: Scope, draws: Draws) -> Array:
        return draws.uniform(scope.subjects) < self.probability


@dataclass(frozen=True, kw_only=True)
class Noise(LinkFault):
    """Independent normal noise of deviation `sigma` is added to each number of `target`."""

    kind = "noise"
    effect = "altered"
    sigma: float
    target: Target = "xi"

    @property
    def is_random(self) -> bool:
        return self.sigma > 0

    def alter(self, traffic: Traffic, scope: Scope, draws: Draws) -> None:
        noise = self.sigma * draws.normal(scope.subjects, traffic.size(self.target))
        traffic.add(scope.links, self.target, noise)


@dataclass(frozen=True, kw_only=True)
class Quantize(LinkFault):
    """Each number of `target` is rounded to the nearest multiple of `step`, ties to even."""

    kind = "quantize"
    effect = "altered"
    needs_absolute_state = True
    step: float
    target: Target = "xi"

    def alter(self, traffic: Traffic, scope: Scope, draws: Draws) -> None:
        steps = traffic.numbers.rint(traffic.read(scope.links, self.target) / self.step)
        traffic.write(scope.links, self.target, steps * self.step)


@dataclass(frozen=True, kw_only=True)
class Switch(Fault):
    """The network is each of `graphs` in turn, for `period` ticks, over and over.

    A link outside the graph of the moment does not exist: nothing is sent on it, nothing is
    missed, and so `on_missing` does not apply.
    """

    kind = "switch"
    effect = "absent"
    graphs: tuple[tuple[Link, ...], ...]
    period: int = 1

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return np.ones(len(sender), bool)

    def scope(self, sender: Ints, receiver: Ints) -> Scope:
        scope = super().scope(sender, receiver)
        scope.phases = [~among(graph, sender, receiver) for graph in self.graphs]
        return scope

    def blocks(self, sender: Ints, receiver: Ints) -> Mask:
        return ~among([link for graph in self.graphs for link in graph], sender, receiver)

    def draw(self, scope: Scope, draws: Draws) -> Array:
        phases = (draws.tick[:, 0] - self.start) // self.period % len(self.graphs)
        return np.array([scope.phases[phase] for phase in phases.tolist()])
