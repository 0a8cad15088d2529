"""Splitting the agents into blocks, with few links between them."""

import numpy as np
from scipy.sparse import csr_array

from protocols.arrays import Ints


def partition(adjacency: csr_array, parts: int) -> Ints:
    """The part of each node: none is empty, sizes are about equal, and few edges are cut."""
    count = adjacency.shape[0]
    if parts in (1, count):
        return np.arange(count, dtype=np.int32) % parts
    import pymetis

    graph = pymetis.CSRAdjacency(adjacency.indptr, adjacency.indices)
    owner = np.array(pymetis.part_graph(parts, graph, recursive=True)[1], np.int32)
    if len(np.unique(owner)) < parts:
        # METIS leaves parts empty when they are tiny. Cut its order into equal pieces.
        owner[np.argsort(owner, kind="stable")] = np.arange(count) * parts // count
    return owner


def quotient(adjacency: csr_array, owner: Ints) -> csr_array:
    """The graph of the parts: two are joined if an edge runs between them."""
    parts = int(owner.max()) + 1
    first, second = np.repeat(owner, np.diff(adjacency.indptr)), owner[adjacency.indices]
    cut = first != second
    return csr_array((np.ones(cut.sum()), (first[cut], second[cut])), shape=(parts, parts))
