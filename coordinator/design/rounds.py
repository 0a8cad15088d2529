"""What k rounds a tick do on an undirected graph whose eigenratio is η₀.

The agents combine the k exchanges with the weights of the Chebyshev polynomial T_k. Of all
combinations, that one shrinks the slowest disagreement most.
"""

import math

import numpy as np

from protocols.arrays import Floats

MAX_ROUNDS = 100_000


def effective_eigenratio(eigenratio: float, rounds: int) -> float:
    """η_k = 1/T_k(1/η₀)."""
    if rounds == 1 or eigenratio == 0:
        return eigenratio
    decay = math.exp(-rounds * math.acosh(1 / eigenratio))
    return 2 * decay / (1 + decay * decay)


def residuals(delta: Floats, eigenratio: float, rounds: int) -> Floats:
    """T_k(δ/η₀)/T_k(1/η₀): what k rounds leave of a mode that one round multiplies by δ."""
    if rounds == 1 or eigenratio == 0:
        return delta
    angles = np.arccos(np.clip(delta / eigenratio, -1, 1))
    left: Floats = np.cos(rounds * angles) * effective_eigenratio(eigenratio, rounds)
    return left


def fewest_rounds(eigenratio: float, limit: float) -> int:
    """The least k with η_k < limit, for η₀ < 1 and limit > 0. It may exceed MAX_ROUNDS."""
    if eigenratio < limit:
        return 1
    k = max(1, math.floor(math.acosh(1 / limit) / math.acosh(1 / eigenratio)))
    return next((n for n in (k, k + 1) if effective_eigenratio(eigenratio, n) < limit), k + 2)
