"""A sheet of an Excel workbook. Formulas are not run: the values saved with them are read."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from hetsync.readers import limits
from hetsync.readers.arrays import check_archive
from hetsync.readers.messages import parsing, shown
from hetsync.readers.request import Request
from hetsync.readers.table import SAMPLE, Table, is_number, table_of
from hetsync.readers.text import tidy

_ROWS = 1 << 20
_CURE = "Save it as .xlsx without a password, or as CSV."


def read_workbook(request: Request) -> Table:
    from openpyxl import load_workbook

    with parsing(request.name, "a workbook", _CURE), warnings.catch_warnings(action="ignore"):
        check_archive(request, limits.WORKBOOK_BYTES)
        with (
            request.path.open("rb") as file,
            closing(load_workbook(file, read_only=True, data_only=True, keep_links=False)) as book,
        ):
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            held = {title: f"the sheet {shown(title)}" for title in sheets}
            tables = (title for title in sheets if _has_table(request, sheets[title]))
            title = request.choose("sheet", held, tables)
            where = f"{request.name}, sheet {shown(title)}"
            return table_of(request, where, _rows(request, sheets[title]))


def _has_table(request: Request, sheet: Any) -> bool:
    """Notes are a column of words; a table has numbers, or rows of several cells."""
    rows = [list(filter(None, row)) for _, row in islice(_rows(request, sheet), SAMPLE)]
    return any(len(row) > 1 or is_number(row[0]) for row in rows)


def _rows(request: Request, sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()
    cells = 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells += len(values)
        limits.check(request.name, number, _ROWS, "rows or more")
        limits.check(request.name, cells, limits.CELLS, "cells or more")
        if number > request.skip and values.count(None) < len(values):
            row = ["" if value is None else tidy(str(value)) for value in values]
            if any(row) and not row[0].startswith("# "):
                yield number, row
