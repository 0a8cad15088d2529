"""The kernel of ``agents.stretch``."""

import numpy as np

from agents.engines.kernels.compiling import Size, kernel
from agents.engines.kernels.lanes import load, store
from agents.engines.kernels.law_kernels import control, relay
from agents.engines.kernels.link_kernels import NO_FRAME, coast
from agents.rows import NO_ROW
from protocols.arrays import Floats, Ints, Mask


@kernel
def many_ticks(
    first: int,
    start: Floats,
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
    """Many ticks from tick `first`: ``Links.receive``, the law and the perturbation for each.

    From the rows at the `start`, it writes those after each tick into `states`. stored[round] has
    the agents' rows of that round, and then a place for each link's held message; `sources` says
    where its newest one lies.
    """
    count, rounds, p = len(start), len(omega), len(P)
    between, held = np.empty((3, count, len(W))), np.empty((len(fresh), len(W)))
    used, links = np.empty_like(fresh), np.empty(len(fresh) + 1, np.uintp)
    x_bar, S_bar = np.zeros(p), np.zeros((p, p))
    for t in range(len(inputs)):
        tick, state = first + t, states[t - 1] if t else start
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
            coast(0, found if predicts else 0, held, x_bar, S_bar, NO_FRAME, P)
            for link in range(np.uintp(len(fresh))):
                source[link] = used[link] = fresh[link]
            for k in range(found):
                link, row = links[k], count + np.intp(links[k])
                store(rows, row, load(held, k, W))
                source[link] = row
                used[link] = row if sent_at[link] >= max(0, tick - max_age) else NO_ROW
            for i in range(count):
                store(rows, i, load(sent, i, W))
            last = round == rounds - 1
            out = states[t] if last else between[round % 3]
            relay(0, count, out, sent, before, rows, indptr, used, weight, gains, omega[round], W)
            if last:
                control(0, count, out, inputs[t], state, gains, x_bar, S_bar, NO_FRAME, P, M)
            before, sent = sent, out
        for k in range(len(pattern)):
            i, shift = count - len(pattern) + k, tick % (len(factors) // 2)
            store(sent, i, load(sent, i, W) * load(factors, shift + pattern[k], W))
            for column in range(p if shift % 8 == 0 else 0):
                sent[i, column] += least[k, column]
