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
    sample = [line for _, line in islice(_lines(request, text, skip), SAMPLE)]
    delimiter = request.delimiter or (declared[1] if declared else None)
    delimiter = delimiter or _delimiter(request, text, sample)
    table = table_of(request, request.name, _rows(request, text, skip, delimiter), delimiter)
    above = text[:100_000].split("\n")[: table.lines[0] - 1]
    return replace(table, comments=tuple(x.strip() for x in above if x and _COMMENT.match(x)))


def _lines(request: Request, text: str, skip: int) -> Iterator[tuple[int, str]]:
    """The lines that hold data, with their numbers."""
    for number, match in enumerate(re.finditer(r"(?m)^.*", text), 1):
        line = match[0]
        if number <= skip or _COMMENT.match(line):
            continue
        if "#" in line or "%" in line:
            line = _REMARK.sub(r"\1", line)
        if "{" in line and len(line) < 2000 and not request.is_log:
            # NetworkX writes a link as: 0 1 {'weight': 2.5}
            line = _ATTRIBUTES.sub(lambda found: found[1] or "", line)
        yield number, line.removeprefix("~") if line[1:2].isspace() else line  # A TNTP header.


def _rows(
    request: Request, text: str, skip: int, delimiter: str
) -> Iterator[tuple[int, list[str]]]:
    for number, line in _lines(request, text, skip):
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


def _delimiter(request: Request, text: str, sample: list[str]) -> str:
    """The first of tab, semicolon, bar and comma that splits most lines; or else spaces."""
    sample = [line[:10_000] for line in sample]
    lines = [line for line in sample[len(sample) // 3 :] if line.strip(",;|\t ")]
    marks = "\t;|" if request.decimal == "," else "\t;|,"
    delimiter = next((mark for mark in marks if _splits_most(lines, mark)), " ")
    words = [line.rstrip("; ").split() for line in lines]
    if delimiter == "," and _has_decimal_commas(words):
        return " "
    if delimiter == "\t" and _is_block_of_numbers(words) and not _has_tab_columns(text, sample):
        return " "
    return delimiter


def _splits_most(lines: list[str], delimiter: str) -> bool:
    """Whether it splits half of the lines or more, or ends them all."""
    filled = [[cell for cell in _split(line, delimiter) if cell.strip()] for line in lines]
    ends_all = delimiter != ";" and all(line.rstrip(" ").endswith(delimiter) for line in lines)
    return 2 * sum(len(row) > 1 for row in filled) >= len(lines) or ends_all


def _has_decimal_commas(words: list[list[str]]) -> bool:
    """Whether spaces part the cells, and the commas are in numbers: `0 1 0,5`, not `0, 1, 5`."""
    with_commas = [word for row in words for word in row if "," in word]
    are_decimal = all(map(is_number, with_commas)) and any(x[-1] != "," for x in with_commas)
    return are_decimal and all(len(row) > 1 for row in words)


def _is_block_of_numbers(words: list[list[str]]) -> bool:
    is_even = len({len(row) for row in words}) == 1
    return is_even and all(is_number(word) for row in words for word in row)


def _has_tab_columns(text: str, sample: list[str]) -> bool:
    """Whether tabs alone part the cells, so that a name may hold a space and a cell be empty."""
    lines = [line for line in sample if line.strip()]
    rows = list(dropwhile(lambda line: "\t" not in line, lines))
    if len(rows) < len(lines) and any(map(is_number, rows[0].split())):
        return False  # The line above may be a header that is parted by spaces.
    first = rows[0].rstrip().split("\t")
    if not all(first) or _SPACED_NUMBERS.search(text):
        return False  # Tabs only align the columns, or are mixed with spaces.
    tabs = len(first) - 1
    return tabs >= 2 and all(row.rstrip().count("\t") <= tabs <= row.count("\t") for row in rows)
