"""Kernels that measure the states."""

from typing import Any

import numpy as np

from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.lanes import fill, load, store
from protocols.arrays import Floats, Mask

STRETCH = 2048
"""Agents that are summed in one piece."""


@kernel
def exact_sums(first: int, end: int, out: Floats, states: Floats, mask: Mask, W: Size) -> None:
    """For each tick and each stretch of agents, three rows of `out`: high, low and rest.

    The measured rows are added with Knuth's error-free TwoSum, and so are the errors. Where rest
    is all zero, which is nearly always, high + low is their sum exactly.
    """
    for tick in range(len(mask)):
        rows, sums = states[tick], out[tick]
        for stretch in range(first, end):
            high = low = rest = fill(0.0, W)
            for i in range(stretch * STRETCH, min((stretch + 1) * STRETCH, mask.shape[1])):
                if mask[tick, i]:
                    high, error = _two_sum(high, load(rows, i, W))
                    low, error = _two_sum(low, error)
                    rest = rest | error
            store(sums, 3 * stretch, high)
            store(sums, 3 * stretch + 1, low)
            store(sums, 3 * stretch + 2, rest)


@kernel
def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def squared_spread(
    first: int, end: int, states: Floats, mask: Mask, means: Floats, scale: float, P: Size
) -> Floats:
    """``measures.squared_spread``."""
    p, spread = len(P), np.empty((len(mask), 2))
    for tick in range(len(mask)):
        rows, mean = states[tick], means[tick]
        worst_xi = worst_S = 0.0
        for i in range(np.uintp(first), np.uintp(end)):
            if mask[tick, i]:
                xi = S = 0.0
                for k in range(p):
                    deviation = (rows[i, k] - mean[k]) * scale
                    xi += deviation * deviation
                for k in range(p, p + p * p):
                    deviation = (rows[i, k] - mean[k]) * scale
                    S += deviation * deviation
                # A NaN anywhere spoils the mean, hence every row, and so is the last to be kept.
                worst_xi = worst_xi if xi <= worst_xi else xi
                worst_S = worst_S if worst_S >= S else S
        spread[tick, 0], spread[tick, 1] = worst_xi, worst_S
    return spread


@kernel
def gaps(first: int, end: int, both: Floats, mask: Mask, columns: int) -> Floats:
    """``Arithmetic.gaps``. A NaN makes both ends infinite."""
    count, ends = np.uintp(mask.shape[1]), np.empty((len(mask), 2, columns))
    for tick in range(len(mask)):
        rows, least, greatest = both[tick], ends[tick, 0], ends[tick, 1]
        least[:], greatest[:] = np.inf, -np.inf
        for i in range(np.uintp(first), np.uintp(end)):
            if mask[tick, i]:
                for k in range(np.uintp(columns)):
                    gap = rows[count + i, k] - rows[i, k]
                    least[k] = min(least[k], gap) if gap == gap else -np.inf
                    greatest[k] = max(greatest[k], gap) if gap == gap else np.inf
    return ends
