"""The forms in which a scenario may give an array, in [agents], [plants] and [design] alike."""

import math
from enum import Enum, auto
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.contents import NumberArray
from hetsync.readers.frames import is_pandas
from hetsync.readers.levels import Level
from hetsync.readers.messages import shown, sized
from hetsync.scenario.entry import Entry, Numbered, stacked
from hetsync.scenario.labels import Labels
from hetsync.scenario.matching import Evidence, Sheet, agents_of, checked_match, is_file, mismatch
from hetsync.scenario.sources import Sources
from hetsync.scenario.stacks import read_single
from protocols.arrays import Floats
from protocols.wording import listed

DRAW_KEYS = ("mean", "spread", "seed")


class Form(Enum):
    WRITTEN = auto()  # Numbers, in lists or in an array.
    BY_LABEL = auto()  # A table with the agents for keys.
    SHEET = auto()  # A file, a DataFrame or a Series, which have several layouts.
    DRAWN = auto()  # A table of `DRAW_KEYS`, or nothing.


def form_of(entry: Entry, labels: Labels) -> Form:
    if is_pandas(entry.value):
        return Form.SHEET
    if not isinstance(entry.value, dict):
        return Form.WRITTEN if entry.given else Form.DRAWN
    names = list(entry.value)
    has_own_key = any(key in entry.value for key in ("file", *DRAW_KEYS))
    if names and (not has_own_key or agents_of(names, labels) is not None):
        return Form.BY_LABEL
    return Form.SHEET if is_file(entry) else Form.DRAWN


def is_series(value: Any) -> bool:
    return is_pandas(value) and value.ndim == 1


def with_items_labelled(entry: Entry, labels: Labels, sources: Sources) -> Entry:
    """A Series of arrays, or a list of Series, under the rule for the rows of a DataFrame.

    If the items' names are the agents' labels, the result is a table by label. Otherwise it is
    `entry`, with a notice if its order is in doubt.
    """
    items = entry.value
    if not (isinstance(items, list) and len(items) == len(labels)):
        return entry
    are_series = not isinstance(items, Numbered) and all(map(is_series, items))
    if are_series and len({item.name for item in items} - {None}) == len(items):
        names = [str(item.name) for item in items]
    elif (are_series or isinstance(items, Numbered)) and labels.numeric_order() is not None:
        names = [str(k) for k in range(len(items))]
    else:
        return entry
    rows = NumberArray(entry.key, np.empty(0), ([Level(names, is_range_index=True)], []))
    if checked_match(Sheet(entry, rows, labels, sources), 0).evidence <= Evidence.DEFAULT:
        return entry
    return Entry(dict(zip(names, items, strict=True)), entry.key)


def matrix(entry: Entry, sources: Sources) -> Floats:
    """One matrix or vector: written out, in a file, or a DataFrame or Series."""
    if isinstance(entry.value, dict) or is_pandas(entry.value):
        values = read_single(entry, sources)
        return values.ravel() if is_series(entry.value) else values
    if isinstance(entry.value, str):
        raise entry.must_be("numbers", f'For a file, write {entry.key} = {{ file = "..." }}.')
    if sparse.issparse(entry.value):
        limits.check(entry.key, math.prod(entry.value.shape), limits.NUMBERS, "numbers")
        return Entry(entry.value.toarray(), entry.key).array()
    if isinstance(entry.value, list) and any(map(is_pandas, entry.value)):
        return stack_of(entry.items("a list"), sources)
    return sources.while_unchanged(entry, entry.array)


def square(entry: Entry, values: Floats, p: int) -> Floats:
    """`values` as a p×p matrix."""
    if values.shape != (p, p) and not values.size == p == 1:
        raise entry.error(f"must be {p}×{p}, but is {sized(values.shape)}")
    return values.reshape(p, p)


def rows_of(entry: Entry, count: int | None, p: int, sources: Sources) -> Floats:
    """A matrix of p columns, and of `count` rows unless that is None. A vector is one row."""
    values = matrix(entry, sources)
    is_vector = values.ndim < 2 or (is_file(entry) and values.shape == (p, 1))
    rows = values.reshape((1, -1) if p > 1 else (-1, 1)) if is_vector else values
    if rows.shape != (count or len(rows), p):
        wanted = f"{count or 'q'}×{p}, since S is {p}×{p}"
        if count:
            wanted += f" and B is {p}×{count}"
        raise entry.error(f"must be {wanted}, but is {sized(values.shape)}")
    limits.check(entry.key, len(rows), limits.ORDER, "rows")
    return np.ascontiguousarray(rows)


def stack_of(items: list[Entry], sources: Sources) -> Floats:
    return stacked(items, [matrix(item, sources) for item in items])


def labelled_items(
    entry: Entry, labels: Labels, sources: Sources, other_keys: tuple[str, ...] = ()
) -> list[Entry]:
    """Each agent's value. A table that names no agent has more likely misspelled another key."""
    names = list(entry.value)
    if all(labels.find(name) is None for name in names):
        entry.allow(("file", *other_keys, "an agent's label"))
    agents = agents_of(names, labels) if len(names) == len(labels) else None
    if agents is None:
        cure = f"Give one for each of {listed(map(shown, labels), most=6)}"
        raise entry.error(f"is given by label, but {mismatch(names, labels)}", cure)
    sources.matched.add(entry.key)
    return [entry[names[k]] for k in np.argsort(agents)]


def read_spread(entry: Entry) -> float:
    return entry.number("a number from 0 to 1e100", lambda x: 0 <= x <= 1e100)


def drawn_states(entry: Entry, shape: tuple[int, int], sources: Sources) -> Floats:
    entry.allow((*DRAW_KEYS, "file"))
    mean = matrix(entry["mean"], sources) if entry["mean"].given else np.zeros(())
    if mean.shape not in ((), shape[1:]):
        raise entry["mean"].error(f"must be {sized(shape[1:])}, but is {sized(mean.shape)}")
    spread = read_spread(entry["spread"]) if entry["spread"].given else 1.0
    return mean + spread * sources.random(entry).standard_normal(shape)
