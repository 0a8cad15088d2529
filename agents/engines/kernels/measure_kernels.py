"""Kernels that measure the states."""

from typing import Any

import numpy as np
from numba import literal_unroll

from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.lanes import fill, load, store
from protocols.arrays import Floats, Mask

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
    first: int,
    end: int,
    states: Floats,
    mask: Mask,
    means: Floats,
    parts: tuple[tuple[Size, Size], ...],
    scale: float,
) -> Floats:
    """``measures.squared_spreads``. Each part has its first column and its end, as sizes."""
    spreads = np.zeros((len(mask), len(parts)))
    for tick in range(len(mask)):
        rows, mean, worst = states[tick], means[tick], spreads[tick]
        for i in range(np.uintp(first), np.uintp(end)):
            if mask[tick, i]:
                part = 0
                for ends in literal_unroll(parts):
                    square = 0.0
                    for k in range(len(ends[0]), len(ends[1])):
                        deviation = (rows[i, k] - mean[k]) * scale
                        square += deviation * deviation
                    # A NaN anywhere spoils the mean, hence every row, and so is kept.
                    if not square <= worst[part]:
                        worst[part] = square
                    part += 1  # noqa: SIM113  # Numba cannot unroll an enumerate.
    return spreads
