"""Logs of a measured network: packets, delivery rates (as in a K7 file), or contacts."""

import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hetsync.readers import limits
from hetsync.readers.columns import clearly_names_ends
from hetsync.readers.contents import EdgeList, numbered
from hetsync.readers.delimited import table_of_text
from hetsync.readers.edge_lists import edges_of_table
from hetsync.readers.log_columns import SECONDS, Column, log_columns
from hetsync.readers.messages import refusal, shown
from hetsync.readers.request import Request
from hetsync.readers.table import TEXT, Table, is_missing
from hetsync.readers.workbook import read_workbook
from protocols.arrays import Array, Floats, Ints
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


@dataclass(frozen=True, eq=False)
class Log:
    """The arrays run over the rows. Row k is about the two agents in row ``pair[k]`` of `pairs`."""

    request: Request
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
        pairs = replace(self.pairs, request=replace(self.request, layout="edges"))
        is_two_way = self.layout == "contacts"
        if is_two_way:  # Each pair counts once, whichever of its agents comes first.
            ends = np.sort(numbered(pairs.cells.flat)[1].reshape(-1, 2), axis=1)
            pairs = pairs.rows(np.sort(np.unique(ends, axis=0, return_index=True)[1]))
        links = replace(edges_of_table(pairs, [0, 1]), form=f"the links in a log of {self.layout}")
        stated = set(zip(links.first.tolist(), links.second.tolist(), strict=True))
        if not is_two_way and all((b, a) in stated for a, b in stated):
            return links  # It fits a directed graph and an undirected one alike.
        return replace(links, one_way=np.full(len(links.first), not is_two_way))


def read_log(request: Request) -> Log:
    table, columns = log_columns(_table(request))
    limits.check(table.where, len(table.cells), limits.LOG_ROWS, "rows", "Cut it short.")
    layout = _layout(request, columns)
    used = ("tick", "time", "from", "to", *LAYOUTS[layout])
    columns = {role: columns[role] for role in used if role in columns}
    when = columns.get("tick") or columns["time"]
    time = _times(when, "ticks" if "tick" in columns else None)
    when.refuse(np.isnan(time.values), "is no time")
    if time.unit == "ticks":
        when.refuse((time.values < 0) | (time.values % 1 != 0), "is no tick")
    rate = _rates(columns, len(table.cells))
    span = _span(columns, time, rate)
    if span is not None:
        rate[np.isnan(span.values)] = 0
        span.values[rate == 0] = 0
    form = _form(table, columns)
    if layout == "rates":
        form += f"; the mean rate is {rate.mean():.6g}"
    pairs, pair = _pairs(columns["from"], columns["to"])
    lane = _lanes(columns.get("round") or columns.get("channel"))
    return Log(request, layout, form, pairs, pair, time, span, rate, lane)


def _table(request: Request) -> Table:
    if request.path.suffix.lower() in (".xlsx", ".xlsm"):
        return read_workbook(request)
    text = request.text()
    if (lines := text.count("\n")) > limits.LOG_ROWS + _HEADER_LINES:
        limits.check(request.name, lines, limits.LOG_ROWS, "lines", "Cut it short.")
    if text.startswith("{"):  # A K7 file begins with a line of JSON.
        request = replace(request, skip=max(request.skip, 1))
    elif re.match(r"\w+(,\w+)+\n", text):  # The header decides, whatever the labels contain.
        request = replace(request, delimiter=request.delimiter or ",")
    return table_of_text(request, text)


def _layout(request: Request, columns: dict[str, Column]) -> LogLayout:
    telling = columns.keys() - {"channel"}
    fitting = [layout for layout, roles in LAYOUTS.items() if telling.intersection(roles)]
    if request.layout:
        fitting = [layout for layout in LAYOUTS if layout == request.layout]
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


def _form(table: Table, columns: dict[str, Column]) -> str:
    form = listed(
        role if column.name == role else f"{role} = {column.name}"
        for role, column in columns.items()
    )
    names = {column.name for column in columns.values()}
    unused = [name for name in table.header or () if name and name not in names]
    return f"{form} (not {listed(unused, 'or', most=8)})" if unused else form


def _times(column: Column, unit: str | None) -> Times:
    """NaN where a cell has no value. `unit` holds unless the column has its own."""
    cells = column.cells
    is_filled = cells != ""
    # `is_missing` is slow, and a cell that ends as a number or a date does is never missing.
    odd = np.flatnonzero(is_filled & (np.strings.rstrip(cells, "0123456789Z") == cells))
    is_filled[odd] = [not is_missing(cell) for cell in cells[odd]]
    filled, values = column.rows(is_filled), np.full(len(cells), np.nan)
    if is_filled.any() and _DATE.match(filled.cells[0]):
        values[is_filled] = _dates(filled)
        return Times(values, "dates", column.name)
    cure = f"Write times as numbers, or as dates such as {_A_DATE}."
    filled.refuse(np.strings.find(filled.cells[:1], ":") >= 0, "is no time", cure)
    values[is_filled] = filled.numbers()
    cure = "End the column's name with its unit: _s, _ms, _us, _ns, _min, _h or _ticks."
    if column.unit not in (None, "ticks", *SECONDS):
        column.refuse(is_filled, f"has a unit that is not known, {shown(column.unit)}", cure)
    if not (column.unit or unit):
        column.refuse(values > 1e11, "is too large for seconds", cure)
    return Times(values, column.unit or unit or "s", column.name)


def _dates(column: Column) -> Floats:
    """In seconds since 1970. Only the chunk that has a wrong date is searched cell by cell."""
    values = np.empty(len(column.cells))
    for first in range(0, len(values), _CHUNK):
        chunk = slice(first, first + _CHUNK)
        some = column.rows(chunk)
        values[chunk] = _seconds(some.cells)
        if np.isnan(values[chunk]).any():
            is_wrong = np.isnan([_seconds(row)[0] for row in some.table.cells])
            some.refuse(is_wrong, f"is not a date such as {_A_DATE}")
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
        rate = column.numbers()
        column.refuse((rate < 0) | (rate > 1), "is not a rate from 0 to 1")
        return rate
    for role, (came, did_not) in _FLAGS.items():
        if column := columns.get(role):
            words, word_of = numbered(column.cells.flat)
            is_flag = np.array([word.lower() in came + did_not for word in words])
            key = f"{column.table.request.key}.columns.arrives"
            cure = f"Write 1 or 0. If these are times, set {key} = {shown(column.name)}."
            column.refuse(~is_flag[word_of], "is neither true nor false", cure)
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
        column.refuse(is_given & (span.unit != time.unit), problem, "Give both in one unit.")
        span = span._replace(values=span.values - time.values)
    else:
        column.refuse(is_given & (span.unit == "dates"), f"is a date, not a {role}")
    if role in LAYOUTS["contacts"]:
        column.refuse(~is_given, "does not say when the contact ends")
    elif "received" in columns or "lost" in columns:
        column.refuse(~is_given & (rate > 0), "is no time, yet the packet is marked as received")
    cure = "Leave the cell empty for a lost packet, and correct clocks that disagree."
    column.refuse((span.values < 0) & (rate > 0), f"puts it before its {time.name}", cure)
    return span


def _lanes(column: Column | None) -> Ints | None:
    if column is None:
        return None
    values = column.numbers()
    is_wrong = (values < 0) | (values >= LANES) | (values % 1 != 0)
    column.refuse(is_wrong, f"is not a whole number from 0 to {LANES - 1:,}")
    return values.astype(np.int32)


def _pairs(senders: Column, receivers: Column) -> tuple[Table, Ints]:
    """The distinct pairs of agents, in the order in which they come, and each row's pair."""
    found, pair = numbered(zip(senders.cells.flat, receivers.cells.flat, strict=True))
    cells = np.array([[_ESCAPED.sub("", end) for end in both] for both in found], TEXT)
    columns = np.append(senders.table.columns, receivers.table.columns)
    first_rows = np.flatnonzero(np.diff(np.maximum.accumulate(pair), prepend=-1))
    pairs = senders.table.rows(first_rows)
    pairs = replace(pairs, cells=cells, columns=columns, header=None, comments=())
    if (cells == "").any():
        raise refusal(f"{pairs.place(np.argwhere(cells == '')[0, 0])} lacks one of its two agents.")
    return pairs, pair
