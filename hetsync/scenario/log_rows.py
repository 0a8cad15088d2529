"""From a log as its file states it to the rows that are replayed, and the account of that."""

from typing import NamedTuple

import numpy as np

from hetsync.readers.log_columns import SECONDS
from hetsync.readers.logs import Log, Times
from hetsync.readers.messages import refusal
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.faults.recorded import CERTAIN, LAST_TICK, ROW, series_of
from protocols.wording import counted

_REPEATS = {
    "packets": "the first to arrive counts",
    "rates": "the latest counts",
    "contacts": "they are merged",
}


class Timing(NamedTuple):
    tick_seconds: float | None = None
    contact_seconds: float | None = None


class Rows(NamedTuple):
    """As `Recorded` holds them, and sentences on how they were made."""

    log: bytes
    length: int
    account: str
    repeats: int


def rows_of(log: Log, timing: Timing, ends: Ints, is_kept: Mask) -> Rows:
    """`ends` has the two agents of each pair of the log, and `is_kept` says which to replay."""
    start, stop, delay, account = _ticks(log, timing)
    length = int(stop.max())
    if length >= LAST_TICK:
        cure = f"Correct its times, or raise {log.request.key}.tick_seconds."
        raise refusal(f"{log.request.name} spans over {LAST_TICK:,} ticks.", cure)
    if log.layout == "contacts":
        ends = np.sort(ends, axis=1)
    rows = np.zeros(len(start), ROW)
    rows["sender"], rows["receiver"] = ends[log.pair].T
    rows["lane"] = 0 if log.lane is None else log.lane
    rows["start"], rows["stop"], rows["delay"] = start, stop, np.minimum(delay, LAST_TICK)
    rows["rate"] = np.rint(log.rate * CERTAIN)
    # Of the rows that begin in one tick, the last in this order is kept.
    preference = {"packets": np.where(log.rate > 0, -delay, -np.inf), "contacts": stop}
    series = series_of(rows["sender"], rows["receiver"], rows["lane"])
    order = np.lexsort((preference.get(log.layout, log.time.values), rows["start"], series))
    order = order[is_kept[log.pair[order]]]
    is_last = np.diff(series[order], append=-1) != 0
    is_distinct = is_last | (np.diff(rows["start"][order], append=0) != 0)
    rows = rows[order[is_distinct]]
    _set_stops(rows, log, is_last[is_distinct])
    repeats = len(order) - len(rows)
    account += f" Repeats of a link and tick: {counted(repeats, 'row')}"
    account += f"; {_REPEATS[log.layout]}." if repeats else "."
    return Rows(rows.tobytes(), length, account, repeats)


def _set_stops(rows: Array, log: Log, is_last: Mask) -> None:
    """Make the last row that has begun the one that holds. `is_last` ends each series."""
    is_first = np.roll(is_last, 1)
    if log.layout == "rates":
        rows["stop"] = np.where(is_last, LAST_TICK, np.roll(rows["start"], -1))
        rows["start"][is_first] = 0
    elif log.layout == "contacts":
        # A contact may lie within a longer one. The offset restarts the maximum in each series.
        offset = np.cumsum(is_first) << 32
        rows["stop"] = np.maximum.accumulate(offset + rows["stop"]) - offset


def _ticks(log: Log, timing: Timing) -> tuple[Floats, Floats, Floats, str]:
    """Each row's first tick, the tick after its last, and its delay; and how they were found."""
    time, span = log.time, log.span
    if log.layout == "contacts" and span is None:
        span = _contact_span(log, timing)
    tick = _tick_in(time, log, timing)
    origin = 0.0 if time.unit == "ticks" else time.values.min()
    since = (time.values - origin) / tick
    # A Unix time has only some 7 decimals, and 0.3 / 0.1 is just under 3. The slack covers both,
    # and stays under a microsecond, which a log may well resolve.
    slack = 2 * np.spacing(np.abs(time.values).max()) / tick + 4 * np.spacing(since.max()) + 1e-9
    # A packet goes to the nearest tick, so that jitter does not move it to the one before.
    start = np.floor(since + slack + (0.5 if log.layout == "packets" else 0))
    stop, delay = start + 1, np.zeros(len(start))
    account = f"Its ticks, {start.min():,.0f} to {start.max():,.0f}, are those of the run."
    if time.unit != "ticks":
        first, last = (_spelled(value, time.unit) for value in (origin, time.values.max()))
        which = "nearest to its time" if log.layout == "packets" else "in which its time lies"
        account = (
            f"Its times run from {first}, which is tick 0, to {last}. A tick is "
            f"{timing.tick_seconds:g} s, and a row goes to the tick {which}."
        )
    if span is not None:
        ticks = span.values / _tick_in(span, log, timing)
        unit = "" if span.unit == "dates" else f", in {span.unit},"
        if log.layout == "packets":
            delay = np.floor(ticks + slack)
            if span.unit != "ticks":
                account += f" The delay{unit} is rounded down to whole ticks."
        else:
            stop = np.maximum(stop, np.ceil(since + ticks - slack))
            account += f" A contact holds in each tick that its {span.name}{unit} reaches into."
    return start, stop, delay, account


def _spelled(time: float, unit: str) -> str:
    if unit == "dates":
        return str(np.datetime64(round(time * 1e3), "ms")).removesuffix(".000")
    return f"{time:,.15g} {unit}"


def _tick_in(times: Times, log: Log, timing: Timing) -> float:
    """The length of a tick, in the unit of `times`."""
    if times.unit == "ticks":
        return 1.0
    if timing.tick_seconds is None:
        key = log.request.key
        raise refusal(
            f"{key}.tick_seconds is missing: {log.request.name} has times in {times.name}.",
            f"Give the length of a tick in seconds. If they are ticks, set {key}.columns.tick.",
        )
    return timing.tick_seconds / SECONDS.get(times.unit, 1.0)


def _contact_span(log: Log, timing: Timing) -> Times | None:
    """How long each contact lasts, in a log that does not say. None for one tick."""
    if timing.contact_seconds is not None:
        return Times(np.array([timing.contact_seconds]), "s", "contact_seconds")
    steps = np.diff(np.unique(log.time.values)) / _tick_in(log.time, log, timing)
    if timing.tick_seconds and log.time.unit != "ticks" and len(steps) and steps.min() > 1.01:
        step = steps.min() * timing.tick_seconds
        raise refusal(
            f"{log.request.name} has times {step:g} s or more apart, so a contact may last that "
            "long, or one tick.",
            f"Set {log.request.key}.contact_seconds to {step:g}, or to {timing.tick_seconds:g}.",
        )
    return None
