"""The compiled loops. Each mirrors a NumPy function, operation for operation, for the same bits.

Each works on the range first:end, releases the GIL, and is cached on disk. Sizes come as the
lengths of tuples (`P` has p entries, `M` m, and `W` p + p²), so Numba unrolls for each plant. The
cache notices changes to this file only: after editing ``lanes`` or ``draws``, touch it.
"""

from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np

from agents.engines.lanes import fill, load, prefetch, store
from protocols import draws
from protocols.arrays import Floats, Ints, Mask

Size: TypeAlias = tuple[int, ...]

STRETCH = 2048
_AHEAD = 32
"""How many links ahead a row is prefetched: about one memory latency of work."""


def _kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    compiled: Callable[..., Any] = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    return compiled


_splitmix = numba.njit(inline="always")(draws.splitmix)


@_kernel
def relay(
    first: int,
    end: int,
    out: Floats,
    sent: Floats,
    sent_before: Floats,
    rows: Floats,
    indptr: Ints,
    source: Ints,
    weight: Floats,
    factors: Floats,
    omega: float,
    W: Size,
) -> None:
    """``HuLiang.relay``. `omega` is 0 in round 0."""
    c, last = load(factors, 0, W), len(source) - 1
    for i in range(first, end):
        own, total = load(sent, i, W), fill(0.0, W)
        for link in range(indptr[i], indptr[i + 1]):
            prefetch(rows, source[np.uintp(min(link + _AHEAD, last))], W)
            row = source[np.uintp(link)]
            if row >= 0:
                total = total + fill(weight[np.uintp(link)], W) * (load(rows, row, W) - own)
        y = own + c * total
        if omega:
            before = load(sent_before, i, W)
            y = before + fill(omega, W) * (y - before)
        store(out, i, y)


@_kernel
def control(
    first: int,
    end: int,
    out: Floats,
    state: Floats,
    B: Floats,
    G: Floats,
    framed: bool,
    x_bar: Floats,
    S_bar: Floats,
    unit: float,
    P: Size,
    M: Size,
) -> None:
    """The rest of ``HuLiang.step``: turn the relayed rows in `out` into the next states."""
    p, m = len(P), len(M)
    Sz, Sxi, u = np.empty(p), np.empty(p), np.empty(m)
    for i in range(np.uintp(first), np.uintp(end)):
        for r in range(p):
            toward = free = -0.0
            for k in range(p):
                S = state[i, p + r * p + k]
                if framed:
                    S = S_bar[r, k] + S * unit
                toward += S * (out[i, k] - state[i, k])
                free += S * state[i, k]
            Sz[r], Sxi[r] = toward, free
        for r in range(m):
            total = -0.0
            for k in range(p):
                total += G[r, k] * Sz[k]
            u[r] = total
        for r in range(p):
            total = -0.0
            for k in range(m):
                total += B[r, k] * u[k]
            xi = Sxi[r] + total
            if framed:
                total = -0.0
                for k in range(p):
                    total += state[i, p + r * p + k] * x_bar[k]
                xi += total
            out[i, r] = xi


@_kernel
def predict(first: int, end: int, rows: Floats, ticks: int, P: Size) -> None:
    """``Engine.predict``."""
    p = len(P)
    xi = np.empty(p)
    for i in range(np.uintp(first), np.uintp(end)):
        for _ in range(ticks):
            for r in range(p):
                total = -0.0
                for k in range(p):
                    total += rows[i, p + r * p + k] * rows[i, k]
                xi[r] = total
            for r in range(p):
                rows[i, r] = xi[r]


@_kernel
def splitmix(first: int, end: int, out: Floats, key: np.uint64, subjects: draws.Words) -> None:
    for i in range(np.uintp(first), np.uintp(end)):
        out[i] = _splitmix(key, subjects[i])


@_kernel
def exact_sums(first: int, end: int, out: Floats, rows: Floats, mask: Mask, W: Size) -> None:
    """For each stretch of rows, three rows of `out`: high, low and rest.

    The counted rows are added with Knuth's error-free TwoSum, and so are the errors. Where rest
    is all zero, which is nearly always, high + low is their sum exactly.
    """
    for stretch in range(first, end):
        high = low = rest = fill(0.0, W)
        for i in range(stretch * STRETCH, min((stretch + 1) * STRETCH, len(rows))):
            if mask[i]:
                high, error = _two_sum(high, load(rows, i, W))
                low, error = _two_sum(low, error)
                rest = rest | error
        store(out, 3 * stretch, high)
        store(out, 3 * stretch + 1, low)
        store(out, 3 * stretch + 2, rest)


@_kernel
def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@_kernel
def squared_spread(
    first: int, end: int, rows: Floats, mask: Mask, mean: Floats, scale: float, P: Size
) -> tuple[float, float]:
    """``measures.squared_spread`` for one tick."""
    p = len(P)
    worst_xi = worst_S = 0.0
    for i in range(np.uintp(first), np.uintp(end)):
        if mask[i]:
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
    return worst_xi, worst_S
