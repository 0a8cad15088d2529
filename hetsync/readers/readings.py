"""The one rule that decides what graph a table or an array holds.

A table has only a few readings: an edge list or a matrix, with or without a header, with or without
a column that names or numbers its rows. The scenario's keys and the file's own words rule some out.
Each of the others is tried, and the one with the best `Fit` is used. If two fit equally well and
give different graphs, the file is refused, with the keys that ask for each.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from operator import itemgetter
from typing import Any

import numpy as np
from scipy import sparse

from hetsync.readers.columns import clearly_names_ends, has_known_names, named_ends
from hetsync.readers.contents import Graph, GraphMatrix, layout_of
from hetsync.readers.edge_lists import edges_of_array, edges_of_table
from hetsync.readers.headers import possible_headers
from hetsync.readers.levels import label_columns
from hetsync.readers.matrices import columns_named_after_rows, matrix_of_table
from hetsync.readers.messages import refusal
from hetsync.readers.request import Request
from hetsync.readers.table import SAMPLE, Table
from protocols.errors import BadInput
from protocols.wording import listed


class Fit(IntEnum):
    """How well a reading fits, the best first."""

    PLAIN = 0  # Nothing is left out or merged.
    UNUSUAL = 1  # All links are listed both ways, or a matrix with names has self-loops.
    COUNTING_NAMES = 2  # Plain, but it takes 0, 1, 2, ... for names, and they may be data.
    REPEATS = 3  # Some links are listed twice.
    NUMBERED_ROWS = 4  # Plain, but it leaves out a first column that may be data.
    ODD_MATRIX = 5  # One-way links in an undirected graph, or self-loops on one of two agents.
    POOR = 6  # Self-loops or void weights in a list; a diagonal in a matrix that is not symmetric.
    CONTACTS = 7  # It leaves out a first column, and links repeat: times of contacts, perhaps.


@dataclass(frozen=True)
class Reading:
    """One way to read a table. `keys` are the settings that ask for it.

    If it rests on an assumption, `at_best` is the fit that it is given, and it is dropped if it
    has any other flaw.
    """

    read: Callable[[], Graph]
    keys: tuple[str, ...]
    at_best: Fit = Fit.PLAIN

    @property
    def is_assumed(self) -> bool:
        return self.at_best != Fit.PLAIN


def graph_of_table(table: Table) -> Graph:
    readings = [
        replace(reading, keys=(key, *reading.keys))
        for body, key, by_chance in possible_headers(table)
        for reading in _readings(body, by_chance)
    ]
    return _best(table.request, readings)


def graph_of_array(request: Request, where: str, values: Any) -> Graph:
    matrix = GraphMatrix(where=where, values=values, layout=layout_of(values, request.layout))
    could_be_list = values.ndim == 2 and values.shape[1] in (2, 3) and not sparse.issparse(values)
    readings = []
    if request.layout == "edges" or (could_be_list and not request.layout):
        if sparse.issparse(values):
            raise refusal(f"{where} is a sparse matrix, not an edge list.", "Leave out layout.")
        readings.append(Reading(partial(edges_of_array, where, values), ('layout = "edges"',)))
    if not readings or (not request.layout and len(values) == values.shape[1]):
        readings.append(Reading(lambda: matrix, ('layout = "adjacency"',)))
    return _best(request, readings)


def _readings(table: Table, by_chance: bool) -> Iterator[Reading]:
    """The readings of a table with a given header. `by_chance` if that is only assumed."""
    layout, asked = table.request.layout, table.request.columns
    header, wants_matrix = table.header or (), layout in ("adjacency", "laplacian")
    at_best = Fit.COUNTING_NAMES if by_chance else Fit.PLAIN
    is_pandas = [name for name in header if name][:2] == ["0", "1"]
    if wants_matrix or not (layout or asked):
        names, is_sure = _row_names(table)
        if wants_matrix or names is not None or (len(table.cells) == table.width and all(header)):
            # In an undirected graph, symmetry tells agents named "u" and "v" from such columns.
            says_edges = named_ends if table.request.directed else clearly_names_ends
            is_sure = wants_matrix or (is_sure and not says_edges(header))
            read, keys = partial(matrix_of_table, table, names), ('layout = "adjacency"',)
            yield Reading(read, keys, at_best if is_sure else Fit.COUNTING_NAMES)
        if wants_matrix or (columns_named_after_rows(table, names) and not is_pandas):
            return
    # In two columns, a first row "0, 1" is far too common a link to be doubted.
    if not (by_chance and header) or (is_pandas and table.width > 2):
        yield Reading(partial(edges_of_table, table), ('layout = "edges"',), at_best)
    if not (by_chance or asked or has_known_names(header)) and _could_be_numbered(table):
        read_rest = partial(edges_of_table, table, list(range(1, table.width)))
        yield Reading(read_rest, (f"columns = {table.columns[1:].tolist()}",), Fit.NUMBERED_ROWS)


def _row_names(table: Table) -> tuple[int | None, bool]:
    """The column that would name the rows of a square matrix, if any, and whether that is sure."""
    sides = 0, table.width - 1
    for column in sides:
        if columns_named_after_rows(table, column):
            return column, True
    if table.width == len(table.cells) + 1 > 2:
        for column in sides:
            if label_columns(table.header, table.cells) == [column]:
                return column, table.width > 3 and not named_ends(table.header or ())
        if len(set(table.texts(0))) == len(table.cells):
            return 0, False
    return None, True


def _could_be_numbered(table: Table) -> bool:
    """Whether the first column could hold row numbers or times, in front of the links."""
    if table.width not in (3, 4):
        return False
    first, second = table.cells[:SAMPLE, :2].T.tolist()
    if table.width == 4:  # The links could as well come first, unless they would make no sense.
        pairs = {frozenset(pair) for pair in zip(first, second, strict=True) if len(set(pair)) > 1}
        return table.counts_rows(0) and len(pairs) < len(first)
    times = [int(cell) for cell in first if cell.isdecimal() and len(cell) < 20]
    are_times = len(set(times)) > 1 and times == sorted(times) and set(first).isdisjoint(second)
    return table.counts_rows(0) or are_times


def _best(request: Request, readings: list[Reading]) -> Graph:
    """The graph of the best reading. A rival that fits as well is refused, a close one noted."""
    (best, reading, graph), *rivals = _ranked(request, readings)
    for fit, other, rival in rivals:
        is_close = other.is_assumed or (reading.is_assumed and type(rival) is type(graph))
        if (fit == best or is_close) and not _are_same(graph, rival):
            ours, theirs = _keys(request, reading, other), _keys(request, other, reading)
            if fit == best:
                problem = f"{graph.where} has two readings that give different graphs."
                raise refusal(problem, f"Set {ours} ({graph.form}), or {theirs} ({rival.form}).")
            request.note(f"{graph.where} has a less likely reading too; for that, set {theirs}.")
    return graph


def _ranked(request: Request, readings: list[Reading]) -> list[tuple[Fit, Reading, Graph]]:
    """The valid readings, the best first. If there is none, the error of the likeliest."""
    valid, errors = [], []
    for reading in readings:
        try:
            graph = reading.read()
        except BadInput as error:
            errors.append((reading.at_best, error))
            continue
        fit = _fit(request, graph) if len(readings) > 1 else Fit.PLAIN
        if fit <= Fit.UNUSUAL or not reading.is_assumed:
            valid.append((max(fit, reading.at_best), reading, graph))
        elif valid and fit == Fit.REPEATS and reading.at_best == Fit.NUMBERED_ROWS:
            valid.append((Fit.CONTACTS, reading, graph))
    if not valid:
        raise min(errors, key=itemgetter(0))[1]
    return sorted(valid, key=itemgetter(0))


def _keys(request: Request, reading: Reading, other: Reading) -> str:
    """The settings that tell `reading` from `other`."""
    keys = [key for key in reading.keys if key not in other.keys]
    return listed(f"{request.key}.{key}" for key in keys or reading.keys)


def _matrix_fit(request: Request, matrix: GraphMatrix) -> Fit:
    values = np.asarray(matrix.values, np.float64)
    has_loops = matrix.layout == "adjacency" and values.diagonal().any()
    if np.allclose(values, values.T):
        if has_loops and len(values) == 2:
            return Fit.ODD_MATRIX
        return Fit.UNUSUAL if has_loops and matrix.labels else Fit.PLAIN
    if has_loops:
        return Fit.POOR
    return Fit.PLAIN if request.directed else Fit.ODD_MATRIX


def _fit(request: Request, graph: Graph) -> Fit:
    if isinstance(graph, GraphMatrix):
        return _matrix_fit(request, graph)
    if (graph.first == graph.second).any() or not (graph.weights > 0).all():
        return Fit.POOR
    links = _stated_weights(graph)
    if links.nnz == len(graph.first):  # No link is listed twice in one direction.
        if not (links != links.T).nnz:
            return Fit.UNUSUAL
        if request.directed or (links + links.T).nnz == 2 * links.nnz:  # Nor in both.
            return Fit.PLAIN
    return Fit.UNUSUAL if request.merges else Fit.REPEATS


def _stated_weights(graph: Graph) -> sparse.csr_array:
    if isinstance(graph, GraphMatrix):
        return sparse.csr_array(graph.values.astype(np.float64))
    ends = graph.first, graph.second
    return sparse.csr_array((graph.weights, ends), shape=(graph.agents, graph.agents))


def _are_same(one: Graph, other: Graph) -> bool:
    """Whether two readings give the same labels and, self-loops apart, the same weights."""
    a, b = _stated_weights(one), _stated_weights(other)
    names = [range(a.shape[0]) if g.labels is None else g.labels for g in (one, other)]
    if a.shape != b.shape or list(map(str, names[0])) != list(map(str, names[1])):
        return False
    return not (sparse.triu(a.maximum(a.T), 1) != sparse.triu(b.maximum(b.T), 1)).nnz
