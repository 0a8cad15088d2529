"""Kernels that measure the states."""

from typing import Any

import numpy as np

from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.lanes import fill, load, store
from protocols.arrays import Floats, Ints, Mask

PIECE = 2048
"""Agents that are summed in one piece."""


@kernel
def exact_sums(first: int, end: int, out: Floats, states: Floats, mask: Mask, W: Size) -> None:
    """For each tick and each piece of agents, three rows of `out`: high, low and rest.

    The measured rows are added with Knuth's error-free TwoSum, and so are the errors. Where rest
    is all zero, which is nearly always, high + low is their sum exactly.
    """
    for tick in range(len(mask)):
        rows, sums = states[tick], out[tick]
        for piece in range(first, end):
            high = low = rest = fill(0.0, W)
            for i in range(piece * PIECE, min((piece + 1) * PIECE, mask.shape[1])):
                if mask[tick, i]:
                    high, error = _two_sum(high, load(rows, i, W))
                    low, error = _two_sum(low, error)
                    rest = rest | error
            store(sums, 3 * piece, high)
            store(sums, 3 * piece + 1, low)
            store(sums, 3 * piece + 2, rest)


@kernel
def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@kernel
def squared_spreads(
    first: int, end: int, states: Floats, mask: Mask, means: Floats, parts: Ints, scale: float
) -> Floats:
    """``measures.squared_spreads``. Each row of `parts` has a first column and an end."""
    spreads = np.zeros((len(mask), len(parts)))
    for tick in range(len(mask)):
        rows, mean = states[tick], means[tick]
        for start in range(first, end, 256):  # The rows stay in the cache for the next part.
            for part in range(len(parts)):
                low, high = np.uintp(parts[part, 0]), np.uintp(parts[part, 1])
                worst = spreads[tick, part]
                for i in range(np.uintp(start), np.uintp(min(start + 256, end))):
                    if mask[tick, i]:
                        square = 0.0
                        for k in range(low, high):
                            deviation = (rows[i, k] - mean[k]) * scale
                            square += deviation * deviation
                        # A NaN anywhere spoils the mean, hence every row, and so is kept.
                        worst = worst if square <= worst else square
                spreads[tick, part] = worst
    return spreads


@kernel
def gaps(first: int, end: int, states: Floats, mask: Mask, low: int, high: int) -> Floats:
    """``check_copy.gaps`` for the columns low:high. A NaN makes both ends infinite."""
    count, ends = np.uintp(mask.shape[1]), np.empty((len(mask), 2, high - low))
    for tick in range(len(mask)):
        rows, least, greatest = states[tick], ends[tick, 0], ends[tick, 1]
        least[:], greatest[:] = np.inf, -np.inf
        for i in range(np.uintp(first), np.uintp(end)):
            if mask[tick, i]:
                for k in range(np.uintp(high - low)):
                    gap = rows[count + i, np.uintp(low) + k] - rows[i, np.uintp(low) + k]
                    least[k] = min(least[k], gap) if gap == gap else -np.inf
                    greatest[k] = max(greatest[k], gap) if gap == gap else np.inf
    return ends
