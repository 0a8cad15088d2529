"""Where inputs come from besides the document: files, and seeded random streams."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from hetsync.readers.request import Request
from hetsync.scenario.entry import Entry, Schema

Made = TypeVar("Made")

_STREAMS = ("graph", "agents.S", "agents.xi", "plants.x")


def read_column(entry: Entry) -> str | int:
    """A column's name, or its number from 0."""
    return entry.text() if isinstance(entry.value, str) else entry.integer()


def _columns(entry: Entry) -> tuple[str | int, ...]:
    return tuple(map(read_column, entry.items("a list of column names, or of numbers from 0")))


_FILE_KEYS: Schema = {
    "variable": Entry.text,
    "sheet": Entry.text,
    "columns": _columns,
    "header": Entry.flag,
    "skip": Entry.integer,
    "delimiter": lambda entry: entry.choice((",", ";", "\t", " ", "|")),
    "decimal": lambda entry: entry.choice((".", ",")),
    "encoding": Entry.text,
}
ARRAY_KEYS: Schema = {
    **_FILE_KEYS,
    "label_column": lambda entry: () if entry.value is False else (read_column(entry),),
}
GRAPH_KEYS: Schema = {
    "layout": lambda entry: entry.choice(("edges", "adjacency", "laplacian")),
    **_FILE_KEYS,
    "weight_attribute": Entry.text,
    "label_attribute": Entry.text,
}


@dataclass(frozen=True)
class Sources:
    """What was read or drawn is kept in `made`; a changed scenario gets it as `earlier`."""

    folder: Path
    seed: int
    earlier: dict[Hashable, Any]
    made: dict[Hashable, Any] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    readings: dict[str, str] = field(default_factory=dict)
    """For each key that names a file, how the file was read."""
    matched: set[str] = field(default_factory=set)
    """The keys whose values went to the agents by label."""
    state_orders: dict[frozenset[str], tuple[str, ...]] = field(default_factory=dict)
    """For each set of names of states, the order in which it first came."""

    def once(self, recipe: Hashable, make: Callable[[], Made]) -> Made:
        """The result of `make`, which must depend on nothing but `recipe`."""
        result: Made = self.earlier[recipe] if recipe in self.earlier else make()
        self.made[recipe] = result
        return result

    def while_unchanged(self, entry: Entry, make: Callable[[], Made], *recipe: Hashable) -> Made:
        """Like `once`, for a result that also depends on the value of `entry`.

        A changed document shares all its other values with the old one, so `is` can compare them.
        """
        value, result = self.earlier.get((entry.key, *recipe), (None, None))
        made: Made = result if entry.given and value is entry.value else make()
        self.made[entry.key, *recipe] = entry.value, made
        return made

    def request(self, table: Entry, schema: Schema) -> Request:
        name = table["file"].text()
        path = self.folder / name
        if name.startswith(("~/", "~\\")):
            path = Path.home() / name[2:].replace("\\", "/")
        elif "\\" in name:
            path = self.folder / name.replace("\\", "/")
        keys = table.read(schema)
        given = tuple(name for name, value in keys.items() if (name, value) != ("skip", 0))
        return Request(path=path, key=table.key, given=given, **keys)

    def seed_of(self, table: Entry) -> int:
        return table["seed"].integer() if table["seed"].given else self.seed

    def random(self, table: Entry) -> np.random.Generator:
        """The stream of one generator, which no other generator's draws can shift."""
        stream = _STREAMS.index(table.key)
        return np.random.default_rng(
            np.random.SeedSequence(self.seed_of(table), spawn_key=[stream])
        )
