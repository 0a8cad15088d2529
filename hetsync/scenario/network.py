"""The checked graph of a scenario, and the test that messages can reach every agent."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hetsync.readers import limits
from hetsync.readers.messages import refusal
from hetsync.scenario.labels import Labels
from protocols.arrays import Floats, Ints
from protocols.wording import counted, listed

_BYTES_A_LINK = 90
"""About the peak of building and checking a graph: 80 to 120 were measured on undirected ones."""


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """The keys of [graph] that say what to make of the links as they are stated."""

    directed: bool = False
    transpose: bool = False
    symmetrize: bool = False
    merge: str | None = None


@dataclass(frozen=True, eq=False)
class Network:
    """``adjacency[i, j] > 0`` means that agent i hears agent j. Its indices are sorted."""

    adjacency: sparse.csr_array
    labels: Labels
    directed: bool = False
    notices: tuple[str, ...] = ()
    reading: str = ""
    """How the graph was read, in one line."""
    is_reordered: bool = False
    """Whether the agents are in another order than their source had them in."""

    @property
    def links(self) -> int:
        """The number of one-way links if the graph is directed, and else of linked pairs."""
        return int(self.adjacency.nnz) // (1 if self.directed else 2)

    def senders(self, agent: int) -> Ints:
        """The agents that `agent` hears."""
        start, stop = self.adjacency.indptr[agent : agent + 2]
        found: Ints = self.adjacency.indices[start:stop]
        return found


def check_size(where: str, agents: int, links: int, cure: str = "") -> None:
    """Refuse a graph that is too small, past the limits, or too large for the memory."""
    limits.check(where, agents, limits.AGENTS, "agents")
    limits.check(where, links, limits.LINKS, "links", cure)
    if agents < 2:
        raise refusal(f"{where} has {counted(agents, 'agent')}.", "A graph needs two or more.")
    cure = cure or "Use a smaller graph, or a larger machine."
    limits.check_memory(f"{where}, with {links:,} links,", _BYTES_A_LINK * links, cure)


def adjacency_of(
    agents: int, senders: Ints, receivers: Ints, weights: Floats, *, directed: bool
) -> sparse.csr_array:
    """The adjacency matrix of links that are each listed once."""
    cells = receivers.astype(np.int32), senders.astype(np.int32)
    matrix = sparse.csr_array((weights, cells), shape=(agents, agents))
    return matrix if directed else matrix + matrix.T


def pair_numbers(first: Ints, second: Ints, agents: int, *, directed: bool = False) -> Ints:
    """One number for each pair of agents. Their order counts only if it is `directed`."""
    numbers: Ints = (first if directed else np.minimum(first, second)) * np.int64(agents)
    numbers += second if directed else np.maximum(first, second)
    return numbers


def components(adjacency: sparse.csr_array) -> Ints:
    """For each agent, the number of its strongly connected component."""
    from scipy.sparse.csgraph import connected_components

    membership: Ints = connected_components(adjacency, connection="strong")[1]
    return membership


def check_connected(where: str, adjacency: sparse.csr_array, labels: Labels, advice: str) -> None:
    """Refuse an undirected graph that is in several pieces. The cure starts with `advice`."""
    membership = components(adjacency)
    sizes = np.bincount(membership)
    if len(sizes) > 1:
        apart = np.flatnonzero(membership != membership[np.argmax(sizes[membership])])
        cure = f"{advice}Link them to the rest, or take them out."
        if labels.are_positions and sizes[membership[0]] == 1:
            cure += " Agents count from 0."
        raise refusal(
            f"{where}: the graph is not connected. It has {len(sizes):,} components, of sizes "
            f"{listed(np.sort(sizes)[::-1], most=10)}.",
            f"Apart from the largest: {listed((labels[k] for k in apart), most=8)}\n  {cure}",
        )


def check_spanning_tree(
    where: str, adjacency: sparse.csr_array, labels: Labels, way: str, advice: str
) -> None:
    """Refuse a directed graph in which no agent's messages reach everyone.

    There is such an agent exactly if only one strongly connected component hears no other.
    `way` says which way the links were read.
    """
    membership = components(adjacency)
    receiving = np.repeat(membership, np.diff(adjacency.indptr))
    hears_another = np.zeros(membership.max() + 1, bool)
    hears_another[receiving[receiving != membership[adjacency.indices]]] = True
    if np.count_nonzero(~hears_another) > 1:
        closed = dict.fromkeys(membership[~hears_another[membership]].tolist())
        names = (
            listed((labels[k] for k in np.flatnonzero(membership == group)), most=6)
            for group in closed
        )
        raise refusal(
            f"{where}: the directed graph has no spanning tree, so no agent's messages reach "
            f"everyone. {len(closed):,} groups hear nobody else: "
            f"{listed((f'({name})' for name in names), most=6)}.",
            f"{advice}Add links until one such group is left, or check their direction: {way}.",
        )
