"""Graphs by `kind`. Each generator gives its links as two arrays of agents."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.random import Generator

from hetsync.readers import limits
from hetsync.scenario.entry import Entry
from hetsync.scenario.labels import Labels
from hetsync.scenario.network import Network, adjacency_of, check_size, components, pair_numbers
from protocols.arrays import Ints, Mask

Ends: TypeAlias = tuple[Ints, Ints]


@dataclass(frozen=True)
class Kind:
    draw: Callable[[Entry, int, Generator], Ends]
    keys: tuple[str, ...] = ()
    can_be_directed: bool = False
    """Whether its links, taken from the first array to the second, have a spanning tree."""

    @property
    def is_random(self) -> bool:
        return "seed" in self.keys


def generate(table: Entry, kind: Kind, random: Generator, directed: bool) -> Network:
    """Draw the graph of a [graph] table. A random one is drawn again until it is connected."""
    is_lattice = "rows" in kind.keys
    n = math.prod(_sides(table)) if is_lattice else table["n"].integer(2, limits.AGENTS)
    _check_size(table, n, 2 * (n - 1) if is_lattice else n - 1)
    draws = work = 0
    while draws < 200 and work < 10_000_000:
        first, second = kind.draw(table, n, random)
        adjacency = adjacency_of(n, first, second, np.ones(len(first)), directed=directed)
        adjacency.sort_indices()
        adjacency.data[:] = 1  # A pair that was drawn twice is one link.
        if not kind.is_random or components(adjacency).max() == 0:
            return Network(adjacency, Labels(range(n)), directed)
        draws, work = draws + 1, work + n + len(first)
    enough = math.log(n) + 3
    raise table.error(
        f"is not connected in any of {draws} draws of {table['kind'].value}",
        f"Give it more links: a degree of about {enough:.0f} will do, "
        f"which for erdos_renyi is a probability of {min(1, enough / n):.2g}.",
    )


def _check_size(table: Entry, n: int, links: float) -> None:
    check_size(table.key, n, round(links), "Lower graph.n, or the degree.")


def _even_degree(table: Entry, n: int, default: int) -> int:
    entry = table["degree"]
    most = max(2, n - 1)
    degree = entry.integer(2, most) if entry.given else min(default, most - most % 2)
    if degree % 2:
        raise entry.must_be(f"even for {table['kind'].value}")
    _check_size(table, n, n * degree / 2)
    return degree


def _circle(n: int, degree: int) -> Ends:
    """Each agent linked to the degree/2 that follow it."""
    first = np.tile(np.arange(n), degree // 2)
    return first, (first + np.repeat(np.arange(1, degree // 2 + 1), n)) % n


def _ring(table: Entry, n: int, random: Generator) -> Ends:
    return _circle(n, _even_degree(table, n, 2))


def _path(table: Entry, n: int, random: Generator) -> Ends:
    return np.arange(n - 1), np.arange(1, n)


def _star(table: Entry, n: int, random: Generator) -> Ends:
    return np.zeros(n - 1, np.int64), np.arange(1, n)


def _complete(table: Entry, n: int, random: Generator) -> Ends:
    _check_size(table, n, n * (n - 1) // 2)
    first, second = np.triu_indices(n, 1)
    return first, second


def _sides(table: Entry) -> tuple[int, int]:
    """Rows and columns: as given, or the squarest that make n."""
    if table["rows"].given or table["cols"].given:
        rows, cols = (table[side].integer(1, limits.AGENTS) for side in ("rows", "cols"))
        Entry(rows * cols, "graph.rows × graph.cols").integer(2, limits.AGENTS)
        if table["n"].given and table["n"].integer() != rows * cols:
            raise table["n"].must_be(f"rows × cols = {rows * cols}", "Or leave it out.")
        return rows, cols
    n = table["n"].integer(2, limits.AGENTS)
    rows = next(k for k in range(math.isqrt(n), 0, -1) if n % k == 0)
    if rows == 1 and n > 3:
        raise table["n"].error(f"is {n}, a prime", "Choose another, or give graph.rows and cols.")
    return rows, n // rows


def _grid(table: Entry, n: int, random: Generator) -> Ends:
    at = np.arange(n).reshape(_sides(table))
    return np.append(at[:, :-1], at[:-1]), np.append(at[:, 1:], at[1:])


def _torus(table: Entry, n: int, random: Generator) -> Ends:
    at = np.arange(n).reshape(_sides(table))
    first, second = np.append(at, at), np.append(np.roll(at, 1, 0), np.roll(at, 1, 1))
    return first[first != second], second[first != second]


def _erdos_renyi(table: Entry, n: int, random: Generator) -> Ends:
    """Walk through the n(n−1)/2 pairs in geometric steps, so the cost is that of the links."""
    if table["probability"].given == table["degree"].given:
        raise table.error("needs either probability or degree (the mean) for erdos_renyi")
    if table["degree"].given:
        wanted = f"a number above 0, up to {n - 1}"
        chance = table["degree"].number(wanted, lambda x: 0 < x <= n - 1) / (n - 1)
    else:
        chance = table["probability"].number("a number above 0, up to 1", lambda x: 0 < x <= 1)
    pairs = n * (n - 1) // 2
    _check_size(table, n, pairs * chance)
    steps = random.geometric(chance, int(pairs * chance + 12 * math.sqrt(pairs * chance) + 50))
    picked = np.cumsum(np.minimum(steps, pairs + 1)) - 1
    picked = picked[picked < pairs]
    row_starts = np.cumsum(np.arange(n))
    row = np.searchsorted(row_starts, picked, "right")
    return row, picked - row_starts[row - 1]


def _small_world(table: Entry, n: int, random: Generator) -> Ends:
    """Watts and Strogatz: a ring whose links each move one end, with `probability`."""
    first, second = _circle(n, _even_degree(table, n, 4))
    chance = table["probability"].probability() if table["probability"].given else 0.1
    moving = np.flatnonzero(random.random(len(first)) < chance)
    for _ in range(10):
        if not len(moving):
            break
        target = random.integers(n, size=len(moving))
        existing = np.sort(pair_numbers(first, second, n))
        free = _are_new(pair_numbers(first[moving], target, n), existing, n)
        second[moving[free]] = target[free]
        moving = moving[~free]
    return first, second


def _scale_free(table: Entry, n: int, random: Generator) -> Ends:
    """Barabási and Albert: a new agent links to random ends of earlier links, degree/2 times."""
    each = _even_degree(table, n, 4) // 2
    first = np.repeat(np.arange(1, n), each)
    earlier, far_end = np.divmod(random.integers(np.maximum(1, 2 * each * (first - 1))), 2)
    # A link to the far end of an earlier link has to wait until that end is known.
    second, waiting = first[earlier], far_end.astype(bool)
    second[:each], waiting[:each] = 0, False
    while len(ready := np.flatnonzero(waiting & ~waiting[earlier])):
        second[ready], waiting[ready] = second[earlier[ready]], False
    return first, second


def _random_regular(table: Entry, n: int, random: Generator) -> Ends:
    degree = table["degree"].integer(min(2, n - 1), n - 1)
    if n * degree % 2:
        raise table.error(f"cannot give {n} agents {degree} links each", "n × degree must be even.")
    _check_size(table, n, n * degree // 2)
    if degree == 2:  # Only a ring is connected.
        order = random.permutation(n)
        return order, np.roll(order, 1)
    if 2 * degree < n:
        return np.divmod(_regular_pairs(n, degree, random), n)
    # A dense graph is the complement of a sparse one.
    linked = np.triu(np.ones((n, n), bool), 1)
    linked.flat[_regular_pairs(n, n - 1 - degree, random)] = False
    return np.divmod(np.flatnonzero(linked), n)


def _regular_pairs(n: int, degree: int, random: Generator) -> Ints:
    """Pair the link ends at random, then swap each loop or repeat with some other link."""
    while True:
        ends = random.permutation(np.repeat(np.arange(n), degree))
        pairs = pair_numbers(ends[::2], ends[1::2], n)
        for _ in range(300):
            pairs.sort()
            is_bad = (np.diff(pairs, prepend=-1) == 0) | _are_loops(pairs, n)
            if not is_bad.any():
                return pairs
            _swap(pairs, np.flatnonzero(is_bad), np.flatnonzero(~is_bad), n, random)


def _swap(pairs: Ints, bad: Ints, good: Ints, n: int, random: Generator) -> None:
    """Turn a bad link a–b and a good one c–d into a–c and b–d, wherever both of those are new."""
    bad = bad[: len(good)]
    partner = random.choice(good, len(bad), replace=False)
    (a, b), (c, d) = np.divmod(pairs[bad], n), np.divmod(pairs[partner], n)
    c, d = np.where(random.random(len(bad)) < 0.5, (c, d), (d, c))
    made = np.array((pair_numbers(a, c, n), pair_numbers(b, d, n)))
    fine = _are_new(made.ravel(), pairs, n).reshape(2, -1).all(axis=0)
    pairs[bad[fine]], pairs[partner[fine]] = made[:, fine]


def _are_loops(pairs: Ints, n: int) -> Mask:
    loops: Mask = pairs % (n + 1) == 0  # The pair (a, a) has the number a n + a.
    return loops


def _are_new(pairs: Ints, existing: Ints, n: int) -> Mask:
    """Which of `pairs` are no loop, not among the sorted `existing`, and not an earlier pair."""
    values, firsts = np.unique(pairs, return_index=True)
    nearest = existing[np.searchsorted(existing, values).clip(max=len(existing) - 1)]
    new = np.zeros(len(pairs), bool)
    new[firsts] = (nearest != values) & ~_are_loops(values, n)
    return new


KINDS = {
    "ring": Kind(_ring, ("degree",), can_be_directed=True),
    "path": Kind(_path, can_be_directed=True),
    "star": Kind(_star, can_be_directed=True),
    "complete": Kind(_complete),
    "grid": Kind(_grid, ("rows", "cols")),
    "torus": Kind(_torus, ("rows", "cols")),
    "erdos_renyi": Kind(_erdos_renyi, ("probability", "degree", "seed")),
    "small_world": Kind(_small_world, ("degree", "probability", "seed")),
    "random_regular": Kind(_random_regular, ("degree", "seed")),
    "scale_free": Kind(_scale_free, ("degree", "seed")),
}
