"""P from an algebraic Riccati equation.

The solution for (S/r, B, εI, I) satisfies the inequality at rate r once I + BᵀPB ≺ I/η².
As ε falls, det(I + BᵀPB) tends to Π_k max(|μ_k|/r, 1)², so some ε works for every r above r_opt.
"""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy

from coordinator.design.certificate import Certificate, certify
from coordinator.design.plant import Plant, spectral_norm
from protocols.arrays import Floats

_EPSILONS = 10.0 ** -np.concatenate((np.arange(0, 16), np.arange(16, 62, 3)))
_TRIES = 3
_SCREENED = 6


def solve_riccati(plant: Plant, eta: float, rate: float) -> Certificate | None:
    """A verified P that aims at `rate`. Rounding can leave its contraction higher, but below 1."""
    verified = []
    for units in _choices_of_units(plant, rate):
        for P in islice(_solutions(plant, eta, rate, units), _TRIES):
            found = certify(plant, P)
            if found and found.holds(eta):
                if found.contraction(eta) <= rate + 0.005 * (1 - rate):
                    return found
                verified.append(found)
    return min(verified, key=lambda found: found.contraction(eta), default=None)


def _choices_of_units(plant: Plant, rate: float) -> Iterator[Floats]:
    yield plant.scale
    yield _units_by_input_effect(plant, rate)


def _solutions(plant: Plant, eta: float, rate: float, units: Floats) -> Iterator[Floats]:
    """The P with I + BᵀPB ≺ I/η², largest ε first: that one is the best conditioned."""
    S = plant.S * units / units[:, None] / rate
    B = np.linalg.qr(plant.B / units[:, None]).Q
    for epsilon in _EPSILONS[_count_too_large(S, B, eta) :]:
        P = _stabilizing_solution(S, B, epsilon)
        if P is not None and eta**2 * (1 + spectral_norm(B.T @ P @ B)) < 1:
            yield normalised(P / np.outer(units, units))


def _count_too_large(S: Floats, B: Floats, eta: float) -> int:
    """How many of the first ε clearly fail I + BᵀPB ≺ I/η², which saves asking SciPy for them.

    The doubling algorithm solves for several ε at once, in less time than SciPy takes for one. It
    is less reliable, so only a converged and well-conditioned answer rules an ε out.
    """
    identity = np.eye(len(S))
    A, G, P = S[None], (B @ B.T)[None], _EPSILONS[:_SCREENED, None, None] * identity
    try:
        with np.errstate(all="raise", under="ignore"):
            for _ in range(12):
                inverse = np.linalg.inv(identity + G @ P)
                left = A @ inverse
                A, G, P = left @ A, G + left @ G @ A.mT, P + A.mT @ P @ inverse @ A
                if np.abs(A).max() < 1e-4:
                    break
            sizes, gains = np.linalg.eigvalsh(P), np.linalg.eigvalsh(B.T @ P @ B)[:, -1]
            reliable = (np.abs(A).max(axis=(1, 2)) < 1e-4) & (sizes[:, -1] < 1e6 * sizes[:, 0])
            too_large = reliable & (eta**2 * (1 + gains) > 1.001)
    except (np.linalg.LinAlgError, FloatingPointError):
        return 0
    return int(np.cumprod(too_large).sum())


def _units_by_input_effect(plant: Plant, rate: float) -> Floats:
    """Units in which the input moves every state alike, as a finely sampled plant needs.

    A state's unit is its largest entry in the ((S − σI)/d)ᵏB, where σ is the mean mode and d the
    distance by which the modes must move.
    """
    p = len(plant.S)
    centred = plant.S - np.trace(plant.S) / p * np.eye(p)
    distance = max(np.ptp(plant.moduli), abs(plant.spectral_radius - rate), 1e-12)
    distance = max(distance, np.abs(np.linalg.eigvals(centred)).max())
    response, effect = plant.B / np.abs(plant.B).max(axis=0), np.zeros(p)
    for _ in range(p):
        effect = np.maximum(effect, np.abs(response).max(axis=1))
        response = np.clip(centred @ response / distance, -1e50, 1e50)
    units: Floats = np.exp2(np.round(np.log2(np.where(effect > 1e-50, effect, 1))))
    return units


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
