"""Random draws with no state.

A draw is a function of (seed, fault, tick, round, purpose, sender, receiver) and of nothing else,
so it does not depend on who makes it or when. Only integer arithmetic and the IEEE operations
+ − × ÷ √ are used: library logarithms and cosines differ in the last bit between processors.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from protocols.arrays import Floats, Ints

Words = NDArray[np.uint64]
Stream = Callable[[Any, Words], Floats]

_WORD = (1 << 64) - 1
_GOLDEN, _FIRST, _SECOND = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB
_ATANH = [2 / k for k in range(23, 0, -2)]
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(11, -1, -1)]


def subject(first: Ints, second: Ints) -> Words:
    """One 64-bit number that stands for an ordered pair of agents: what a draw is about."""
    return (first.astype(np.int64) << 32 | second).astype(np.uint64)


def splitmix(key: Any, position: Any) -> Any:
    """Number `position` of the SplitMix64 stream `key`, as a float strictly between 0 and 1.

    Written so that NumPy runs it on arrays and Numba compiles it for scalars.
    """
    x = key + position * np.uint64(_GOLDEN)
    x = (x ^ x >> np.uint64(30)) * np.uint64(_FIRST)
    x = (x ^ x >> np.uint64(27)) * np.uint64(_SECOND)
    x = x ^ x >> np.uint64(31)
    return ((x >> np.uint64(12)) + 0.5) * 2.0**-52


@dataclass(frozen=True, slots=True)
class Draws:
    """The draws of one fault in one round; or in many, if `tick` and `round` are uint64 columns."""

    seed: int
    fault: int
    tick: Any
    round: Any
    stream: Stream = splitmix

    def uniform(self, subjects: Words, purpose: int = 0) -> Floats:
        """One number in (0, 1) for each subject, in one row for each round if there are many."""
        key: Any = 0
        for part in (self.seed, self.fault, self.tick, self.round, purpose):
            key = (key + part + _GOLDEN) & _WORD
            key = (key ^ key >> 30) * _FIRST & _WORD
            key = (key ^ key >> 27) * _SECOND & _WORD
            key ^= key >> 31
        return self.stream(np.uint64(key), subjects)

    def normal(self, subjects: Words, count: int) -> Floats:
        """`count` standard normal numbers for each subject, by Box and Muller's method."""
        u = np.stack([self.uniform(subjects, purpose) for purpose in range(2 * count)], axis=1)
        angle = np.pi * (u[:, count:] - 0.5)
        return np.sqrt(-2 * _log(u[:, :count])) * angle * _horner(_SINE, angle * angle)


def _log(x: Floats) -> Floats:
    mantissa, exponent = np.frexp(x * math.sqrt(0.5))
    scaled = mantissa * math.sqrt(2)
    s = (scaled - 1) / (scaled + 1)
    logarithm: Floats = np.minimum(exponent * 0.6931471805599453 + s * _horner(_ATANH, s * s), 0)
    return logarithm


def _horner(coefficients: list[float], x: Floats) -> Floats:
    total = np.zeros_like(x)
    for coefficient in coefficients:
        total = total * x + coefficient
    return total


def generator(seed: int, agent: int | Ints, tick: int) -> Any:
    """The generator of one agent in one tick; for several, one that stacks their results."""
    if isinstance(agent, np.ndarray):
        return _Generators([generator(seed, each, tick) for each in agent.tolist()])
    # The first number keeps these streams apart from those that draw a scenario.
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_FIRST, agent, tick)))


class _Generators:
    def __init__(self, generators: list[np.random.Generator]) -> None:
        self._generators = generators

    def __getattr__(self, name: str) -> Callable[..., Any]:
        methods = [getattr(each, name) for each in self._generators]
        return lambda *args, **keywords: np.array([method(*args, **keywords) for method in methods])
