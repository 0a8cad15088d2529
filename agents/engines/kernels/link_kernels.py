"""Kernels for the messages on a block's links."""

import numba
import numpy as np

from agents.engines.kernels.compiling import AHEAD, Size, kernel
from agents.engines.kernels.lanes import fill, load, prefetch, store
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
    rows: Floats,
    numbers: Ints,
    table: Floats,
    source: Ints,
    missed: Mask,
    old_rows: Floats,
    old_source: Ints,
    old_sent_at: Ints,
    oldest: int,
    missed_in_first_half: int,
    W: Size,
) -> None:
    """``Arithmetic.keep_newest``, for halves first:end of the table and of the links.

    `numbers` gets three rows: source, sent_at and the used source.
    """
    for i in range(first * len(table) // 2, end * len(table) // 2):
        store(rows, i, load(table, i, W))
    links, count = np.empty(len(rows) - len(table) + 1, np.uintp), np.uintp(0)
    for link in range(np.uintp(first * len(source) // 2), np.uintp(end * len(source) // 2)):
        numbers[0, link] = numbers[2, link] = source[link]
        numbers[1, link] = tick
        links[count] = link  # With no branch, since the processor cannot foresee a loss.
        count += np.uintp(missed[link])
    for k in range(int(np.intp(count))):
        prefetch(old_rows, old_source[links[min(k + AHEAD, int(np.intp(count)) - 1)]], W)
        link, row = links[k], len(table) + first * missed_in_first_half + k
        store(rows, row, load(old_rows, old_source[link], W))
        sent_at = old_sent_at[link] if len(old_sent_at) else tick - 1
        numbers[0, link], numbers[1, link] = row, sent_at
        numbers[2, link] = row if sent_at >= oldest else -1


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
def gather(
    tick: int,
    rows: Floats,
    source: Ints,
    sent_at: Ints,
    own: Ints,
    links: Ints,
    senders: Ints,
    weights: Floats,
) -> tuple[Ints, Floats, Floats, Ints]:
    """``Arithmetic.gather``."""
    (slots, agents), width = links.shape, rows.shape[1]
    sender, weight = np.full(links.shape, -1), np.zeros(links.shape)
    age, messages = np.zeros(links.shape, np.int32), np.empty((width, slots, agents))
    chosen = np.empty(agents, np.uintp)
    for slot in range(slots):
        for k in range(np.uintp(agents)):
            link, chosen[k] = np.uintp(links[slot, k]), own[k]
            if senders[slot, k] >= 0 and source[link] >= 0:
                chosen[k] = source[link]
                sender[slot, k], weight[slot, k] = senders[slot, k], weights[slot, k]
                age[slot, k] = tick - sent_at[link] if len(sent_at) else 0
        for start in range(0, agents, 64):  # These rows stay in the cache for all their columns.
            for column in range(np.uintp(width)):
                for k in range(np.uintp(start), np.uintp(min(start + 64, agents))):
                    messages[column, slot, k] = rows[chosen[k], column]
    return sender, weight, messages, age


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
