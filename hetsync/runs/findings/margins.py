"""The exact margin that a diverged run of the paper's law has passed, where that costs little."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from coordinator.design import Design
from coordinator.design.exact import channel_of, law_of, stand_in, uncovered
from coordinator.design.formatting import percent
from coordinator.design.options import Tolerance
from coordinator.design.tolerant import as_written, search_in_place_of
from coordinator.margins import Channel, Law
from coordinator.monitor.judgement import Verdict
from hetsync.runs.findings.ending import Ending
from protocols.errors import BadInput
from protocols.faults import Drop
from protocols.hu_liang import HuLiang
from protocols.wording import counted

_MOST_AGENTS = 50
_CHECK_SECONDS, _ADVICE_SECONDS = 0.02, 0.5
"""By estimate: for asking whether the law bears the faults, and whether another gain would."""


class _Case(NamedTuple):
    design: Design
    law: Law
    channel: Channel
    """What acted in the end."""


def lossy(end: Ending) -> str | None:
    has_loss = any(isinstance(fault, Drop) for fault in end.acting.values())
    case = _cheap_case(end) if has_loss else None
    if case is None:
        return None
    _, law, channel = case
    if law.bears(channel) or not law.bears(replace(channel, loss=0.0)):
        return None
    kind = "symmetric loss" if channel.symmetric else "loss"
    text = f"The run diverged under {percent(channel.loss)} {kind}, which is past the loss margin"
    if end.setup.is_in_study:
        return f"{text}."
    if channel.delay:
        text += f" at {counted(channel.delay, 'tick')} of delay"
    margin = min(law.loss_margin(channel), channel.loss)
    return f"{text}: the mean square falls only below {percent(margin)}.{_advice(end, case)}"


def delay_margin_text(end: Ending) -> str:
    """Sentences to add to the finding `delayed`, or nothing."""
    case = None if end.setup.is_in_study else _cheap_case(end)
    if case is None or case.law.bears(case.channel):
        return ""
    clean = Channel(on_missing=case.channel.on_missing)
    delays = range(1, case.channel.delay + 1)
    too_late = next((d for d in delays if not case.law.bears(replace(clean, delay=d))), None)
    if too_late is None:
        return ""
    return f" The design's delay margin is {counted(too_late - 1, 'tick')}.{_advice(end, case)}"


def _cheap_case(end: Ending) -> _Case | None:
    """None unless the run diverged, and the exact margins cover it all, at next to no cost."""
    plan, design = end.plan, end.setup.design
    if end.outcome.verdict != Verdict.DIVERGED or design is None or plan.agents > _MOST_AGENTS:
        return None
    is_plain = end.setup.protocol is HuLiang and plan.input_limit is None and plan.plants is None
    if not is_plain or uncovered(end.acted):
        return None
    try:
        policy = stand_in(plan.on_missing, plan.max_age, design.S_inf)
    except BadInput:
        return None
    law, channel = law_of(design), channel_of(end.acting, policy)
    # Total loss is trivial to judge, but its margin is sought among losses that are not.
    cost = law.cost(replace(channel, loss=min(channel.loss, 0.5)), "loop gain")
    return _Case(design, law, channel) if cost.seconds <= _CHECK_SECONDS else None


def _advice(end: Ending, case: _Case) -> str:
    """`design.tolerate`, if it costs little to see that it gives a gain that bears the faults."""
    options, policy = end.setup.scenario.design, case.channel.on_missing
    if any(given is not None for given in (options.P, options.G, options.eta, options.c)):
        return ""
    everything = channel_of(end.acted, policy)
    S_inf = case.design.S_inf
    has_stayed_near = np.abs(end.S - S_inf).max() <= np.abs(S_inf).max()
    if everything.is_silent or not has_stayed_near:
        return ""
    tolerance = Tolerance(delay=everything.delay, loss=float(f"{everything.loss:.6g}"))
    search = search_in_place_of(case.design, options, policy)
    is_new = tolerance != options.tolerate
    if not (is_new and search.is_sure_to_find(tolerance, case.channel, end.S, _ADVICE_SECONDS)):
        return ""
    return f" Set design.tolerate = {as_written(tolerance)}, for a gain that bears these faults."
