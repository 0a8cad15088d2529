"""Kernels for the messages on a block's links."""

import numba
import numpy as np

from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.lanes import AHEAD, fill, load, prefetch, store
from agents.rows import NO_ROW
from protocols import draws
from protocols.arrays import Floats, Ints, Mask

NO_FRAME = -1.0
"""The `unit` of fixed coordinates. A kernel that took None there would be compiled twice."""

_splitmix = numba.njit(inline="always")(draws.splitmix)


@kernel
def keep_newest(
    first: int,
    end: int,
    tick: int,
    oldest: int,
    first_copy: int,
    fresh: Ints,
    missed: Mask,
    old_rows: Floats,
    old_source: Ints,
    old_sent_at: Ints,
    rows: Floats,
    source: Ints,
    sent_at: Ints,
    used: Ints,
    W: Size,
) -> None:
    """``Arithmetic.keep_newest``, for some links. An empty `old_sent_at` stands for None."""
    lost, count = np.empty(end - first + 1, np.uintp), 0
    for link in range(np.uintp(first), np.uintp(end)):
        source[link] = used[link] = fresh[link]
        sent_at[link] = tick
        lost[np.uintp(count)] = link  # With no branch, since the processor cannot foresee a loss.
        count += missed[link]
    first_row = first_copy + int(missed[:first].sum())
    for k in range(count):
        prefetch(old_rows, old_source[lost[min(k + AHEAD, count - 1)]], W)
        link, row = lost[k], first_row + k
        old, copy = old_rows[old_source[link]], rows[row]
        for column in range(len(copy)):
            copy[column] = old[column]
        source[link] = row
        sent_at[link] = old_sent_at[link] if len(old_sent_at) else tick - 1
        used[link] = row if sent_at[link] >= oldest else NO_ROW


@kernel
def coast(
    first: int, end: int, rows: Floats, x_bar: Floats, S_bar: Floats, unit: float, P: Size
) -> None:
    """``Coordinates.coast``."""
    p = len(P)
    xi = np.empty(p)
    for i in range(np.uintp(first), np.uintp(end)):
        for r in range(p):
            total = carried = -0.0
            for k in range(p):
                S = rows[i, p + r * p + k]
                if unit != NO_FRAME:
                    carried += S * x_bar[k]
                    S = S_bar[r, k] + S * unit
                total += S * rows[i, k]
            xi[r] = total + carried
        for r in range(p):
            rows[i, r] = xi[r]


@kernel
def disagreement(
    rows: Floats, source: Ints, own: Ints, links: Ints, senders: Ints, weights: Floats, W: Size
) -> Floats:
    """``Heard.disagreement``. An empty slot adds its zero too, which settles the sign of a zero."""
    out = np.empty((len(own), len(W)))
    for k in range(np.uintp(len(own))):
        mine, total = load(rows, own[k], W), fill(-0.0, W)
        for slot in range(len(links)):
            row, weight = own[k], 0.0
            if senders[slot, k] >= 0 and source[np.uintp(links[slot, k])] >= 0:
                row, weight = source[np.uintp(links[slot, k])], weights[slot, k]
            total = total + fill(weight, W) * (load(rows, row, W) - mine)
        store(out, k, total)
    return out


@kernel
def splitmix(first: int, end: int, out: Floats, keys: draws.Words, subjects: draws.Words) -> None:
    """``draws.splitmix``, with one row of `out` for each key."""
    for k in range(len(keys)):
        key, row = keys[k], out[k]
        for i in range(np.uintp(first), np.uintp(end)):
            row[i] = _splitmix(key, subjects[i])
