"""Which columns of an edge list hold the two ends, and which the weight."""

import re
from collections.abc import Iterable, Sequence

from hetsync.readers.messages import refusal, shown
from hetsync.readers.table import Table
from protocols.errors import BadInput
from protocols.wording import counted, listed

_NODE = "(?:node|agent|vertex|bus)?(?:n?id|name|label)?"
_SOURCE, _TARGET = "source|src|from|sender|von", "target|dst|dest|destination|to|receiver|nach"
_ENDS = [
    [re.compile(f"{_NODE}({words}){_NODE}") for words in pair]
    for pair in (
        (_SOURCE, _TARGET),
        ("i", "j"),
        ("u", "v"),
        ("f", "t"),
        ("s", "t"),
        ("row", "col|column"),
        (f"{_SOURCE}|start|origin|tail|first|u|i", f"{_TARGET}|end|head|second|v|j"),
    )
]
"""Pairs of names for the two ends, the clearest first."""
_WEIGHT = re.compile(
    "(edge|link)?(weights?|w|wt|wij|aij|value|strength|coupling|gain|gewicht|poids|peso)"
)
_TIME_OR_INDEX = re.compile(
    "(edge|link|row)?|(edge|link|row|line|branch)?(id|idx|index|no|nr|number|key)|unnamed0|type"
    "|(start|end|unix)?(time|timestamp|date|datetime|ts|tick|year)s?|t"
)
"""The names of row numbers, times and Gephi's Type: never an end, and never a weight."""
_DATE = re.compile(r"(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})([ T].*)?|\d\d?:\d\d(:[\d.]+)?")
_UNIX_TIME = re.compile(r"[89]\d{8}(?<!0000)|1\d{9}(?<!0000)")


def bare(name: str) -> str:
    """A column's name without its case, punctuation and unit."""
    return re.sub(r"\(.*\)|[\W_]", "", name.casefold())


def named_ends(names: Iterable[str]) -> list[int]:
    """The columns that a header calls source and target, or node1 and node2; else none."""
    words = [bare(name) for name in names]
    for pair in _ENDS:
        sources, targets = ([k for k, x in enumerate(words) if end.fullmatch(x)] for end in pair)
        # A "t" is the target only right after its source. Elsewhere it is the time.
        targets = [k for k in targets if words[k] != "t" or k - 1 in sources]
        if len(sources) == len(targets) == 1:
            return sources + targets
    for k, word in enumerate(words):
        stem, other = word[:-1], {"1": "2", "a": "b"}.get(word[-1:])
        is_stem = len(stem) > 1 or stem in ("n", "v")
        if is_stem and other and stem + other in words and stem + "3" not in words:
            return [k, words.index(stem + other)]
    return []


def clearly_names_ends(names: Iterable[str]) -> bool:
    """Whether the ends have names like "from" and "to", which agents hardly have."""
    words = [bare(name) for name in names]
    return all(any(map(end.fullmatch, words)) for end in _ENDS[0])


def has_known_names(names: Sequence[str]) -> bool:
    """Whether a header names the ends, a weight, a time or a row number."""
    known = (_WEIGHT.fullmatch(x) or _TIME_OR_INDEX.fullmatch(x) for x in map(bare, names))
    return any(known) or bool(named_ends(names))


def column_names(table: Table) -> Sequence[str]:
    """Those of the header, or of a last comment such as ``# t i j``, which NumPy writes."""
    if table.header or not table.comments:
        return table.header or ()
    names = re.findall(r"[^\s,;|#%/]+", table.comments[-1])
    return names if len(names) == table.width and named_ends(names) else ()


def link_columns(table: Table) -> list[int]:
    """The columns of the two ends, and of the weight if there is one."""
    key = table.request.key
    if table.request.columns:
        columns = table.asked_columns()
        if len(set(columns)) != len(columns) or len(columns) not in (2, 3):
            raise refusal(f"{key}.columns must name two columns for the ends, then any of weights.")
        return columns
    names = column_names(table) or ["unknown"] * table.width
    ends, words = named_ends(names), [bare(name) for name in names]
    weights = [k for k, word in enumerate(words) if _WEIGHT.fullmatch(word)]
    others = [k for k in range(table.width) if k not in ends + weights]
    if len(others + ends) > 2:
        others = [k for k in others if not _is_time_or_index(table, k, words[k], ends)]
    if ends:
        others = [k for k in others if table.holds_numbers(k)]
        # Under "from" and "to" a third column may be anything, but under "i" and "j" it is a_ij.
        is_triple = table.width == 3 and (table.header is None or len(words[ends[0]]) < 3)
        if len(weights) == 1 or is_triple or not others + weights:
            return (ends + weights + others)[:3]
    elif 2 <= len(others) <= len(others + weights) <= 3:
        return others + weights
    raise _which_columns(table, ends + others if ends else others, weights)


def _is_time_or_index(table: Table, column: int, word: str, ends: list[int]) -> bool:
    """Whether a column holds times or row numbers, going by its name or by its cells."""
    cells, is_numbering = table.cells[:20, column], table.counts_rows(column)
    if column > 1 and len(set(cells)) > 1 and all(map(_UNIX_TIME.fullmatch, cells)):
        table.request.note(f"{table.where}: column {table.columns[column]} is left out, as times.")
        return True
    if word in ("line", "branch", "start", "end"):  # These can also be the names of ends.
        return bool(ends) or (is_numbering and word in ("line", "branch"))
    if is_numbering and column < min(ends, default=0):
        return True
    return bool(_TIME_OR_INDEX.fullmatch(word)) or all(map(_DATE.fullmatch, cells))


def _which_columns(table: Table, columns: list[int], weights: list[int]) -> BadInput:
    """The refusal of an unclear table. `columns` could be ends, the likeliest first."""
    key, numbers = table.request.key, table.columns.tolist()
    if len(columns) < 2:
        cure = f"If cells are not parted as usual, set {key}.delimiter; or set {key}.columns."
        return refusal(f"{table.where} does not have two columns for the ends of links.", cure)
    header = table.header or ()
    is_distinct = len({name.casefold() for name in header if len(name) < 50}) == table.width
    names = [shown(name) for name in (header if is_distinct else numbers)]
    ends = f"{key}.columns = [{names[columns[0]]}, {names[columns[1]]}"
    cure = f"For an edge list, name both ends, as in {ends}]."
    weights += [k for k in columns[2:] if table.holds_numbers(k) and not table.counts_rows(k)]
    if weights:
        cure += f" If column {names[weights[0]]} holds weights: {ends}, {names[weights[0]]}]."
    if table.counts_rows(columns[0]) and not named_ends(header):
        cure += f" If column {names[columns[0]]} only numbers the rows, start from the next."
    shape = f"{counted(len(table.cells), 'row')} and {table.width} columns"
    problem = "It is neither the matrix of a graph nor plainly an edge list."
    return refusal(f"{table.where} has {shape}: {listed(names, most=8)}. {problem}", cure)
