"""The links of an agent on its own, whose messages come when a real network brings them.

A message is treated as one that was delayed until it came, so all that follows is as in a run. The
scenario's faults act on top of that: their delays add to the network's.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.check_copy import Copies
from agents.engines.base import Engine
from agents.link_faults import Fate
from agents.links import Delayed, Links
from agents.rows import ReceivedMessages
from protocols.arrays import Array, Ints, Mask
from protocols.frame import Coordinates

WINDOW = 1000
"""A message is refused if its tick is further than this from the agent's."""


class Arrival(NamedTuple):
    sent_at: int
    link: int
    row: Array


class LoneLinks(Links):
    def __init__(self, engine: Engine, copies: Copies) -> None:
        super().__init__(engine, copies)
        self.keep_messages(engine)
        self._waiting: dict[tuple[int, int], list[Arrival]] = {}
        """By the tick and the round in which they can first be used."""
        self._seen: dict[int, set[tuple[int, int]]] = {}
        """By the tick at which they were sent, the round and the link of each message so far."""
        self._fates: dict[tuple[int, int], Fate] = {}
        """What the scenario's faults do to the messages of the recent ticks and rounds."""
        self.last_used: list[Arrival] = []
        """The messages that could first be used in the last round."""

    def add(self, arrival: Arrival, round: int, now: tuple[int, int]) -> bool:
        """Take a message of this `round`, unless it has come before. `now` is a tick and round."""
        seen = self._seen.setdefault(arrival.sent_at, set())
        if (round, arrival.link) in seen:
            return False
        seen.add((round, arrival.link))
        next_chance = now[0] if round >= now[1] else now[0] + 1
        self._waiting.setdefault((max(arrival.sent_at, next_chance), round), []).append(arrival)
        return True

    def receive(
        self, tick: int, round: int, table: Array, silent_rows: Mask | None, now: Coordinates
    ) -> ReceivedMessages:
        """`table` has only the agent's own row."""
        fate = self.faults.fate(tick, round, None)
        if self.faults.scopes:
            self._fates[tick, round] = fate
        self.last_used = self._waiting.pop((tick, round), [])
        fresh = [arrival for arrival in self.last_used if arrival.sent_at == tick]
        table, source, missed = self._with_fresh(table, fresh, fate)
        table, source = self.faults.alter(tick, round, table, source, now)
        # The newest first, so that of a backlog only one message is carried to the present.
        for arrival in sorted(self.last_used, key=lambda arrival: -arrival.sent_at):
            if arrival.sent_at < tick or missed[arrival.link]:
                self._put_in_flight(arrival, tick, round, now)
        self._fates.pop((tick - WINDOW - 1, round), None)
        self._seen.pop(tick - WINDOW - 1, None)
        outcome = Fate(missed=missed if missed.any() else None, absent=fate.absent)
        return self.newest_messages(tick, round, table, source, outcome, now)

    def _with_fresh(
        self, table: Array, fresh: list[Arrival], fate: Fate
    ) -> tuple[Array, Ints, Mask]:
        """The table with this round's messages, each link's row, and the links that missed one."""
        source = self._source.copy()
        for k, arrival in enumerate(fresh, len(table)):
            source[arrival.link] = k
        missed = source < len(table)
        if fate.missed is not None:
            missed |= fate.missed
        return np.concatenate([table, *(arrival.row[None] for arrival in fresh)]), source, missed

    def _put_in_flight(self, arrival: Arrival, tick: int, round: int, now: Coordinates) -> None:
        sent_at, link, row = arrival
        fate = self._fates.get((sent_at, round), Fate()).at(link)
        if fate.lost or fate.absent:
            return
        rows, source = self.faults.alter(sent_at, round, row[None], self._source, now)
        delayed = Delayed(sent_at, np.array([link]), rows[source[link], None])
        self.in_flight.setdefault((tick + int(fate.delay or 0), round), []).append(delayed)

    def save(self) -> dict[str, Any]:
        return super().save() | {
            "waiting": list(self._waiting.items()),
            "seen": [(tick, sorted(seen)) for tick, seen in self._seen.items()],
            "fates": list(self._fates.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        super().restore(saved)
        self._waiting = {due: list(map(Arrival._make, some)) for due, some in saved["waiting"]}
        self._seen = {tick: set(seen) for tick, seen in saved["seen"]}
        self._fates = {when: Fate._make(fate) for when, fate in saved["fates"]}
