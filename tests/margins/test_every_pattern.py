"""The rate against a plain sum over every pattern of losses, on graphs small enough for that."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from coordinator.margins import Channel, Links, state_loop


def tick(A, coupling, omega, S, BGS, channel, lost):
    """One tick's matrix, without agent 0's ξ. `lost` has a flag for each round and link."""
    N, p, links = len(A), len(S), list(zip(*np.nonzero(A), strict=True))
    rounds, ages = range(len(omega)), range(1, channel.delay + 1)
    names = [("xi", i) for i in range(N)]
    names += [("sent", r, age, i) for r in rounds for age in ages for i in range(N)]
    if channel.on_missing == "predict":
        names += [("last", r, link) for r in rounds for link in links]
    old = dict(zip(names, np.split(np.eye(p * len(names)), len(names)), strict=True))
    new, ys = {}, [[old["xi", i] for i in range(N)]]
    for r in rounds:
        y, moved = ys[-1], list(ys[-1])
        for age, i in product(ages, range(N)):
            new["sent", r, age, i] = S @ (y[i] if age == 1 else old["sent", r, age - 1, i])
        for i, j in links:
            heard = old["sent", r, channel.delay, j] if channel.delay else y[j]
            if lost[r, (i, j)]:
                heard = old["last", r, (i, j)] if channel.on_missing == "predict" else y[i]
            new["last", r, (i, j)] = S @ heard
            moved[i] = moved[i] + coupling * A[i, j] * (heard - y[i])
        if r:
            moved = [b + omega[r] * (m - b) for b, m in zip(ys[-2], moved, strict=True)]
        ys.append(moved)
    for i in range(N):
        new["xi", i] = S @ ys[0][i] + BGS @ (ys[-1][i] - ys[0][i])
    return np.vstack([new[name] - new["xi", 0] for name in names[1:]])[:, p:]


def plain_rate(A, coupling, omega, S, BGS, channel):
    def draw_of(link):
        return tuple(sorted(link)) if channel.symmetric else link

    places = list(product(range(len(omega)), zip(*np.nonzero(A), strict=True)))
    draws, T = sorted({(r, draw_of(link)) for r, link in places}), 0
    for pattern in product((False, True), repeat=len(draws)):
        drawn = dict(zip(draws, pattern, strict=True))
        lost = {(r, link): drawn[r, draw_of(link)] for r, link in places}
        F = tick(A, coupling, omega, S, BGS, channel, lost)
        T = T + np.prod(np.where(pattern, channel.loss, 1 - channel.loss)) * np.kron(F, F)
    return np.abs(np.linalg.eigvals(T)).max() ** 0.5


PAIR = [[0, 1], [1, 0]]
PATH = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
LED_PAIR = [[0, 0, 0], [1, 0, 1], [0, 1, 0]]
TWO_ROOTS_HEARD = [[0, 1, 0], [1, 0, 0], [1, 1, 0]]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("graph", "p", "rounds", "faults"),
    [
        (PAIR, 2, 3, {}),
        (PAIR, 1, 2, {"delay": 2}),
        (PAIR, 2, 2, {"symmetric": True}),
        (PATH, 2, 2, {"symmetric": True, "on_missing": "skip"}),
        (PATH, 1, 1, {"delay": 1}),
        (LED_PAIR, 2, 1, {"symmetric": True}),
        (LED_PAIR, 1, 2, {"on_missing": "skip"}),
        (TWO_ROOTS_HEARD, 1, 1, {"delay": 1, "symmetric": True}),
    ],
)
def test_the_rate_is_that_of_the_sum_over_all_patterns(graph, p, rounds, faults, seed):
    random = np.random.default_rng(seed)
    A = graph * random.uniform(0.5, 1.5, np.shape(graph))
    S, B, G = random.normal(size=(p, p)), random.normal(size=(p, 1)), random.normal(size=(1, p))
    omega, channel = random.uniform(1, 1.5, rounds), Channel(loss=random.uniform(), **faults)
    loop = state_loop(Links.of(sparse.csr_array(A)), 0.4, omega, S, B, G)
    expected = plain_rate(A, 0.4, omega, S, B @ G @ S, channel)
    assert loop.rate(channel) == pytest.approx(expected, rel=1e-6)
    assert loop.excess(channel, 1.001 * expected) < 0 < loop.excess(channel, 0.999 * expected)
