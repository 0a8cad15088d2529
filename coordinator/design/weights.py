"""Edge weights: as given, all 1, or those of least eigenratio."""

from __future__ import annotations

import numpy as np
import scipy

from coordinator.design.cache import cached
from coordinator.design.lmi import solve_conic
from coordinator.design.spectrum import spectrum
from protocols.arrays import Floats, Ints
from protocols.errors import BadInput, SolverFailed

MAX_AGENTS = 64
_NEGLIGIBLE = 1e-6


def weigh(
    adjacency: scipy.sparse.csr_array, weights: str, directed: bool = False
) -> scipy.sparse.csr_array:
    """The graph with weights as "given", all 1 ("unit"), or of least eigenratio ("optimal")."""
    if weights == "optimal" and directed:
        raise BadInput(
            'graph.weights = "optimal" needs an undirected graph: on a directed one the weights '
            "also decide S∞.\n"
            '  Use "unit" or "given" weights, with design.rounds = "auto".'
        )
    if weights == "given":
        return adjacency
    unit = scipy.sparse.csr_array(
        (np.ones(adjacency.nnz), adjacency.indices, adjacency.indptr), shape=adjacency.shape
    )
    return unit if weights == "unit" else _optimal(unit.copy()).copy()


@cached
def _optimal(unit: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """The solver's weights, the largest scaled to 1, unless unit weights are as good."""
    N = unit.shape[0]
    if N > MAX_AGENTS:
        raise BadInput(
            f'graph.weights = "optimal" takes at most {MAX_AGENTS} agents, and there are {N}.\n'
            '  Use "unit" or "given" weights, with design.rounds = "auto".'
        )
    if unit.nnz == N * (N - 1):
        return unit
    first, second = scipy.sparse.triu(unit).nonzero()
    w = _least_condition_number(N, first, second)
    kept = w > _NEGLIGIBLE * w.max()
    upper = scipy.sparse.csr_array((w[kept] / w.max(), (first[kept], second[kept])), shape=(N, N))
    optimal = (upper + upper.T).tocsr()
    optimal.sort_indices()
    if scipy.sparse.csgraph.connected_components(optimal)[0] > 1:
        raise SolverFailed("the solver's optimal weights disconnect the graph.")
    return optimal if spectrum(optimal).eigenratio < spectrum(unit).eigenratio - 1e-9 else unit


def _least_condition_number(N: int, first: Ints, second: Ints) -> Floats:
    """Maximise γ over w ≥ 0 with γ(I − 11ᵀ/N) ⪯ L(w) ⪯ I; the eigenratio is (1−γ)/(1+γ)."""
    import cvxpy as cp
    from cvxpy.atoms.affine.diag import diag

    incidence = scipy.sparse.csr_array(np.eye(N)[first] - np.eye(N)[second])
    w, gamma = cp.Variable(len(first), nonneg=True), cp.Variable()
    L = incidence.T @ diag(w) @ incidence
    # Both sides of the lower bound vanish on 1, so one row and column can go.
    constraints = [L[1:, 1:] >> gamma * (np.eye(N - 1) - 1 / N), L << np.eye(N)]
    if not solve_conic(cp.Problem(cp.Maximize(gamma), constraints)):
        raise SolverFailed("the solver (Clarabel) found no optimal weights.")
    return np.asarray(w.value)
