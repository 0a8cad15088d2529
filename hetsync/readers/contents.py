"""What a file or an object holds, as it is stated there: repeats and self-loops included."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeVar

import numpy as np
from scipy import sparse

from hetsync.readers.levels import Level
from protocols.arrays import Floats, Ints, Mask

Item = TypeVar("Item", bound=Hashable)


@dataclass(frozen=True, kw_only=True, eq=False)
class EdgeList:
    """Link k goes from agent ``first[k]`` to ``second[k]``. `form` says how it was read."""

    where: str
    form: str = "edge list"
    agents: int
    first: Ints
    second: Ints
    weights: Floats
    labels: Sequence[str] | Ints | None = None
    one_way: Mask | None = None
    """For each link, whether the source declares it directed. None if the source does not say."""
    needs_reverse: bool = False
    """Whether a one-way link is refused in an undirected graph, or only mentioned."""
    other_columns: str = ""
    """Advice for a refusal, if the columns of the ends and the weights were only assumed."""
    lines: Ints | None = None
    before_line: str = ", line "
    notices: tuple[str, ...] = ()

    def place(self, link: int) -> str:
        """Where a link stands, such as "net.csv, line 4"."""
        line = "" if self.lines is None else f"{self.before_line}{self.lines[link]}"
        return self.where + line

    def subset(self, kept: Mask | Ints) -> "EdgeList":
        arrays = {k: getattr(self, k) for k in ("first", "second", "weights", "one_way", "lines")}
        return replace(self, **{k: array[kept] for k, array in arrays.items() if array is not None})

    def reversed(self) -> "EdgeList":
        return replace(self, first=self.second, second=self.first)


@dataclass(frozen=True, kw_only=True, eq=False)
class GraphMatrix:
    """An adjacency or Laplacian matrix, dense or sparse."""

    where: str
    values: Any
    layout: Literal["adjacency", "laplacian"]
    labels: Sequence[str] | None = None
    keeps_order: bool = False
    """Whether agents stay in this order, even if their labels are whole numbers."""
    notices: tuple[str, ...] = ()

    @property
    def form(self) -> str:
        name = "Laplacian" if self.layout == "laplacian" else "adjacency matrix"
        return f"{name} with names" if self.labels else name


Graph = EdgeList | GraphMatrix


@dataclass(frozen=True, eq=False)
class NumberArray:
    """The numbers of S, B, ξ or P."""

    where: str
    values: Floats
    levels: tuple[Sequence[Level], Sequence[Level]] = ((), ())
    """The labels of its rows, and those of its columns."""
    is_cell_array: bool = False
    """Whether the first axis runs over the cells of a MATLAB cell array."""
    notices: tuple[str, ...] = ()
    may_have_labels: bool = False
    """Whether it comes from a table or a DataFrame, and not from a plain array."""


def layout_of(matrix: Any, asked: str | None = None) -> Literal["adjacency", "laplacian"]:
    """The layout asked for; or else a Laplacian if it has negative entries and a diagonal."""
    if not asked and matrix.ndim == 2:
        values = matrix.tocoo().data if sparse.issparse(matrix) else matrix
        asked = "laplacian" if (values < 0).any() and matrix.diagonal().any() else "adjacency"
    return "laplacian" if asked == "laplacian" else "adjacency"


def numbered(items: Iterable[Item]) -> tuple[list[Item], Ints]:
    """The distinct items in order of appearance, and the position of each item among them."""
    found: dict[Item, int] = {}
    positions = np.fromiter((found.setdefault(item, len(found)) for item in items), np.int32)
    return list(found), positions
