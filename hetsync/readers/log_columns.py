"""Which column of a network's log holds what, and in which unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from hetsync.readers.columns import bare, column_names, named_ends
from hetsync.readers.headers import MOST_TITLES, with_header
from hetsync.readers.messages import refusal, shown
from hetsync.readers.table import Table, is_number, is_word
from hetsync.readers.text import tidy
from protocols.arrays import Array, Floats, Mask
from protocols.wording import listed

_WHEN = "(time|timestamp|date|datetime|ts|at|tick)"
_NAMES = {
    "tick": "(sen[dt]|tx|start)?(tick|step|slot)s?",
    "time": f"t|{_WHEN}|unixtime|seconds|t?(sen[dt]|start|begin|onset){_WHEN}?|tx{_WHEN}|ttx",
    "arrives": f"t?arriv(es|ed|al){_WHEN}?|(received?|recv|rx){_WHEN}|t(recv|rx)",
    "delay": "(oneway)?(delay|latency)",
    "received": "(is)?(received|delivered|success|ok|acked)|recv|status",
    "lost": "(is)?(lost|dropped)",
    "rate": "pdr|prr|delivery(rate|ratio)",
    "end": f"t?(end|stop|until){_WHEN}?",
    "duration": "duration",
    "round": "round",
    "channel": "channel",
}
ROLES = ("from", "to", *_NAMES)
_RIVALS = (("tick", "time"), ("arrives", "delay"), ("received", "lost"), ("end", "duration"))
"""A log has at most one role of each pair."""
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|millisec(ond)?s?",
    "us": "us|usecs?|micros|microsec(ond)?s?",
    "ns": "ns|nsecs?|nanos|nanosec(ond)?s?",
    "min": "mins?|minutes?",
    "h": "h|hrs?|hours?",
    "ticks": "ticks?",
}
_STARTS_AS_NUMBER = re.compile(r"[-+−.,]*\d")
_ANY_UNIT = "|".join(_SPELLINGS.values())
_TIMED = ("time", "arrives", "delay", "end", "duration")
_ANY_TIME = "|".join(_NAMES[role] for role in _TIMED)
_NAMES_WITH_UNITS = (
    re.compile(rf"(?P<stem>.+?)[\W_]+(?P<unit>{_ANY_UNIT})"),
    re.compile(r"(?P<stem>.+?)\W*[(\[](?P<unit>.+)[)\]]"),
    # With no mark before it, one letter is no unit: "delays" are not in seconds.
    re.compile(rf"(?P<stem>{_ANY_TIME}|)(?=..)(?!tick)(?P<unit>{_ANY_UNIT})"),
)


@dataclass(frozen=True)
class Column:
    """`table` has this column alone. `unit` is what the file gives for it, if any."""

    table: Table
    name: str
    unit: str | None

    @property
    def cells(self) -> Array:
        return self.table.cells[:, 0]

    def numbers(self) -> Floats:
        return self.table.numbers()[:, 0]

    def rows(self, kept: Mask | slice) -> "Column":
        return replace(self, table=self.table.rows(kept))

    def refuse(self, is_wrong: Mask, problem: str, cure: str = "") -> None:
        """Refuse the first wrong cell, if there is one."""
        if is_wrong.any():
            row = int(is_wrong.argmax())
            cell = f"{self.table.place(row)}: {shown(self.cells[row])}"
            raise refusal(f"{cell} in {self.name} {problem}.", cure)


def log_columns(table: Table) -> tuple[Table, dict[str, Column]]:
    """The table below its header, and the column of each role that it has."""
    whole, units = _without_units(table)
    request, table = whole.request, _headed(whole)
    names = column_names(table) or [""] * table.width
    found = dict(zip(request.roles, table.asked_columns(), strict=True))
    for rivals in (*_RIVALS, ("rate",), ("round",), ("channel",)):
        if found.keys().isdisjoint(rivals):
            free = {k: name for k, name in enumerate(names) if k not in found.values()}
            found |= _one_of(table, free, rivals)
    if "from" not in found and "to" not in found:
        others = ("" if k in found.values() else name for k, name in enumerate(names))
        found |= zip(("from", "to"), named_ends(others), strict=False)
    if not found and not table.header and table.width == 3:
        found = _time_and_agents(table)
    has_roles = {"from", "to"} <= found.keys() and found.keys() & {"tick", "time"}
    if not has_roles or len(set(found.values())) < len(found):
        have = listed(map(shown, table.header or table.columns.tolist()), most=10)
        raise refusal(
            f"{table.where} does not say which columns hold the time, the sender and the receiver.",
            f"Set {request.key}.columns = {{ time = 0, from = 1, to = 2 }}, or likewise with "
            f"names. Its columns are {have}.",
        )
    alone = {role: table.only([k]) for role, k in found.items()}
    for role, column in alone.items():
        if role in _TIMED:
            _check_below_name(whole, column)
    return table, {role: _column(alone[role], names[k], units) for role, k in found.items()}


def _check_below_name(whole: Table, column: Table) -> None:
    """Refuse text that was skipped between a time's name and its data, since it may be a unit."""
    above = whole.rows(whole.lines < column.lines[0])
    cells = above.cells[:, whole.columns.tolist().index(column.columns[0])].tolist()
    words = [row for row, cell in enumerate(cells) if is_word(cell)]
    if column.header and words and tidy(cells[words[-1]]) != column.header[0]:
        problem = f"{above.place(words[-1])}: {shown(cells[words[-1]])} is no unit that is known."
        raise refusal(
            problem, f"Write one of {listed(_SPELLINGS, 'or', most=7)}, or delete that row."
        )


def _column(table: Table, name: str, units: dict[int, str]) -> Column:
    number = table.columns[0]
    named, below = _split_unit(name)[1], units.get(number)
    if named in _SPELLINGS and below not in (None, named):
        problem = f"{table.where}: {name} is in {named}, but the row of units says {below}."
        raise refusal(problem, "Correct one of them.")
    return Column(table, name or f"column {number}", named or below)


def _unit(text: str) -> str:
    """A key of `_SPELLINGS` for ms, [msec] or (in Milliseconds); else the unknown unit itself."""
    word = text.casefold().replace("μ", "u").strip("()[]{} ").removeprefix("in ")
    return next((unit for unit in _SPELLINGS if re.fullmatch(_SPELLINGS[unit], word)), word)


def _split_unit(name: str) -> tuple[str, str | None]:
    """Such as "delay" and "ms" for delay_ms, delayMsec, delayms or Delay (ms)."""
    words = re.sub("(?<=[a-z])(?=[A-Z])", "_", name).casefold().replace("μ", "u")
    for pattern in _NAMES_WITH_UNITS:
        if found := pattern.fullmatch(words):
            return found["stem"], _unit(found["unit"])
    return name, None


def _role(name: str) -> str | None:
    words = bare(name), bare(_split_unit(name)[0])
    fitting = (role for word in words for role in _NAMES if re.fullmatch(_NAMES[role], word))
    return next(fitting, None)


def _without_units(table: Table) -> tuple[Table, dict[int, str]]:
    """The table without a row of units below its header, and the unit of each of its `columns`."""
    for row, (names, cells) in enumerate(pairwise(table.cells[:MOST_TITLES].tolist()), 1):
        if not _are_units(names, cells):
            continue
        if table.delimiter == " " and cells.count("") > names.count(""):
            problem = f"{table.place(row)}: it is unclear which columns these units belong to."
            raise refusal(problem, 'Write "-" for each column that has no unit.')
        table.request.note(f"{table.place(row)}: {table.quoted(row)} was read as units.")
        units = zip(table.columns.tolist(), map(_unit, cells), strict=True)
        rest = table.rows(np.arange(len(table.cells)) != row)
        return rest, {column: unit for column, unit in units if is_word(unit)}
    return table, {}


def _are_units(names: Sequence[str], cells: Sequence[str]) -> bool:
    """Whether a row gives units for the `names` above it, and is neither data nor the header."""
    if not _could_be_header(names):
        return False
    below = [(_role(name), cell) for name, cell in zip(names, cells, strict=True)]
    units = {cell for cell in cells if _unit(cell) in _SPELLINGS}
    below_unknown = {cell for role, cell in below if role is None}
    if named_ends(cells) or any(map(_role, below_unknown - units)):
        return False  # This is the header, and the row above it is a title.
    below_times = {cell for role, cell in below if role in _TIMED}
    if numbers := set(filter(_STARTS_AS_NUMBER.match, cells)):
        return numbers == {"1"} and bool(units & below_times)  # 1 is the unit of a plain number.
    may_be_names = _could_be_header(cells) and all(map(_role, units))  # Such as "tick".
    if units and not may_be_names:
        return True
    agents = [cells[k] for k in named_ends(names)]
    return bool(agents) and (set(agents) <= {"", "-"} or any(map(is_word, below_times)))


def _could_be_header(cells: Sequence[str]) -> bool:
    """A log's header has no number, and three names or more: a time and two agents."""
    return not any(map(_STARTS_AS_NUMBER.match, cells)) and len(set(filter(is_word, cells))) >= 3


def _headed(table: Table) -> Table:
    """A first row that names a time is a header even above words, or above an empty column."""
    request, first = table.request, tuple(map(tidy, table.cells[0]))
    is_asked = any(isinstance(name, str) for name in request.columns or ())
    names_time = any(_role(name) in ("tick", "time") for name in first)
    are_names = all(first[1:]) and not any(map(is_number, first))
    if request.header is not False and are_names and (is_asked or names_time):
        if len(table.cells) == 1:
            raise refusal(f"{table.where} has no data below its header.")
        return replace(table.below(1), header=first)
    return with_header(table)


def _one_of(table: Table, names: dict[int, str], rivals: tuple[str, ...]) -> dict[str, int]:
    """The role among `rivals` that a column's name gives, if any, and that column."""
    roles = {k: role for k, name in names.items() if (role := _role(name)) and role in rivals}
    if len(roles) > 1:
        keys = (f"{{ {role} = {table.columns[k]} }}" for k, role in roles.items())
        same = listed(shown(names[k]) for k in roles)
        cure = f"Set {table.request.key}.columns to {listed(keys, 'or')}."
        raise refusal(f"{table.where} has columns that may say the same: {same}.", cure)
    return {role: k for k, role in roles.items()}


def _time_and_agents(table: Table) -> dict[str, int]:
    """Of three columns with no names, the time is the first or the last, if just one can be.

    It never falls, and has fewer values in common with the middle column than the other has.
    """
    first, middle, last = (set(cells) for cells in table.cells[:10_000].T.tolist())
    shared = {0: len(first & middle) / len(first), 2: len(last & middle) / len(last)}
    fitting = []
    for time, ends in ((0, (1, 2)), (2, (0, 1))):
        column = table.only([time])
        values = column.numbers() if column.holds_numbers(0) else column.cells
        is_rising = np.all(values[1:] >= values[:-1])
        has_loops = (table.cells[:, ends[0]] == table.cells[:, ends[1]]).any()
        if is_rising and not has_loops and shared[time] <= shared[2 - time]:
            fitting.append({"time": time, "from": ends[0], "to": ends[1]})
    return fitting[0] if len(fitting) == 1 else {}
