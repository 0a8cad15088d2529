"""The rate and the gains against a plain sum over every pattern of losses, on tiny graphs."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from coordinator.margins import Channel, Links, Loop


def tick(A, coupling, omega, S, BGS, channel, lost):
    """One tick's matrices of the state less ξ_0, of noise on messages, and of process noise.

    `lost` has a flag for each round and link.
    """
    N, p, links = len(A), len(S), list(zip(*np.nonzero(A), strict=True))
    rounds, ages = range(len(omega)), range(1, channel.delay + 1)
    names = [("xi", i) for i in range(N)]
    names += [("sent", r, age, i) for r in rounds for age in ages for i in range(N)]
    if channel.on_missing == "predict":
        names += [("last", r, link) for r in rounds for link in links]
    noises = [("noise", r, link) for r in rounds for link in links]
    columns = names + noises + [("push", i) for i in range(N)]
    old = dict(zip(columns, np.split(np.eye(p * len(columns)), len(columns)), strict=True))
    new, ys = {}, [[old["xi", i] for i in range(N)]]
    for r in rounds:
        y, moved = ys[-1], list(ys[-1])
        for age, i in product(ages, range(N)):
            new["sent", r, age, i] = S @ (y[i] if age == 1 else old["sent", r, age - 1, i])
        for i, j in links:
            heard = old["sent", r, channel.delay, j] if channel.delay else y[j]
            heard = heard + np.linalg.matrix_power(S, channel.delay) @ old["noise", r, (i, j)]
            if lost[r, (i, j)]:
                heard = old["last", r, (i, j)] if channel.on_missing == "predict" else y[i]
            new["last", r, (i, j)] = S @ heard
            moved[i] = moved[i] + coupling * A[i, j] * (heard - y[i])
        if r:
            moved = [b + omega[r] * (m - b) for b, m in zip(ys[-2], moved, strict=True)]
        ys.append(moved)
    for i in range(N):
        new["xi", i] = S @ ys[0][i] + BGS @ (ys[-1][i] - ys[0][i]) + old["push", i]
    step = np.vstack([new[name] - new["xi", 0] for name in names[1:]])
    return np.hsplit(step, [p, p * len(names), p * (len(names) + len(noises))])[1:]


def plain_rate_and_gains(A, coupling, omega, S, BGS, channel):
    def draw_of(link):
        return tuple(sorted(link)) if channel.symmetric else link

    places = list(product(range(len(omega)), zip(*np.nonzero(A), strict=True)))
    draws, T, W = sorted({(r, draw_of(link)) for r, link in places}), 0, 0
    for pattern in product((False, True), repeat=len(draws)):
        drawn = dict(zip(draws, pattern, strict=True))
        lost = {(r, link): drawn[r, draw_of(link)] for r, link in places}
        F, *noises = tick(A, coupling, omega, S, BGS, channel, lost)
        chance = np.prod(np.where(pattern, channel.loss, 1 - channel.loss))
        T = T + chance * np.kron(F, F)
        W = W + chance * np.array([(E @ E.T).ravel() for E in noises])
    N, p = len(A), len(S)
    deviations = np.kron(np.eye(N)[:, 1:] - 1 / N, np.eye(p)) @ np.eye((N - 1) * p, len(F))
    squares = (deviations.T @ deviations).ravel() @ np.linalg.solve(np.eye(len(T)) - T, W.T)
    return np.abs(np.linalg.eigvals(T)).max() ** 0.5, np.sqrt(squares / N)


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
def test_the_results_are_those_of_the_sum_over_all_patterns(graph, p, rounds, faults, seed):
    random = np.random.default_rng(seed)
    A = graph * random.uniform(0.5, 1.5, np.shape(graph))
    S, B, G = random.normal(size=(p, p)), *random.normal(size=(2, p, p))
    omega, channel = random.uniform(1, 1.5, rounds), Channel(loss=random.uniform(), **faults)
    links = Links.of(sparse.csr_array(A))
    S *= 0.9 / Loop(links, 0.4, omega, S, B @ G @ S).rate(channel)  # The gains need a stable loop.
    loop = Loop(links, 0.4, omega, S, B @ G @ S)
    rate, gains = plain_rate_and_gains(A, 0.4, omega, S, B @ G @ S, channel)
    assert loop.rate(channel) == pytest.approx(rate, rel=1e-6)
    assert loop.excess(channel, 1.001 * rate) < 0 < loop.excess(channel, 0.999 * rate)
    assert loop.steady_errors(channel) == pytest.approx(gains, rel=1e-6)
