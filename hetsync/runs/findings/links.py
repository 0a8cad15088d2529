"""Findings about links: those that no longer work, and those that are late."""

from dataclasses import replace

import numpy as np

from coordinator.design.exact import law_of
from coordinator.design.formatting import show
from coordinator.margins import Channel
from coordinator.monitor.judgement import Verdict
from hetsync.runs.findings.ending import (
    LONG_SILENCE,
    TRY_ELECTED,
    Ending,
    Faults,
    kinds_of,
    named,
)
from hetsync.runs.findings.margins import delay_margin_text
from protocols.arrays import Floats, Mask
from protocols.elected import Elected
from protocols.faults import Byzantine, Crash, Delay, Recorded
from protocols.messages import TALLIES
from protocols.wording import counted

_RATE_SECONDS = 0.3
"""By estimate: the most that the rate on the working links may cost."""
_PATIENCE = 5
"""The ticks of silence after which advice would have agents give up on a neighbour or a root."""


def unconnected(end: Ending) -> str | None:
    if end.is_alone:
        return (
            f"Only one agent of {end.plan.agents:,} is measured at the end, since the others are "
            "crashed or Byzantine, so the error is 0 whatever it does. Let fewer agents fail."
        )
    if not end.acted or end.closed_groups < 2:
        return None
    faults = {
        index: fault
        for index, fault in end.acted.items()
        if index in end.outages
        or (isinstance(fault, Crash | Byzantine) and fault.is_active(end.outcome.tick))
    }
    return (
        f"At the end the working links leave {end.closed_groups:,} groups of the "
        f"{end.measured.sum():,} measured agents that hear none of the others. To join them "
        f"again, give {named(faults)} a `stop` before the end."
    )


def stale_neighbour(end: Ending) -> str | None:
    plan, protocol = end.plan, end.setup.protocol
    can_forget = not (protocol.missing_policy or protocol.keeps_messages)
    if not (end.has_failed and can_forget and plan.on_missing != "skip" and end.outages):
        return None
    others = end.acting_late(besides=end.outages)
    if end.closed_groups > 1 or any(fault.effect not in ("lost", "absent") for fault in others):
        return None  # There is a better explanation, or as good a one.
    stale = _stale_links(end)
    if not stale.any():
        return None
    silences = np.where(stale, end.outcome.tick - end.blocked_since, 0)
    link, (sender, receiver) = silences.argmax(), end.links
    among = f" (one of {stale.sum():,} such links)" if stale.sum() > 1 else ""
    text = (
        f"Agent {end.label(receiver[link])} still follows the last message of agent "
        f"{end.label(sender[link])}, who has been cut off for {silences[link]:,} ticks{among}."
    )
    if others:
        return f"{text} Other faults act too ({kinds_of(others)}), so that may not be the cause."
    rate = _rate_on_working_links(end)
    if rate is None:
        return f"{text} To leave out a neighbour that has long been silent, use protocol.max_age."
    if rate >= 1:
        return f"{text} Leaving it out would not be enough: the gain does not suit the other links."
    causes = {k: end.acted[k] for k, links in end.outages.items() if (links & stale).any()}
    return (
        f"{text} That comes of {named(causes)}. On the other links alone the error would fall, at "
        f"a rate of about {show(rate)}. Set protocol.max_age = {_PATIENCE}, or "
        'protocol.on_missing = "skip".'
    )


def _stale_links(end: Ending) -> Mask:
    """The links whose last message a measured agent has gone on using for long."""
    silence = end.outcome.tick - end.blocked_since
    stale: Mask = (end.blocked_since > 0) & (silence >= LONG_SILENCE) & end.measured[end.links[1]]
    if end.plan.max_age is not None:
        stale &= silence <= end.plan.max_age
    for index, links in end.outages.items():
        if end.acted[index].effect == "absent":  # A link that is switched off is not followed.
            stale &= ~links
    return stale


def _rate_on_working_links(end: Ending) -> float | None:
    """The rate of the paper's law without the blocked links, or None if it is not known.

    It is the worse of the rates at S∞ and at the last mean S, since the agents would agree on
    dynamics that need be neither.
    """
    design, agents = end.setup.design, np.flatnonzero(end.measured)
    if design is None or end.plan.rate_bound is None:
        return None
    weighted = design.adjacency.multiply(end.graph(end.working).T).tocsr()[agents][:, agents]
    laws = [law_of(replace(design, adjacency=weighted, S_inf=S)) for S in (design.S_inf, end.S)]
    if laws[0].cost(Channel()).seconds > _RATE_SECONDS or not np.isfinite(end.S).all():
        return None
    return max(max(law.rates(Channel())) for law in laws)


def root_lost(end: Ending) -> str | None:
    if not (end.has_failed and issubclass(end.setup.protocol, Elected) and end.outages):
        return None
    root = _root(end)
    if root is None or end.closed_groups > 1:
        return None
    sender, since = end.links[0], end.blocked_since
    in_time = _distances(end, since > 0, root)[sender] < since
    followers = np.isfinite(_distances(end, in_time, root)) & end.measured
    cut_off = followers & np.isinf(_distances(end, ~end.blocked, root))
    if not cut_off.any():
        return None
    way_in = end.blocked & in_time & cut_off[end.links[1]] & ~cut_off[sender]
    silence = end.outcome.tick - int(since[way_in].max(initial=0))
    timeout = end.setup.options.get("root_timeout")
    if not way_in.any() or silence < LONG_SILENCE or (timeout is not None and silence > timeout):
        return None
    causes = {k: end.acted[k] for k, links in end.outages.items() if (links & way_in).any()}
    text = (
        f"Agent {end.label(root)} was elected root, but {named(causes)} has kept its news from "
        f"{counted(int(cut_off.sum()), 'agent')} for {silence:,} ticks. Each still follows its own "
        "prediction of that root, and nothing corrects those."
    )
    if others := end.acting_late(besides=end.outages):
        return f"{text} Other faults act too ({kinds_of(others)}), so that may not be the cause."
    hear_each_other = len(np.unique(end.groups[end.measured])) == 1
    if end.setup.protocol is Elected and hear_each_other:
        text += f" Set protocol.options.root_timeout = {_PATIENCE}, and they elect another."
    return text


def _root(end: Ending) -> int | None:
    """The agent of least rank among those that were ever heard."""
    heard = np.unique(end.links[0][end.blocked_since > 0])
    if not len(heard):
        return None
    hears_nobody = np.diff(end.setup.system.adjacency.indptr)[heard] == 0
    return int(heard[hears_nobody.argmax()])


def _distances(end: Ending, links: Mask, agent: int) -> Floats:
    """The least number of these links from `agent` to each agent; infinite where none lead."""
    from scipy.sparse.csgraph import shortest_path

    return np.asarray(shortest_path(end.graph(links), unweighted=True, indices=agent))


def delayed(end: Ending) -> str | None:
    if not (end.has_failed and end.outcome.verdict == Verdict.DIVERGED and end.setup.design):
        return None
    delays, longest = _delays_on_working_links(end)
    if not delays or end.closed_groups > 1:
        return None
    text = (
        f"The run diverged under delays of up to {counted(longest, 'tick')}, which the design's "
        "proof does not cover."
    )
    has_losses = end.outcome.tallies[TALLIES.index("lost")] > 0
    others = [
        fault
        for index, fault in end.acted.items()
        if index not in delays or (isinstance(fault, Recorded) and has_losses)
    ]
    margin = delay_margin_text(end)
    if others and margin:
        return text + margin
    if others:
        return f"{text} Other faults acted too ({kinds_of(others)}), so that may not be the cause."
    if end.plan.rate_bound is not None:
        text += f" Without {named(delays)} it converges.{margin}"
    if end.suits_elected:
        text += f" {TRY_ELECTED}, which withstands any delay, given enough ticks."
    return text


def _delays_on_working_links(end: Ending) -> tuple[Faults, int]:
    """The delays that act in the end, and the most that they add up to on one link."""
    acting = {k: fault for k, fault in end.acting.items() if isinstance(fault, Delay | Recorded)}
    if not acting:
        return {}, 0
    delays, total = {}, np.zeros(len(end.working), np.int64)
    for index, fault in acting.items():
        if isinstance(fault, Recorded):
            longest = fault.longest_delays(*end.links, end.outcome.tick)
        else:
            longest = fault.touches(*end.links) * (fault.max_ticks or fault.ticks)
        if longest[end.working].any():
            delays[index] = fault
            total += longest * end.working
    return delays, int(total.max())
