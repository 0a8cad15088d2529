"""Faults of the links between agents."""

from dataclasses import dataclass

import numpy as np

from protocols.arrays import Ints, Mask
from protocols.draws import Draws, subject
from protocols.faults.base import Fault, Link, Outage, Scope, Target, Traffic, among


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
class Drop(LinkFault):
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

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        if self.burst is None:
            lost = draws.uniform(scope.subjects) < self.probability
        else:
            if draws.round == 0:
                u = draws.uniform(scope.subjects, purpose=1)
                if draws.tick == self.start:
                    scope.bad = u < self.bad_share
                else:
                    scope.bad = np.where(scope.bad, u >= 1 / self.burst, u < self.turn_bad)
            lost = draws.uniform(scope.subjects) < np.where(
                scope.bad, self.bad_loss, self.good_loss
            )
        hit = scope.links[lost]
        traffic.lost[hit] = True
        return hit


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
    ticks: int = 0
    max_ticks: int | None = None
    probability: float = 1.0

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        delay = np.full(len(scope.links), self.ticks)
        if self.max_ticks is not None:
            choices = self.max_ticks - self.ticks + 1
            delay += (draws.uniform(scope.subjects) * choices).astype(delay.dtype)
        if self.probability < 1:
            delay[draws.uniform(scope.subjects, purpose=1) >= self.probability] = 0
        traffic.delay[scope.links] += delay
        return scope.links[delay > 0]


@dataclass(frozen=True, kw_only=True)
class Duplicate(LinkFault):
    """A share `probability` of messages comes again, one tick after the first copy."""

    kind = "duplicate"
    probability: float = 1.0

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        hit = scope.links[draws.uniform(scope.subjects) < self.probability]
        traffic.repeated[hit] = True
        return hit


@dataclass(frozen=True, kw_only=True)
class Noise(LinkFault):
    """Independent normal noise of deviation `sigma` is added to each number of `target`."""

    kind = "noise"
    sigma: float
    target: Target = "xi"

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        values = traffic.read(scope.links, self.target)
        noise = self.sigma * draws.normal(scope.subjects, values.shape[1])
        traffic.write(scope.links, self.target, values + noise)
        return scope.links


@dataclass(frozen=True, kw_only=True)
class Quantize(LinkFault):
    """Each number of `target` is rounded to the nearest multiple of `step`, ties to even."""

    kind = "quantize"
    step: float
    target: Target = "xi"

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        steps = traffic.numbers.rint(traffic.read(scope.links, self.target) / self.step)
        traffic.write(scope.links, self.target, steps * self.step)
        return scope.links


@dataclass(frozen=True, kw_only=True)
class Switch(Fault):
    """The network is each of `graphs` in turn, for `period` ticks, over and over.

    A link outside the graph of the moment does not exist: nothing is sent on it, nothing is
    missed, and so `on_missing` does not apply.
    """

    kind = "switch"
    graphs: tuple[tuple[Link, ...], ...]
    period: int = 1

    def touches(self, sender: Ints, receiver: Ints) -> Mask:
        return np.ones(len(sender), bool)

    def scope(self, sender: Ints, receiver: Ints) -> Scope:
        scope = super().scope(sender, receiver)
        scope.phases = [~among(graph, sender, receiver) for graph in self.graphs]
        return scope

    def strike(self, traffic: Traffic, scope: Scope, draws: Draws) -> Ints:
        phase = (draws.tick - self.start) // self.period % len(self.graphs)
        hit = scope.links[scope.phases[phase]]
        traffic.absent[hit] = True
        return hit
