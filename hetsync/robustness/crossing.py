"""From the share of runs that succeed at some values of a key, to where that share is one half.

The values share their seeds, so their runs are not independent, and a fitted curve would claim too
much. Each value is instead tested by itself. A crossing's interval runs from the last value that is
clearly on one side of a half, to the first that is clearly on the other. If the true share changes
steadily between, an end is on the wrong side only if its test erred.
"""

import math
from collections.abc import Sequence
from itertools import pairwise, takewhile
from typing import NamedTuple

import numpy as np
import scipy

_LEVEL = 0.025
"""Of the exact binomial test at each end of an interval."""
LEAST_SEEDS = math.ceil(-math.log2(_LEVEL))
"""With fewer, not even a value at which all runs agree passes that test."""
_FINEST_OF_VALUE, _NEAREST_ZERO = 0.05, 1e-6


class Point(NamedTuple):
    """The different runs at one value. If nothing there is random, its one run is `certain`."""

    value: float
    runs: int
    successes: int
    certain: bool

    @property
    def mostly_succeeds(self) -> bool:
        return 2 * self.successes >= self.runs

    @property
    def is_clear(self) -> bool:
        """Whether its share is known to lie on that side of a half."""
        fewer = min(self.successes, self.runs - self.successes)
        return self.certain or bool(scipy.special.bdtr(fewer, self.runs, 0.5) <= _LEVEL)


class Crossing(NamedTuple):
    """Where the share is one half, and the 95% interval. An end that was not found is infinite."""

    value: float
    interval: tuple[float, float]
    succeeds_below: bool


def crossings(points: Sequence[Point], is_whole: bool) -> list[Crossing]:
    """Each change of side among the two ends, and the points that are clear or unanimous.

    `points` are in order.
    """
    marks = [
        k
        for k, point in enumerate(points)
        if point.is_clear or point.successes in (0, point.runs) or k in (0, len(points) - 1)
    ]
    return [
        _crossing(points[first : last + 1], is_whole)
        for first, last in pairwise(marks)
        if points[first].mostly_succeeds != points[last].mostly_succeeds
    ]


def last_safe(points: Sequence[Point], found: Sequence[Crossing]) -> float | None:
    """The last value up to which every run succeeded, from the side on which they do."""
    from_high = bool(found) and not found[0].succeeds_below
    in_order = reversed(points) if from_high else points
    safe = list(takewhile(lambda point: point.successes == point.runs, in_order))
    return safe[-1].value if safe else None


def worth_dividing(
    points: Sequence[Point], found: Sequence[Crossing], finest: float
) -> list[tuple[float, float]]:
    """The pairs of neighbouring values between which more runs would sharpen a result.

    Those are around each crossing, its interval's ends, and the last safe value. A gap is left
    once it is small beside what chance leaves unknown, or else no wider than `finest`. Near zero
    it must be narrower still, since a margin may be many orders of magnitude below the range.
    """
    widths = (high - low for low, high in (crossing.interval for crossing in found))
    unknown = min(filter(math.isfinite, widths), default=0)
    ends = [end for crossing in found for end in crossing.interval]
    safe, gaps = last_safe(points, found), []
    for left, right in pairwise(points):
        is_inside = any(c.interval[0] <= left.value < c.interval[1] for c in found)
        at_end = is_inside and (left.value in ends or right.value in ends)
        at_crossing = any(left.value <= crossing.value <= right.value for crossing in found)
        all_succeed = left.successes == left.runs, right.successes == right.runs
        at_safe = safe in (left.value, right.value) and not all(all_succeed)
        size = max(abs(left.value), abs(right.value))
        enough = max(min(finest, _FINEST_OF_VALUE * size), _NEAREST_ZERO * finest, unknown / 5)
        if (at_end or at_crossing or at_safe) and right.value - left.value > enough:
            gaps.append((left.value, right.value))
    return gaps


def _crossing(points: Sequence[Point], is_whole: bool) -> Crossing:
    """The first and the last of `points` are on different sides."""
    first, last = points[0], points[-1]
    low = first.value if first.is_clear else -math.inf
    high = last.value if last.is_clear else math.inf
    falling = points if first.mostly_succeeds else points[::-1]
    shares = [point.successes / point.runs for point in falling]
    shares = scipy.optimize.isotonic_regression(shares, increasing=False).x.tolist()
    # Pooling only raises the first share and lowers the last, so a half lies between them.
    k = next(k for k, share in enumerate(shares) if share < 0.5)
    value = falling[k].value
    if not is_whole:
        values = falling[k].value, falling[k - 1].value
        value = float(np.interp(0.5, (shares[k], shares[k - 1]), values))
    return Crossing(value, (low, high), first.mostly_succeeds)
