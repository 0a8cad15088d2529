"""A live run's summary: that of its replay, held against what was measured while the agents ran."""

from typing import Any

import numpy as np

from coordinator.monitor.judgement import Verdict
from hetsync.store.files import reading
from hetsync.store.run_folder import RunFolder
from protocols.faults import KINDS

Summary = dict[str, Any]

_TOLERATED = 0.01
"""The period counts as kept if no more than this share of the deadlines was missed."""
_FIXED_FORMAT = (
    " A live run keeps the number format that it starts with, so do that in a run of this "
    "folder's scenario.toml, which has the same network."
)


def with_live_results(replayed: Summary, record: Summary, folder: RunFolder) -> Summary:
    """`record` is a `LiveRun`'s."""
    live = dict(record["live"])
    live["keeps_period"] = live["missed_deadlines"] <= _TOLERATED * live["deadlines"]
    live["replay_differs_at"] = first_difference(folder)
    texts = {
        "replay_differs": _replay_differs(live),
        "period_not_kept": _period_not_kept(live, replayed["precision"]),
    }
    findings = [{"kind": kind, "text": text} for kind, text in texts.items() if text]
    message = replayed["message"]
    if _advises_more_precision(replayed):
        message += _FIXED_FORMAT
    return {
        **replayed,
        **record,
        "live": live,
        "message": message,
        "findings": findings + replayed["findings"],
        "notices": list(dict.fromkeys(record["notices"] + replayed["notices"])),
    }


def first_difference(folder: RunFolder) -> int | None:
    """The first tick at which the replay's error is not the one measured live, bit for bit."""
    with reading(folder.live_errors):
        live = np.load(folder.live_errors)
    replayed = np.loadtxt(folder.errors, delimiter=",", skiprows=1, usecols=1, ndmin=1)
    live = live[: len(replayed)]  # A replay ends where the numbers overflow.
    differing = np.flatnonzero((live != replayed) & ~np.isnan(live))
    return int(differing[0]) if len(differing) else None


def _advises_more_precision(summary: Summary) -> bool:
    has_ties = any(KINDS[fault["kind"]].needs_absolute_state for fault in summary["faults"])
    is_limited = summary["verdict"] == Verdict.PRECISION_LIMITED
    return bool(is_limited or (has_ties and summary["precision"] == "float64"))


def _period_not_kept(live: Summary, precision: str | int) -> str | None:
    if live["keeps_period"]:
        return None
    text = (
        f"The agents' machines did not keep the period of {live['period']:g} s: "
        f"{live['missed_deadlines']:,} of {live['deadlines']:,} deadlines were missed, and an "
        f"agent was up to {live['greatest_lag']:.3g} s behind. Messages that were late for that "
        "reason have shaped this curve, but are not counted against the network. Raise --period, "
        "or give the agents more cores."
    )
    if precision != "float64":
        text += f' They computed in {precision} bits; run.precision = "float64" is faster.'
    return text


def _replay_differs(live: Summary) -> str | None:
    if live["replay_differs_at"] is None:
        return None
    return (
        f"From tick {live['replay_differs_at']:,} the replay of the log, which this folder shows, "
        "differs from what the agents did; live_errors.npy has their errors. Either the protocol "
        "depends on more than `own` and `heard`, or it rounds otherwise on another node, or an "
        "agent went on sending after its reports were cut off."
    )
