"""From links or a matrix, as stated, to the adjacency matrix of a checked graph."""

from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.links import Links, Matrix
from hetsync.readers.messages import counted, listed, refusal, shown, sized
from hetsync.scenario.labels import Labels
from hetsync.scenario.network import Network, adjacency_of, check_connected, check_spanning_tree
from protocols.arrays import Floats, Ints, Mask

MERGES = ("max", "min", "mean", "sum")

_HEAVIEST = 1e150
"""Sums and squares of weights up to this one do not overflow."""
_ROUNDING = 1e-12
"""Weights that differ by less, relatively, are the same weight."""
_PRINTING = 1e-3
"""How far from zero, relatively, the row sum of a Laplacian printed to a few digits may be."""
_WAYS = {
    (Links, False): "a link [a, b] carries a's messages to b",
    (Links, True): "a link [a, b] carries b's messages to a",
    (Matrix, False): "row i lists whom agent i hears",
    (Matrix, True): "row i lists who hears agent i",
}


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """The keys of [graph] that say what to make of the links as they are stated."""

    directed: bool = False
    transpose: bool = False
    symmetrize: bool = False
    merge: str | None = None


def layout_of(matrix: Any) -> Literal["adjacency", "laplacian"]:
    """A Laplacian has negative entries, and a diagonal that is not zero."""
    values = matrix.tocoo().data if sparse.issparse(matrix) else matrix
    is_laplacian = matrix.ndim == 2 and (values < 0).any() and matrix.diagonal().any()
    return "laplacian" if is_laplacian else "adjacency"


def network_of(stated: Links | Matrix, options: LinkOptions) -> Network:
    """Check a graph, and put agents with whole-number labels in numeric order."""
    links = _matrix_links(stated, options) if isinstance(stated, Matrix) else stated
    if options.transpose and isinstance(stated, Links):
        links = replace(links, first=links.second, second=links.first)
    _check_size(links.where, links.agents, len(links.first) // (2 if links.directed else 1))
    names = range(links.agents)
    labels = Labels(names) if links.labels is None else Labels.of(links.labels, links.where)
    if alike := labels.look_alikes():
        links = _noting(links, f"{listed(map(shown, alike))} are two different agents")
    is_one_way = options.directed and links.directed is not False
    links = _merged(_without_void(links, labels), labels, replace(options, directed=is_one_way))
    if links.weights.max(initial=0) > _HEAVIEST:
        raise refusal(f"{links.where} has weights above {_HEAVIEST:g}.", "Scale them all down.")
    adjacency = adjacency_of(
        links.agents, links.first, links.second, links.weights, directed=is_one_way
    )
    if (order := labels.numeric_order()) is not None:
        adjacency = adjacency[order][:, order]
        labels = Labels.of([labels[k] for k in order], links.where)
    adjacency.sort_indices()
    if is_one_way:
        check_spanning_tree(links.where, adjacency, labels, _WAYS[type(stated), options.transpose])
    else:
        check_connected(links.where, adjacency, labels)
    return Network(adjacency, labels, options.directed, links.notices)


def _check_size(where: str, agents: int, links: int) -> None:
    limits.check(where, agents, limits.AGENTS, "agents")
    limits.check(where, links, limits.LINKS, "links")
    if agents < 2:
        raise refusal(f"{where} has {counted(agents, 'agent')}.", "A graph needs two or more.")


def _rows(matrix: Matrix) -> sparse.csr_array:
    where, shape = matrix.where, matrix.values.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        cure = "A list of links goes in graph.edges."
        raise refusal(f"{where} must be a square matrix, N×N, but is {sized(shape)}.", cure)
    if matrix.values.dtype.kind not in "biuf":
        raise refusal(f"{where} must hold real numbers, not {matrix.values.dtype}.")
    _check_size(where, shape[0], 0)
    rows = sparse.csr_array(matrix.values.astype(np.float64))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def _matrix_links(matrix: Matrix, options: LinkOptions) -> Links:
    rows = _rows(matrix)
    is_settled = options.merge is None and not (rows != rows.T).nnz
    cells = sparse.triu(rows) if is_settled else rows.tocoo()
    links = Links(
        where=matrix.where,
        agents=rows.shape[0],
        first=cells.row,
        second=cells.col,
        weights=cells.data,
        labels=matrix.labels,
        directed=not is_settled,
        notices=matrix.notices,
    )
    _check_cells(links, ~np.isfinite(links.weights), "Every entry must be a finite number.")
    if (matrix.layout or layout_of(rows)) == "laplacian":
        links = _laplacian_links(links, rows, options)
    cure = "Weights cannot be negative. A Laplacian goes in graph.laplacian."
    _check_cells(links, links.weights < 0, cure)
    if options.directed and not options.transpose:  # The column sends, and the row hears.
        return replace(links, first=links.second, second=links.first)
    return links


def _laplacian_links(cells: Links, rows: sparse.csr_array, options: LinkOptions) -> Links:
    links = _subset(cells, cells.first != cells.second)
    cure = (
        "Off its diagonal a Laplacian holds minus the weights, and weights cannot be negative. "
        "An adjacency matrix goes in graph.adjacency."
    )
    _check_cells(links, links.weights > 0, cure)
    line, sums = ("column", rows.sum(axis=0)) if options.transpose else ("row", rows.sum(axis=1))
    for row in np.flatnonzero(abs(sums) > _PRINTING * abs(rows.diagonal()))[:1]:
        problem = f"{cells.where}: {line} {row} sums to {sums[row]:g}, counting {line}s from 0."
        cure = f"Each {line} of a Laplacian sums to 0."
        if options.directed and not options.transpose:
            cure += " If its columns do instead, set graph.transpose = true."
        raise refusal(problem, cure)
    return replace(links, weights=-links.weights)


def _check_cells(cells: Links, wrong: Mask, cure: str) -> None:
    for k in np.flatnonzero(wrong)[:1]:
        place = f"{cells.where}: row {cells.first[k]}, column {cells.second[k]} (from 0)"
        raise refusal(f"{place} is {cells.weights[k]:g}.", cure)


def _subset(links: Links, kept: Mask | Ints) -> Links:
    return replace(
        links,
        first=links.first[kept],
        second=links.second[kept],
        weights=links.weights[kept],
        at=None if links.at is None else links.at[kept],
    )


def _named(links: Links, labels: Labels, k: int) -> str:
    return f"{labels[links.first[k]]} {'->' if links.directed else '-'} {labels[links.second[k]]}"


def _noting(links: Links, notice: str) -> Links:
    return replace(links, notices=(*links.notices, f"{links.where}: {notice}."))


def _without_void(links: Links, labels: Labels) -> Links:
    """Refuse impossible weights, and leave out the links that do nothing."""
    for k in np.flatnonzero(~np.isfinite(links.weights) | (links.weights < 0))[:1]:
        problem = f"the link {_named(links, labels, k)} has weight {links.weights[k]:g}"
        raise refusal(f"{links.place(k)}: {problem}.", "Weights are finite, and never negative.")
    loops, zeros = links.first == links.second, links.weights == 0
    if loops.any():
        links = _noting(links, f"{counted(int(loops.sum()), 'self-loop')} left out")
    if (zeros & ~loops).any():
        links = _noting(
            links, f"{counted(int((zeros & ~loops).sum()), 'link')} of weight 0 left out"
        )
    return _subset(links, ~(loops | zeros)) if loops.any() or zeros.any() else links


def _merged(links: Links, labels: Labels, options: LinkOptions) -> Links:
    """One link for each pair of agents that is listed at all: ordered pairs, if directed."""
    if not len(links.first):
        return links
    ends = links.first, links.second
    pairs = (ends[0] if options.directed else np.minimum(*ends)).astype(np.int64) * links.agents
    pairs += ends[1] if options.directed else np.maximum(*ends)
    order = np.argsort(pairs, kind="stable")
    starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    del pairs
    links = _subset(links, order)
    upward = links.first < links.second
    mutual = np.logical_or.reduceat(upward, starts) & ~np.logical_and.reduceat(upward, starts)
    # A list that gives most links in both directions is stating directions.
    has_directions = links.directed or 2 * mutual.sum() > len(starts)
    if has_directions and not (options.symmetrize or options.directed):
        _check_mutual(replace(links, directed=True), labels, starts[~mutual])
    repeats = len(order) - len(starts) - (int(mutual.sum()) if has_directions else 0)
    if repeats:
        links = _noting(links, f"{counted(repeats, 'repeated edge')} merged: one link a pair")
    weights = _merged_weights(links, labels, starts, options)
    return replace(_subset(links, starts), weights=weights)


def _check_mutual(links: Links, labels: Labels, one_way: Ints) -> None:
    for k in one_way[:1]:
        raise refusal(
            f"{links.place(k)}: the graph is not symmetric. The link {_named(links, labels, k)} "
            f"has no reverse ({counted(len(one_way), 'one-way link')} in all).",
            "Set graph.directed = true to keep the directions, "
            "or graph.symmetrize = true to make every link two-way.",
        )


def _merged_weights(links: Links, labels: Labels, starts: Ints, options: LinkOptions) -> Floats:
    merge = options.merge
    counts = np.diff(starts, append=len(links.weights))
    if merge in ("sum", "mean"):
        total: Floats = np.add.reduceat(links.weights, starts)
        return total / counts if merge == "mean" else total
    low: Floats = np.minimum.reduceat(links.weights, starts)
    high: Floats = np.maximum.reduceat(links.weights, starts)
    if merge is None:
        for pair in np.flatnonzero(high - low > _ROUNDING * high)[:1]:
            group = links.weights[starts[pair] : starts[pair] + counts[pair]]
            a, b = sorted(starts[pair] + (group.argmin(), group.argmax()))
            is_reversed = links.directed and links.first[a] != links.first[b]
            fault = "the graph is not symmetric" if is_reversed else "a link has two weights"
            raise refusal(
                f"{links.place(b)}: {fault}. {_named(links, labels, a)} has weight "
                f"{links.weights[a]}, but {_named(links, labels, b)} has {links.weights[b]}.",
                f"Make them equal, or set graph.merge to {listed(map(shown, MERGES), 'or')}.",
            )
    return low if merge == "min" else high
