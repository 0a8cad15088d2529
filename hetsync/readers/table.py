"""Cells of text in rows and columns, from a text file or a sheet, and the numbers in them."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from hetsync.readers import limits
from hetsync.readers.messages import refusal, shown
from hetsync.readers.request import Request
from hetsync.readers.text import tidy
from protocols.arrays import Array, Floats, Ints
from protocols.errors import BadInput
from protocols.wording import listed, nearest

TEXT = np.dtypes.StringDType()
SAMPLE = 200
"""How many rows are looked at to find out how a table is laid out."""

_CHUNK = 500
_GROUP_MARKS = {".": ",'’ \u202f", ",": ".'’ \u202f"}
"""For each decimal mark, the marks that may part the thousands."""
_SPELLINGS = {
    mark: re.compile(
        rf"[-+−]?(([1-9]\d{{0,2}}([{group}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"([eEdD][-+−]?\d+)?"
    )
    for mark, group in _GROUP_MARKS.items()
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}−dD", ".-ee", group) for mark, group in _GROUP_MARKS.items()
}
_MISSING = re.compile(r"(?i)#[a-z/0]+[!?]|#?n/?a|[-+]?(nan|inf|infinity)|null|none|[-?]")


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def is_missing(cell: str) -> bool:
    """Whether a cell holds what programs write where they have no value."""
    return bool(_MISSING.fullmatch(cell))


def is_word(cell: str) -> bool:
    """Whether a cell is text that was never meant as a number."""
    return any(map(str.isalpha, cell)) and not is_number(cell) and not is_missing(cell)


def counts_up(cells: Sequence[str]) -> bool:
    """Whether two or more cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    is_start = len(cells) > 1 and cells[0] in ("0", "1")
    return is_start and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0])))


@dataclass(frozen=True, kw_only=True, eq=False)
class Table:
    """No row or column is empty. `lines` and `columns` give their places in the file."""

    request: Request
    where: str
    before_line: str
    cells: Array
    lines: Ints
    columns: Ints
    delimiter: str
    header: tuple[str, ...] | None = None
    comments: tuple[str, ...] = ()
    """The comment lines above the first row."""

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def tail(self) -> Array:
        """The cells of some last rows, which are data whatever stands above them."""
        return self.cells[-min(SAMPLE, len(self.cells) // 2 + 1) :]

    def place(self, row: int) -> str:
        return f"{self.where}{self.before_line}{self.lines[row]}"

    def rows(self, kept: Array | slice) -> "Table":
        return replace(self, cells=self.cells[kept], lines=self.lines[kept])

    def below(self, count: int) -> "Table":
        return self.rows(slice(count, None))

    def only(self, columns: Sequence[int]) -> "Table":
        kept = list(columns)
        header = tuple(self.header[k] for k in kept) if self.header else None
        return replace(self, cells=self.cells[:, kept], columns=self.columns[kept], header=header)

    def quoted(self, row: int) -> str:
        return shown(" ".join(filter(None, self.cells[row, :20])))

    def texts(self, column: int) -> list[str]:
        return [tidy(cell) for cell in self.cells[:, column]]

    def counts_rows(self, column: int) -> bool:
        return counts_up(self.cells[:SAMPLE, column].tolist())

    def holds_numbers(self, column: int) -> bool:
        """Whether most of the filled cells near the end of a column are numbers."""
        cells = self.tail[:, column]
        numbers = sum(map(is_number, cells))
        return numbers > 0 and 2 * numbers >= sum(bool(x) and not is_missing(x) for x in cells)

    def asked_columns(self, setting: str = "columns") -> list[int]:
        """The columns that a key of the scenario names: by header, or by number from 0."""
        names = [name.casefold() for name in self.header or ()]
        found = []
        for wanted in getattr(self.request, setting) or ():
            known: list[Any] = names if isinstance(wanted, str) else self.columns.tolist()
            key = wanted.casefold() if isinstance(wanted, str) else wanted
            if known.count(key) != 1:
                have = listed(map(shown, self.header or self.columns.tolist()))
                raise refusal(
                    f"{self.request.key}.{setting}: {self.where} has no one column "
                    f"{shown(wanted)}.",
                    f"{nearest(wanted, self.header or (), '')} Its columns are {have}.",
                )
            found.append(known.index(key))
        return found

    def numbers(self) -> Floats:
        """Every cell as a finite number."""
        mark = self.request.decimal or self._decimal_mark()
        values = None
        if mark == "." and not self._has("_"):  # NumPy is faster, but would take 1_0 for 10.
            with suppress(ValueError):
                values = self.cells.astype(np.float64)
        if values is None:
            spelled = (_value(cell, mark) for cell in self.cells.flat)
            values = np.fromiter(spelled, np.float64).reshape(self.cells.shape)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise self._not_a_number(row, column, mark)
        return values

    def _has(self, character: str) -> bool:
        return bool((np.strings.find(self.cells, character) >= 0).any())

    def _decimal_mark(self) -> str:
        """The mark that the numbers give away. 1,234 and 1.234 give away nothing."""
        if self.delimiter != ";" and not self._has(","):
            return "."
        unclear = None
        for (row, _), cell in np.ndenumerate(self.cells):
            if "," in cell or "." in cell:
                marks = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
                if len(marks) == 1:
                    return marks[0]
                if marks and unclear is None:
                    unclear = f"{self.place(row)}: {cell}"
        if unclear is None:
            return "."
        if self.delimiter == ";" and not self._has("."):
            return ","
        cure = f'Set {self.request.key}.decimal to "." or ",".'
        raise refusal(f"{unclear} may have a decimal or a thousands mark.", cure)

    def _not_a_number(self, row: int, column: int, mark: str) -> BadInput:
        cell, key = self.cells[row, column], self.request.key
        place = f"{self.place(row)}, column {self.columns[column] + 1}"
        if not cell:
            return refusal(f"{place} is empty.", "Give every row the same number of numbers.")
        cure = f"Correct it, or leave it out with {key}.columns, header or skip."
        if is_number(cell) and not _SPELLINGS[mark].fullmatch(cell):
            cure = f'The decimal mark here is "{mark}" ({key}.decimal). Use one mark throughout.'
        return refusal(f"{place}: {shown(cell)} is not a finite number.", cure)


def _value(cell: str, mark: str) -> float:
    return float(cell.translate(_TO_PYTHON[mark])) if _SPELLINGS[mark].fullmatch(cell) else np.nan


def table_of(
    request: Request, where: str, rows: Iterable[tuple[int, list[str]]], delimiter: str = ""
) -> Table:
    """Gather rows, each with its line number. A sheet has no `delimiter`."""
    cells, lines = _gather(where, rows, limits.LOG_CELLS if request.is_log else limits.CELLS)
    filled = cells != ""
    kept, columns = filled.any(axis=1), np.flatnonzero(filled.any(axis=0))
    if not kept.any():
        raise refusal(f"{where} has no data.")
    last_row = np.strings.lower(cells[np.flatnonzero(kept)[-1], columns[1:]])
    if len(last_row) > 1 and set(last_row) <= {"true", "false"}:  # A matrix of truth values.
        lower = np.strings.lower(cells)
        cells[lower == "true"], cells[lower == "false"] = "1", "0"
    return Table(
        request=request,
        where=where,
        before_line=", line " if delimiter else ", row ",
        cells=cells if filled.all() else cells[kept][:, columns],
        lines=lines[kept],
        columns=columns,
        delimiter=delimiter,
    )


def _gather(where: str, rows: Iterable[tuple[int, list[str]]], most: int) -> tuple[Array, Ints]:
    """Pad the rows to one width, a chunk at a time: an array is far smaller than Python's lists."""
    chunks: list[Array] = []
    lines, width, rows = [np.zeros(0, np.int64)], 0, iter(rows)
    while chunk := list(islice(rows, _CHUNK)):
        width = max(width, *(len(row) for _, row in chunk))
        count = (_CHUNK * len(chunks) + len(chunk)) * width
        limits.check(where, count, most, "cells or more", "Use an .npz or .mat file.")
        padded = [row + [""] * (width - len(row)) for _, row in chunk]
        chunks.append(np.strings.strip(np.array(padded, TEXT)))
        lines.append(np.array([line for line, _ in chunk]))
    numbers = np.concatenate(lines)
    cells = np.full((len(numbers), width), "", TEXT)
    for k, part in enumerate(chunks):
        cells[_CHUNK * k : _CHUNK * k + len(part), : part.shape[1]] = part
    return cells, numbers
