"""A sheet of an Excel workbook. Formulas are not run: the values saved with them are read."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import Any

from hetsync.readers import limits
from hetsync.readers.arrays import check_archive
from hetsync.readers.messages import did_you_mean, listed, parsing, refusal, shown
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
            sheet = _sheet(request, {sheet.title: sheet for sheet in book.worksheets})
            where = f"{request.name}, sheet {shown(sheet.title)}"
            return table_of(request, where, _rows(request, sheet))


def _sheet(request: Request, sheets: dict[str, Any]) -> Any:
    """The sheet that was asked for, the only one with a table, or the one with the key's name."""
    if request.sheet is not None:
        if request.sheet not in sheets:
            have = f"{did_you_mean(request.sheet, sheets)}It has {listed(map(shown, sheets))}."
            raise refusal(f"{request.name} has no sheet {shown(request.sheet)}.", have)
        return sheets[request.sheet]
    names = [name for name in sheets if _has_table(request, sheets[name])] or list(sheets)
    named = names if len(names) == 1 else [n for n in names if n.lower() in request.usual_names]
    if len(named) != 1:
        problem = f"{request.name} has the sheets {listed(map(shown, names))}."
        raise refusal(problem, f"Set {request.key}.sheet to pick one.")
    return sheets[named[0]]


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
