"""Kernels for the paper's law. They mirror ``protocols.hu_liang``."""

import numpy as np

from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.lanes import AHEAD, fill, load, prefetch, store
from agents.engines.kernels.link_kernels import NO_FRAME
from protocols.arrays import Floats, Ints


@kernel
def step(
    first: int,
    end: int,
    out: Floats,
    u: Floats,
    state: Floats,
    sent: Floats,
    sent_before: Floats,
    rows: Floats,
    indptr: Ints,
    source: Ints,
    weight: Floats,
    gains: Floats,
    omega: float,
    last: bool,
    x_bar: Floats,
    S_bar: Floats,
    unit: float,
    P: Size,
    M: Size,
    W: Size,
) -> None:
    """One round of ``HuLiang``. `gains` has its factors, B and G."""
    for start in range(first, end, 256):  # The rows are still in the cache for `control`.
        stop = min(start + 256, end)
        relay(start, stop, out, sent, sent_before, rows, indptr, source, weight, gains, omega, W)
        if last:
            control(start, stop, out, u, state, gains, x_bar, S_bar, unit, P, M)


@kernel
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
            prefetch(rows, source[np.uintp(min(link + AHEAD, last))], W)
            row = source[np.uintp(link)]
            if row >= 0:
                total = total + fill(weight[np.uintp(link)], W) * (load(rows, row, W) - own)
        y = own + c * total
        if omega:
            before = load(sent_before, i, W)
            y = before + fill(omega, W) * (y - before)
        store(out, i, y)


@kernel
def control(
    first: int,
    end: int,
    out: Floats,
    u: Floats,
    state: Floats,
    gains: Floats,
    x_bar: Floats,
    S_bar: Floats,
    unit: float,
    P: Size,
    M: Size,
) -> None:
    """The rest of ``HuLiang.step``: turn the relayed rows in `out` into the next states."""
    p, m = len(P), len(M)
    Sz, Sxi, framed = np.empty(p), np.empty(p), unit != NO_FRAME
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
                total += gains[2, r * p + k] * Sz[k]
            u[i, r] = total
        for r in range(p):
            total = -0.0
            for k in range(m):
                total += gains[1, r * m + k] * u[i, k]
            xi = Sxi[r] + total
            if framed:
                total = -0.0
                for k in range(p):
                    total += state[i, p + r * p + k] * x_bar[k]
                xi += total
            out[i, r] = xi
