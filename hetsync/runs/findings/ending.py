"""How a run ended: its last mean, the faults that acted, and the links that still worked.

Whatever takes work for each agent or link is computed only when a finding asks for it.
"""

import math
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from coordinator.monitor.judgement import Verdict
from coordinator.monitor.phases import that_acted
from hetsync.planning.setup import Setup
from protocols import measures
from protocols.arrays import Ints, Mask
from protocols.faults import Fault, Recorded
from protocols.hu_liang import HuLiang
from protocols.layout import split
from protocols.outcome import Outcome
from protocols.plan import Plan
from protocols.registry import built_in_name
from protocols.wording import listed

LONG_SILENCE = 10
"""Ticks."""
TRY_ELECTED = 'Set protocol.name = "elected"'

Faults = Mapping[int, Fault]
"""By their index in the scenario."""


class Ending:
    def __init__(self, setup: Setup, plan: Plan, outcome: Outcome) -> None:
        self.setup, self.plan, self.outcome = setup, plan, outcome
        self.xi, self.S = split(np.array(outcome.mean), plan.p)
        self.rests_on_xi = plan.plants is None or built_in_name(setup.protocol) is not None
        """Whether the error is that of ξ, or of plants that are known to track ξ."""
        xi_agree = self.rests_on_xi and outcome.final.get("state_error", math.inf) <= plan.tolerance
        self.has_failed = outcome.verdict in (Verdict.STALLED, Verdict.DIVERGED) and not xi_agree
        """In a way that the network may explain: not if only the plants fail to follow ξ."""
        self.acted: Faults = that_acted(plan.faults, outcome.tallies, outcome.tick)
        self.acting: Faults = {k: f for k, f in self.acted.items() if f.is_active(outcome.tick - 1)}
        """In the last step."""

    def fact(self, key: str) -> Any:
        """A value from the protocol's own check of the network, or None."""
        return next((fact.value for fact in self.setup.check.facts if fact.key == key), None)

    def label(self, agent: Any) -> str:
        return self.setup.scenario.labels[int(agent)]

    def acting_late(self, besides: Iterable[int]) -> list[Fault]:
        """The other faults that acted in the later half of the run. A log may hold many."""
        known = {index for index in besides if not isinstance(self.acted[index], Recorded)}
        middle = self.outcome.tick // 2
        others = (fault for index, fault in self.acted.items() if index not in known)
        return [fault for fault in others if fault.stop is None or fault.stop > middle]

    @cached_property
    def measured(self) -> Mask:
        """Who enters the last error. A user's `Plant.error` is given every output."""
        if self.plan.plants is not None and self.plan.plants.has_own_error:
            return np.ones(self.plan.agents, bool)
        everyone = np.arange(self.plan.agents)
        return measures.measured(self.plan, self.outcome.tick, 1, everyone).ravel()

    @property
    def is_alone(self) -> bool:
        """Whether only one agent is measured, so that the error is zero."""
        return bool(self.measured.sum() == 1)

    @cached_property
    def links(self) -> tuple[Ints, Ints]:
        """The sender and the receiver of each link."""
        adjacency = self.setup.system.adjacency
        return adjacency.indices, np.repeat(np.arange(self.plan.agents), np.diff(adjacency.indptr))

    def graph(self, links: Mask) -> csr_array:
        """Some of the links. Row j lists who hears agent j."""
        sender, receiver = (ends[links] for ends in self.links)
        shape = self.plan.agents, self.plan.agents
        return csr_array((np.ones(len(sender)), (sender, receiver)), shape=shape)

    @cached_property
    def outages(self) -> dict[int, Mask]:
        """For each fault that blocks links for good, or has for long by the end: those links."""
        lasting = {
            index: fault.blocked_from(*self.links, self.outcome.tick) < self.outcome.tick
            for index, fault in self.acting.items()
            if fault.stop is None or self.outcome.tick - fault.start >= LONG_SILENCE
        }
        return {index: links for index, links in lasting.items() if links.any()}

    @cached_property
    def blocked(self) -> Mask:
        blocked = np.zeros(len(self.links[0]), bool)
        for links in self.outages.values():
            blocked |= links
        return blocked

    @cached_property
    def working(self) -> Mask:
        """The links between measured agents that no outage blocks."""
        sender, receiver = self.links
        return np.asarray(self.measured[sender] & self.measured[receiver] & ~self.blocked)

    @cached_property
    def blocked_since(self) -> Ints:
        """For each link, the tick from which faults have blocked it without a break."""
        since = np.full(len(self.blocked), self.outcome.tick)
        for fault in sorted(self.acted.values(), key=lambda fault: -fault.start):
            stop = math.inf if fault.stop is None else fault.stop
            extends = self.blocked & (fault.start < since) & (since <= stop)
            if extends.any():
                last = int(min(stop, self.outcome.tick))
                blocked_from = fault.blocked_from(*self.links, last)
                since = np.where(extends, np.minimum(since, blocked_from), since)
        return since

    @cached_property
    def groups(self) -> Ints:
        """For each agent, its strong component under the working links."""
        from scipy.sparse.csgraph import connected_components

        return np.asarray(connected_components(self.graph(self.working), connection="strong")[1])

    @cached_property
    def closed_groups(self) -> int:
        """How many groups of measured agents hear no measured agent outside themselves."""
        if not self.outages and self.measured.all():
            return 1
        heard, hearer = (self.groups[ends[self.working]] for ends in self.links)
        return len(np.setdiff1d(self.groups[self.measured], hearer[heard != hearer]))

    @property
    def suits_elected(self) -> bool:
        """Whether `elected` can take the paper's law's place here, and keep its promises.

        On one-way links it averages only some agents, and a singular S erases its root's state.
        """
        system = self.setup.system
        if self.setup.protocol is not HuLiang or self.plan.rate_bound is None or system.directed:
            return False
        return bool(np.linalg.matrix_rank(system.S[0]) == self.plan.p)


def named(faults: Faults) -> str:
    """Faults by their keys, as in "faults.0 (cut) and faults.2 (crash)"."""
    return listed((f"faults.{index} ({fault.kind})" for index, fault in faults.items()), most=5)


def kinds_of(faults: Iterable[Fault]) -> str:
    kinds = ("those of the log" if isinstance(fault, Recorded) else fault.kind for fault in faults)
    return listed(dict.fromkeys(kinds))
