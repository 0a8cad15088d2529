"""S∞, the dynamics that averaging the S_i over the graph leads to."""

from __future__ import annotations

import math

import numpy as np
import scipy

from coordinator.design.components import components
from coordinator.design.pair import LARGEST_ENTRY
from coordinator.design.pseudoinverse import is_narrow, laplacian
from coordinator.design.reach import EPS
from protocols.arrays import Floats
from protocols.errors import BadInput

_WORK = 2e9
"""Multiplications allowed to the iteration for w."""


def consensus_dynamics(
    adjacency: scipy.sparse.csr_array, S: Floats, directed: bool = False
) -> Floats:
    """S∞ = Σ_i w_i S_i, with wᵀL = 0 and Σ_i w_i = 1. On an undirected graph w_i = 1/N.

    Args:
        adjacency: The graph as weighted. Row i lists whom i hears.
        S: The agents' dynamics, N×p×p.
        directed: Whether the graph is directed. Only its root component then has w_i > 0.

    Returns:
        S∞, p×p. Sums are correctly rounded, and an entry that the agents share is kept exactly.
    """
    if not max(-S.min(), S.max()) <= LARGEST_ENTRY:
        raise BadInput(f"the entries of agents.S must be at most {LARGEST_ENTRY:g} in size.")
    w = np.ones(len(S))
    if directed:
        parts = components(adjacency)
        root = np.flatnonzero(parts.labels == parts.root)
        S, w = S[root], _left_null_vector(adjacency[root][:, root])
    total = math.fsum(w.tolist())
    S_inf = np.empty(S.shape[1:])
    for row, column in np.ndindex(S_inf.shape):
        entries = S[:, row, column]
        if (low := entries.min()) == entries.max():
            S_inf[row, column] = low
        else:
            S_inf[row, column] = math.fsum((w * entries).tolist()) / total
    return S_inf


def _left_null_vector(A: scipy.sparse.csr_array) -> Floats:
    """A w with wᵀL = 0 for a strongly connected graph. Its largest entry is 1."""
    degrees = A.sum(axis=1)
    if (np.abs(degrees - A.sum(axis=0)) <= 2 * EPS * degrees).all():
        return np.ones(len(degrees))
    # w_i·degree_i is the stationary distribution of the random walk along the links.
    walk = (scipy.sparse.diags_array(1 / degrees) @ A).tocsr()
    stationary = _by_factoring(walk) if is_narrow(laplacian(A + A.T)) else _by_iterating(walk)
    w: Floats = np.maximum(stationary, 0) / degrees
    return w / float(w.max())


def _by_factoring(walk: scipy.sparse.csr_array) -> Floats:
    """Solve xᵀ(I − walk + 1e₀ᵀ) = e₀ᵀ, which says both xᵀwalk = xᵀ and Σ x_i = 1."""
    N = walk.shape[0]
    ones = scipy.sparse.csr_array((np.ones(N), (np.arange(N), np.zeros(N, int))), shape=(N, N))
    system, first = (laplacian(walk) + ones).tocsc(), np.eye(1, N)[0]
    try:
        factors = scipy.sparse.linalg.splu(system)
    except RuntimeError:
        raise _unsolved(N) from None
    x: Floats = factors.solve(first, "T")
    x += factors.solve(first - system.T @ x, "T")
    return x


def _by_iterating(walk: scipy.sparse.csr_array) -> Floats:
    """Follow the walk until it is stationary. A graph too wide to factor usually mixes fast."""
    N, forward = walk.shape[0], walk.T.tocsr()
    x = np.full(N, 1 / N)
    for _ in range(max(int(_WORK / (walk.nnz + 4 * N)), 300)):
        change = forward @ x - x
        x += 0.75 * change  # A partial step, so that a periodic walk converges too.
        if np.abs(change).sum() <= 4 * EPS:
            return x
    raise _unsolved(N)


def _unsolved(N: int) -> BadInput:
    return BadInput(
        f"the weights of S∞ could not be computed: the {N:,} agents that everyone hears "
        "mix too slowly.\n"
        "  Add links among them, or give each the same total weight in and out."
    )
