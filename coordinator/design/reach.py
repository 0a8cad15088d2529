"""The modes of a matrix, and those that an input cannot reach.

A *mode* is an eigenvalue μ of S. B *reaches* it if it is controllable: feedback can move it.
"""

from itertools import combinations

import numpy as np
import scipy
from numpy.typing import NDArray

from coordinator.design.units import in_units
from protocols.arrays import Floats, Mask

EPS = float(np.finfo(np.float64).eps)
STABLE = 1 - 1e-12
"""A mode decays if its modulus is below this. Any nearer to 1 counts as 1."""
_NOISE = 1e-12
"""The relative error allowed for in S and B. Sampling stiff dynamics leaves far more than EPS."""

Modes = NDArray[np.complex128]


def eigenvalues(A: Floats) -> Modes:
    """The eigenvalues of A, each cluster that rounding cannot tell apart replaced by its mean.

    Rounding splits a k-fold defective eigenvalue by ε^(1/k), but moves the mean only by ε.
    """
    if not np.triu(A, 1).any() or not np.tril(A, -1).any():
        return np.diag(A).astype(np.complex128)
    modes = np.linalg.eigvals(A).astype(np.complex128)
    size = float(np.linalg.norm(A, 2))
    cluster = np.arange(len(A))
    for i, j in combinations(range(len(A)), 2):
        gap = modes[j] - modes[i]
        if cluster[i] == cluster[j] or abs(gap) > 0.02 * min(size, max(1, abs(modes[i]))):
            continue
        # Two modes are one if A − μI is singular, to rounding, at points μ between them.
        between = (A - (modes[i] + share * gap) * np.eye(len(A)) for share in (0.382, 0.707))
        if all(np.linalg.norm(shifted, -2) <= 4 * EPS * size for shifted in between):
            cluster[cluster == cluster[j]] = cluster[i]
    return np.array([modes[cluster == label].mean() for label in cluster])


def unreachable_mode(S: Floats, B: Floats, choices: list[Floats]) -> complex | None:
    """The largest mode that B reaches in none of these units for the states, if there is one."""
    pairs = [in_units(S, B, units) for units in choices]
    pairs = [(scaled_S, unit_columns(scaled_B)) for scaled_S, scaled_B in pairs]
    residual_modes = [_outside_krylov_space(*pair) for pair in pairs]
    modes = np.concatenate([eigenvalues(pairs[0][0]), *residual_modes])
    for pair in pairs:
        modes = modes[_loses_rank(*pair, modes)]
    return complex(max(modes, key=abs)) if len(modes) else None


def unit_columns(B: Floats) -> Floats:
    """B with the largest entry of each nonzero column scaled to 1."""
    sizes = np.abs(B).max(axis=0)
    return B / np.where(sizes > 0, sizes, 1)


def _loses_rank(S: Floats, B: Floats, modes: Modes) -> Mask:
    """The Popov–Belevitch–Hautus test: where [S − μI, B] is within noise of a lower rank."""
    size = np.linalg.norm(S, 2) or 1.0
    pencils = (np.hstack([(S - mode * np.eye(len(S))) / size, B]) for mode in modes)
    return np.array([np.linalg.svdvals(pencil)[-1] for pencil in pencils]) <= _NOISE


def _outside_krylov_space(S: Floats, B: Floats) -> Modes:
    """The modes of S on the complement of span(B, SB, S²B, ...).

    They are more accurate than those of all of S where a reachable mode lies close by.
    """
    noise = _NOISE * np.linalg.norm(S, 2)
    newest = scipy.linalg.orth(B)
    rest = scipy.linalg.null_space(B.T)
    while rest.shape[1]:
        U, weights, _ = np.linalg.svd(rest.T @ S @ newest)
        rank = int((weights > noise).sum())
        if not rank:
            return eigenvalues(rest.T @ S @ rest)
        newest, rest = rest @ U[:, :rank], rest @ U[:, rank:]
    return np.empty(0, np.complex128)
