"""What stands above the data of a table: titles, and a row of column names."""

from collections import Counter
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from hetsync.readers.columns import bare, clearly_names_ends, named_ends
from hetsync.readers.levels import IDENTIFIER, ROW
from hetsync.readers.messages import refusal, shown
from hetsync.readers.table import SAMPLE, Table, counts_up, is_number, is_word
from hetsync.readers.text import tidy

MOST_TITLES = 30


class HeaderChoice(NamedTuple):
    """A table under one view of its first row, and the setting that asks for that view."""

    table: Table
    key: str
    may_be_chance: bool = False
    """Whether a row of data could fit this view by chance."""


def with_header(table: Table) -> Table:
    """The table without its titles, and with its header if that is plain to see or asked for."""
    wanted = table.request.header
    if wanted is False:
        return table
    count = _rows_of_words(table)
    if count < len(table.cells) and _is_corner_and_numbers(table.below(count)):
        count += 1
    header = next((row for row in reversed(range(count)) if _fills_the_width(table, row)), None)
    if wanted and header is None:
        header, count = count, count + 1
    if count >= len(table.cells) or (len(table.cells) == 1 and clearly_names_ends(table.cells[0])):
        raise refusal(f"{table.where} has no data below its header.")
    _note_titles(table, [row for row in range(count) if row != header])
    return _trimmed(table.below(count)) if header is None else _split_header(table, header, count)


def with_header_rows(table: Table) -> tuple[Table, list[tuple[str, ...]]]:
    """Like `with_header`, with every header row: pandas writes one for each level of the columns.

    Such a row may be all numbers. It is known by its corner, which is empty or names the index.
    """
    cells = table.cells

    def has_corner(row: int) -> bool:
        corner = cells[row, 0]
        return bool(not corner or IDENTIFIER.fullmatch(corner) or ROW.fullmatch(corner))

    def is_above_data(row: int) -> bool:
        return has_corner(row) or not any(map(is_number, cells[row]))

    above = list(takewhile(is_above_data, range(min(MOST_TITLES, len(cells) - 1))))
    full = [row for row in above if cells[row, -1] and table.width > 1]
    # In a sheet, a label of several rows is one merged cell.
    index = cells[len(above) :, 0] if table.delimiter else cells[len(above), :1]
    if table.request.header is False or not any(map(has_corner, full)) or (index == "").any():
        table = with_header(table)
        return table, [table.header] if table.header else []
    _note_titles(table, [row for row in above if row not in full and not has_corner(row)])
    rows = [row for row in range(full[-1] + 1) if row in full or has_corner(row)]
    body = _split_header(table, full[-1], len(above))
    kept = np.isin(table.columns, body.columns)
    return body, [tuple(map(tidy, cells[row, kept])) for row in rows]


def _note_titles(table: Table, rows: list[int]) -> None:
    for row in rows:
        table.request.note(f"{table.place(row)}: {table.quoted(row)} was skipped as a title.")


def possible_headers(table: Table) -> list[HeaderChoice]:
    """The views of a graph's table: its first row may be data, the graph's sizes, or a header."""
    table = with_header(table)
    first = [cell for cell in table.cells[0] if cell]
    as_data = HeaderChoice(table, "header = false")
    if table.header or table.request.header is not None or min(table.cells.shape) < 2:
        return [as_data]
    if _gives_sizes(table, first):
        rest, key = _trimmed(table.below(1)), f"skip = {table.lines[0]}"
        return [as_data, HeaderChoice(rest, key, not _stands_out(table, first))]
    if counts_up(first):
        # pandas heads columns 0, 1, 2. That is sure if the rows below are spelled another way.
        could_be = len(first) >= table.width - 1 and _overhang(table, 0, 1) is None
        is_sure = not np.strings.isdecimal(table.cells[1:, :2]).any()
    elif any(map(is_number, first)):
        return [as_data]
    else:  # Words above words. In a connected graph, an end of the first link comes again.
        ends = named_ends(first)
        is_new = not _recurs(table, 0, ends or [0, 1, 2][: table.width])
        could_be = is_new or {"source", "target"} <= set(map(bare, first))
        is_asked = any(isinstance(name, str) for name in table.request.columns or ())
        is_sure = is_new and (bool(ends) or is_asked)
    if not could_be:
        return [as_data]
    headed = _split_header(table, 0, 1)
    if is_sure:
        return [HeaderChoice(headed, "header = true")]
    return [as_data, HeaderChoice(headed, "header = true", counts_up(first))]


def _split_header(table: Table, row: int, data_from: int) -> Table:
    if (wide := _overhang(table, row, data_from)) is not None:
        cure = "Name every column. If a comma is a decimal mark here, use quotes or semicolons."
        raise refusal(f"{table.place(wide)} has more cells than the header.", cure)
    return _trimmed(replace(table.below(data_from), header=_names(table, row, data_from)))


def _names(table: Table, row: int, data_from: int) -> tuple[str, ...]:
    """The names in a row. If it is one short, it lacks the first, as in R, or the last."""
    *names, last = map(tidy, table.cells[row])
    body = table.below(data_from)
    if last or not names[0] or (body.cells[:, -1] == "").any():
        return *names, last
    row_names = set(body.texts(0))
    if set(names) == set(body.texts(-1)) != row_names:
        return *names, "names"
    if len(row_names) < len(body.cells) and table.request.key == "graph":  # They would not repeat.
        return *names, "unnamed" if table.width == 3 else ""
    return "", *names


def _overhang(table: Table, row: int, data_from: int) -> int | None:
    """The first row with a cell to the right of the header."""
    last = max(k for k, name in enumerate(_names(table, row, data_from)) if name)
    beyond = (table.cells[data_from:, last + 1 :] != "").any(axis=1)
    return data_from + int(beyond.argmax()) if beyond.any() else None


def _trimmed(table: Table) -> Table:
    """Without the columns that only a title or the header reached."""
    used = (table.cells != "").any(axis=0)
    for name, is_used in zip(table.header or (), used, strict=False):
        if name and not is_used:
            table.request.note(f"{table.place(0)}: the column {shown(name)} is empty from here on.")
    return table if used.all() else table.only(np.flatnonzero(used).tolist())


def _recurs(table: Table, row: int, columns: list[int]) -> bool:
    """Whether a cell of the row comes again further down, in `columns`: a sign of a label."""
    later = table.cells[row + 1 :, columns]
    return any((later == cell).any() for cell in table.cells[row, columns] if cell)


def _usual_width(table: Table) -> int:
    """The commonest number of filled cells in the last rows. In a tie, the later row decides."""
    counts = (table.cells[-SAMPLE:] != "").sum(axis=1)
    return int(Counter(counts[::-1].tolist()).most_common(1)[0][0])


def _fills_the_width(table: Table, row: int) -> bool:
    filled, width = (table.cells[row] != "").sum(), _usual_width(table)
    could_be_title = filled == 1 and width > 1 and table.cells[row, 0] != ""
    has_names = any(is_word(cell) or is_number(cell) for cell in table.cells[row, :SAMPLE])
    return bool(filled >= width - 1 and has_names and not could_be_title)


def _rows_of_words(table: Table) -> int:
    """How many leading rows have words where the rows below have numbers, or nothing."""
    numeric = [k for k in range(min(table.width, SAMPLE)) if table.holds_numbers(k)]
    used = (table.tail[:, :SAMPLE] != "").any(axis=0)
    textual = [k for k in np.flatnonzero(used).tolist() if k not in numeric]
    width = _usual_width(table)
    top = table.cells[:MOST_TITLES, :SAMPLE]
    header = next((row for row, cells in enumerate(top[:5]) if named_ends(cells)), 0)
    for row, cells in enumerate(top):
        filled = list(filter(None, cells))
        where_numbers_go = [cell for k, cell in enumerate(cells) if cell and k not in textual]
        words = sum(map(is_word, where_numbers_go))
        is_lone = len(filled) == 1 and width > 1 and not is_number(filled[0])
        is_words = 2 * words > len(where_numbers_go) or (words > 0 and len(filled) > width + 1)
        are_units = row > 0 and filled == where_numbers_go and not any(map(is_number, filled))
        precedes_header = row < header and not all(map(is_number, filled))
        is_header = header > 0 and row == header
        is_above_data = is_lone or is_words or are_units or precedes_header or is_header
        if not is_above_data or (words < 2 and _recurs(table, row, textual[:2])):
            return row
    return len(top)


def _is_corner_and_numbers(table: Table) -> bool:
    """Whether the first row is a corner and then numbers that name the rows, or count from 0."""
    corner, *names = table.cells[0]
    if is_number(corner) or not names or not all(map(str.isdecimal, names)):
        return False
    if len(table.cells) == table.width > 2 and sorted(names) == sorted(table.cells[1:, 0]):
        return True
    return not corner and names[0] == "0" and counts_up(names)


def _gives_sizes(table: Table, first: list[str]) -> bool:
    """Whether the first row gives the numbers of nodes and links, one of which is no node."""
    if first[-1] != str(len(table.cells) - 1) or len(set(first[:-1])) != 1:
        return False
    ends = set(table.cells[1:, :2].flat)
    return first[0] == str(len(ends)) and not {first[0], first[-1]} <= ends


def _stands_out(table: Table, first: list[str]) -> bool:
    """Whether the first row is shorter than the rest, far from them, or out of their order."""
    # Whole numbers sort by their length, and then as text.
    rows = [[(len(cell), cell) for cell in row] for row in table.cells[1:SAMPLE, :2].tolist()]
    is_rising = len(rows) > 1 and rows == sorted(map(sorted, rows))
    is_far = int(first[-1]) > int(first[0]) + 1 or not _recurs(table, 0, [0, 1])
    return len(first) < table.width or is_far or is_rising
