"""x = L⁺b for the Laplacian of a large connected graph, without a dense matrix.

Nodes of degree at most 3 are eliminated exactly, which adds no edges and disposes of paths, rings,
trees and tails. What remains is the *core*. If its nodes can be ordered so that L has a narrow
band, as for a grid, it is factored. Otherwise the factors would be dense, but such a graph usually
mixes well, so conjugate gradients solve it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from coordinator.design.lanczos import dot
from protocols.arrays import Floats, Ints

_SMALL_CORE = 200
_MAX_LEVELS = 200
_SMALL_ENVELOPE = 3e6
_RESIDUAL = 1e-10


class OutOfWork(Exception):
    """Conjugate gradients used up their allowance."""


@dataclass(frozen=True, eq=False)
class _Level:
    """Nodes eliminated together, no two of them neighbours."""

    removed: Ints
    kept: Ints
    degrees: Floats
    shares: scipy.sparse.csr_array
    """a_ij/d_i, for i removed and j kept."""


def laplacian(adjacency: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """L = D − A, with D the diagonal matrix of the row sums."""
    return with_short_indices((scipy.sparse.diags_array(adjacency.sum(axis=1)) - adjacency).tocsr())


def with_short_indices(A: scipy.sparse.csr_array) -> scipy.sparse.csr_array:
    """Give A 32-bit indices, in place, if they fit.

    Products are then faster, and some graph routines of SciPy before 1.17.1 accept no others.
    """
    if A.nnz < 2**31:
        A.indices = A.indices.astype(np.int32, copy=False)
        A.indptr = A.indptr.astype(np.int32, copy=False)
    return A


def pseudoinverse(adjacency: scipy.sparse.csr_array, work: float) -> Callable[[Floats], Floats]:
    """b ↦ L⁺b, for b that sums to zero. It raises OutOfWork after about `work` products in all."""
    levels, core = _eliminate(adjacency)
    L = laplacian(core)
    solve_core = _factored(L) if is_narrow(L) else _ConjugateGradients(L, work)

    def solve(b: Floats) -> Floats:
        set_aside = []
        for level in levels:
            set_aside.append(b[level.removed])
            b = b[level.kept] + level.shares.T @ set_aside[-1]
        x = solve_core(b - b.mean())
        for level in reversed(levels):
            inner, x = x, np.empty(len(level.removed) + len(level.kept))
            x[level.kept] = inner
            x[level.removed] = set_aside.pop() / level.degrees + level.shares @ inner
        centred: Floats = x - x.mean()
        return centred

    return solve


def _eliminate(A: scipy.sparse.csr_array) -> tuple[list[_Level], scipy.sparse.csr_array]:
    """Schur complements, kept as graphs: a_jk += a_ji a_ik/d_i. Nothing is ever subtracted."""
    levels: list[_Level] = []
    rng = np.random.default_rng(0)
    while A.shape[0] > _SMALL_CORE and len(levels) < _MAX_LEVELS:
        N = A.shape[0]
        # Nodes of low degree draw lots, and one goes if it comes before all its neighbours.
        turn = np.where(np.diff(A.indptr) <= 3, rng.permutation(N), N)
        first = turn < np.minimum.reduceat(turn[A.indices], A.indptr[:-1])
        removed, kept = np.flatnonzero(first), np.flatnonzero(~first)
        if len(removed) < 0.01 * N:
            break
        links = A[removed][:, kept]
        degrees = links.sum(axis=1)
        shares = (scipy.sparse.diags_array(1 / degrees) @ links).tocsr()
        upper = scipy.sparse.triu(A[kept][:, kept] + links.T @ shares, 1)
        A = (upper + upper.T).tocsr()
        levels.append(_Level(removed, kept, degrees, shares))
    return levels, A


def is_narrow(L: scipy.sparse.csr_array) -> bool:
    """Whether L has a small envelope, or one no wider than that of a mesh in the plane."""
    N = L.shape[0]
    place = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(L, symmetric_mode=True))
    envelope = float((place - np.minimum.reduceat(place[L.indices], L.indptr[:-1])).sum())
    return envelope <= max(_SMALL_ENVELOPE, math.sqrt(L.nnz) * N * 0.7)


def _factored(L: scipy.sparse.csr_array) -> Callable[[Floats], Floats]:
    """Hold the busiest node at zero; the rest of L is positive definite."""
    free = np.delete(np.arange(L.shape[0]), np.diff(L.indptr).argmax())
    if not len(free):
        return np.zeros_like
    factors = scipy.sparse.linalg.splu(
        L[free][:, free].tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )

    def solve(b: Floats) -> Floats:
        x = np.zeros(len(b))
        x[free] = factors.solve(b[free])
        return x

    return solve


class _ConjugateGradients:
    """Solves L x = b, preconditioned by the degrees, on one allowance for all calls."""

    def __init__(self, L: scipy.sparse.csr_array, work: float) -> None:
        self._L, self._degrees, self._steps_left = L, L.diagonal(), int(work / L.nnz)

    def __call__(self, b: Floats) -> Floats:
        x, residual, direction = np.zeros(len(b)), b.copy(), b / self._degrees
        size = first_size = dot(residual, direction)
        while size > _RESIDUAL**2 * first_size:
            self._steps_left -= 1
            if self._steps_left < 0:
                raise OutOfWork
            image = self._L @ direction
            step = size / dot(direction, image)
            x += step * direction
            residual -= step * image
            residual -= residual.mean()
            scaled = residual / self._degrees
            last_size, size = size, dot(residual, scaled)
            direction = scaled + size / last_size * direction
        return x
