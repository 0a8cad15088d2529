"""The compiled loops. Each mirrors a NumPy function, operation for operation, for the same bits.

Each works on the range first:end and releases the GIL. Sizes come as the lengths of tuples (`P` has
p entries, `M` m, and `W` p + p²), so Numba unrolls for each plant. The results are cached on disk,
where there is a place to write them.
"""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias

import numba
import numpy as np

from agents.engines import lanes
from agents.engines.lanes import fill, load, prefetch, store
from protocols import draws
from protocols.arrays import Floats, Ints, Mask

Size: TypeAlias = tuple[int, ...]

STRETCH = 2048
_AHEAD = 32
"""How many links ahead a row is prefetched: about one memory latency of work."""

_HELPERS = b"".join(Path(f"{module.__file__}").read_bytes() for module in (lanes, draws))
HELPERS_VERSION = hashlib.sha256(_HELPERS).hexdigest()[:12]


def _kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    # Numba notices edits to this file only. It names a cache after the function, so with the
    # helpers' hash in that name, an edit to them cannot leave a stale one in use.
    function.__qualname__ += f"_{HELPERS_VERSION}"
    compiled: Callable[..., Any]
    try:
        compiled = numba.njit(cache=True, nogil=True, error_model="numpy")(function)
    except RuntimeError:  # No folder for the cache is writable.
        compiled = numba.njit(nogil=True, error_model="numpy")(function)
    return compiled


_splitmix = numba.njit(inline="always")(draws.splitmix)


@_kernel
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
    """One round of ``HuLiang``. `gains` has its factors, B and G; `unit` is −1 with no frame."""
    for start in range(first, end, 256):  # The rows are still in the cache for `control`.
        stop = min(start + 256, end)
        relay(start, stop, out, sent, sent_before, rows, indptr, source, weight, gains, omega, W)
        if last:
            control(start, stop, out, u, state, gains, x_bar, S_bar, unit, P, M)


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
    Sz, Sxi, framed = np.empty(p), np.empty(p), unit >= 0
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


@_kernel
def keep_newest(
    tick: int,
    rows: Floats,
    numbers: Ints,
    table: Floats,
    source: Ints,
    missed: Mask,
    old_rows: Floats,
    old_source: Ints,
    old_sent_at: Ints,
    oldest: int,
    W: Size,
) -> None:
    """``Engine.keep_newest``. `numbers` gets three rows: source, sent_at and the used source."""
    for i in range(len(table)):
        store(rows, i, load(table, i, W))
    links, count = np.empty(len(rows) - len(table) + 1, np.uintp), np.uintp(0)
    for link in range(np.uintp(len(source))):  # With no branch, since losses cannot be foreseen.
        numbers[0, link] = numbers[2, link] = source[link]
        numbers[1, link] = tick
        links[count] = link
        count += np.uintp(missed[link])
    for k in range(len(links) - 1):
        prefetch(old_rows, old_source[links[min(k + _AHEAD, len(links) - 2)]], W)
        link, row = links[k], len(table) + k
        store(rows, row, load(old_rows, old_source[link], W))
        sent_at = old_sent_at[link] if len(old_sent_at) else tick - 1
        numbers[0, link], numbers[1, link] = row, sent_at
        numbers[2, link] = row if sent_at >= oldest else -1


@_kernel
def predict(
    first: int,
    end: int,
    rows: Floats,
    ticks: int,
    x_bar: Floats,
    S_bar: Floats,
    unit: float,
    P: Size,
) -> None:
    """``Engine.predict``. `unit` is −1 with no frame."""
    p = len(P)
    xi = np.empty(p)
    for i in range(np.uintp(first), np.uintp(end)):
        for _ in range(ticks):
            for r in range(p):
                total = carried = -0.0
                for k in range(p):
                    S = rows[i, p + r * p + k]
                    if unit >= 0:
                        carried += S * x_bar[k]
                        S = S_bar[r, k] + S * unit
                    total += S * rows[i, k]
                xi[r] = total + carried
            for r in range(p):
                rows[i, r] = xi[r]


@_kernel
def splitmix(first: int, end: int, out: Floats, keys: draws.Words, subjects: draws.Words) -> None:
    """``draws.splitmix``, with one row of `out` for each key."""
    for k in range(len(keys)):
        key, row = keys[k], out[k]
        for i in range(np.uintp(first), np.uintp(end)):
            row[i] = _splitmix(key, subjects[i])


@_kernel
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


@_kernel
def _two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@_kernel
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


@_kernel
def gaps(first: int, end: int, both: Floats, mask: Mask, columns: int) -> Floats:
    """``Engine.gaps``. A NaN makes both ends infinite."""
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
