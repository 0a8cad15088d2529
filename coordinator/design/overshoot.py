"""How far the disagreement on a directed graph can stay above what its eigenvalues predict.

One round multiplies the disagreement by W = I − cL. On an undirected graph n rounds shrink it by
η₀ⁿ. On a directed one that holds only in the long run: a chain has η₀ = 0, but its last agent
hears nothing of the leader for N rounds. For each θ above η₀ there is an *overshoot* C(θ) with

    disagreement after n rounds ≤ C(θ) · θⁿ · disagreement at the start

so the graph is no worse than an undirected one of eigenratio θ that starts C(θ) times further off.
"""

from __future__ import annotations

import math

import numpy as np
import scipy

from coordinator.design.certificate import Certificate
from coordinator.design.directed import DirectedSpectrum
from protocols.arrays import Floats, Ints

_SHALLOW = 100
"""A graph with no more levels of components than this is simulated as far as the work allows."""
_WORK, _MIN_STEPS, _MAX_STEPS = 3e8, 400, 20_000


def log_overshoot(
    adjacency: scipy.sparse.csr_array, graph: DirectedSpectrum, c: float, thetas: Floats
) -> Floats:
    """An estimate of log C(θ) for each θ > 0. It may be infinite.

    It comes from a simulation of the rounds, or from a bound if the graph is too deep for that.
    """
    levels = graph.components.levels()
    span = int(levels.max() + graph.components.sizes.max())
    wanted = (30 + 8 * span) / max(1 - graph.averaging_rate(c), 1e-9)
    work_a_step = 2 * adjacency.nnz + 10 * adjacency.shape[0]
    allowed = min(max(_WORK / work_a_step, _MIN_STEPS), _MAX_STEPS)
    if wanted > allowed and levels.max() > _SHALLOW:
        bound = _by_levels(adjacency, graph, c, thetas, levels)
        return np.where(thetas >= largest_growth(adjacency, c) * (1 - 1e-12), 0, bound)
    logs = _simulate(adjacency, graph, c, int(min(wanted, allowed)))
    found: Floats = (logs - np.outer(np.log(thetas), np.arange(len(logs)))).max(axis=1)
    return found


def loop_transient(
    adjacency: scipy.sparse.csr_array, graph: DirectedSpectrum, loop: Certificate, rounds: int
) -> Floats | None:
    """An estimate of the log of the closed loop's norm on this graph, after 0, 1, 2, ... ticks.

    It is simulated from fixed starts. None if the work allowed does not take it past its peak.
    """
    N, p, parts = adjacency.shape[0], len(loop.R), graph.components
    W, anchor = _one_round(adjacency, graph.coupling), int(np.argmax(parts.labels == parts.root))
    R_inverse = np.linalg.inv(loop.R)
    A0, A1 = R_inverse @ loop.A0 @ loop.R, R_inverse @ loop.A1 @ loop.R
    # Each of the p states in turn gets the starts of the rounds' own simulation.
    x = np.einsum("ns,kl->nskl", _starts(N, anchor), np.eye(p)).reshape(N, 2 * p, p)
    work_a_tick = p * p * (rounds * (2 * adjacency.nnz + 1000) + 10 * p * N)
    span = int(parts.levels().max() + parts.sizes.max())
    logs, has_died_out = [math.log(p)], False  # A norm is at most p times the largest entry.
    for _ in range(int(min(_WORK / work_a_tick, _MAX_STEPS))):
        mixed = x.reshape(N, -1)
        for _ in range(rounds):
            mixed = W @ mixed
        x = x @ A0.T + mixed.reshape(x.shape) @ A1.T
        x -= x[anchor].copy()
        size = max(float(np.abs(x).max()), 1e-300)
        x /= size
        logs.append(logs[-1] + math.log(size))
        if has_died_out := logs[-1] < -40:
            break
    is_past_peak = rounds * len(logs) > 8 * span and max(logs[len(logs) // 2 :]) < max(logs)
    return np.array(logs) if has_died_out or is_past_peak else None


def largest_growth(adjacency: scipy.sparse.csr_array, c: float) -> float:
    """‖W‖∞, the most that one round can multiply the disagreement by. There C(θ) = 1."""
    return max(1.0, 2 * c * float(adjacency.sum(axis=1).max()) - 1)


def _one_round(adjacency: scipy.sparse.csr_array, c: float) -> scipy.sparse.csr_array:
    return (scipy.sparse.diags_array(1 - c * adjacency.sum(axis=1)) + c * adjacency).tocsr()


def _starts(N: int, anchor: int) -> Floats:
    """One start is random. In the other, one agent of the root differs from all the rest."""
    x = np.column_stack([np.random.default_rng(0).uniform(-1, 1, N), np.ones(N)])
    x[anchor] = 0
    return x


def _simulate(
    adjacency: scipy.sparse.csr_array, graph: DirectedSpectrum, c: float, steps: int
) -> Floats:
    """The log of the disagreement after 0, 1, 2, ... rounds, from fixed starts of size 1."""
    N, parts = adjacency.shape[0], graph.components
    W, anchor = _one_round(adjacency, c), int(np.argmax(parts.labels == parts.root))
    x = _starts(N, anchor)
    logs, excess, log_rate = [0.0], 0.0, math.log(max(graph.averaging_rate(c), 1e-14))
    for n in range(1, steps + 1):
        x = W @ x
        x -= x[anchor].copy()
        size = float(np.abs(x).max())
        if size < 1e-14:  # Only rounding is left.
            break
        x /= size
        logs.append(logs[-1] + math.log(size))
        excess = max(excess, logs[-1] - n * log_rate)
        if logs[-1] < -40 - 3 * excess:  # The transient is long over.
            break
    return np.array(logs)


def _by_levels(
    adjacency: scipy.sparse.csr_array,
    graph: DirectedSpectrum,
    c: float,
    thetas: Floats,
    levels: Ints,
) -> Floats:
    """Multiply, over the levels, the largest gain with which a component follows those it hears.

    An agent that hears others with total weight a follows a signal θⁿ with a gain of at most
    c·a/(θ − |1 − c·a|). A larger component is taken as one agent with its slowest eigenvalue.
    """
    labels, links = graph.components.labels, adjacency.tocoo()
    outside = labels[links.row] != labels[links.col]
    heard = np.bincount(links.row[outside], links.data[outside], len(labels))
    inflow, radius = np.zeros(len(levels)), np.zeros(len(levels))
    np.maximum.at(inflow, labels, c * heard)
    np.maximum.at(radius, graph.owners, np.abs(1 - c * graph.eigenvalues))
    order = np.argsort(levels)
    inflow, radius = inflow[order], radius[order]
    starts = np.flatnonzero(np.diff(levels[order], prepend=-1))

    def total(theta: float) -> float:
        if theta <= radius.max():
            return math.inf
        gains = np.maximum.reduceat(inflow / (theta - radius), starts)
        return float(np.log(np.maximum(gains, 1)).sum())

    return np.array([total(theta) for theta in thetas])
