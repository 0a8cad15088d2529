"""Where each number lies in a row.

A *row* is a flat array with all that one agent holds or sends of some kind. Its state is the row
(ξ, S): the p numbers of ξ, then S row by row. Its message is that row, followed by the fields that
the protocol sends. Every function here takes one row, or many along leading axes.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from protocols.arrays import Array
from protocols.wording import nearest

Shapes: TypeAlias = Iterable[tuple[str, tuple[int, ...]]]


class Layout:
    """Named parts that follow each other in a row, from column `first` up to `width`."""

    def __init__(self, shapes: Shapes, first: int = 0) -> None:
        self.shapes = dict(shapes)
        self.columns: dict[str, slice] = {}
        self.width = first
        for name, shape in self.shapes.items():
            self.columns[name] = slice(self.width, self.width + math.prod(shape))
            self.width += math.prod(shape)

    def view(self, rows: Array, name: str) -> Array:
        """One part of the rows, in its own shape."""
        return rows[..., self.columns[name]].reshape(rows.shape[:-1] + self.shapes[name])

    def indices(self, names: Iterable[str]) -> list[int]:
        """The columns of these parts, one after the other."""
        return [k for name in names for k in range(self.width)[self.columns[name]]]


@cache
def state_layout(p: int) -> Layout:
    """The row (ξ, S) of an agent with p states. Its parts are "xi" and "S"."""
    return Layout([("xi", (p,)), ("S", (p, p))])


@cache
def measured_layout(p: int, q: int | None) -> Layout:
    """The row that the monitor measures: (ξ, S), and with plants "y", which is y − offset."""
    return Layout([*state_layout(p).shapes.items(), *([] if q is None else [("y", (q,))])])


def join(xi: Array, S: Array) -> Array:
    """The rows (ξ, S)."""
    return np.concatenate((xi, S.reshape(*xi.shape[:-1], -1)), -1)


def split(rows: Array, p: int) -> tuple[Array, Array]:
    """Views of ξ and S in rows that begin with them."""
    return rows[..., :p], rows[..., p : p + p * p].reshape(*rows.shape[:-1], p, p)


class FieldViews(Mapping[str, Any]):
    """The fields in some rows, by name. `declared_in` is the protocol's attribute that has them."""

    __slots__ = ("_declared_in", "_layout", "_rows")

    def __init__(self, layout: Layout, rows: Array, declared_in: str = "fields") -> None:
        self._layout, self._rows, self._declared_in = layout, rows, declared_in

    def __getitem__(self, name: str) -> Any:
        if name not in self._layout.shapes:
            raise KeyError(
                f"{name} is not in the protocol's `{self._declared_in}`. {nearest(name, self)}"
            )
        return self._layout.view(self._rows, name)[()]  # One number comes as a scalar.

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.shapes)

    def __len__(self) -> int:
        return len(self._layout.shapes)
