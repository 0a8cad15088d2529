"""What stands above the data of a table: titles, and a row of column names."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from hetsync.readers.column_names import named_ends
from hetsync.readers.messages import refusal, shown
from hetsync.readers.table import SAMPLE, Table, is_number, is_word
from hetsync.readers.text import tidy

_MOST_TITLES = 30


def with_header(table: Table) -> Table:
    """The data rows of a table, with its header if it has one."""
    wanted = table.request.header
    if wanted is False:
        return table
    count = _preamble(table)
    if count < len(table.cells) and _names_columns_by_number(table.below(count)):
        count += 1
    header = next((row for row in reversed(range(count)) if _fills_the_width(table, row)), None)
    if wanted and header is None:
        header, count = count, count + 1
    for row in range(min(count, len(table.cells))):
        if row != header:
            table = table.noting(row, f"{quoted_row(table, row)} was skipped as a title")
    return _trimmed(table.below(count)) if header is None else split_header(table, header, count)


def split_header(table: Table, row: int = 0, data_from: int = 1) -> Table:
    """Take one row as the header of the data."""
    if data_from >= len(table.cells):
        raise refusal(f"{table.where} has no data below its header.")
    names = [tidy(name) for name in table.cells[row]]
    body = table.below(data_from)
    if names[0] and not names[-1] and (body.cells[:, -1] != "").all():
        names = ["", *names[:-1]]  # R leaves out the corner above the row names.
    for column in range(max(k for k, name in enumerate(names) if name) + 1, table.width):
        for wide in np.flatnonzero(body.cells[:, column] != "")[:1]:
            cure = "If a comma is a decimal mark here, quote the number or use semicolons."
            raise refusal(f"{body.place(wide)} has more cells than the header.", cure)
    return _trimmed(replace(body, header=tuple(names)))


def quoted_row(table: Table, row: int) -> str:
    return shown(" ".join(filter(None, table.cells[row, :20])))


def recurs(table: Table, row: int, columns: list[int]) -> bool:
    """Whether a cell of the row comes again further down, in `columns`: a sign of a label."""
    later = table.cells[row + 1 :, columns]
    return any((later == cell).any() for cell in table.cells[row, columns] if cell)


def _trimmed(table: Table) -> Table:
    """Without the columns that only a title or the header reached."""
    if not len(table.cells):
        raise refusal(f"{table.where} has no data below its header.")
    used = (table.cells != "").any(axis=0)
    for name, is_used in zip(table.header or (), used, strict=False):
        if name and not is_used:
            table = table.noting(0, f"the column {shown(name)} is empty from here on")
    return table if used.all() else table.only(np.flatnonzero(used).tolist())


def _usual_width(table: Table) -> int:
    counts = (table.cells[-SAMPLE:] != "").sum(axis=1)
    return int(Counter(counts[::-1].tolist()).most_common(1)[0][0])


def _fills_the_width(table: Table, row: int) -> bool:
    filled, width = (table.cells[row] != "").sum(), _usual_width(table)
    could_be_title = filled == 1 < width and table.cells[row, 0]
    has_names = any(is_word(cell) or is_number(cell) for cell in table.cells[row, :SAMPLE])
    return bool(filled >= width - 1 and has_names and not could_be_title)


def _preamble(table: Table) -> int:
    """How many leading rows are words where the rows below have numbers, or nothing."""
    numeric = [k for k in range(min(table.width, SAMPLE)) if table.holds_numbers(k)]
    used = (table.cells[-min(SAMPLE, len(table.cells) // 2 + 1) :, :SAMPLE] != "").any(axis=0)
    textual = [k for k in np.flatnonzero(used).tolist() if k not in numeric]
    width = _usual_width(table)
    top = table.cells[:_MOST_TITLES, :SAMPLE]
    named = next((row for row, cells in enumerate(top[:5]) if named_ends(cells)), 0)
    for row, cells in enumerate(top):
        filled = list(filter(None, cells))
        telling = [cell for k, cell in enumerate(cells) if cell and k not in textual]
        words = sum(map(is_word, telling))
        is_lone = len(filled) == 1 < width and not is_number(filled[0])
        is_words = 2 * words > len(telling) or (words > 0 and len(filled) > width + 1)
        are_units = row > 0 and filled == telling and not any(map(is_number, filled))
        precedes_header = row < named and not all(map(is_number, filled))
        is_preamble = is_lone or is_words or are_units or precedes_header or row == named > 0
        if not is_preamble or (words < 2 and recurs(table, row, textual[:2])):
            return row
    return min(len(table.cells), _MOST_TITLES)


def _names_columns_by_number(table: Table) -> bool:
    """Whether the first row is a corner and then numbers that count, or that name the rows."""
    corner, *names = table.cells[0]
    if is_number(corner) or len(names) < 1 or not all(re.fullmatch(r"\d+", n) for n in names):
        return False
    if len(table.cells) == table.width > 2 and sorted(names) == sorted(table.cells[1:, 0]):
        return True
    return not corner and names == [str(k) for k in range(len(names))]
