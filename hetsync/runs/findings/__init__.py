"""Findings: what happened in a run that its verdict alone does not say, and what to try.

A healthy run has none. Each kind has a function that gives its text, or None. A text names a fault
by its key, such as faults.0, only if that fault is established as the cause. It gives advice only
if the advice applies to the scenario at hand.
"""

from collections.abc import Callable

from hetsync.planning.setup import Setup
from hetsync.runs.findings import agreement, links, margins, promises
from hetsync.runs.findings.ending import Ending
from hetsync.runs.findings.promises import with_promised_fall
from protocols.outcome import Outcome
from protocols.plan import Plan

__all__ = ["findings", "with_promised_fall"]

_KINDS: dict[str, Callable[[Ending], str | None]] = {
    "contradicts_design": promises.contradiction,
    "transient": promises.transient,
    "collapsed": agreement.collapsed,
    "runaway": agreement.runaway,
    "unconnected": links.unconnected,
    "stale_neighbour": links.stale_neighbour,
    "root_lost": links.root_lost,
    "delayed": links.delayed,
    "lossy": margins.lossy,
    "drifted": agreement.drifted,
}


def findings(setup: Setup, plan: Plan, outcome: Outcome) -> list[dict[str, str]]:
    """Each finding as its `kind` and its `text`."""
    ending = Ending(setup, plan, outcome)
    texts = {kind: find(ending) for kind, find in _KINDS.items()}
    return [{"kind": kind, "text": text} for kind, text in texts.items() if text]
