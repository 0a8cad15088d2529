"""What one block is given: its agents, their links, and the rows it trades with other blocks."""

import numpy as np
from scipy.sparse import csr_array

from protocols.arrays import Floats, Ints
from protocols.plan import Assignment


def assign(
    block: int,
    owner: Ints,
    adjacency: csr_array,
    xi: Floats,
    S: Floats,
    recorded: Ints,
    compiled: bool,
) -> Assignment:
    """Cut one block's agents and links out of the network."""
    agents = np.flatnonzero(owner == block)
    links = adjacency if len(agents) == len(owner) else adjacency[agents]
    sender = links.indices.astype(np.int32, copy=False)
    outside = np.flatnonzero(owner[sender] != block)
    peer_of_link = owner[sender[outside]]
    listener = np.searchsorted(links.indptr, outside, side="right") - 1
    peers = np.unique(peer_of_link).tolist()
    # The graph is undirected: whoever listens to a peer is also heard by it.
    exports = [np.unique(listener[peer_of_link == peer]) for peer in peers]
    imports = [np.unique(sender[outside[peer_of_link == peer]]) for peer in peers]
    table = np.concatenate([agents, *imports])
    row_of = np.empty(len(owner), np.int32)
    row_of[table] = np.arange(len(table))
    return Assignment(
        block=block,
        agents=agents,
        states=np.concatenate((xi[agents], S[agents].reshape(len(agents), -1)), axis=1),
        recorded=recorded[owner[recorded] == block],
        indptr=links.indptr.astype(np.int64),
        sender=sender,
        weight=links.data,
        source=row_of[sender],
        peers=tuple(peers),
        exports=tuple(exports),
        imports=tuple(map(len, imports)),
        compiled=compiled,
    )
