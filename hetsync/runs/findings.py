"""Findings: what happened in a run that its verdict alone does not say, and what to try.

A healthy run has none. Each function here gives the text of one kind, or None.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from coordinator.design.formatting import show
from coordinator.monitor.verdict import NO_DRIFT, Verdict
from hetsync.planning.setup import Setup
from protocols import measures
from protocols.arrays import Ints, Mask, spectral_radius
from protocols.faults import Delay, modelled
from protocols.layout import split
from protocols.outcome import Outcome
from protocols.plan import Plan
from protocols.registry import built_in_name
from protocols.wording import counted

_LONG_SILENCE = 10
"""Ticks."""
_ELECTED = 'protocol.name = "elected"'


class Ending:
    """The last tick of a run, and the faults that acted then."""

    def __init__(self, setup: Setup, plan: Plan, outcome: Outcome) -> None:
        self.setup, self.plan, self.outcome = setup, plan, outcome
        self.xi, self.S = split(np.array(outcome.mean), plan.p)
        self.faults = [f for f in modelled(plan.faults) if f.is_active(outcome.tick - 1)]

    @cached_property
    def measured(self) -> Mask:
        everyone = np.arange(self.plan.agents)
        mask: Mask = measures.measured(self.plan, self.outcome.tick, 1, everyone)[0]
        return mask

    @cached_property
    def links(self) -> tuple[Ints, Ints]:
        """The sender and the receiver of each link."""
        adjacency = self.setup.system.adjacency
        return adjacency.indices, np.repeat(np.arange(self.plan.agents), np.diff(adjacency.indptr))

    @cached_property
    def outages(self) -> list[tuple[int, bool, Mask]]:
        """Each fault that blocks links: its start, whether messages are missed, the links."""
        found = [(f.start, f.effect == "lost", f.blocks(*self.links)) for f in self.faults]
        return [outage for outage in found if outage[2].any()]


def findings(setup: Setup, plan: Plan, outcome: Outcome) -> list[dict[str, str]]:
    """Each finding as its `kind` and its `text`."""
    ending = Ending(setup, plan, outcome)
    texts = {kind: find(ending) for kind, find in _KINDS.items()}
    return [{"kind": kind, "text": text} for kind, text in texts.items() if text]


def _contradiction(end: Ending) -> str | None:
    if end.outcome.contradicted_at is None:
        return None
    text = (
        f"By tick {end.outcome.contradicted_at:,} the error had passed what the design's proof "
        "allows, so the law that ran is not the one that was proved."
    )
    if built_in_name(end.setup.protocol) is None:
        return f'{text} Take "rate_bound" out of {end.setup.name}.supports.'
    return f"{text} That is a fault in hetsync: please report it, and do not rely on this run."


def _transient(end: Ending) -> str | None:
    if not end.outcome.transient or end.plan.rate_bound is None:
        return None
    cure = "Raise run.ticks"
    if end.outcome.overflowed:
        cure = "It passed the largest number that a run can record first; raise design.rounds"
    return (
        f"The error is not falling yet at tick {end.outcome.tick:,}, but the design proves that it "
        f"will, in the end at a rate of {show(end.plan.rate_bound)} or better. {cure}."
    )


def _collapsed(end: Ending) -> str | None:
    plan, outcome, scenario = end.plan, end.outcome, end.setup.scenario
    if outcome.verdict != Verdict.SYNCHRONIZED or end.measured.sum() == 1:
        return None
    size, radius = float(np.abs(end.xi).max()), spectral_radius(end.S)
    is_stable, was_stable = radius < 1 - NO_DRIFT, spectral_radius(plan.S_inf) < 1 - NO_DRIFT
    has_died = size <= plan.tolerance or (is_stable and radius**outcome.tick < 1e-3)
    if not has_died:
        return None
    if was_stable or np.abs(scenario.xi.mean(0)).max() <= NO_DRIFT * np.abs(scenario.xi).max():
        # These states would decay anyway. What counts is whether they had agreed before they did.
        if not (is_stable and outcome.settled_at and outcome.settled_size <= 10 * plan.tolerance):
            return None
        why = f"the dynamics are stable (ρ = {show(radius)})"
        cure = "To see whether the protocol does anything, try dynamics with ρ of 1 or more"
    elif is_stable:
        why = f"ρ fell from {show(spectral_radius(plan.S_inf))} to {show(radius)}"
        cure = "Do not count this run as a success of the protocol"
    else:
        why = f"the dynamics are not stable (ρ = {show(radius)}), but the protocol led there"
        cure = "`hetsync trace` shows how; an S_i(0) that is singular can erase an agent's state"
    return (
        f"The agents agree only because every state decays to zero: {why}, and the mean state ends "
        f"at {size:.2g}. {cure}."
    )


def _drifted(end: Ending) -> str | None:
    outcome, S_inf, design = end.outcome, end.plan.S_inf, end.setup.design
    if end.measured.sum() == 1:
        return None
    # Under 2^−bits the mean cannot keep S∞ at all.
    least = max(NO_DRIFT, 2.0 ** (12 - (end.plan.bits or 53))) * max(np.abs(S_inf).max(), 1)
    drift = outcome.final["drift"]
    if drift <= max(least, 2 * outcome.final["dynamics_error"]) or not np.isfinite(end.S).all():
        return None
    text = (
        f"The S_i came together {drift:.3g} away from their first mean S∞: ρ went from "
        f"{show(spectral_radius(S_inf))} to {show(spectral_radius(end.S))}"
    )
    if design is None:
        return (
            f"{text}. Compare states with these dynamics, the last row of run.means, not with S∞."
        )
    moduli = np.abs(np.linalg.eigvals(end.S))
    limit, ratio = 1 / np.prod(np.maximum(moduli, 1)), design.effective_eigenratio
    holds = "still holds" if ratio < limit else "no longer holds"
    return (
        f"{text}, and Assumption 3 {holds} (eigenratio {show(ratio)} against 1/M = {show(limit)}). "
        f"{_ELECTED} reaches the exact mean under loss and delay."
    )


def _stale_neighbour(end: Ending) -> str | None:
    plan, outcome = end.plan, end.outcome
    if outcome.verdict == Verdict.SYNCHRONIZED or plan.on_missing == "skip":
        return None
    if end.setup.protocol.missing_policy or not end.outages:
        return None
    sender, receiver = end.links
    since = np.full(len(sender), outcome.tick)
    for start, is_missed, links in end.outages:
        # A link that never delivered, or that is switched off, is not followed.
        since[links] = np.minimum(since[links], start if is_missed else 0)
    age = np.where((since > 0) & end.measured[receiver], outcome.tick - since, 0)
    stale = (age >= _LONG_SILENCE) & (age <= (np.inf if plan.max_age is None else plan.max_age))
    if not stale.any():
        return None
    link, labels = int(np.argmax(age * stale)), end.setup.scenario.labels
    others = f" (one of {stale.sum():,} such links)" if stale.sum() > 1 else ""
    return (
        f"Agent {labels[receiver[link]]} still follows the last message of agent "
        f"{labels[sender[link]]}, who has been silent for {age[link]:,} ticks{others}. Set "
        f'protocol.max_age, to 5 for instance, or protocol.on_missing = "skip".'
    )


def _delayed(end: Ending) -> str | None:
    delays = [f.max_ticks or f.ticks for f in end.faults if isinstance(f, Delay) and f.probability]
    if end.outcome.verdict != Verdict.DIVERGED or not any(delays) or end.setup.design is None:
        return None
    return (
        f"The run diverged under delays of up to {counted(sum(delays), 'tick')}, "
        f"and the design covers no delay at all. {_ELECTED} withstands delay."
    )


def _unconnected(end: Ending) -> str | None:
    from scipy.sparse.csgraph import connected_components

    count = int(end.measured.sum())
    if count == 1:
        return (
            f"Only one agent of {end.plan.agents:,} is measured at the end, since the others are "
            "crashed or Byzantine, so the error is 0 whatever it does. Let fewer agents fail."
        )
    if count == end.plan.agents and not end.outages:
        return None
    sender, receiver = end.links
    works = end.measured[sender] & end.measured[receiver]
    for *_, links in end.outages:
        works &= ~links
    sender, receiver, size = sender[works], receiver[works], end.plan.agents
    graph = csr_array((np.ones(len(sender)), (sender, receiver)), shape=(size, size))
    group = connected_components(graph, connection="strong")[1]
    listening = group[receiver[group[sender] != group[receiver]]]
    if (apart := len(np.setdiff1d(group[end.measured], listening))) < 2:
        return None
    return (
        f"At the end the working links leave {apart:,} groups of the {count:,} measured agents "
        "that hear nobody outside themselves, so nothing can hold them together. Give the faults "
        "a `stop`, or spare more links."
    )


_KINDS: dict[str, Callable[[Ending], str | None]] = {
    "contradicts_design": _contradiction,
    "transient": _transient,
    "collapsed": _collapsed,
    "unconnected": _unconnected,
    "stale_neighbour": _stale_neighbour,
    "delayed": _delayed,
    "drifted": _drifted,
}
