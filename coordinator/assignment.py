"""What one block is given: its agents, their links, and the rows it trades with other blocks."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from protocols.arrays import Floats, Ints
from protocols.layout import join
from protocols.plan import Assignment
from protocols.plant import Plants


@dataclass(frozen=True, eq=False)
class System:
    """The agents as they start, and their graph. Row i of `adjacency` lists whom agent i hears."""

    adjacency: csr_array
    xi: Floats
    S: Floats
    B: Floats
    """p×m, or one such matrix for each agent."""
    directed: bool
    plants: Plants | None = None

    @cached_property
    def heard_by(self) -> csr_array:
        """Row j lists who hears agent j."""
        return self.adjacency.T.tocsr() if self.directed else self.adjacency


def assign(
    block: int, owner: Ints, system: System, recorded: Ints, engine: str, compiled: bool
) -> Assignment:
    """Cut one block's agents and links out of the network. `owner` has each agent's block."""
    agents = np.flatnonzero(owner == block)
    is_whole = len(agents) == len(owner)
    links = system.adjacency if is_whole else system.adjacency[agents]
    sender = links.indices.astype(np.int32, copy=False)
    imports, exports = {}, {}
    if not is_whole:
        imports = _by_block(sender, sender, owner, block)
        outgoing = system.heard_by[agents] if system.directed else links
        speaker = np.repeat(np.arange(len(agents)), np.diff(outgoing.indptr))
        exports = _by_block(speaker, outgoing.indices, owner, block)
    table = np.concatenate([agents, *imports.values()])
    row_of = np.empty(len(owner), np.int32)
    row_of[table] = np.arange(len(table))
    return Assignment(
        block=block,
        agents=agents,
        states=join(system.xi[agents], system.S[agents]),
        B=system.B if system.B.ndim == 2 else system.B[agents],
        recorded=recorded[owner[recorded] == block],
        indptr=links.indptr.astype(np.int64),
        sender=sender,
        weight=links.data,
        source=row_of[sender],
        peers=tuple(imports),
        imports=tuple(map(len, imports.values())),
        listeners=tuple(exports),
        exports=tuple(exports.values()),
        engine=engine,
        compiled=compiled,
        plants=None if system.plants is None else system.plants.take(agents),
    )


def _by_block(values: Ints, far_end: Ints, owner: Ints, block: int) -> dict[int, Ints]:
    """For each other block, the distinct `values` of the links whose far end is in it."""
    outside = owner[far_end] != block
    values, blocks = values[outside], owner[far_end[outside]]
    return {other: np.unique(values[blocks == other]) for other in np.unique(blocks).tolist()}
