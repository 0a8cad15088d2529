"""How far the disagreement on a directed graph can stay above what its eigenvalues predict.

One round multiplies the disagreement by W = I − cL. On an undirected graph n rounds shrink it by
η₀ⁿ. On a directed one that holds only in the long run: a chain has η₀ = 0, but its last agent
hears nothing of the leader for N rounds. For each θ above η₀ there is an *overshoot* C(θ) with

    disagreement after n rounds ≤ C(θ) · θⁿ · disagreement at the start

so the graph is no worse than an undirected one of eigenratio θ that starts C(θ) times further off.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import scipy

from coordinator.design.certificate import Certificate
from coordinator.design.directed import DirectedSpectrum
from protocols.arrays import Floats

_SHALLOW = 100
"""A graph with no more levels of components than this is simulated as far as the work allows."""
_WORK, _MIN_STEPS, _MAX_STEPS = 3e8, 400, 20_000


class Averaging:
    """Rounds of W = I − cL on a directed graph."""

    def __init__(
        self, adjacency: scipy.sparse.csr_array, graph: DirectedSpectrum, c: float
    ) -> None:
        self._adjacency, self._graph, self._c = adjacency, graph, c
        self.rate = graph.averaging_rate(c)
        self.largest_growth = max(1.0, 2 * c * float(adjacency.sum(axis=1).max()) - 1)
        """‖W‖∞, the most that one round can multiply the disagreement by. There C(θ) = 1."""
        parts = graph.components
        self._levels = parts.levels()
        self._span = int(self._levels.max() + parts.sizes.max())
        self._anchor = int(np.argmax(parts.labels == parts.root))
        """An agent of the root, from which the disagreement is measured."""

    def log_overshoots(self, thetas: Floats) -> Floats:
        """An estimate of log C(θ) for each θ > 0. It may be infinite.

        It comes from a simulation of the rounds, or a bound if the graph is too deep for that.
        """
        wanted = (30 + 8 * self._span) / max(1 - self.rate, 1e-9)
        work_a_step = 2 * self._adjacency.nnz + 10 * self._adjacency.shape[0]
        allowed = min(max(_WORK / work_a_step, _MIN_STEPS), _MAX_STEPS)
        if wanted > allowed and self._levels.max() > _SHALLOW:
            return np.where(thetas >= self.largest_growth * (1 - 1e-12), 0, self._by_levels(thetas))
        return overshoots_of(self._simulate(int(min(wanted, allowed))), thetas)

    def loop_transient(self, loop: Certificate, rounds: int) -> Floats | None:
        """An estimate of the log of the closed loop's norm on this graph, after 0, 1, 2, ... ticks.

        It is simulated from fixed starts. None if the work allowed does not take it past its peak.
        """
        N, p, W = self._adjacency.shape[0], len(loop.R), self._one_round()
        R_inverse = np.linalg.inv(loop.R)
        A0, A1 = R_inverse @ loop.A0 @ loop.R, R_inverse @ loop.A1 @ loop.R

        def tick(x: Floats) -> Floats:
            mixed = x.reshape(N, -1)
            for _ in range(rounds):
                mixed = W @ mixed
            return x @ A0.T + mixed.reshape(x.shape) @ A1.T

        # Each of the p states in turn gets the starts of the rounds' own simulation.
        starts = np.einsum("ns,kl->nskl", self._starts(), np.eye(p)).reshape(N, 2 * p, p)
        work_a_tick = p * p * (rounds * (2 * self._adjacency.nnz + 1000) + 10 * p * N)
        logs = [math.log(p)]  # A norm is at most p times the largest entry.
        for factor in self._factors(tick, starts, int(min(_WORK / work_a_tick, _MAX_STEPS))):
            logs.append(logs[-1] + math.log(factor))
            if logs[-1] < -40:  # It has died out.
                return np.array(logs)
        has_crossed = rounds * len(logs) > 8 * self._span
        is_past_peak = max(logs[len(logs) // 2 :]) < max(logs)
        return np.array(logs) if has_crossed and is_past_peak else None

    def _simulate(self, steps: int) -> Floats:
        """The log of the disagreement after 0, 1, 2, ... rounds, from fixed starts of size 1."""
        logs, excess, log_rate = [0.0], 0.0, math.log(max(self.rate, 1e-14))
        for n, factor in enumerate(self._factors(self._one_round().dot, self._starts(), steps), 1):
            if factor < 1e-14:  # Only rounding is left.
                break
            logs.append(logs[-1] + math.log(factor))
            excess = max(excess, logs[-1] - n * log_rate)
            if logs[-1] < -40 - 3 * excess:  # The transient is long over.
                break
        return np.array(logs)

    def _factors(self, step: Callable[[Floats], Floats], x: Floats, steps: int) -> Iterator[float]:
        """The factor by which each step multiplies the disagreement, from an x of size 1."""
        for _ in range(steps):
            x = step(x)
            x -= x[self._anchor].copy()
            size = max(float(np.abs(x).max()), 1e-300)
            x /= size
            yield size

    def _one_round(self) -> scipy.sparse.csr_array:
        A, c = self._adjacency, self._c
        return (scipy.sparse.diags_array(1 - c * A.sum(axis=1)) + c * A).tocsr()

    def _starts(self) -> Floats:
        """One start is random. In the other, one agent of the root differs from all the rest."""
        N = self._adjacency.shape[0]
        x = np.column_stack([np.random.default_rng(0).uniform(-1, 1, N), np.ones(N)])
        x[self._anchor] = 0
        return x

    def _by_levels(self, thetas: Floats) -> Floats:
        """Multiply, over the levels, the largest gain with which a component follows its speakers.

        An agent that hears others with total weight a follows a signal θⁿ with a gain of at most
        c·a/(θ − |1 − c·a|). A larger component is taken as one agent with its slowest eigenvalue.
        """
        graph, c, levels = self._graph, self._c, self._levels
        labels, links = graph.components.labels, self._adjacency.tocoo()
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


def overshoots_of(logs: Floats, rates: Floats) -> Floats:
    """For each rate, the log of the least C with exp(logs[n]) ≤ C·rateⁿ for every n."""
    return np.asarray((logs - np.outer(np.log(rates), np.arange(len(logs)))).max(axis=1))
