"""Splitting the agents into parts of about equal size, with few links between the parts.

A link costs the same whichever way it points, so the graph may be directed: both functions here
ignore direction. The choice of parts changes the speed of a run, and never its results.
"""

import numpy as np
from scipy.sparse import csr_array

from protocols.arrays import Ints


def partition(adjacency: csr_array, parts: int) -> Ints:
    """The part of each node: none is empty, sizes are about equal, and few links are cut.

    METIS chooses the parts where pymetis is installed. Elsewhere SciPy's breadth-first search
    does, which cuts more links on irregular graphs.
    """
    count = adjacency.shape[0]
    if parts in (1, count):
        return np.arange(count, dtype=np.int32) % parts
    graph = _undirected(adjacency)
    try:
        import pymetis
    except ImportError:
        return _bisect(graph, parts)
    metis_graph = pymetis.CSRAdjacency(graph.indptr, graph.indices)
    owner = np.array(pymetis.part_graph(parts, metis_graph, recursive=True)[1], np.int32)
    if len(np.unique(owner)) < parts:
        # METIS leaves parts empty when they are tiny. Cut its order into equal pieces.
        owner[np.argsort(owner, kind="stable")] = np.arange(count) * parts // count
    return owner


def quotient(adjacency: csr_array, owner: Ints) -> csr_array:
    """The symmetric graph of the parts: two are joined if a link runs between them, either way."""
    parts = int(owner.max()) + 1
    first, second = np.repeat(owner, np.diff(adjacency.indptr)), owner[adjacency.indices]
    cut = first != second
    links = csr_array((np.ones(cut.sum()), (first[cut], second[cut])), shape=(parts, parts))
    return links.maximum(links.T).tocsr()


def _undirected(adjacency: csr_array) -> csr_array:
    """The graph with every link in both directions, and no weights."""
    present = np.ones(len(adjacency.indices), bool)
    links = csr_array((present, adjacency.indices, adjacency.indptr), shape=adjacency.shape)
    return (links + links.T).tocsr()


def _bisect(graph: csr_array, parts: int) -> Ints:
    """Cut the nodes in two along their breadth-first order, and then each half in the same way."""
    count = graph.shape[0]
    owner = np.zeros(count, np.int32)
    if parts == 1:
        return owner
    lower = parts // 2
    near, far = np.split(_breadth_first(graph), [count * lower // parts])
    owner[near] = _bisect(graph[near][:, near], lower)
    owner[far] = lower + _bisect(graph[far][:, far], parts - lower)
    return owner


def _breadth_first(graph: csr_array) -> Ints:
    """All nodes in breadth-first order, one connected component after another."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    # Before 1.17.1, SciPy's graph routines take only 32-bit indices.
    indices = graph.indices.astype(np.int32), graph.indptr.astype(np.int32)
    order: Ints = reverse_cuthill_mckee(csr_array((graph.data, *indices), graph.shape), True)
    return order[::-1]
