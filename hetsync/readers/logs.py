"""Logs of a measured network: packets, delivery rates (as in a K7 file), or contacts."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetsync.readers import limits
from hetsync.readers.columns import clearly_names_ends
from hetsync.readers.contents import EdgeList, number_ends
from hetsync.readers.delimited import table_of_text
from hetsync.readers.edge_lists import edges_of_table
from hetsync.readers.log_columns import SECONDS, Column, LogRequest, log_columns
from hetsync.readers.messages import refusal, shown
from hetsync.readers.table import Table, is_missing
from hetsync.readers.text import read_text
from hetsync.readers.workbook import read_workbook
from protocols.arrays import Array, Floats, Ints, Mask
from protocols.faults.recorded import LANES, LogLayout
from protocols.wording import listed

LAYOUTS: dict[LogLayout, tuple[str, ...]] = {
    "packets": ("arrives", "delay", "received", "lost", "round"),
    "rates": ("rate", "channel"),
    "contacts": ("end", "duration"),
}
"""The roles that each layout uses, besides the time and the two agents."""

_HEADER_LINES = 100
_CHUNK = 10_000
_A_DATE = "2024-01-31 23:59:58.5"
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d")
_ESCAPED = re.compile(r"^'(?=\s*[-+=@])")
"""The apostrophe that keeps a spreadsheet from taking a label for a formula."""
_YES, _NO = ("1", "1.0", "true", "yes", "y", "t"), ("0", "0.0", "false", "no", "n", "f")
_FLAGS = {
    "received": ((*_YES, "ok", "success", "received"), (*_NO, "lost", "dropped", "timeout")),
    "lost": (_NO, _YES),
}
"""For each role, the words that say that a packet came, and those that say that it did not."""


class Times(NamedTuple):
    """`unit` is "ticks", a key of `SECONDS`, or "dates" for seconds since 1970."""

    values: Floats
    unit: str
    name: str


@dataclass(frozen=True, kw_only=True, eq=False)
class Log:
    """The arrays run over the rows. Row k is about the two agents in row ``pair[k]`` of `pairs`."""

    request: LogRequest
    layout: LogLayout
    form: str
    """Which columns were read, in words."""
    pairs: Table
    pair: Ints
    time: Times
    span: Times | None
    """A packet's delay, or a contact's duration."""
    rate: Floats
    """The probability that a message arrives."""
    lane: Ints | None
    """The round or the channel."""

    def links(self) -> EdgeList:
        """The graph that has a link for each pair of agents in the log."""
        pairs = self.pairs
        if self.layout == "contacts":
            ends = np.sort(number_ends(pairs.cells.flat)[1], axis=1)
            pairs = _rows(pairs, np.sort(np.unique(ends, axis=0, return_index=True)[1]))
        links = edges_of_table(replace(pairs, request=replace(self.request, layout="edges")))
        links = replace(links, form=f"the links in a log of {self.layout}")
        stated = set(zip(links.first.tolist(), links.second.tolist(), strict=True))
        if self.layout != "contacts" and all((b, a) in stated for a, b in stated):
            return links  # It fits a directed graph and an undirected one alike.
        return replace(links, one_way=np.full(len(links.first), self.layout != "contacts"))


def read_log(request: LogRequest) -> Log:
    table, columns = log_columns(request, _table(request))
    limits.check(table.where, len(table.cells), limits.LOG_ROWS, "rows", "Cut it short.")
    layout = _layout(request, columns)
    used = [role for role in ("tick", "time", "from", "to", *LAYOUTS[layout]) if role in columns]
    columns = {role: columns[role] for role in used}
    time = _times(columns.get("tick") or columns["time"], "ticks" if "tick" in columns else None)
    _refuse(np.isnan(time.values), columns[used[0]], "is no time")
    if time.unit == "ticks":
        _refuse((time.values < 0) | (time.values % 1 != 0), columns[used[0]], "is no tick")
    rate = _rates(columns, len(table.cells))
    span = _span(columns, time, rate)
    if span is not None:
        rate[np.isnan(span.values)] = 0
        span.values[rate == 0] = 0
    lane = columns.get("round") or columns.get("channel")
    form = listed(
        role if column.name == role else f"{role} = {column.name}"
        for role, column in columns.items()
    )
    names = {column.name for column in columns.values()}
    if unused := [name for name in table.header or () if name and name not in names]:
        form += f" (not {listed(unused, 'or', most=8)})"
    if layout == "rates":
        form += f"; the mean rate is {rate.mean():.6g}"
    pairs, pair = _pairs(columns["from"].table, columns["to"].table)
    return Log(
        request=request,
        layout=layout,
        form=form,
        pairs=pairs,
        pair=pair,
        time=time,
        span=span,
        rate=rate,
        lane=None if lane is None else _lanes(lane),
    )


def _table(request: LogRequest) -> Table:
    if request.path.suffix.lower() in (".xlsx", ".xlsm"):
        return read_workbook(request)
    text = read_text(request.path, limits.LOG_BYTES, request.note, request.encoding, request.key)
    if (lines := text.count("\n")) > limits.LOG_ROWS + _HEADER_LINES:
        limits.check(request.name, lines, limits.LOG_ROWS, "lines", "Cut it short.")
    if text.startswith("{"):  # A K7 file begins with a line of JSON.
        request = replace(request, skip=max(request.skip, 1))
    elif re.match(r"\w+(,\w+)+\n", text):  # The header decides, whatever the labels contain.
        request = replace(request, delimiter=request.delimiter or ",")
    return table_of_text(request, text)


def _layout(request: LogRequest, columns: dict[str, Column]) -> LogLayout:
    telling = columns.keys() - {"channel"}
    fitting = [layout for layout, roles in LAYOUTS.items() if telling.intersection(roles)]
    if request.holds:
        fitting = [layout for layout in LAYOUTS if layout == request.holds]
    elif not fitting:
        is_sent = clearly_names_ends((columns["from"].name, columns["to"].name))
        fitting = ["packets", "contacts"] if is_sent else ["contacts"]
    if len(fitting) > 1:
        raise refusal(
            f"{request.name} may be a log of {listed(fitting, 'or of')}.",
            f"Set {request.key}.layout to {listed(map(shown, fitting), 'or')}. If a column says "
            f'what became of each packet, name it, as in {request.key}.columns.delay = "lag".',
        )
    if fitting == ["rates"] and "rate" not in columns:
        raise refusal(f"{request.name} has no rates.", f"Set {request.key}.columns.rate.")
    return fitting[0]


def _refuse(is_wrong: Mask, column: Column, problem: str, cure: str = "") -> None:
    if is_wrong.any():
        row = int(is_wrong.argmax())
        cell = shown(column.table.cells[row, 0])
        raise refusal(f"{column.table.place(row)}: {cell} in {column.name} {problem}.", cure)


def _rows(table: Table, kept: Array | slice) -> Table:
    return replace(table, cells=table.cells[kept], lines=table.lines[kept])


def _times(column: Column, unit: str | None) -> Times:
    """NaN where a cell has no value. `unit` holds unless the column has its own."""
    cells = column.table.cells[:, 0]
    is_filled = cells != ""
    odd = np.flatnonzero(is_filled & (np.strings.rstrip(cells, "0123456789Z") == cells))
    is_filled[odd] = [not is_missing(cell) for cell in cells[odd]]
    filled = column._replace(table=_rows(column.table, is_filled))
    values = np.full(len(cells), np.nan)
    if is_filled.any() and _DATE.match(filled.table.cells[0, 0]):
        values[is_filled] = _dates(filled)
        return Times(values, "dates", column.name)
    cure = f"Write times as numbers, or as dates such as {_A_DATE}."
    _refuse(np.strings.find(filled.table.cells[:1, 0], ":") >= 0, filled, "is no time", cure)
    values[is_filled] = filled.table.numbers()[:, 0]
    cure = "End the column's name with its unit: _s, _ms, _us, _ns, _min, _h or _ticks."
    if column.unit not in (None, "ticks", *SECONDS):
        _refuse(is_filled, column, "has a unit that is not known", cure)
    if not (column.unit or unit):
        _refuse(values > 1e11, column, "is too large for seconds", cure)
    return Times(values, column.unit or unit or "s", column.name)


def _dates(column: Column) -> Floats:
    """In seconds since 1970. Only the chunk that has a wrong date is searched cell by cell."""
    values = np.empty(len(column.table.cells))
    for first in range(0, len(values), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        some = _rows(column.table, chunk)
        values[chunk] = _seconds(some.cells[:, 0])
        if np.isnan(values[chunk]).any():
            is_wrong = np.isnan([_seconds(row)[0] for row in some.cells])
            _refuse(is_wrong, column._replace(table=some), f"is not a date such as {_A_DATE}")
    return values


def _seconds(cells: Array) -> Floats:
    """All NaN, unless all are dates. NumPy would take "now" for one, and warns of time zones."""
    cells = np.strings.replace(cells, "/", "-")
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        if (np.strings.find(cells, "-") == len("2024")).all():
            return cells.astype("datetime64[us]").astype(np.int64) / 1e6
    return np.full(len(cells), np.nan)


def _rates(columns: dict[str, Column], count: int) -> Floats:
    if column := columns.get("rate"):
        rate = column.table.numbers()[:, 0]
        _refuse((rate < 0) | (rate > 1), column, "is not a rate from 0 to 1")
        return rate
    for role, (came, did_not) in _FLAGS.items():
        if column := columns.get(role):
            words: dict[str, int] = {}
            word_of = np.array([words.setdefault(x, len(words)) for x in column.table.cells.flat])
            is_flag = np.array([word.lower() in came + did_not for word in words])
            key = f"{column.table.request.key}.columns.arrives"
            cure = f"Write 1 or 0. If these are times, set {key} = {shown(column.name)}."
            _refuse(~is_flag[word_of], column, "is neither true nor false", cure)
            return np.take([float(word.lower() in came) for word in words], word_of)
    return np.ones(count)


def _span(columns: dict[str, Column], time: Times, rate: Floats) -> Times | None:
    """How long after its time a packet arrives, or a contact ends. NaN for a lost packet."""
    role = next((role for role in ("arrives", "delay", "end", "duration") if role in columns), None)
    if role is None:
        return None
    column = columns[role]
    span = _times(column, "s" if time.unit == "dates" else time.unit)
    is_given = ~np.isnan(span.values)
    if role in ("arrives", "end"):
        problem = f"is in {span.unit}, but {time.name} is in {time.unit}"
        _refuse(is_given & (span.unit != time.unit), column, problem, "Give both in one unit.")
        span = span._replace(values=span.values - time.values)
    else:
        _refuse(is_given & (span.unit == "dates"), column, f"is a date, not a {role}")
    if role in LAYOUTS["contacts"]:
        _refuse(~is_given, column, "does not say when the contact ends")
    elif "received" in columns or "lost" in columns:
        _refuse(~is_given & (rate > 0), column, "is no time, yet the packet is marked as received")
    cure = "Leave the cell empty for a lost packet, and correct clocks that disagree."
    _refuse((span.values < 0) & (rate > 0), column, f"puts it before its {time.name}", cure)
    return span


def _lanes(column: Column) -> Ints:
    values = column.table.numbers()[:, 0]
    is_wrong = (values < 0) | (values >= LANES) | (values % 1 != 0)
    _refuse(is_wrong, column, f"is not a whole number from 0 to {LANES - 1:,}")
    return values.astype(np.int32)


def _pairs(senders: Table, receivers: Table) -> tuple[Table, Ints]:
    """The distinct pairs of agents, in the order in which they come, and each row's pair."""
    found: dict[tuple[str, str], int] = {}
    ends = zip(senders.cells.flat, receivers.cells.flat, strict=True)
    pair = np.fromiter((found.setdefault(both, len(found)) for both in ends), np.int32)
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(pair), prepend=-1))
    cells = np.array(
        [[_ESCAPED.sub("", end) for end in both] for both in found], senders.cells.dtype
    )
    columns = np.append(senders.columns, receivers.columns)
    lines = senders.lines[first_rows]
    pairs = replace(senders, cells=cells, lines=lines, columns=columns, header=None, comments=())
    if (cells == "").any():
        raise refusal(f"{pairs.place(np.argwhere(cells == '')[0, 0])} lacks one of its two agents.")
    return pairs, pair
