"""λ2 and λN of an undirected graph's Laplacian, λ2 rounded down and λN up.

A design for the interval [λ2, λN] holds for every graph whose spectrum lies inside it, so too wide
an interval costs only speed. Every limit on effort counts operations, never seconds: a graph
always gives the same numbers.
"""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import scipy

from coordinator.design.lanczos import enclosures
from coordinator.design.pseudoinverse import OutOfWork, laplacian, pseudoinverse, with_short_indices
from coordinator.design.reach import EPS
from protocols.arrays import Floats
from protocols.errors import BadInput

DENSE_LIMIT = 1000
_ACCURACY = 1e-5
_WORK = 3.6e9
"""Multiplications allowed to each stage."""
_MIN_STEPS, _MAX_STEPS = 300, 5000
_ILL_CONDITIONED = 1e-4
"""Under this λ2/λN, λ2 is found sooner from L⁺ than from L."""
LOOSE = 0.02
"""A bound that may be off by more than this share is worth more effort, and then a notice."""


@dataclass(frozen=True, eq=False)
class Spectrum:
    """An interval that holds every eigenvalue of the Laplacian but the zero."""

    lambda_2: float
    lambda_N: float
    eigenvalues: Floats | None = None
    """λ2 to λN, for a graph small enough to find them all."""
    slack: float = 0.0
    """The most by which either end may lie outside the true one, relative to it."""

    @property
    def eigenratio(self) -> float:
        return (self.lambda_N - self.lambda_2) / (self.lambda_N + self.lambda_2)

    @property
    def coupling(self) -> float:
        return 2 / (self.lambda_2 + self.lambda_N)

    def effective_eigenratio(self, rounds: int) -> float:
        """η_k = 1/T_k(1/η₀), for k rounds combined with the weights of the Chebyshev polynomial.

        Of all combinations of k rounds, that one shrinks the slowest disagreement most.
        """
        if rounds == 1 or self.eigenratio == 0:
            return self.eigenratio
        decay = math.exp(-rounds * math.acosh(1 / self.eigenratio))
        return 2 * decay / (1 + decay * decay)

    def mode_factors(self, rounds: int) -> Floats:
        """The distinct factors δ by which a tick's rounds multiply the modes.

        If only λ2 and λN are known, these are samples of all that δ can be. They crowd towards 1,
        where a loop changes fastest.
        """
        effective = self.effective_eigenratio(rounds)
        if self.eigenvalues is None:
            crowded = 1 - np.geomspace(1 - effective, 1 + effective, 1024)
            return np.sort(np.append(np.linspace(-effective, effective, 2049), crowded[1:-1]))
        deltas = 1 - self.coupling * self.eigenvalues
        if rounds > 1 and self.eigenratio > 0:  # k rounds turn δ into T_k(δ/η₀)·η_k.
            angles = np.arccos(np.clip(deltas / self.eigenratio, -1, 1))
            deltas = np.cos(rounds * angles) * effective
        return np.unique(np.clip(deltas, -effective, effective))

    def averaging_rate(self, c: float) -> float:
        """f(c) = max_j |1 − cλ_j|."""
        return max(abs(1 - c * self.lambda_2), abs(1 - c * self.lambda_N))

    def range_of_c(self, rate: float) -> tuple[float, float]:
        """The open interval of c in which f(c) < rate."""
        return (1 - rate) / self.lambda_2, (1 + rate) / self.lambda_N


def spectrum(adjacency: scipy.sparse.csr_array) -> Spectrum:
    """The spectrum of a connected graph with symmetric positive weights."""
    check_weights(adjacency)
    found = _dense(adjacency) if adjacency.shape[0] <= DENSE_LIMIT else _sparse(adjacency)
    if not found.lambda_2 > 4 * EPS * found.lambda_N:
        raise nearly_disconnected(adjacency)
    return found


def check_weights(adjacency: scipy.sparse.csr_array) -> None:
    """Refuse weights whose products would leave the range of float64."""
    if not 1e-60 <= (heaviest := adjacency.data.max()) <= 1e60:
        raise BadInput(f"the largest edge weight, {heaviest:g}, must be between 1e-60 and 1e60.")


def nearly_disconnected(adjacency: scipy.sparse.csr_array) -> BadInput:
    """The refusal of a graph whose λ2 cannot be told from zero."""
    lightest, heaviest = adjacency.data.min(), adjacency.data.max()
    advice = "Add links between its distant parts."
    if heaviest > 1000 * lightest:
        advice = (
            f"Its weights run from {lightest:g} to {heaviest:g}. "
            'Bring them closer, or set graph.weights = "unit".'
        )
    return BadInput(
        f"the graph is as good as disconnected: λ2 is lost in the rounding of λN.\n  {advice}"
    )


def _dense(adjacency: scipy.sparse.csr_array) -> Spectrum:
    A = adjacency.toarray()
    N = len(A)
    if adjacency.nnz == N * (N - 1) and np.ptp(adjacency.data) == 0:
        only = N * float(adjacency.data[0])
        return Spectrum(only, only, np.array([only]))
    values = np.linalg.eigvalsh(np.diag(A.sum(axis=1)) - A)[1:]
    rounding = 4 * math.sqrt(N) * EPS * values[-1]
    return Spectrum(float(values[0] - rounding), float(values[-1] + rounding), values)


def _sparse(adjacency: scipy.sparse.csr_array) -> Spectrum:
    """Lanczos on L for both ends; then on L⁺, if λ2 is too small to be seen beside λN."""
    ceiling = _degree_bound(adjacency)
    L = laplacian(adjacency)
    steps = min(max(int(_WORK / L.nnz), _MIN_STEPS), _MAX_STEPS)
    for seen in enclosures(L.dot, L.shape[0], steps):
        high = min(seen.above, ceiling)
        low_is_done = seen.below >= seen.least * (1 - _ACCURACY)
        low_is_slow = seen.least < _ILL_CONDITIONED * seen.greatest
        if high <= seen.greatest * (1 + _ACCURACY) and (low_is_done or low_is_slow):
            break
    del L
    low, inside = seen.below - 1e-13 * high, seen.least  # λ2 lies between these two.
    if low < inside * (1 - LOOSE) or (low_is_slow and low < inside * (1 - 2 * _ACCURACY)):
        lower, upper = _from_pseudoinverse(adjacency)
        low, inside = max(low, lower - EPS * high), min(inside, upper)
    if low < inside / 2:
        low = max(low, _from_pseudoinverse(_spanning_tree(adjacency))[0] - EPS * high)
    high *= 1 + 1e-11
    slack = max(1 - low / inside if inside > 0 else 1.0, high / seen.greatest - 1)
    return Spectrum(low, high, slack=slack)


def _degree_bound(adjacency: scipy.sparse.csr_array) -> float:
    """λN ≤ max (d_i + d_j) over the edges. It is tight on rings, paths and grids."""
    degrees = adjacency.sum(axis=1)
    neighbours = np.maximum.reduceat(degrees[adjacency.indices], adjacency.indptr[:-1])
    return float((degrees + neighbours).max())


def _from_pseudoinverse(adjacency: scipy.sparse.csr_array) -> tuple[float, float]:
    """Bounds on λ2 = 1/λmax(L⁺), the lower one widened for the error of the solves."""
    lower, upper = 0.0, math.inf
    # SuperLU raises RuntimeError when weights far apart leave it a zero pivot.
    with suppress(OutOfWork, RuntimeError):
        for seen in enclosures(pseudoinverse(adjacency, 3 * _WORK), adjacency.shape[0], 400):
            lower, upper = (1 - 1e-7) / seen.above, 1 / seen.greatest
            if lower >= upper * (1 - _ACCURACY):
                break
    return lower, upper


def _spanning_tree(adjacency: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """The heaviest spanning tree. Its λ2 is a lower bound: removing an edge never raises λ2."""
    negated = with_short_indices(-adjacency)
    tree = -scipy.sparse.csr_array(scipy.sparse.csgraph.minimum_spanning_tree(negated))
    return (tree + tree.T).tocsr()
