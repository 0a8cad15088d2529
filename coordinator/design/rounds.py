"""The number of rounds, or exchanges with the neighbours, in a tick."""

from bisect import bisect_left
from collections.abc import Callable

MAX_ROUNDS = 100_000


def fewest_rounds(suffices: Callable[[int], bool], least: int = 1, enough: int = 2**62) -> int:
    """The least k from `least` on that suffices, given that `enough` and every k between do."""
    return bisect_left(range(enough), True, min(least, enough), key=suffices)
