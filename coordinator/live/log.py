"""The log of a live run: what arrived when, and what that says of the network and the machine.

An agent *misses a deadline* if it is ready to send a round's message only after that round has
ended. A message is *judged* if it says something about the network: its sender was ready within the
first half of the round, and its receiver was alive and kept its deadline.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from agents.live.reports import Report
from coordinator.live.monitor import News

_NEVER = -1


class LiveLog:
    def __init__(self, adjacency: csr_array, ticks: int, rounds: int, period: float) -> None:
        agents, slots = adjacency.shape[0], ticks * rounds
        self._rounds, self._slot_seconds = rounds, period / rounds
        self._sender = adjacency.indices
        self._receiver = np.repeat(np.arange(agents), np.diff(adjacency.indptr))
        ends = zip(self._sender.tolist(), self._receiver.tolist(), strict=True)
        self._link = {pair: link for link, pair in enumerate(ends)}
        self._arrives = np.full((slots, len(self._link)), _NEVER, np.int32)
        """For each round's message on each link, the tick from which it could be used."""
        self._lag = np.full((slots + 1, agents), np.nan)
        """As in a `Report`; NaN where there was none."""
        self._is_silent = np.zeros((slots + 1, agents), bool)
        self.errors: list[float] = []
        self.crashed: dict[int, int] = {}

    @property
    def ticks(self) -> int:
        """The last tick that every living agent has reached."""
        return len(self.errors) - 1

    def add(self, news: News) -> None:
        for report in news.reports:
            self._add_report(report)
        self.errors += news.errors
        self.crashed = news.crashed

    def _add_report(self, report: Report) -> None:
        self._lag[report.slot, report.agent] = report.lag
        self._is_silent[report.slot, report.agent] = report.is_silent
        tick, round = divmod(report.slot - 1, self._rounds)
        for sender, sent_at in report.heard:
            self._arrives[sent_at * self._rounds + round, self._link[sender, report.agent]] = tick

    def arrivals(self, labels: Sequence[str]) -> Iterator[tuple[object, ...]]:
        """The header, and a row for every message that was sent, as the fault `recorded` reads."""
        has_rounds = self._rounds > 1
        yield "tick", "from", "to", "arrives", *(["round"] if has_rounds else [])
        ends = [(labels[sender], labels[receiver]) for sender, receiver in self._link]
        was_sent = self._was_sent()
        for slot, links in enumerate(was_sent):
            tick, round = divmod(slot, self._rounds)
            arrives = self._arrives[slot].tolist()
            for link in np.flatnonzero(links).tolist():
                when = "" if arrives[link] == _NEVER else arrives[link]
                yield tick, *ends[link], when, *([round] if has_rounds else [])

    def statistics(self, labels: Sequence[str]) -> dict[str, Any]:
        """The counts of `summary["live"]`, which docs/live.md describes."""
        slots = self.ticks * self._rounds
        lag, arrives = self._lag[: slots + 1], self._arrives[:slots]
        is_missed = lag > self._slot_seconds
        sent_at = np.arange(slots)[:, None] // self._rounds
        ticks_late = np.where(arrives == _NEVER, 0, arrives - sent_at)
        was_sent = self._was_sent()
        is_judged = was_sent & (lag[:-1] <= self._slot_seconds / 2)[:, self._sender]
        is_judged &= (lag[1:] <= self._slot_seconds)[:, self._receiver]
        # A message that was still on its way when its receiver stopped is not lost.
        longest = int(ticks_late[is_judged].max(initial=0))
        last_tick = (np.isfinite(lag).sum(axis=0) - 1) // self._rounds
        is_judged &= sent_at + longest < last_tick[self._receiver]
        counts = {
            "sent": was_sent,
            "judged": is_judged,
            "lost": is_judged & (arrives == _NEVER),
            "late": is_judged & (ticks_late > 0),
        }
        by_link = {name: counted.sum(axis=0).tolist() for name, counted in counts.items()}
        totals = {name: sum(values) for name, values in by_link.items()}
        return {
            **totals,
            "loss": totals["lost"] / totals["judged"] if totals["judged"] else None,
            "lateness": totals["late"] / totals["judged"] if totals["judged"] else None,
            "most_ticks_late": longest,
            "deadlines": int(np.isfinite(lag[1:]).sum()),
            "missed_deadlines": int(is_missed[1:].sum()),
            "missed_by_agent": dict(zip(labels, is_missed[1:].sum(axis=0).tolist(), strict=True)),
            "greatest_lag": float(np.nanmax(lag)),
            "crashed": {
                labels[agent]: tick for agent, tick in self.crashed.items() if tick <= self.ticks
            },
            "links": [
                {"from": labels[sender], "to": labels[receiver]}
                | {name: values[link] for name, values in by_link.items()}
                for (sender, receiver), link in self._link.items()
            ],
        }

    def _was_sent(self) -> Any:
        """Rounds × links."""
        slots = self.ticks * self._rounds
        return (np.isfinite(self._lag[:slots]) & ~self._is_silent[:slots])[:, self._sender]
