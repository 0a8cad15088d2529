"""A value of the document together with its dotted key, so that every check can name its place."""

import math
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from hetsync.readers.messages import refusal, shown, sized
from protocols.arrays import Floats
from protocols.errors import BadInput
from protocols.wording import listed, nearest

Word = TypeVar("Word", bound=str)
Schema: TypeAlias = Mapping[str, Callable[["Entry"], Any]]
"""For each key of a table, the check that gives its value."""

LARGEST = 2**63 - 1

_HOMES = {
    **dict.fromkeys(("weights", "directed"), "graph"),
    **dict.fromkeys(("on_missing", "max_age"), "protocol"),
    **dict.fromkeys(("S", "B", "xi", "dt"), "agents"),
    **dict.fromkeys(("A", "x", "offset", "model"), "plants"),
    **dict.fromkeys(("method", "rounds", "target_rate", "eta", "G", "tolerate"), "design"),
    **dict.fromkeys(("ticks", "seed", "tolerance", "precision", "engine"), "run"),
}


class Numbered(list[Any]):
    """The items of a Series with the index 0, 1, ..., which may count them or name the agents."""


@dataclass(frozen=True, slots=True)
class Entry:
    """A key that is left out, or null, has the value None."""

    value: Any
    key: str = ""

    @property
    def given(self) -> bool:
        return self.value is not None

    def __getitem__(self, name: str) -> "Entry":
        return Entry(self._values().get(name), f"{self.key}.{name}" if self.key else name)

    def _values(self) -> dict[str, Any]:
        if self.value is not None and not isinstance(self.value, dict):
            raise self.must_be("a table of keys")
        return self.value or {}

    def error(self, problem: str, cure: str = "") -> BadInput:
        return refusal(f"{self.key or 'the scenario'} {problem}.", cure)

    def must_be(self, wanted: str, cure: str = "") -> BadInput:
        if not self.given:
            return self.error(f"is missing: it must be {wanted}", cure)
        return self.error(f"must be {wanted}, not {shown(self.value)}", cure)

    def allow(self, keys: Collection[str], owner: str = "") -> None:
        """Refuse anything but a table with some of `keys`."""
        if self.given and not isinstance(self.value, dict):
            raise self.must_be(f"a table with the keys {listed(keys)}")
        for name in self.value or ():
            if name not in keys:
                hint = nearest(name, keys, "")
                if name in _HOMES and not self.key.startswith(("faults", "plants.", "design.")):
                    hint = f"It belongs in [{_HOMES[name]}]."
                known = f"The keys of {owner or self.key or 'a scenario'} are {listed(keys)}."
                raise refusal(f"unknown key {shown(self[str(name)].key)}.", f"{hint} {known}")

    def read(self, schema: Schema) -> dict[str, Any]:
        """The checked values of those keys of `schema` that are given."""
        values = self._values()
        return {name: schema[name](self[name]) for name in schema if values.get(name) is not None}

    def table(self, schema: Schema) -> dict[str, Any]:
        """Like `read`, for a table that may have no other keys."""
        self.allow(schema)
        return self.read(schema)

    def items(self, wanted: str, least: int = 1) -> list["Entry"]:
        values = self.value.tolist() if isinstance(self.value, np.ndarray) else self.value
        if not isinstance(values, list) or len(values) < least:
            raise self.must_be(wanted)
        return [Entry(value, f"{self.key}.{k}") for k, value in enumerate(values)]

    def text(self) -> str:
        if not isinstance(self.value, str) or not self.value.strip() or "\0" in self.value:
            raise self.must_be("text, in quotes")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.must_be("true or false")
        return self.value

    def choice(self, words: Collection[Word]) -> Word:
        for word in words:
            if isinstance(self.value, str) and self.value == word:
                return word
        hint = nearest(self.value, words, "") if self.given else ""
        raise self.must_be(listed(map(shown, words), "or"), hint)

    def integer(self, low: int = 0, high: int = LARGEST) -> int:
        """A whole number, which may be spelled 1e6."""
        value = self.value
        if isinstance(value, float) and value.is_integer() and abs(value) <= 2**53:
            value = int(value)
        if type(value) is not int or not low <= value <= high:
            open_ended = high == LARGEST and not (type(value) is int and value > high)
            span = f"of {low:,} or more" if open_ended else f"from {low:,} to {high:,}"
            raise self.must_be(f"a whole number {span}", self._spelling())
        return value

    def word_or_integer(self, words: Collection[str], low: int, high: int) -> str | int:
        try:
            return self.choice(words) if isinstance(self.value, str) else self.integer(low, high)
        except BadInput:
            wanted = listed([*map(shown, words), f"a whole number from {low:,} to {high:,}"], "or")
            hint = self._spelling() or nearest(self.value, words, "")
            raise self.must_be(wanted, hint) from None

    def number(
        self, wanted: str = "a finite number", fits: Callable[[float], bool] = math.isfinite
    ) -> float:
        is_finite = type(self.value) in (int, float) and abs(self.value) <= sys.float_info.max
        if not (is_finite and fits(self.value)):
            raise self.must_be(wanted, self._spelling())
        return float(self.value)

    def positive(self) -> float:
        return self.number("a number above 0", lambda x: x > 0)

    def not_negative(self) -> float:
        return self.number("a number of 0 or more", lambda x: x >= 0)

    def probability(self) -> float:
        return self.number("a number from 0 to 1", lambda x: 0 <= x <= 1)

    def array(self) -> Floats:
        """Finite numbers, in lists of equal length to any depth."""
        if isinstance(self.value, np.ndarray) and self.value.dtype.kind in "iuf":
            if not self.value.size:
                raise self.error("is empty")
            array = np.asarray(self.value, np.float64)
            if not np.isfinite(array).all():
                index = np.argwhere(~np.isfinite(array))[0]
                wrong = Entry(array[*index].item(), ".".join([self.key, *map(str, index)]))
                raise wrong.must_be("a finite number")
            return array
        if not isinstance(self.value, list | np.ndarray):
            return np.array(self.number())
        items = self.items("a list of numbers")
        return stacked(items, [item.array() for item in items])

    def _spelling(self) -> str:
        """The cure for a number that was written as text."""
        try:
            float(self.value.replace(",", ".").replace("−", "-").rstrip("%"))
        except (AttributeError, TypeError, ValueError):
            return ""
        return "This is text. Write a number without quotes, with a decimal point, such as 0.5."


def stacked(items: list[Entry], parts: list[Floats]) -> Floats:
    """The arrays of `items` along a new first axis."""
    for item, part in zip(items, parts, strict=True):
        if part.shape != parts[0].shape:
            first = f"{items[0].key} is {sized(parts[0].shape)}"
            raise item.error(f"is {sized(part.shape)}, but {first}", "Give them one size.")
    return np.array(parts)
