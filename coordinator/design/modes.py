"""A run in the eigenbasis of the Laplacian, where the network takes the form of Theorem 1."""

from __future__ import annotations

import math

import numpy as np
import scipy

from coordinator.design.pseudoinverse import laplacian
from protocols.arrays import Floats
from protocols.errors import BadInput

MAX_AGENTS = 4000


def split_modes(
    adjacency: scipy.sparse.csr_array, deviations: Floats, mean: Floats
) -> tuple[Floats, Floats]:
    """ξ = (1/√N ⊗ I) σ + (U ⊗ I) ζ, where U holds the eigenvectors of λ2 to λN.

    `deviations` (T×N×p) is ξ_i − mean and `mean` is T×p. Returns the common motion σ = √N·mean
    (T×p) and the disagreement ζ (T×(N−1)×p), slowest mode first. ζ comes from the deviations
    alone, so it keeps its digits however large the mean is.
    """
    N = adjacency.shape[0]
    if (adjacency != adjacency.T).nnz:
        raise BadInput(
            "a split into modes needs an undirected graph: the eigenvectors of a directed one are "
            "not orthogonal, and a chain has too few.\n"
            "  Use the run's deviations from the mean instead."
        )
    if N > MAX_AGENTS:
        raise BadInput(f"a split into modes takes at most {MAX_AGENTS} agents, and there are {N}.")
    U = np.linalg.eigh(laplacian(adjacency).toarray()).eigenvectors[:, 1:]
    # Each eigenvector starts with a positive entry, whichever sign LAPACK gave it.
    leading = (np.abs(U) > 1e-8).argmax(axis=0)
    U *= np.sign(U[leading, np.arange(N - 1)])
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(N) * mean, U.T @ deviations
