"""The names of the agents.

An agent is named by its label. Its position, from 0, names it too, unless some label is itself a
whole number: then numbers are labels and nothing else. So no name ever has two meanings.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import SupportsIndex, overload

import numpy as np

from hetsync.readers import limits
from hetsync.readers.messages import refusal, shown
from hetsync.readers.text import tidy
from hetsync.scenario.entry import Entry
from protocols.arrays import Ints
from protocols.wording import listed, nearest

_WHOLE = re.compile(r"[-+]?[0-9]+")
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


class Labels(Sequence[str]):
    """One text for each agent. Numbers are kept as numbers until they are asked for."""

    def __init__(self, names: range | Ints | tuple[str, ...]) -> None:
        self.names = names

    @classmethod
    def of(cls, names: Sequence[str] | Ints, where: str) -> "Labels":
        """Labels from a source, which must be printable and all different."""
        if isinstance(names, np.ndarray):
            is_count = np.array_equal(names, np.arange(len(names)))
            if is_count or (np.diff(np.sort(names)) > 0).all():
                return cls(range(len(names)) if is_count else names)
        texts = tuple(tidy(str(name)) for name in names)
        for text, count in Counter(texts).items():
            if count > 1:
                problem = f"{where}: {count} agents have the label {shown(text)}."
                raise refusal(problem, "Give each agent a label of its own.")
            if not 0 < len(text) <= limits.LABEL or _UNPRINTABLE.search(text):
                cure = f"A label is 1 to {limits.LABEL} printable characters."
                raise refusal(f"{where}: {shown(text)} cannot be a label.", cure)
        if all(text == str(k) for k, text in enumerate(texts)):
            return cls(range(len(texts)))
        return cls(texts)

    def __len__(self) -> int:
        return len(self.names)

    @overload
    def __getitem__(self, index: SupportsIndex) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: SupportsIndex | slice) -> str | list[str]:
        if isinstance(index, slice):
            return [str(name) for name in self.names[index]]
        return str(self.names[index.__index__()])

    def __iter__(self) -> Iterator[str]:
        return map(str, self.names)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Sequence):
            return NotImplemented
        return len(self) == len(other) and all(a == b for a, b in zip(self, other, strict=True))

    def __repr__(self) -> str:
        return f"Labels({listed(map(shown, self), most=8)})"

    @property
    def are_positions(self) -> bool:
        """Whether the labels are just 0 to N − 1."""
        return isinstance(self.names, range)

    def numeric_order(self) -> Ints | None:
        """The order that sorts the labels, if all are whole numbers and they are not yet sorted."""
        if isinstance(self.names, range):
            return None
        if isinstance(self.names, np.ndarray):
            order = np.argsort(self.names)
        elif all(map(_WHOLE.fullmatch, self.names)):
            order = np.array(sorted(range(len(self)), key=lambda k: int(self[k])), np.int64)
        else:
            return None
        return None if (np.diff(order) > 0).all() else order

    def look_alikes(self) -> tuple[str, str] | None:
        """Two labels that differ only in case, width or a final point: most often a slip."""
        seen: dict[str, str] = {}
        for label in self.names if isinstance(self.names, tuple) else ():
            folded = unicodedata.normalize("NFKC", label).casefold().rstrip(".")
            if seen.setdefault(folded, label) != label:
                return seen[folded], label
        return None

    def find(self, label: str) -> int | None:
        """The position of the agent with this label."""
        whole = label.removesuffix(".0")  # pandas often turns whole numbers into floats.
        if self.are_positions:
            return self._position(whole)
        return self._positions.get(tidy(label), self._positions.get(whole))

    def agent(self, entry: Entry) -> int:
        """The position of the agent that `entry` names."""
        name = label_of(entry)
        found = self.find(name)
        if found is None and not self.are_positions and not self._has_numbers:
            found = self._position(name)
        if found is None:
            raise entry.error(f"names no agent: there is no {shown(entry.value)}", self._help(name))
        return found

    def _position(self, name: str) -> int | None:
        fits = len(name) < 20 and _WHOLE.fullmatch(name) and 0 <= int(name) < len(self)
        return int(name) if fits else None

    def _help(self, name: str) -> str:
        if self.are_positions:
            return f"Agents count from 0 to {len(self) - 1}."
        some = listed(map(shown, self), most=6)
        if self._has_numbers:
            return f"This graph numbers its agents itself, so use its labels: {some}"
        return f"{nearest(name, self, '')} Use 0 to {len(self) - 1}, or a label: {some}"

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {label: k for k, label in enumerate(self)}

    @cached_property
    def _has_numbers(self) -> bool:
        return any(map(_WHOLE.fullmatch, self))


def label_of(entry: Entry) -> str:
    """The text of an entry that is a label or a whole number."""
    if isinstance(entry.value, str):
        return tidy(entry.value)
    if type(entry.value) is int or (type(entry.value) is float and entry.value.is_integer()):
        return str(int(entry.value))
    raise entry.must_be("an agent: a whole number, or a label in quotes")
