"""P from an algebraic Riccati equation.

The solution for (S/r, B, εI, I) satisfies the inequality at rate r once I + BᵀPB ≺ I/η².
As ε falls, det(I + BᵀPB) tends to Π_k max(|μ_k|/r, 1)², so some ε works for every r above r_opt.
"""

import warnings
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy

from coordinator.design.certificate import Certificate, above, certify
from coordinator.design.pair import Pair
from coordinator.design.units import in_units
from protocols.arrays import Floats, spectral_radius

_EPSILONS = 10.0 ** -np.concatenate((np.arange(0, 16), np.arange(16, 62, 3)))
_TRIES = 3
ON_TARGET = 0.005
"""A P that misses its rate by no more than this share of the way to 1 counts as having it."""


def solve_riccati(pair: Pair, eta: float, rate: float) -> Certificate | None:
    """A verified P that aims at `rate`. Rounding can leave its contraction higher, but below 1."""
    verified = []
    for units in _choices_of_units(pair, rate):
        for P in islice(_solutions(pair, eta, rate, units), _TRIES):
            found = certify(pair, P)
            if found and found.holds(eta):
                if found.contraction(eta) <= above(rate, ON_TARGET):
                    return found
                verified.append(found)
    return min(verified, key=lambda found: found.contraction(eta), default=None)


def _choices_of_units(pair: Pair, rate: float) -> Iterator[Floats]:
    yield pair.units[0]
    yield _units_by_input_effect(pair, rate)
    yield from pair.units[1:]


def _solutions(pair: Pair, eta: float, rate: float, units: Floats) -> Iterator[Floats]:
    """The P with I + BᵀPB ≺ I/η², largest ε first: that one is the best conditioned."""
    S, B = in_units(pair.S, pair.B, units)
    S, B = S / rate, np.linalg.qr(B).Q
    # ‖I + BᵀPB‖ is at least ε more than this, which rules out the largest ε without a solver.
    log_least = 2 / pair.inputs * np.log(np.maximum(pair.moduli / rate, 1)).sum()
    least = np.exp(min(log_least, 700))
    Q, R = np.eye(len(S)), np.eye(pair.inputs)
    for epsilon in _EPSILONS[eta**2 * (least + _EPSILONS) < 1.001]:
        try:
            with warnings.catch_warnings(action="ignore"):
                P = scipy.linalg.solve_discrete_are(S, B, epsilon * Q, R)
        except (np.linalg.LinAlgError, ValueError):
            continue
        if np.isfinite(P).all() and eta**2 * (1 + np.linalg.norm(B.T @ P @ B, 2)) < 1:
            yield normalised(P / np.outer(units, units))


def _units_by_input_effect(pair: Pair, rate: float) -> Floats:
    """Units in which the input moves every state alike, as finely sampled dynamics need.

    A state's unit is its largest entry in the ((S − σI)/d)ᵏB, where σ is the mean mode and d the
    distance by which the modes must move.
    """
    p = len(pair.S)
    centred = pair.S - np.trace(pair.S) / p * np.eye(p)
    distance = max(np.ptp(pair.moduli), abs(pair.spectral_radius - rate), 1e-12)
    distance = max(distance, spectral_radius(centred))
    response, effect = pair.B / np.abs(pair.B).max(axis=0), np.zeros(p)
    for _ in range(p):
        effect = np.maximum(effect, np.abs(response).max(axis=1))
        response = np.clip(centred @ response / distance, -1e50, 1e50)
    units: Floats = np.exp2(np.round(np.log2(np.where(effect > 1e-50, effect, 1))))
    return units


def normalised(P: Floats) -> Floats:
    """P made exactly symmetric, its largest entry near 1. Its scale has no effect on the gain."""
    scaled: Floats = np.ldexp(P + P.T, -np.frexp(np.abs(P).max())[1])
    return scaled
