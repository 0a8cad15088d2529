"""Text tables: cells between commas, semicolons, tabs, bars or spaces."""

import csv
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import dropwhile, islice

from hetsync.readers.messages import refusal
from hetsync.readers.request import Request
from hetsync.readers.table import SAMPLE, Table, is_number, table_of

# A spreadsheet's #N/A or #REF! starts no comment.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|$)")
_REMARK = re.compile(r"^([-+\d.,;eE\s]*\d[,;]?)\s+[#%](?!N/A|[A-Z/0]+[!?]).+")
_DECLARATION = re.compile(r'"?sep=(.)"?\s*', re.IGNORECASE)
_SPACED_NUMBERS = re.compile(r"(?m)^(?![#%]).*?\d +[-+.\d]")
_ATTRIBUTES = re.compile(r"\{(?:.*?'weight': (?:np\.\w+\()?([^,})]+))?.*\}\s*$")


def read_delimited(request: Request) -> Table:
    return table_of_text(request, request.text())


def table_of_text(request: Request, text: str) -> Table:
    declared = _DECLARATION.fullmatch(text[:20].partition("\n")[0])
    skip = max(request.skip, 1 if declared else 0)
    sample = [line for _, line in islice(_lines(text, skip), SAMPLE)]
    delimiter = request.delimiter or (declared[1] if declared else _delimiter(request, sample))
    if delimiter == " " and not request.delimiter and _has_tab_columns(text, sample):
        delimiter = "\t"
    table = table_of(request, request.name, _rows(request, text, skip, delimiter), delimiter)
    above = text[:100_000].split("\n")[: table.lines[0] - 1]
    return replace(table, comments=tuple(x.strip() for x in above if x and _COMMENT.match(x)))


def _lines(text: str, skip: int) -> Iterator[tuple[int, str]]:
    """The lines that hold data, with their numbers."""
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        line = match[0]
        if number <= skip or _COMMENT.match(line):
            continue
        if "#" in line or "%" in line:
            line = _REMARK.sub(r"\1", line)
        if "{" in line and len(line) < 2000:  # NetworkX writes: 0 1 {'weight': 2.5}
            line = _ATTRIBUTES.sub(lambda found: found[1] or "", line)
        yield number, line.removeprefix("~") if line[1:2].isspace() else line  # A TNTP header.


def _rows(
    request: Request, text: str, skip: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    for number, line in _lines(text, skip):
        try:
            yield number, _split(line, delimiter, strict=True)
        except csv.Error as error:
            cure = "Close the quotes on the same line: a cell cannot hold a line break."
            raise refusal(f"{request.name}, line {number}: {error}.", cure) from error


def _split(line: str, delimiter: str, *, strict: bool = False) -> list[str]:
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    line = line.rstrip("; ")  # As MATLAB ends a row.
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if strict and line.count('"') % 2:
        raise csv.Error("a quote is not closed")
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def _delimiter(request: Request, sample: list[str]) -> str:
    """The first of tab, semicolon, bar and comma that splits most lines; or else spaces."""
    lines = [line[:10_000] for line in sample[len(sample) // 3 :] if line.strip(",;|\t ")]
    for delimiter in "\t;|" if request.decimal == "," else "\t;|,":
        rows = [[cell for cell in _split(line, delimiter) if cell.strip()] for line in lines]
        splits = sum(len(row) > 1 for row in rows)
        ends = delimiter != ";" and all(line.rstrip(" ").endswith(delimiter) for line in lines)
        if 2 * splits >= len(rows) or ends:
            return " " if _is_spaced(lines, delimiter) else delimiter
    return " "


def _has_tab_columns(text: str, sample: list[str]) -> bool:
    """Whether tabs alone part the cells, so that a name may hold a space and a cell be empty."""
    lines = [line[:10_000] for line in sample if line.strip()]
    rows = list(dropwhile(lambda line: "\t" not in line, lines))
    if not rows:
        return False
    if len(rows) < len(lines) and any(map(is_number, rows[0].split())):
        return False  # The line above may be a header that is parted by spaces.
    first = rows[0].rstrip().split("\t")
    if not all(first) or _SPACED_NUMBERS.search(text):
        return False  # Tabs only align the columns, or are mixed with spaces.
    tabs = len(first) - 1
    return tabs >= 2 and all(row.rstrip().count("\t") <= tabs <= row.count("\t") for row in rows)


def _is_spaced(lines: list[str], delimiter: str) -> bool:
    """Whether spaces part the cells after all: `0 1 0,5`, or spaces mixed with tabs."""
    rows = [line.rstrip("; ").split() for line in lines]
    if delimiter == ",":
        with_commas = [word for row in rows for word in row if "," in word]
        are_decimal = all(map(is_number, with_commas)) and any(x[-1] != "," for x in with_commas)
        return all(len(row) > 1 for row in rows) and (are_decimal or not with_commas)
    is_even = len({len(row) for row in rows}) == 1
    return delimiter == "\t" and is_even and all(is_number(word) for row in rows for word in row)
