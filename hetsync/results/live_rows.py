"""The lines of a live run's summary. They keep the network, the machines and the replay apart."""

from collections.abc import Mapping, Sequence
from typing import Any

from protocols.wording import counted, listed

Live = Mapping[str, Any]
"""A summary's `live`."""


def live_rows(live: Live, faults: Sequence[Mapping[str, Any]]) -> list[tuple[str, str]]:
    missed = _part(live["missed_deadlines"], live["deadlines"])
    deadlines = f"{missed} of {live['deadlines']:,}, at a period of {live['period']:g} s"
    rows = [("Network", _network(live)), ("Deadlines", f"the machines missed {deadlines}")]
    if len(live["clocks"]) > 1:
        within = max(clock["within"] for clock in live["clocks"])
        rows.append(("Clocks", f"offsets known to within {1e3 * within:,.1f} ms, at the start"))
    if rejected := [f"{n:,} {why.replace('_', ' ')}" for why, n in live["rejected"].items() if n]:
        rows.append(("Rejected", f"datagrams: {', '.join(rejected)}"))
    return [*rows, ("Replay", _replay(live, faults))]


def _part(count: int, total: int) -> str:
    return f"{count:,} ({100 * count / total:.3g}%)" if count else "0"


def _network(live: Live) -> str:
    judged = live["judged"]
    if not judged:
        return "not measured, since no message went between agents that kept time"
    text = f"lost {_part(live['lost'], judged)} and delayed {_part(live['late'], judged)}"
    text += f" of {counted(judged, 'judged message')}"
    if live["late"]:
        text += f", by up to {counted(live['most_ticks_late'], 'tick')}"
    return text


def _replay(live: Live, faults: Sequence[Mapping[str, Any]]) -> str:
    """Findings name faults by their keys, so this says what the last ones stand for."""
    added = [f"agent {label}'s death" for label in live["crashed"]]
    if live["sent"]:
        added.append("the log")
    text = "scenario.toml gives the same errors"
    if live["replay_differs_at"] is not None:
        text = f"scenario.toml gives other errors from tick {live['replay_differs_at']:,}"
    keys = (f"faults.{k} is {what}" for k, what in enumerate(added, len(faults) - len(added)))
    return f"{text}; {listed(keys, most=4)}"
