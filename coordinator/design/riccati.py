"""P from an algebraic Riccati equation.

The solution for (S/r, B, εI, I) satisfies the inequality at rate r once I + BᵀPB ≺ I/η².
As ε falls, det(I + BᵀPB) tends to Π_k max(|μ_k|/r, 1)², so some ε works for every r above r_opt.
"""

import warnings

import numpy as np
import scipy

from coordinator.design.certificate import Certificate, certify
from coordinator.design.plant import Plant
from protocols.arrays import Floats

_EPSILONS = 10.0 ** -np.concatenate((np.arange(0, 16), np.arange(16, 62, 3)))
_TRIES = 4


def solve_riccati(plant: Plant, eta: float, rate: float) -> Certificate | None:
    """A verified P that aims at `rate`, from the largest ε that works: it is the best conditioned.

    Rounding can leave the contraction of P above `rate`; it is always below 1.
    """
    S = plant.S * plant.scale / plant.scale[:, None] / rate
    B = np.linalg.qr(plant.B / plant.scale[:, None]).Q
    verified, tries = [], 0
    for epsilon in _EPSILONS:
        P = _stabilizing_solution(S, B, epsilon)
        if P is None or eta**2 * (1 + np.linalg.norm(B.T @ P @ B, 2)) >= 1:
            continue
        found = certify(plant, normalised(P / np.outer(plant.scale, plant.scale)))
        if found and found.holds(eta):
            if found.contraction(eta) <= rate + 0.005 * (1 - rate):
                return found
            verified.append(found)
        tries += 1
        if tries == _TRIES:
            break
    return min(verified, key=lambda found: found.contraction(eta), default=None)


def normalised(P: Floats) -> Floats:
    """P made exactly symmetric, its largest entry near 1. Its scale has no effect on the gain."""
    scaled: Floats = np.ldexp(P + P.T, -np.frexp(np.abs(P).max())[1])
    return scaled


def _stabilizing_solution(S: Floats, B: Floats, epsilon: float) -> Floats | None:
    p, m = B.shape
    try:
        with warnings.catch_warnings(action="ignore"):
            P: Floats = scipy.linalg.solve_discrete_are(S, B, epsilon * np.eye(p), np.eye(m))
    except (np.linalg.LinAlgError, ValueError):
        return None
    return P if np.isfinite(P).all() else None
