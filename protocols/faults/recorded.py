"""The fault that replays a measured network.

Packets, delivery rates and contacts are all kept as the same rows. A row says what becomes of the
messages on one link during some ticks.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from protocols.arrays import Array, Ints, Mask
from protocols.draws import Draws
from protocols.faults.base import Effect, Scope
from protocols.faults.link import LinkFault

LogLayout: TypeAlias = Literal["packets", "rates", "contacts"]
Unlisted: TypeAlias = Literal["lost", "absent", "delivered"]

COLUMNS = ("sender", "receiver", "lane", "start", "stop", "delay", "rate")
ROW = np.dtype([(name, "<i4") for name in COLUMNS])
"""While start <= tick < stop, a message arrives `delay` ticks late with probability rate / CERTAIN,
and is otherwise lost. The lane is its round or its channel, or 0 if the log has neither."""
CERTAIN = 10**9
LANES = 1 << 15
LAST_TICK = 2**31 - 1

_SHORTEST_OUTAGE = 10


def series_of(sender: Ints, receiver: Ints, lane: Ints | int) -> Ints:
    """One number for a lane of a link, which sorts as (sender, receiver, lane) does."""
    return np.asarray((sender.astype(np.int64) << 24 | receiver) * LANES + lane, np.int64)


@dataclass(frozen=True, kw_only=True)
class Recorded(LinkFault):
    """The links do what a log says. A message for which it has no row is `unlisted`.

    The log covers `length` ticks, after which it begins again if `repeat`. If it tells `rounds`
    apart, that is how many it has. Otherwise a row holds in every round, and round r of tick t
    uses entry t + r of `channels`, counted cyclically.
    """

    kind = "recorded"
    log: bytes = field(repr=False)
    """The rows, sorted by their first four columns. A contact has the lower agent as its sender."""
    layout: LogLayout
    length: int
    unlisted: Unlisted
    rounds: int | None = None
    channels: tuple[int, ...] | None = None
    repeat: bool = False

    @property
    def rows(self) -> Array:
        return np.frombuffer(self.log, ROW)

    @property
    def effect(self) -> Effect:  # type: ignore[override]
        """The most marked of its `effects`."""
        if self.unlisted == "absent":
            return "absent"
        return "delay" if self.longest_delay else "lost"

    @property
    def edges(self) -> tuple[int | None, ...]:
        """The end of the log is one too, if the links behave otherwise after it."""
        runs_out = not self.repeat and self.layout != "rates" and self.is_active(self.length)
        return self.start, self.stop, self.length if runs_out else None

    @property
    def is_random(self) -> bool:
        return bool((self.rows["rate"] % CERTAIN).any())

    @cached_property
    def longest_delay(self) -> int:
        return int(self.rows["delay"].max(initial=0))

    def lists(self, sender: Ints, receiver: Ints) -> Mask:
        """Which of these links have a row."""
        first, end = self._extents(self._series(sender, receiver, 0))
        return first < end

    def for_links(self, sender: Ints, receiver: Ints) -> Self:
        first, end = self._extents(np.unique(self._series(sender, receiver, 0)))
        counts = end - first
        kept = np.repeat(end - np.cumsum(counts), counts) + np.arange(counts.sum())
        return replace(self, log=self.rows.take(kept).tobytes())

    def effects(self, scope: Scope, draws: Draws) -> dict[Effect | None, Array]:
        row, is_listed = self._rows_at(scope, draws.tick.astype(int), draws.round.astype(int))
        lost = is_listed & (row["rate"] == 0)
        if self.layout == "rates":
            lost = is_listed & (draws.uniform(scope.subjects) * CERTAIN >= row["rate"])
        effects: dict[Effect | None, Array] = {"lost": lost}
        if self.unlisted == "lost":
            lost |= ~is_listed
        elif self.unlisted == "absent":
            effects["absent"] = ~is_listed
        if self.longest_delay:
            effects["delay"] = np.where(is_listed, row["delay"], 0).astype(np.int64)
        return effects

    def blocked_from(self, sender: Ints, receiver: Ints, tick: int) -> Ints:
        """A link counts as blocked if it has got nothing through for the last quarter of the time.

        Shorter gaps are ordinary in a log.
        """
        rows = self.rows
        lap = tick - tick % self.length if self.repeat else 0
        stop = np.minimum(rows["stop"], self.length if self.repeat else tick).astype(np.int64)
        in_this_lap = lap + np.minimum(stop, tick - lap)
        in_last_lap = lap - self.length + stop if lap else 0
        stops = np.where(rows["start"] < tick - lap, in_this_lap, in_last_lap)
        delivers = (rows["rate"] > 0) & np.isin(rows["lane"], self.channels or range(LANES))
        since = np.maximum(self._greatest(stops * delivers, sender, receiver), self.start)
        is_long = tick - since >= max(_SHORTEST_OUTAGE, (tick - self.start) / 4)
        is_blocked = is_long & self.touches(sender, receiver) & (self.unlisted != "delivered")
        return np.where(is_blocked, since, tick)

    def longest_delays(self, sender: Ints, receiver: Ints, tick: int) -> Ints:
        """For each link, of the messages that were sent before `tick`."""
        sent = self.rows["start"].astype(np.int64)
        if self.repeat:  # When each was first sent with the fault active.
            sent = self.start + (sent - self.start) % self.length
        delays = self.rows["delay"] * ((self.start <= sent) & (sent < tick))
        return self._greatest(delays, sender, receiver) * self.touches(sender, receiver)

    def to_table(self) -> dict[str, Any]:
        """Without the log, which is too long for a table."""
        return {key: value for key, value in self.parts().items() if key != "log"}

    def _series(self, sender: Ints, receiver: Ints, lane: Ints | int) -> Ints:
        if self.layout == "contacts":
            sender, receiver = np.minimum(sender, receiver), np.maximum(sender, receiver)
        return series_of(sender, receiver, lane)

    @cached_property
    def _index(self) -> tuple[Ints, Ints, Ints]:
        """The series that have rows; where each one's begin, and the last end; each row's key."""
        rows = self.rows
        series = series_of(rows["sender"], rows["receiver"], rows["lane"])
        is_first = np.diff(series, prepend=-1) != 0
        keys = (np.cumsum(is_first) - 1) << 32 | rows["start"]
        return series[is_first], np.append(np.flatnonzero(is_first), len(rows)), keys

    def _extents(self, links: Ints) -> tuple[Ints, Ints]:
        """Where the rows of each link begin and end. A link is given as its series of lane 0."""
        series, bounds, _ = self._index
        return bounds[series.searchsorted(links)], bounds[series.searchsorted(links + LANES)]

    def _greatest(self, values: Ints, sender: Ints, receiver: Ints) -> Ints:
        """For each link, the greatest of the `values` of its rows, or 0."""
        extents = zip(*self._extents(self._series(sender, receiver, 0)), strict=True)
        return np.array([values[first:end].max(initial=0) for first, end in extents], np.int64)

    def _rows_at(self, scope: Scope, tick: Ints, round: Ints) -> tuple[Array, Array]:
        """Rounds × links: each message's row, and whether it has one."""
        if not self.log:
            shape = len(tick), len(scope.links)
            return np.zeros(shape, ROW), np.zeros(shape, bool)
        channels = np.array(self.channels or [0])
        lane = round if self.rounds else channels[(tick + round) % len(channels)]
        if self.repeat:
            tick = tick % self.length
        series, _, keys = self._index
        wanted = self._series(scope.sender, scope.receiver, lane)
        # Link by link, the searches run through the keys in order, which is faster.
        starts = np.searchsorted(series, wanted.T) << 32 | tick.T
        row = self.rows.take(np.searchsorted(keys, starts, "right").T - 1)
        is_own = series_of(row["sender"], row["receiver"], row["lane"]) == wanted
        return row, is_own & (row["start"] <= tick) & (tick < row["stop"])
