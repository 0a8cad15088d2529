"""The log of a live run: what arrived when, and what that says of the network and the machine.

An agent *misses a deadline* if it sends a round's message only after that round has ended. It is
*punctual* if it sends within the first half of the round. A message is *judged*, as saying
something about the network, if its sender was punctual, and so was its receiver in the next round,
just after it had read what had come.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from agents.live.reports import Report
from agents.standalone import REASONS
from coordinator.live.monitor import News
from protocols.arrays import Mask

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
        """How many seconds into each round each agent sent; NaN where that is not known."""
        self._is_silent = np.zeros((slots + 1, agents), bool)
        self._rejected: dict[int, tuple[int, ...]] = {}
        self._died_at: dict[int, int] = {}
        self.errors: list[float | None] = []
        """None where it would need the state of an agent that has died."""
        self.has_overflowed = False

    @property
    def ticks(self) -> int:
        """The last tick that every living agent has reached."""
        return len(self.errors) - 1

    @property
    def crashed(self) -> dict[int, int]:
        """For each agent that had died by the last tick, the tick from which it is crashed."""
        return {agent: tick for agent, tick in self._died_at.items() if tick <= self.ticks}

    @property
    def has_rows(self) -> bool:
        return bool(self._logged().any())

    @property
    def unsent(self) -> int:
        """How many messages the protocol left out."""
        return int(self._is_silent[: self._slots][:, self._sender].sum())

    def add(self, news: News) -> None:
        """The errors come last, so that an interrupt leaves all ticks that count complete."""
        for report in news.reports:
            self._add_report(report)
        self._died_at = news.crashed
        self.errors += news.errors
        known = (error for error in news.errors if error is not None)
        self.has_overflowed |= not all(map(math.isfinite, known))

    def _add_report(self, report: Report) -> None:
        self._is_silent[report.slot, report.agent] = report.is_silent
        self._rejected[report.agent] = report.rejected
        if report.lag is None:
            return
        self._lag[report.slot - 1, report.agent] = report.lag
        tick, round = divmod(report.slot - 1, self._rounds)
        for sender, sent_at in report.heard:
            self._arrives[sent_at * self._rounds + round, self._link[sender, report.agent]] = tick

    def arrivals(self, labels: Sequence[str]) -> Iterator[tuple[object, ...]]:
        """The header, and a row for every logged message, as the fault `recorded` reads them."""
        has_rounds = self._rounds > 1
        yield "tick", "from", "to", "arrives", *(["round"] if has_rounds else [])
        ends = [(labels[sender], labels[receiver]) for sender, receiver in self._link]
        for slot, links in enumerate(self._logged()):
            tick, round = divmod(slot, self._rounds)
            arrives = self._arrives[slot].tolist()
            for link in np.flatnonzero(links).tolist():
                when = "" if arrives[link] == _NEVER else arrives[link]
                yield tick, *ends[link], when, *([round] if has_rounds else [])

    def statistics(self, labels: Sequence[str]) -> dict[str, Any]:
        """The counts of `summary["live"]`, which docs/live.md describes."""
        rejected = np.sum(list(self._rejected.values()), axis=0).tolist()
        return {
            **self._of_the_network(labels),
            **self._of_the_machine(labels),
            "crashed": {labels[agent]: tick for agent, tick in self.crashed.items()},
            "rejected": dict(zip(REASONS, rejected, strict=True)),
        }

    def _of_the_network(self, labels: Sequence[str]) -> dict[str, Any]:
        lag, arrives = self._lag[: self._slots + 1], self._arrives[: self._slots]
        sent_at = np.arange(self._slots)[:, None] // self._rounds
        ticks_late = np.where(arrives == _NEVER, 0, arrives - sent_at)
        is_logged, is_punctual = self._logged(), lag <= self._slot_seconds / 2
        is_judged = is_logged & is_punctual[:-1, self._sender] & is_punctual[1:, self._receiver]
        # A message that may still have been on its way when its receiver stopped is not lost.
        longest = int(ticks_late[is_judged].max(initial=0))
        ticks_stepped = np.isfinite(lag).sum(axis=0) // self._rounds
        is_judged &= sent_at + longest < ticks_stepped[self._receiver]
        counts = {
            "sent": is_logged,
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
            "most_ticks_late": int(ticks_late[is_judged].max(initial=0)),
            "links": [
                {"from": labels[sender], "to": labels[receiver]}
                | {name: values[link] for name, values in by_link.items()}
                for (sender, receiver), link in self._link.items()
            ],
        }

    def _of_the_machine(self, labels: Sequence[str]) -> dict[str, Any]:
        lag = self._lag[: self._slots]
        deadlines = np.isfinite(lag).sum(axis=0).tolist()
        missed = (lag > self._slot_seconds).sum(axis=0).tolist()
        return {
            "deadlines": sum(deadlines),
            "missed_deadlines": sum(missed),
            "greatest_lag": float(np.nanmax(lag)),
            "agents": [
                {"label": label, "deadlines": count, "missed_deadlines": misses}
                for label, count, misses in zip(labels, deadlines, missed, strict=True)
            ],
        }

    @property
    def _slots(self) -> int:
        return self.ticks * self._rounds

    def _logged(self) -> Mask:
        """Rounds × links: the messages that were due, and whose receivers lived to report on them.

        An agent counts as crashed only from the tick after its last report. So if it died between
        two rounds, the messages of that tick's later rounds are due, and never come.
        """
        is_due = ~self._is_silent[: self._slots]
        for agent, tick in self.crashed.items():
            is_due[tick * self._rounds :, agent] = False
        has_reported = np.isfinite(self._lag[: self._slots])
        return np.asarray(is_due[:, self._sender] & has_reported[:, self._receiver])
