"""The eigenvalues of a directed graph's Laplacian, and the coupling that suits them best.

They are taken one strongly connected component at a time. A general solver would scatter those of
a chain, whose Laplacian is one Jordan block; here each is exactly an agent's weighted in-degree.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from coordinator.design.cache import cached
from coordinator.design.components import Components, components
from coordinator.design.reach import EPS, Modes
from coordinator.design.spectrum import Spectrum, check_weights, nearly_disconnected, spectrum
from protocols.arrays import Floats, Ints, Mask
from protocols.errors import BadInput

MAX_COMPONENT = 2500
"""The most agents in one strongly connected component. Each is solved as a dense matrix."""
MAX_LARGE_COMPONENTS = 10
"""All components together may cost as much as this many of the largest size."""
_BATCH = 2**22
"""The most matrix entries held at once for components of equal size."""


@dataclass(frozen=True, eq=False)
class DirectedSpectrum:
    """The nonzero eigenvalues of the Laplacian. It has the methods of `Spectrum`."""

    eigenvalues: Modes
    allowances: Floats
    """How far rounding may have moved each eigenvalue."""
    owners: Ints
    """The component that each eigenvalue belongs to."""
    components: Components
    coupling: float
    """The c that minimises max_j |1 − cλ_j|."""
    eigenratio: float
    """That minimum."""
    slack: float = 0.0

    @property
    def lambda_2(self) -> float:
        """The least real part."""
        return float((self.eigenvalues.real - self.allowances).min())

    @property
    def lambda_N(self) -> float:
        """The greatest modulus."""
        return float((np.abs(self.eigenvalues) + self.allowances).max())

    def effective_eigenratio(self, rounds: int) -> float:
        """η₀ᵏ. The rounds are plain repeats, since Chebyshev weights need real eigenvalues."""
        return self.eigenratio**rounds

    def mode_factors(self, rounds: int) -> Modes:
        """The distinct (1 − cλ_j)ᵏ. Of a conjugate pair one is enough, since S and B are real."""
        upper = np.unique(self.eigenvalues[self.eigenvalues.imag >= 0])
        return (1 - self.coupling * upper) ** rounds

    def averaging_rate(self, c: float) -> float:
        """max_j |1 − cλ_j|."""
        return _averaging_rate(c, self.eigenvalues, self.allowances)

    def range_of_c(self, rate: float) -> tuple[float, float]:
        """The open interval of c in which max_j |1 − cλ_j| < rate."""
        real, square = self.eigenvalues.real, np.abs(self.eigenvalues) ** 2
        root = np.sqrt(np.maximum(real**2 - square * (1 - rate**2), 0))
        return float(((1 - rate**2) / (real + root)).max()), float(((real + root) / square).min())


AnySpectrum = Spectrum | DirectedSpectrum


@cached
def any_spectrum(adjacency: scipy.sparse.csr_array, directed: bool) -> AnySpectrum:
    return directed_spectrum(adjacency) if directed else spectrum(adjacency)


def directed_spectrum(adjacency: scipy.sparse.csr_array) -> DirectedSpectrum:
    """The spectrum of a directed graph with positive weights and a spanning tree."""
    check_weights(adjacency)
    parts = components(adjacency)
    values, owners = _eigenvalues(adjacency, parts)
    largest = np.zeros(len(parts.sizes))
    np.maximum.at(largest, owners, np.abs(values))
    allowances = (4 * np.sqrt(parts.sizes - 1) * EPS * largest)[owners]
    of_root = np.flatnonzero(owners == parts.root)
    zero = of_root[np.abs(values[of_root]).argmin()]
    values, allowances, owners = (np.delete(x, zero) for x in (values, allowances, owners))
    if not (values.real - allowances).min() > 4 * EPS * largest.max():
        raise nearly_disconnected(adjacency)
    c = _best_coupling(np.unique(values))
    eigenratio = _averaging_rate(c, values, allowances)
    if not eigenratio < 1:
        raise nearly_disconnected(adjacency)
    return DirectedSpectrum(values, allowances, owners, parts, c, eigenratio)


def check_component_sizes(adjacency: scipy.sparse.csr_array) -> None:
    """Refuse a graph whose eigenvalues would take too long to find."""
    sizes = components(adjacency).sizes
    advice = '  Make the graph undirected, or set protocol.name = "elected": it needs no spectrum.'
    if sizes.max() > MAX_COMPONENT:
        raise BadInput(
            f"the design for a directed graph takes at most {MAX_COMPONENT:,} agents in one "
            f"strongly connected component, and this graph has one of {sizes.max():,}.\n{advice}"
        )
    if (cost := ((sizes / MAX_COMPONENT) ** 3).sum()) > MAX_LARGE_COMPONENTS:
        raise BadInput(
            f"the design for a directed graph takes the work of at most {MAX_LARGE_COMPONENTS} "
            f"strongly connected components of {MAX_COMPONENT:,} agents, "
            f"and this graph needs that of {math.ceil(cost):,}.\n{advice}"
        )


def _averaging_rate(c: float, values: Modes, allowances: Floats) -> float:
    return float((np.abs(1 - c * values) + c * allowances).max())


def _best_coupling(values: Modes) -> float:
    """Minimise max_j |1 − cλ_j|, which is convex in c, by bisection on the sign of its slope."""
    real, square = values.real, values.real**2 + values.imag**2
    best_alone = real / square
    low, high = float(best_alone.min()), float(best_alone.max())
    while low < (c := (low + high) / 2) < high:
        # |1 − cλ|² = 1 + c(c|λ|² − 2 Re λ), which falls until c = Re λ/|λ|².
        worst = (c * square - 2 * real).argmax()
        if c < best_alone[worst]:
            low = c
        else:
            high = c
    return high


def _eigenvalues(adjacency: scipy.sparse.csr_array, parts: Components) -> tuple[Modes, Ints]:
    """All N eigenvalues, and the component of each. Components of one size are solved together."""
    order = np.lexsort((parts.labels, parts.sizes[parts.labels]))
    labels, degrees = parts.labels[order], adjacency.sum(axis=1)[order]
    links = adjacency[order][:, order].tocoo()
    inside = labels[links.row] == labels[links.col]
    A = scipy.sparse.csr_array(
        (links.data[inside], (links.row[inside], links.col[inside])), shape=links.shape
    )
    sizes, values = parts.sizes[labels], degrees.astype(np.complex128)
    start = int(np.searchsorted(sizes, 2))  # A component of one agent has its degree.
    while start < len(sizes):
        n = int(sizes[start])
        in_batch = max(_BATCH // n**2, 1)
        stop = min(int(np.searchsorted(sizes, n + 1)), start + n * in_batch)
        batch, blocks = A[start:stop, start:stop].tocoo(), np.zeros((stop - start, n))
        blocks[batch.row, batch.col % n] = batch.data
        values[start:stop] = _of_blocks(blocks.reshape(-1, n, n), degrees[start:stop]).ravel()
        start = stop
    return values, labels


def _of_blocks(A: Floats, degrees: Floats) -> Modes:
    """The eigenvalues of diag(degrees) − A, for a stack of strongly connected graphs A."""
    D = degrees.reshape(len(A), -1, 1) * np.eye(A.shape[1])
    values, similar = np.empty(A.shape[:2], np.complex128), _is_symmetrizable(A)
    values[similar] = np.linalg.eigvalsh((D - np.sqrt(A * A.mT))[similar])
    values[~similar] = np.linalg.eigvals((D - A)[~similar])
    return values


def _is_symmetrizable(A: Floats) -> Mask:
    """For each graph of the stack, whether some u has u_i a_ij = u_j a_ji on every link.

    Its block is then similar to a symmetric one. That matters for a two-way chain with unequal
    weights forward and back: its eigenvalues are real, but too ill-conditioned to find otherwise.
    """
    linked = A > 0
    two_way = (linked == linked.mT).all(axis=(1, 2))
    if not two_way.any():
        return np.asarray(two_way)
    logs = np.log(np.where(linked, A, 1))
    steps, graphs = logs - logs.mT, np.arange(len(A))
    log_u, known = np.zeros(A.shape[:2]), np.zeros(A.shape[:2], bool)
    known[:, 0] = True
    waiting = known.copy()
    for _ in range(A.shape[1]):  # Pass u on to the neighbours of one agent of each graph.
        i = waiting.argmax(axis=1)
        new = linked[graphs, i] & ~known
        log_u = np.where(new, log_u[graphs, i, None] + steps[graphs, i], log_u)
        known |= new
        waiting |= new
        waiting[graphs, i] = False
    mismatch = np.abs(log_u[:, :, None] + steps - log_u[:, None, :]) * linked
    rounding = 16 * EPS * (1 + np.abs(log_u).max(axis=1) + np.abs(logs).max(axis=(1, 2)))
    return np.asarray(two_way & (mismatch.max(axis=(1, 2)) <= rounding))
