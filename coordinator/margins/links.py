"""A graph as a list of one-way links, and the parts of it that can be analysed alone."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from protocols.arrays import Floats, Ints, Mask


@dataclass(frozen=True, eq=False)
class Links:
    """On link e, agent `receiver[e]` hears agent `sender[e]` with the weight `weight[e]`."""

    agents: int
    receiver: Ints
    sender: Ints
    weight: Floats
    pair: Ints
    """The two directions between two agents have the same number here."""

    @classmethod
    def of(cls, adjacency: scipy.sparse.csr_array) -> Links:
        """The links of a graph with a spanning tree. Row i lists whom i hears."""
        entries, agents = adjacency.tocoo(), int(adjacency.shape[0])
        receiver, sender = entries.row.astype(np.int64), entries.col.astype(np.int64)
        pair = np.minimum(receiver, sender) * agents + np.maximum(receiver, sender)
        return cls(agents, receiver, sender, entries.data, pair)

    def __len__(self) -> int:
        return len(self.weight)

    @cached_property
    def weighted_sum(self) -> scipy.sparse.csr_array:
        """Agents × links: each agent's weighted sum over the links on which it hears."""
        places = self.receiver, np.arange(len(self))
        return scipy.sparse.csr_array((self.weight, places), shape=(self.agents, len(self)))

    @cached_property
    def adjacency(self) -> scipy.sparse.csr_array:
        places = self.receiver, self.sender
        return scipy.sparse.csr_array((self.weight, places), shape=(self.agents, self.agents))

    @cached_property
    def parts(self) -> list[Links]:
        """The strongly connected components, of which the slowest decides any rate.

        In each, one leader stands for all agents outside it, and equal ones are given once. Taken
        whole, a chain has one eigenvalue many times over, which rounding would scatter.
        """
        count, labels = scipy.sparse.csgraph.connected_components(
            self.adjacency, connection="strong"
        )
        if count == 1:
            return [self]
        owners = labels[self.receiver]
        order = np.argsort(owners, kind="stable")
        distinct = {}
        for heard in np.split(order, np.flatnonzero(np.diff(owners[order])) + 1):
            part = self._part(heard, labels[self.sender[heard]] == owners[heard])
            arrays = part.receiver, part.sender, part.weight, part.pair
            distinct[b"".join(array.tobytes() for array in arrays)] = part
        return list(distinct.values())

    def _part(self, heard: Ints, is_inside: Mask) -> Links:
        """The component that hears on these links. Its leader, if it needs one, is agent 0."""
        members, receiver = np.unique(self.receiver[heard], return_inverse=True)
        leaders = 0 if is_inside.all() else 1
        sender = np.where(is_inside, np.searchsorted(members, self.sender[heard]) + leaders, 0)
        _, pair = np.unique(self.pair[heard], return_inverse=True)
        return Links(len(members) + leaders, receiver + leaders, sender, self.weight[heard], pair)
