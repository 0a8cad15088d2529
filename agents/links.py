"""The receiving end of a block's links: messages in flight, and what stands in for a missing one.

For each link and round the newest message is kept. Messages are held by reference into the last
tick's table, so the work of a tick grows with the links that missed one, not with all of them.
"""

import copy
from typing import Any, NamedTuple

import numpy as np

from agents.check_copy import SKEW
from agents.engines.base import Engine, Stretch
from agents.link_faults import Fate, LinkFaults
from agents.rows import NEVER, ReceivedMessages
from protocols.arrays import Array, Ints, Mask
from protocols.frame import Frame, Recentring
from protocols.numbers import Numbers
from protocols.plan import Assignment, Plan


class Delayed(NamedTuple):
    """Messages that were sent together and arrive together, as they were sent."""

    sent_at: int
    links: Ints
    rows: Array


class Links:
    def __init__(self, plan: Plan, own: Assignment, numbers: Numbers, engine: Engine) -> None:
        self._plan, self._engine, self._source = plan, engine, own.source
        self._copy_from = len(own.source) // plan.copies
        self.faults = LinkFaults(plan, own, numbers, engine.arithmetic.splitmix)
        self.arrivals: tuple[Fate, Mask | None, Ints] = Fate(), None, own.source
        """Of the last round, for a trace: its fate, its silent links, and each link's row."""
        self._max_age = 0 if plan.on_missing == "skip" else plan.max_age
        self._keeps = self._max_age != 0 and bool(self.faults.scopes or engine.may_be_silent)
        self._newest: list[ReceivedMessages] = []
        if self._keeps:
            nothing = numbers.array(np.zeros((1, engine.message_width)))
            never = np.full(len(own.source), NEVER, np.int32)
            self._newest = [
                ReceivedMessages(nothing, np.zeros_like(own.source), never)
            ] * plan.rounds
        self._in_flight: dict[tuple[int, int], list[Delayed]] = {}
        self._frames: dict[int, Frame] = {}
        self._recentrings: dict[int, Recentring] = {}

    def receive(
        self, tick: int, round: int, table: Array, silent_rows: Mask | None, frame: Frame | None
    ) -> ReceivedMessages:
        """What each link counts as this round, given the rows that the agents put out."""
        silent = None if silent_rows is None else silent_rows[self._source]
        fate = self.faults.fate(tick, round, silent)
        table, source = self.faults.alter(tick, round, table, self._source, frame)
        self.arrivals = fate, silent, source
        if not self._keeps:
            return ReceivedMessages(
                table, source if fate.missed is None else np.where(fate.missed, -1, source)
            )
        if frame is not None:
            self._frames[tick] = frame
        if fate.delay is not None:
            self._dispatch(tick, round, table, source, fate.delay)
        if fate.missed is None:
            self._in_flight.pop((tick, round), None)  # Every link has something newer.
            self._newest[round] = ReceivedMessages(table, source)
            return self._newest[round]
        oldest = 0 if self._max_age is None else max(0, tick - self._max_age)
        before = self._newest[round]
        newest, used = self._engine.arithmetic.keep_newest(
            tick, before, table, source, fate.missed, oldest
        )
        self._newest[round] = newest
        held = newest.rows[len(table) :]
        self._carry(held, tick - 1, tick, fate.missed[: self._copy_from])
        for delayed in self._in_flight.pop((tick, round), ()):
            self._deliver(tick, delayed, newest, used, oldest)
        if fate.absent is not None:
            used[fate.absent] = -1
        return ReceivedMessages(newest.rows, used, newest.sent_at)

    def stretch(self, first: int, most: int) -> tuple[Stretch, list[list[int]]] | None:
        """Hand up to `most` ticks to the engine, if it can do their receiving too.

        Returns them with the tallies after each.
        """
        if self._in_flight or (losses := self.faults.losses(first, most)) is None:
            return None
        return Stretch(first, losses[0], self._newest, self._max_age), losses[1]

    def _dispatch(self, tick: int, round: int, table: Array, source: Ints, delay: Ints) -> None:
        """Put the late messages in flight. A repeated one is never the newest, and is left out."""
        links = np.flatnonzero(delay)
        arrival = tick + delay[links]
        for due in np.unique(arrival[arrival < self._plan.ticks]).tolist():
            together = links[arrival == due]
            delayed = Delayed(tick, together, table.take(source[together], 0))
            self._in_flight.setdefault((due, round), []).append(delayed)

    def _deliver(
        self, tick: int, delayed: Delayed, newest: ReceivedMessages, used: Ints, oldest: int
    ) -> None:
        """Let late messages replace older ones."""
        assert newest.sent_at is not None
        newer = delayed.sent_at > newest.sent_at[delayed.links]
        links, rows = delayed.links[newer], delayed.rows[newer]
        self._carry(rows, delayed.sent_at, tick, links < self._copy_from)
        newest.sent_at[links] = delayed.sent_at
        newest.rows[newest.source[links]] = rows
        if delayed.sent_at >= oldest:
            used[links] = newest.source[links]

    def _carry(self, rows: Array, since: int, tick: int, of_the_run: Mask) -> None:
        """Bring stored messages from tick `since` to `tick`, in place, as `on_missing` says.

        `of_the_run` has one true entry for each leading row that is not the check copy's.
        """
        plan, predicts = self._plan, self._plan.on_missing == "predict"
        if plan.frame_every is None:
            if predicts and len(rows):
                self._engine.arithmetic.predict(rows, tick - since, None)
            return
        for past in range(since, tick):
            if (frame := self._frames.get(past)) is None:
                continue  # Nothing was stored that early.
            if predicts:
                self._engine.arithmetic.predict(rows, 1, frame)
            else:
                is_copy = np.arange(len(rows))[:, None] >= np.count_nonzero(of_the_run)
                frame.stand_still(rows, SKEW * is_copy)
            if past + 1 in self._recentrings:
                self._recentrings[past + 1].apply(rows, plan.p, int(np.count_nonzero(of_the_run)))

    def recentre(self, tick: int, recentring: Recentring) -> None:
        """Note that the frame was recentred as `tick` began, and forget what no message needs."""
        waiting = [delayed.sent_at for some in self._in_flight.values() for delayed in some]
        oldest = min([tick - 1, *waiting])
        self._frames = {t: frame for t, frame in self._frames.items() if t >= oldest}
        self._recentrings = {t: r for t, r in self._recentrings.items() if t > oldest}
        self._recentrings[tick] = recentring

    def save(self) -> dict[str, Any]:
        return {
            "tallies": self.faults.tallies,
            "newest": self._newest,
            "in_flight": list(self._in_flight.items()),
            "bad": [scope.bad for scope in self.faults.scopes.values()],
            "frames": list(self._frames.items()),
            "recentrings": list(self._recentrings.items()),
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.faults.tallies[: len(saved["tallies"])] = saved["tallies"]
        for round, parts in enumerate(saved["newest"] if self._keeps else ()):
            self._newest[round] = ReceivedMessages._make(copy.deepcopy(parts))
        self._in_flight = {
            due: [Delayed(*delayed) for delayed in some] for due, some in saved["in_flight"]
        }
        for scope, bad in zip(self.faults.scopes.values(), saved["bad"], strict=True):
            scope.bad = bad
        self._frames = dict(saved.get("frames", ()))
        self._recentrings = dict(saved.get("recentrings", ()))
