"""The receiving end of a block's links: faults, messages in flight, and `on_missing`.

For each link and round the newest message is kept. Messages are held by reference into the last
tick's table, so the work of a tick grows with the links that missed one, not with all of them.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.engines.general import Engine, ReceivedMessages
from protocols.arrays import Array, Ints, Mask
from protocols.draws import Draws
from protocols.faults import Traffic
from protocols.messages import TALLIES
from protocols.numbers import Numbers
from protocols.plan import Assignment, Plan

NEVER = -1


class Newest(NamedTuple):
    """One round's newest messages: link k has ``rows[source[k]]``, sent at tick ``sent_at[k]``."""

    rows: Array
    source: Ints
    sent_at: Ints


class Parcel(NamedTuple):
    """Delayed messages that were sent together and arrive together."""

    sent_at: int
    links: Ints
    rows: Array


class Links:
    def __init__(
        self, plan: Plan, assignment: Assignment, numbers: Numbers, engine: Engine
    ) -> None:
        self._plan, self._numbers, self._engine = plan, numbers, engine
        self._source = assignment.source
        self.tallies = [0] * (len(TALLIES) + len(plan.faults))
        self._scopes = {}
        if plan.faults:
            receiver = np.repeat(assignment.agents, np.diff(assignment.indptr))
            scopes = enumerate(fault.scope(assignment.sender, receiver) for fault in plan.faults)
            self._scopes = {index: scope for index, scope in scopes if len(scope.links)}
        self._newest: list[Newest] = []
        self._in_flight: dict[tuple[int, int], list[Parcel]] = {}
        if self._scopes:
            nothing = numbers.array(np.zeros((1, plan.width)))
            never = np.full(len(self._source), NEVER, np.int32)
            self._newest = [Newest(nothing, np.zeros_like(self._source), never)] * plan.gains.rounds

    def hear(self, tick: int, round: int, table: Array) -> ReceivedMessages:
        """What each link counts as this round, given the rows that were truly sent."""
        if not self._scopes:
            self.tallies[0] += len(self._source)
            return ReceivedMessages(table, self._source)
        traffic = self._strike(tick, round, table)
        on_time = self._dispatch(tick, round, traffic)
        newest = self._newest[round] = self._update(tick, round, traffic, on_time)
        usable = on_time if self._plan.on_missing == "skip" else newest.sent_at != NEVER
        source = np.where(usable & ~traffic.absent, newest.source, -1)
        return ReceivedMessages(newest.rows, source, newest.sent_at, traffic)

    def _strike(self, tick: int, round: int, table: Array) -> Traffic:
        plan, count = self._plan, len(self._source)
        absent, lost, repeated = np.zeros((3, count), bool)
        source, delay = self._source.copy(), np.zeros(count, np.int32)
        traffic = Traffic(self._numbers, plan.p, table, source, absent, lost, repeated, delay)
        for index, scope in self._scopes.items():
            if (fault := plan.faults[index]).is_active(tick):
                draws = Draws(plan.seed, plan.stream_of(index), tick, round, self._engine.splitmix)
                self.tallies[len(TALLIES) + index] += len(fault.strike(traffic, scope, draws))
        return traffic

    def _dispatch(self, tick: int, round: int, traffic: Traffic) -> Mask:
        """Count the round's messages, put the late ones in flight, and say which are on time."""
        sent = ~traffic.absent
        delivered = sent & ~traffic.lost
        late, repeated = delivered & (traffic.delay > 0), delivered & traffic.repeated
        for column, mask in enumerate((sent, sent & traffic.lost, late, repeated)):
            self.tallies[column] += int(np.count_nonzero(mask))
        for mask, extra in ((late, 0), (repeated, 1)):
            links = np.flatnonzero(mask)
            arrival = tick + extra + traffic.delay[links]
            for due in np.unique(arrival[arrival < self._plan.ticks]).tolist():
                together = links[arrival == due]
                parcel = Parcel(tick, together, traffic.rows.take(traffic.source[together], 0))
                self._in_flight.setdefault((due, round), []).append(parcel)
        return delivered & ~late

    def _update(self, tick: int, round: int, traffic: Traffic, on_time: Mask) -> Newest:
        """The newest message of each link. Under `predict`, ξ in each is carried to this tick."""
        before = self._newest[round]
        missed = np.flatnonzero(~on_time)
        sent_at = np.full(len(on_time), tick, np.int32)
        sent_at[missed] = before.sent_at[missed]
        held = self._carry(before.rows.take(before.source[missed], 0), 1)
        for parcel in self._in_flight.pop((tick, round), []):
            newer = parcel.sent_at > sent_at[parcel.links]
            links = parcel.links[newer]
            sent_at[links] = parcel.sent_at
            rows = self._carry(parcel.rows[newer], tick - parcel.sent_at)
            held[np.searchsorted(missed, links)] = rows
        if not len(missed):
            return Newest(traffic.rows, traffic.source, sent_at)
        source = traffic.source.copy()
        source[missed] = np.arange(len(traffic.rows), len(traffic.rows) + len(missed))
        return Newest(np.concatenate((traffic.rows, held)), source, sent_at)

    def _carry(self, rows: Array, ticks: int) -> Array:
        if self._plan.on_missing == "predict" and len(rows):
            self._engine.predict(rows, ticks)
        return rows

    def save(self) -> dict[str, Any]:
        return {
            "tallies": self.tallies,
            "newest": self._newest,
            "in_flight": list(self._in_flight.items()),
            "bad": [scope.bad for scope in self._scopes.values()],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        self.tallies[:] = saved["tallies"]
        self._newest = [Newest(*newest) for newest in saved["newest"]]
        self._in_flight = {
            due: [Parcel(*parcel) for parcel in parcels] for due, parcels in saved["in_flight"]
        }
        for scope, bad in zip(self._scopes.values(), saved["bad"], strict=True):
            scope.bad = bad
