"""The search for the G, and for the c, whose worst rate over some faults is least.

It is a local search, and so a failure proves nothing. Only the faults that decide the worst rate
are searched over. Each result is then checked under all, and the search goes on if one is worse.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

import numpy as np
import scipy

from coordinator.design.pair import Pair
from coordinator.design.units import in_units
from coordinator.margins import Channel, Loop, Step
from protocols.arrays import Floats

EVALUATIONS = 150
"""Of the worst rate, for each entry of G: about what one search takes, and the most for one try."""
_RESTARTS = 6
_ACCURACY = 1e-4
_GOOD_ENOUGH = 5e-3
"""A rate need not be improved by less than this share of its distance from 1."""
_LOW_GAIN_RATES = (0.8, 0.9, 0.95, 0.98, 0.995, 0.999)

Sought = TypeVar("Sought", float, Floats)
Objective = Callable[[Sought], float]


def first_cs(largest: float) -> Floats:
    """The values that the search for c starts from. It ends no worse than the best of them."""
    return largest * np.exp(np.linspace(-8, 0, 17))


def first_gains(pair: Pair, fastest: Floats) -> list[list[Floats]]:
    """Likewise for G, in two families. `fastest` is the paper's gain."""
    return [[fastest / 2**k for k in range(8)], _low_gains(pair)]


def best_c(
    loop: Loop, largest: float, channels: Sequence[Channel], step: Step
) -> tuple[float, float]:
    """The c up to `largest` with the least worst rate, and that rate."""
    grid = np.log(first_cs(largest))

    def improve(worst: Objective[float], _: float | None) -> float:
        def at(log_c: float) -> float:
            return worst(float(np.exp(log_c)))

        k = int(np.argmin([at(log_c) for log_c in grid]))
        bounds = grid[max(k - 1, 0)], grid[min(k + 1, len(grid) - 1)]
        found = scipy.optimize.minimize_scalar(at, bounds=bounds, options={"xatol": 1e-4})
        return float(np.exp(min(found.x, grid[k], key=at)))

    return _minimax(loop.with_coupling, channels, improve, step)


def best_G(
    loop: Loop, pair: Pair, fastest: Floats, channels: Sequence[Channel], step: Step
) -> tuple[Floats, float]:
    """The G with the least worst rate that is found, and that rate. `fastest` is the paper's."""
    families = first_gains(pair, fastest)

    def improve(worst: Objective[Floats], last: Floats | None) -> Floats:
        if last is None:
            starts = [min(family, key=worst) for family in families if family]
        else:
            starts = [min([last, *(G for family in families for G in family)], key=worst)]
        G, rate = min((_simplex(worst, G, pair) for G in starts), key=lambda found: found[1])
        for _ in range(_RESTARTS):  # A simplex collapses at a kink of the rate, short of the least.
            before, (G, rate) = rate, _simplex(worst, G, pair)
            if before - rate <= _slack(rate):
                break
        return G

    return _minimax(lambda G: loop.with_gain(pair.B @ G @ pair.S), channels, improve, step)


def _minimax(
    loop_for: Callable[[Sought], Loop],
    channels: Sequence[Channel],
    improve: Callable[[Objective[Sought], Sought | None], Sought],
    step: Step,
) -> tuple[Sought, float]:
    """The first two channels are the first to be searched over."""
    deciding = list(channels[:2])

    def worst(x: Sought) -> float:
        step()
        loop, rate = loop_for(x), 0.0
        for channel in deciding:
            rate = loop.rate(channel, rate, _ACCURACY)
        return rate

    x = None
    while True:
        x = improve(worst, x)
        loop, searched = loop_for(x), worst(x)
        floor = searched - _slack(searched)
        rates = {channel: loop.rate(channel, floor) for channel in channels}
        slowest = max(channels, key=rates.__getitem__)
        if slowest in deciding or rates[slowest] <= searched + _slack(searched):
            return x, rates[slowest]
        deciding.append(slowest)


def _slack(rate: float) -> float:
    return max(_GOOD_ENOUGH * abs(1 - rate), 1e-8)


def _simplex(worst: Objective[Floats], G: Floats, pair: Pair) -> tuple[Floats, float]:
    """One search by Nelder and Mead's method, in steps that suit the size of each entry."""
    units = pair.units[0]
    largest = np.abs(G * units).max(axis=1, keepdims=True)
    scale = np.abs(G) + 0.05 * largest / units
    options = {
        "initial_simplex": np.vstack([np.zeros(G.size), -0.3 * np.eye(G.size)]),
        "maxfev": EVALUATIONS * G.size,
        "xatol": 0.01,
        "fatol": _slack(worst(G)) / 2,
        "adaptive": G.size > 2,
    }
    found = scipy.optimize.minimize(
        lambda move: worst(G + scale * move.reshape(G.shape)),
        np.zeros(G.size),
        method="Nelder-Mead",
        options=options,
    )
    return G + scale * found.x.reshape(G.shape), float(found.fun)


def _low_gains(pair: Pair) -> list[Floats]:
    """The gains of least effort that bring every mode of S within some rate, and multiples.

    A chain of integrators needs them: its fastest gain, scaled down, does not stabilize it.
    """
    units, gains = pair.units[0], []
    S, B = in_units(pair.S, pair.B, units)
    effort = B.T @ B
    for rate in _LOW_GAIN_RATES:
        with suppress(np.linalg.LinAlgError, ValueError):
            P = scipy.linalg.solve_discrete_are(S / rate, B, 1e-12 * np.eye(len(S)), effort)
            G = np.linalg.solve(effort + B.T @ P @ B, B.T @ P) / units
            gains += [G, 4 * G]
    return gains
