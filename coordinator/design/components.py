"""The strongly connected components of a directed graph, in which a_ij > 0 means that i hears j.

A component is a largest group of agents whose messages all reach each other. Ordered by
component, the Laplacian is block triangular. The graph has a spanning tree when exactly one
component, the root, hears nobody outside itself.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from protocols.arrays import Ints
from protocols.errors import BadInput


@dataclass(frozen=True, eq=False)
class Components:
    """Which component each agent is in, and the links between components."""

    labels: Ints
    sizes: Ints
    root: int
    listeners: scipy.sparse.csr_array
    """Row a lists the other components that hear component a."""

    def levels(self) -> Ints:
        """For each component, the number of links on the longest path to it from the root."""
        starts, heard_by = self.listeners.indptr.tolist(), self.listeners.indices.tolist()
        waiting = np.bincount(self.listeners.indices, minlength=len(self.sizes)).tolist()
        levels, ready = [0] * len(self.sizes), [self.root]
        for speaker in ready:  # First in, first out: a component's deepest speaker comes last.
            for listener in heard_by[starts[speaker] : starts[speaker + 1]]:
                waiting[listener] -= 1
                if not waiting[listener]:
                    levels[listener] = levels[speaker] + 1
                    ready.append(listener)
        return np.array(levels)


def components(adjacency: scipy.sparse.csr_array) -> Components:
    """The components of a graph that has a spanning tree."""
    count, labels = scipy.sparse.csgraph.connected_components(adjacency, connection="strong")
    links = adjacency.tocoo()
    listener, speaker = labels[links.row], labels[links.col]
    between = listener != speaker
    listeners = scipy.sparse.csr_array(
        (np.ones(between.sum()), (speaker[between], listener[between])), shape=(count, count)
    )
    roots = np.flatnonzero(np.bincount(listeners.indices, minlength=count) == 0)
    if len(roots) > 1:
        raise BadInput(
            f"the graph has no spanning tree: {len(roots):,} groups of agents hear nobody else.\n"
            "  Add links, so that some agent's messages reach everyone."
        )
    return Components(labels, np.bincount(labels), int(roots[0]), listeners)
