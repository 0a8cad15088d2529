"""Kernels for the paper's law. They mirror ``protocols.hu_liang``."""

import numpy as np

from agents.engines.kernels.compiling import AHEAD, Size, kernel
from agents.engines.kernels.lanes import fill, load, prefetch, store
from agents.engines.kernels.link_kernels import predict
from protocols.arrays import Floats, Ints, Mask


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
    """One round of ``HuLiang``. `gains` has its factors, B and G; `unit` is −1 with no frame."""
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


@kernel
def stretch(
    first: int,
    states: Floats,
    inputs: Floats,
    stored: Floats,
    sources: Ints,
    sent_ats: Ints,
    missed: Mask,
    predicts: bool,
    max_age: int,
    indptr: Ints,
    fresh: Ints,
    weight: Floats,
    gains: Floats,
    omega: Floats,
    factors: Floats,
    pattern: Ints,
    least: Floats,
    P: Size,
    M: Size,
    W: Size,
) -> None:
    """Many ticks from tick `first`: ``Links.receive``, `step` and ``Perturbation.apply`` for each.

    `states` has the rows as each tick begins. stored[round] has the agents' rows of that round,
    and then a place for each link's held message; `sources` says where its newest one lies.
    """
    count, rounds, p = states.shape[1], len(omega), len(P)
    between, held = np.empty((3, count, len(W))), np.empty((len(fresh), len(W)))
    used, links = np.empty_like(fresh), np.empty(len(fresh) + 1, np.uintp)
    x_bar, S_bar = np.zeros(p), np.zeros((p, p))
    for t in range(len(inputs)):
        tick, state = first + t, states[t]
        sent = before = state
        for round in range(rounds):
            rows, source, sent_at = stored[round], sources[round], sent_ats[round]
            lost, found = missed[t * rounds + round], 0
            for link in range(np.uintp(len(fresh))):
                links[found] = link
                found += lost[link]
                sent_at[link] = sent_at[link] if lost[link] else tick
            for k in range(found):
                store(held, k, load(rows, source[links[k]], W))
            predict(0, found, held, np.int64(predicts), x_bar, S_bar, -1.0, P)
            for link in range(np.uintp(len(fresh))):
                source[link] = used[link] = fresh[link]
            for k in range(found):
                link, row = links[k], count + np.intp(links[k])
                store(rows, row, load(held, k, W))
                source[link] = row
                used[link] = row if sent_at[link] >= max(0, tick - max_age) else -1
            for i in range(count):
                store(rows, i, load(sent, i, W))
            last = round == rounds - 1
            out = states[t + 1] if last else between[round % 3]
            relay(0, count, out, sent, before, rows, indptr, used, weight, gains, omega[round], W)
            if last:
                control(0, count, out, inputs[t], state, gains, x_bar, S_bar, -1.0, P, M)
            before, sent = sent, out
        for k in range(len(pattern)):
            i, shift = count - len(pattern) + k, tick % (len(factors) // 2)
            store(sent, i, load(sent, i, W) * load(factors, shift + pattern[k], W))
            for column in range(p if shift % 8 == 0 else 0):
                sent[i, column] += least[k, column]
