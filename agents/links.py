"""The receiving end of a block's links: messages in flight, and what stands in for a missing one.

For each link and round the newest message is kept. Messages are held by reference into the last
tick's table, so the work of a tick grows with the links that missed one, not with all of them.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from agents.check_copy import Copies, skew
from agents.engines.base import Engine
from agents.link_faults import Fate, LinkFaults
from agents.rows import NEVER, NO_ROW, ReceivedMessages
from protocols.arrays import Array, Ints, Mask
from protocols.frame import Coordinates, Recentring


class Delayed(NamedTuple):
    """Messages that were sent together and arrive together, as they were sent."""

    sent_at: int
    links: Ints
    rows: Array


class Arrivals(NamedTuple):
    """What happened on the links in one round, for a trace."""

    fate: Fate
    silent: Mask | None
    source: Ints
    """Each link's row. It is not the assignment's if a fault altered the message."""


class Links:
    def __init__(self, engine: Engine, copies: Copies) -> None:
        plan, source = engine.plan, engine.assignment.source
        self._plan, self._arithmetic = plan, engine.arithmetic
        self._source, self._copies = source, copies
        self.faults = LinkFaults(engine, copies)
        self.last_arrivals = Arrivals(Fate(), None, source)
        self.max_age = 0 if plan.on_missing == "skip" else plan.max_age
        self.newest: list[ReceivedMessages] = []
        """For each round. It is empty if no old message can ever be needed."""
        if self.max_age != 0 and (self.faults.scopes or engine.may_be_silent):
            self.keep_messages(engine)
        self.in_flight: dict[tuple[int, int], list[Delayed]] = {}
        """By the tick and the round in which they arrive."""
        self._past_frames: dict[int, Coordinates] = {}
        self._recentrings: dict[int, Recentring] = {}

    def keep_messages(self, engine: Engine) -> None:
        """Begin to keep each link's newest message, of which there is none yet."""
        nothing = engine.numbers.array(np.zeros((1, engine.message_layout.width)))
        never = np.full(len(self._source), NEVER, np.int32)
        self.newest = [
            ReceivedMessages(nothing, np.zeros_like(self._source), never)
        ] * self._plan.rounds

    def receive(
        self, tick: int, round: int, table: Array, silent_rows: Mask | None, now: Coordinates
    ) -> ReceivedMessages:
        """What each link counts as this round, given the rows that the agents put out."""
        silent = None if silent_rows is None else silent_rows[self._source]
        fate = self.faults.fate(tick, round, silent)
        table, source = self.faults.alter(tick, round, table, self._source, now)
        self.last_arrivals = Arrivals(fate, silent, source)
        if not self.newest:
            used = source if fate.missed is None else np.where(fate.missed, NO_ROW, source)
            return ReceivedMessages(table, used)
        if self._plan.frame_every is not None:
            self._past_frames[tick] = now
        if fate.delay is not None:
            self._dispatch(tick, round, table, source, fate.delay)
        return self.newest_messages(tick, round, table, source, fate, now)

    def newest_messages(
        self, tick: int, round: int, table: Array, source: Ints, fate: Fate, now: Coordinates
    ) -> ReceivedMessages:
        """Each link's message from `table`; or where it was missed, the newest that has come."""
        late = self.in_flight.pop((tick, round), ())
        if fate.missed is None:  # Every link has something newer than what is late.
            self.newest[round] = ReceivedMessages(table, source)
            return self.newest[round]
        oldest = 0 if self.max_age is None else max(0, tick - self.max_age)
        sent, before = ReceivedMessages(table, source), self.newest[round]
        newest, used = self._arithmetic.keep_newest(tick, sent, fate.missed, before, oldest)
        self.newest[round] = newest
        self._carry(newest.rows[len(table) :], fate.missed, range(tick - 1, tick), now)
        for delayed in late:
            links = self._deliver(tick, delayed, newest, now)
            if delayed.sent_at >= oldest:
                used[links] = newest.source[links]
        if fate.absent is not None and not self._plan.hears_absent_links:
            used[fate.absent] = NO_ROW
        return ReceivedMessages(newest.rows, used, newest.sent_at)

    def _dispatch(self, tick: int, round: int, table: Array, source: Ints, delay: Ints) -> None:
        """Put the late messages in flight. A repeated one is never the newest, and is left out."""
        links = np.flatnonzero(delay)
        arrival = tick + delay[links]
        for due in np.unique(arrival[arrival < self._plan.ticks]).tolist():
            together = links[arrival == due]
            delayed = Delayed(tick, together, table.take(source[together], 0))
            self.in_flight.setdefault((due, round), []).append(delayed)

    def _deliver(
        self, tick: int, delayed: Delayed, newest: ReceivedMessages, now: Coordinates
    ) -> Ints:
        """Let late messages replace older ones, and return the links on which they do."""
        assert newest.sent_at is not None
        newer = delayed.sent_at > newest.sent_at[delayed.links]
        links, rows = delayed.links[newer], delayed.rows[newer]
        self._carry(rows, links, range(delayed.sent_at, tick), now)
        newest.sent_at[links] = delayed.sent_at
        newest.rows[newest.source[links]] = rows
        return links

    def _carry(self, rows: Array, links: Ints | Mask, ticks: range, now: Coordinates) -> None:
        """Bring the stored messages of these links through some ticks, as `on_missing` says."""
        if not len(rows) or ticks.start < 0:  # Nothing was stored before tick 0.
            return
        for tick in ticks:
            coordinates = self._past_frames.get(tick, now)
            if self._plan.on_missing == "predict":
                self._arithmetic.coast(rows, coordinates)
            elif self._past_frames:
                coordinates.stand_still(rows, skew(self._copies.of_link[links]))
            if tick + 1 in self._recentrings:
                self._recentrings[tick + 1].apply(rows, self._plan.p, self._copies.of_link[links])

    def recentre(self, tick: int, recentring: Recentring) -> None:
        """Note that the frame was recentred as `tick` began, and forget what no message needs."""
        waiting = [delayed.sent_at for some in self.in_flight.values() for delayed in some]
        oldest = min([tick - 1, *waiting])
        self._past_frames = {t: frame for t, frame in self._past_frames.items() if t >= oldest}
        self._recentrings = {t: r for t, r in self._recentrings.items() if t > oldest}
        self._recentrings[tick] = recentring

    def save(self) -> dict[str, Any]:
        return {
            "tallies": self.faults.tallies,
            "newest": self.newest,
            "in_flight": list(self.in_flight.items()),
            "bad": [scope.bad for scope in self.faults.scopes.values()],
            "frames": list(self._past_frames.items()),
            "recentrings": list(self._recentrings.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.faults.tallies[:] = saved["tallies"]
        for round, parts in enumerate(saved["newest"][: len(self.newest)]):
            self.newest[round] = ReceivedMessages._make(copy.deepcopy(parts))
        self.in_flight = {
            due: [Delayed(*delayed) for delayed in some] for due, some in saved["in_flight"]
        }
        for scope, bad in zip(self.faults.scopes.values(), saved["bad"], strict=True):
            scope.bad = bad
        self._past_frames, self._recentrings = dict(saved["frames"]), dict(saved["recentrings"])
