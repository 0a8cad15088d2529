"""The plant (S∞, B): its modes, those that B cannot reach, and the best rate that it allows.

A *mode* is an eigenvalue μ of S∞. B *reaches* it if it is controllable: feedback can move it.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import scipy
from numpy.typing import NDArray

from protocols.arrays import Floats
from protocols.errors import BadInput

EPS = float(np.finfo(np.float64).eps)
ON_THE_CIRCLE = 1e-12
"""A modulus this close to 1 counts as 1."""
LARGEST_ENTRY = 1e100

Modes = NDArray[np.complex128]


def spectral_norm(A: Floats) -> float:
    """‖A‖₂, the largest singular value. On small matrices `np.linalg.norm` takes twice as long."""
    return float(np.linalg.svd(A, compute_uv=False)[0])


@dataclass(frozen=True, eq=False)
class Plant:
    """S∞ and B, with what the design needs to know of them."""

    S: Floats
    B: Floats
    moduli: Floats
    """|μ_k|, largest first."""
    unreachable: complex | None
    """The largest mode that B cannot move."""
    scale: Floats
    """Units for the states in which S is balanced."""
    complex_modes: bool
    """Whether the graph is directed, so that a P must be verified for complex eigenvalues."""

    @property
    def is_stabilizable(self) -> bool:
        return self.fixed_rate < 1 - ON_THE_CIRCLE

    @property
    def spectral_radius(self) -> float:
        return float(self.moduli[0])

    @property
    def mahler_measure(self) -> float:
        return math.prod(max(float(modulus), 1.0) for modulus in self.moduli)

    @property
    def inputs(self) -> int:
        return int(self.B.shape[1])

    @property
    def fixed_rate(self) -> float:
        """The modulus of the largest unreachable mode. No gain and no graph give a lower rate."""
        return 0.0 if self.unreachable is None else abs(self.unreachable)

    def riccati_rate(self, eta: float) -> float:
        """r_opt, the root of Π_k max(|μ_k|/r, 1) = 1/η: the least rate for one input.

        The product is the largest of its partial products, so the root is the largest of theirs.
        """
        return max(self.fixed_rate, self._root(eta, 1))

    def rate_floor(self, eta: float) -> float:
        """A lower bound on the rate of any P. With m inputs, the product is at most 1/ηᵐ."""
        return max(self.fixed_rate, self._root(eta, self.inputs), eta * self.spectral_radius)

    def _root(self, eta: float, inputs: int) -> float:
        moving = self.moduli[self.moduli > 0]
        if eta == 0 or not len(moving):
            return 0.0
        logs = (inputs * math.log(eta) + np.cumsum(np.log(moving))) / np.arange(1, len(moving) + 1)
        return math.exp(logs.max())


def analyse(S: Floats, B: Floats, complex_modes: bool = False) -> Plant:
    """Find the modes of S, and the largest one that B cannot reach."""
    with np.errstate(invalid="ignore"):  # SciPy casts large scales to integers, and discards them.
        balanced, (scale, _) = scipy.linalg.matrix_balance(S, permute=False, separate=True)
    directions = _input_directions(B / scale[:, None])
    modes = eigenvalues(balanced)
    hidden = [*_outside_krylov_space(balanced, directions), *_fail_pbh(balanced, directions, modes)]
    unreachable = complex(max(hidden, key=abs)) if hidden else None
    plant = Plant(S, B, np.sort(np.abs(modes))[::-1], unreachable, scale, complex_modes)
    if plant.mahler_measure > LARGEST_ENTRY:
        raise BadInput(f"the mean of agents.S has a Mahler measure above {LARGEST_ENTRY:g}.")
    return plant


def unstabilizable_mode(S: Floats, B: Floats) -> complex | None:
    """The largest eigenvalue of S with modulus at least 1 that B cannot reach.

    Args:
        S: The dynamics, p×p.
        B: The input matrix, p×m.

    Returns:
        That eigenvalue, or None if (S, B) is stabilizable.

    Raises:
        BadInput: B is zero or has dependent columns, so BᵀPB has no inverse.
    """
    plant = analyse(np.asarray(S, np.float64), np.asarray(B, np.float64))
    return None if plant.is_stabilizable else plant.unreachable


def eigenvalues(A: Floats) -> Modes:
    """The eigenvalues of A, each cluster that rounding cannot tell apart replaced by its mean.

    Rounding splits a k-fold defective eigenvalue by ε^(1/k), but moves the mean only by ε.
    """
    if not np.triu(A, 1).any() or not np.tril(A, -1).any():
        return np.diag(A).astype(np.complex128)
    modes = np.linalg.eigvals(A).astype(np.complex128)
    size = spectral_norm(A)
    cluster = np.arange(len(A))
    for i, j in combinations(range(len(A)), 2):
        gap = modes[j] - modes[i]
        if cluster[i] == cluster[j] or abs(gap) > 0.02 * min(size, max(1, abs(modes[i]))):
            continue
        between = (A - (modes[i] + share * gap) * np.eye(len(A)) for share in (0.382, 0.707))
        if all(np.linalg.norm(shifted, -2) <= 4 * EPS * size for shifted in between):
            cluster[cluster == cluster[j]] = cluster[i]
    return np.array([modes[cluster == label].mean() for label in cluster])


def _input_directions(B: Floats) -> Floats:
    """An orthonormal basis for the columns of B, which must be independent."""
    sizes = np.abs(B).max(axis=0)
    if not sizes.any():
        raise BadInput("agents.B is zero, so no agent can be steered.")
    if sizes.max() > LARGEST_ENTRY or sizes[sizes > 0].min() < 1 / LARGEST_ENTRY:
        raise BadInput("each column of agents.B must be between 1e-100 and 1e100 in size.")
    basis, weights, _ = np.linalg.svd(B / np.where(sizes > 0, sizes, 1), full_matrices=False)
    rank = int((weights > 1e-10 * weights[0]).sum())
    if rank < B.shape[1]:
        raise BadInput(
            f"the columns of agents.B are dependent: there are {B.shape[1]}, of rank {rank}.\n"
            "  BᵀPB has no inverse. Leave out the columns that the others already span."
        )
    return basis


def _outside_krylov_space(S: Floats, B: Floats) -> Modes:
    """The modes of S on the complement of span(B, SB, S²B, ...)."""
    noise = 50 * len(S) * EPS * spectral_norm(S)
    newest, rest = B, scipy.linalg.null_space(B.T)
    while rest.shape[1]:
        U, weights, _ = np.linalg.svd(rest.T @ S @ newest)
        rank = int((weights > noise).sum())
        if not rank:
            return eigenvalues(rest.T @ S @ rest)
        newest, rest = rest @ U[:, :rank], rest @ U[:, rank:]
    return np.empty(0, np.complex128)


def _fail_pbh(S: Floats, B: Floats, modes: Modes) -> list[complex]:
    """The μ at which [S − μI, B] loses rank. Rounding in a long Krylov chain can hide these."""
    size = spectral_norm(S) or 1.0
    pencils = (np.hstack([(S - mu * np.eye(len(S))) / size, B]) for mu in modes)
    distances = [np.linalg.svd(pencil, compute_uv=False)[-1] for pencil in pencils]
    return [mu for mu, gap in zip(modes, distances, strict=True) if gap <= 10 * len(S) * EPS]
