"""A graph as its source states it, before repeats, loops and directions are dealt with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from protocols.arrays import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Links:
    """Link k joins agents ``first[k]`` and ``second[k]``; it stands at ``{where}{unit}{at[k]}``."""

    where: str
    agents: int
    first: Ints
    second: Ints
    weights: Floats
    labels: Sequence[str] | Ints | None = None
    directed: bool | None = None
    """What the source says of its links, if it says anything."""
    unit: str = ""
    at: Ints | None = None
    notices: tuple[str, ...] = ()

    def place(self, link: int) -> str:
        return self.where if self.at is None else f"{self.where}{self.unit}{self.at[link]}"


@dataclass(frozen=True, kw_only=True, eq=False)
class Matrix:
    """An adjacency or Laplacian matrix, dense or sparse. Without `layout`, its signs tell which."""

    where: str
    values: Any
    layout: Literal["adjacency", "laplacian"] | None = None
    labels: Sequence[str] | None = None
    notices: tuple[str, ...] = ()


def number_ends(ends: Iterable[str]) -> tuple[list[str], Ints]:
    """The labels in order of appearance, and the E×2 positions of `ends`, taken pair by pair."""
    positions: dict[str, int] = {}
    numbers = np.fromiter((positions.setdefault(end, len(positions)) for end in ends), np.int64)
    return list(positions), numbers.reshape(-1, 2)
