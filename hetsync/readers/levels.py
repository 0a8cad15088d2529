"""The labels along the rows or columns of a table, whether it is a file or a DataFrame."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from hetsync.readers.table import is_number, is_word
from protocols.arrays import Array

AGENT = re.compile(r"(?i)(agent|node|bus)[ _]?(id|name|label|index|no\.?)?")
IDENTIFIER = re.compile(rf"{AGENT.pattern}|id|name|label")
ROW = re.compile(r"(?i)row|state")
COLUMN = re.compile(r"(?i)col|column|input")
_INDEX = re.compile(rf"{IDENTIFIER.pattern}|index|no\.?|unnamed: 0|[ _]?")
_DIGITS = re.compile(r"[0-9]{1,9}")


@dataclass(frozen=True, eq=False)
class Level:
    """One label for each row, or each column: a column of names, a header, or a pandas index."""

    texts: Sequence[str]
    name: str = ""
    is_remark: bool = False
    """Whether it may be a mere remark, which neither has to name agents nor orders anything."""
    is_range_index: bool = False

    @cached_property
    def distinct(self) -> list[str]:
        return list(dict.fromkeys(self.texts))

    @property
    def is_cyclic(self) -> bool:
        """Whether it goes through its labels in one order, once or more often."""
        return list(self.texts) == self.distinct * (len(self.texts) // len(self.distinct))

    @cached_property
    def counts_from(self) -> int | None:
        """0 or 1 if it only counts from there, perhaps starting over, as pandas and R do."""
        for start in (0, 1):
            if all(text == str(k) for k, text in enumerate(self.distinct, start)):
                return start if self.is_cyclic else None
        return None

    @cached_property
    def numbers(self) -> list[tuple[int, ...]] | None:
        """The numbers in labels that differ in nothing else, such as x2, x1 or S_0_1, S_1_0."""
        patterns = {_DIGITS.sub("0", text).rstrip(".,;:*") for text in self.distinct}
        if len(patterns) > 1 or not _DIGITS.search(self.texts[0]):
            return None
        return [tuple(map(int, _DIGITS.findall(text))) for text in self.texts]


def label_columns(header: Sequence[str] | None, cells: Array) -> list[int]:
    """The columns that hold no data: those headed "agent" or the like, and those of words."""
    return [
        k
        for k, column in enumerate(cells[:50].T)
        if (header and _INDEX.fullmatch(header[k]))
        or (any(map(is_word, column)) and not any(map(is_number, column)))
    ]


def position_columns(header: Sequence[str], levels: Sequence[Level]) -> list[int]:
    """The columns headed "row" or the like in a long table, where each agent has several rows."""
    if all(level.is_remark or len(level.distinct) == len(level.texts) for level in levels):
        return []
    return [
        k for k, name in enumerate(header[:-1]) if ROW.fullmatch(name) or COLUMN.fullmatch(name)
    ]
