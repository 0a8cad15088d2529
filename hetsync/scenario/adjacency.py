"""From links or a matrix, as stated, to the adjacency matrix of a checked graph."""

from dataclasses import replace

import numpy as np

from hetsync.readers.contents import EdgeList, Graph, GraphMatrix
from hetsync.readers.messages import refusal, shown
from hetsync.scenario.labels import Labels
from hetsync.scenario.matrix_links import links_of_matrix
from hetsync.scenario.network import (
    LinkOptions,
    Network,
    adjacency_of,
    check_connected,
    check_size,
    check_spanning_tree,
    pair_numbers,
)
from protocols.arrays import Floats, Ints
from protocols.wording import counted, listed

MERGES = ("max", "min", "mean", "sum")

_HEAVIEST = 1e150
"""Sums and squares of weights up to this one do not overflow."""
_ROUNDING = 1e-12
"""Weights that differ by less, relatively, are the same weight."""
_IF_DIRECTED = (
    "In Python, Scenario takes directed=True. A directed matrix from NetworkX also needs "
    "graph.transpose = true."
)


def network_of(stated: Graph, options: LinkOptions) -> Network:
    """Check a graph, and put agents with whole-number labels in numeric order."""
    links = stated if isinstance(stated, EdgeList) else links_of_matrix(stated, options)
    where, notices = links.where, list[str]()
    is_doubled = links.one_way is not None and links.one_way.all() and not options.directed
    check_size(where, links.agents, len(links.first) // (2 if is_doubled else 1))
    labels = Labels(range(links.agents)) if links.labels is None else Labels.of(links.labels, where)
    if alike := labels.look_alikes():
        notices.append(f"{listed(map(shown, alike))} are two different agents")
    if isinstance(stated, EdgeList):
        notices += _direction_notices(links, options)
    links = _without_void(links, labels, notices)
    if options.directed:
        links = _one_way_links(links.reversed() if options.transpose else links)
    links = _merged(links, labels, options, notices)
    if links.weights.max(initial=0) > _HEAVIEST:
        raise refusal(f"{where} has weights above {_HEAVIEST:g}.", "Scale them all down.")
    adjacency = adjacency_of(
        links.agents, links.first, links.second, links.weights, directed=options.directed
    )
    keeps_order = isinstance(stated, GraphMatrix) and stated.keeps_order
    order = None if keeps_order else labels.numeric_order()
    if order is not None:
        adjacency = adjacency[order][:, order]
        labels = Labels.of([labels[k] for k in order], where)
    adjacency.sort_indices()
    reading = f"{where}: {stated.form}, {links.agents:,} agents, "
    if options.directed:
        direction = _direction(stated, options)
        check_spanning_tree(where, adjacency, labels, direction, links.other_columns)
        reading += f"{counted(len(links.first), 'one-way link')}; {direction}"
    else:
        check_connected(where, adjacency, labels, links.other_columns)
        reading += counted(len(links.first), "link")
    said = (*stated.notices, *(f"{where}: {notice}." for notice in notices))
    return Network(adjacency, labels, options.directed, said, reading, order is not None)


def _direction(stated: Graph, options: LinkOptions) -> str:
    """Which way the links of a directed graph are read."""
    if isinstance(stated, EdgeList):
        ends = "second end to its first" if options.transpose else "first end to its second"
        return f"a link carries messages from its {ends}"
    if options.transpose:
        return "row i lists who hears agent i, as in NetworkX"
    return "row i lists whom agent i hears (for a matrix from NetworkX, set graph.transpose = true)"


def _named(links: EdgeList, labels: Labels, k: int) -> str:
    arrow = "->" if links.one_way is not None and links.one_way[k] else "-"
    return f"{labels[links.first[k]]} {arrow} {labels[links.second[k]]}"


def _direction_notices(links: EdgeList, options: LinkOptions) -> list[str]:
    """A notice if the directions that the source declares are not those of graph.directed."""
    if links.one_way is None:
        return []
    one_way = int(links.one_way.sum())
    two_way = len(links.first) - one_way
    if one_way and not (options.directed or options.symmetrize):
        declared = f"{one_way:,} of its links are" if two_way else "its links are"
        cure = "To keep the directions, set graph.directed = true"
        return [f"{declared} declared directed, but read as two-way. {cure}"]
    if two_way and options.directed:
        return [f"it declares {counted(two_way, 'link')} undirected; each goes both ways"]
    return []


def _without_void(links: EdgeList, labels: Labels, notices: list[str]) -> EdgeList:
    """Refuse impossible weights, and leave out the links that do nothing."""
    impossible = ~np.isfinite(links.weights) | (links.weights < 0)
    if impossible.any():
        k = int(impossible.argmax())
        problem = f"the link {_named(links, labels, k)} has weight {links.weights[k]:g}"
        raise refusal(f"{links.place(k)}: {problem}.", "Weights are finite, and never negative.")
    loops = links.first == links.second
    zeros = (links.weights == 0) & ~loops
    if loops.any():
        notices.append(f"{counted(int(loops.sum()), 'self-loop')} left out")
    if zeros.any():
        notices.append(f"{counted(int(zeros.sum()), 'link')} of weight 0 left out")
    return links.subset(~(loops | zeros)) if loops.any() or zeros.any() else links


def _one_way_links(links: EdgeList) -> EdgeList:
    """Each link that the source declares undirected becomes two, one in each direction."""
    if links.one_way is not None and not links.one_way.all():
        two_way = np.flatnonzero(~links.one_way)
        first = np.append(links.first, links.second[two_way])
        second = np.append(links.second, links.first[two_way])
        repeated = links.subset(np.append(np.arange(len(links.first)), two_way))
        links = replace(repeated, first=first, second=second)
    return replace(links, one_way=np.ones(len(links.first), bool))


def _merged(links: EdgeList, labels: Labels, options: LinkOptions, notices: list[str]) -> EdgeList:
    """One link for each pair of agents that is listed at all: each ordered pair, if directed."""
    if not len(links.first):
        return links
    pairs = pair_numbers(links.first, links.second, links.agents, directed=options.directed)
    order = np.argsort(pairs, kind="stable")
    starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    del pairs
    links = links.subset(order)
    repeats = len(order) - len(starts)
    if not options.directed:
        repeats -= _reverse_listings(links, labels, starts, options)
    if repeats:
        notices.append(f"{counted(repeats, 'repeated edge')} merged: one link a pair")
    weights = _merged_weights(links, labels, starts, options.merge)
    return replace(links.subset(starts), weights=weights)


def _reverse_listings(links: EdgeList, labels: Labels, starts: Ints, options: LinkOptions) -> int:
    """How many links only give the other direction of a pair. Refuses a pair that lacks it.

    The links of each pair are together, from one of `starts` to the next.
    """
    upward = links.first < links.second
    mutual = np.logical_or.reduceat(upward, starts) & ~np.logical_and.reduceat(upward, starts)
    one_way = np.ones(len(upward), bool) if links.one_way is None else links.one_way
    # A list that gives most links in both directions is stating directions.
    if not ((links.needs_reverse and one_way.any()) or 2 * mutual.sum() > len(starts)):
        return 0
    lacking = starts[~mutual & np.logical_and.reduceat(one_way, starts)]
    if len(lacking) and not options.symmetrize:
        link = _named(replace(links, one_way=one_way), labels, lacking[0])
        raise refusal(
            f"{links.place(lacking[0])}: the graph is not symmetric. The link {link} "
            f"has no reverse ({counted(len(lacking), 'one-way link')} in all).",
            f"{links.other_columns}Set graph.directed = true to keep the directions, or "
            f"graph.symmetrize = true to make every link two-way. {_IF_DIRECTED}",
        )
    return int(mutual.sum())


def _merged_weights(links: EdgeList, labels: Labels, starts: Ints, merge: str | None) -> Floats:
    counts = np.diff(starts, append=len(links.weights))
    if merge in ("sum", "mean"):
        total: Floats = np.add.reduceat(links.weights, starts)
        return total / counts if merge == "mean" else total
    low: Floats = np.minimum.reduceat(links.weights, starts)
    high: Floats = np.maximum.reduceat(links.weights, starts)
    differ = high - low > _ROUNDING * high
    if merge is None and differ.any():
        pair = differ.argmax()
        group = links.weights[starts[pair] : starts[pair] + counts[pair]]
        a, b = sorted(starts[pair] + (group.argmin(), group.argmax()))
        fault = "a link has two weights"
        merges = listed(map(shown, MERGES), "or")
        cure = f"{links.other_columns}Make the weights equal, or set graph.merge to {merges}."
        if links.first[a] != links.first[b]:
            fault = "the graph is not symmetric"
            cure += " If each direction has its own weight, set graph.directed = true."
            cure += f" {_IF_DIRECTED}"
        raise refusal(
            f"{links.place(b)}: {fault}. {_named(links, labels, a)} has weight "
            f"{links.weights[a]}, but {_named(links, labels, b)} has {links.weights[b]}.",
            cure,
        )
    return low if merge == "min" else high
