"""Whether an error curve falls or grows, from a least-squares line through its logarithm."""

import math
from enum import Enum, auto

import numpy as np

from protocols.arrays import Floats

_FLAT = 0.02
"""A change of under 2% across the window is no trend, unless the curve is a straight line."""


class Trend(Enum):
    FALLING = auto()
    LEVEL = auto()
    GROWING = auto()


def trend(ticks: Floats, logs: Floats) -> Trend:
    """A curve is level unless its logarithm changes by more than it scatters."""
    if len(ticks) < 2:
        return Trend.LEVEL
    change, scatter = _change(ticks, logs)
    if len(ticks) >= 8 and abs(change) > max(100 * scatter, 1e-4):
        return Trend.GROWING if change > 0 else Trend.FALLING
    clear = abs(change) > 2 * scatter
    if len(ticks) >= 16:
        peak_change, peak_scatter = _change_of_peaks(ticks, logs)
        if not clear and abs(peak_change) > 8 * peak_scatter:
            change, clear = peak_change, True
        if np.ptp(logs[len(logs) // 2 :]) < _FLAT / 4:
            return Trend.LEVEL
    if not clear or abs(change) < _FLAT:
        return Trend.LEVEL
    if change > 0:
        return Trend.GROWING
    has_leapt_back = logs[-1] > logs[: len(logs) // 2].max()
    return Trend.LEVEL if has_leapt_back else Trend.FALLING


def is_clearly_growing(ticks: Floats, logs: Floats) -> bool:
    """A stricter test, which wandering noise does not pass: growth that is smooth, or tenfold."""
    if len(ticks) < 4 or trend(ticks, logs) is not Trend.GROWING:
        return False
    fits = [_change(ticks, logs)]
    if len(ticks) >= 16:
        fits.append(_change_of_peaks(ticks, logs))
    is_long = len(ticks) >= 8
    return any(
        (is_long and change > 30 * scatter) or change > max(math.log(10), 6 * scatter)
        for change, scatter in fits
    )


def is_another_swing(ticks: Floats, logs: Floats, earlier: Floats) -> bool:
    """Whether a rise or a fall only repeats one that the curve made `earlier`, and came back from.

    That one must have crossed the middle half of this one, and have peaked at about its height.
    """
    if len(ticks) < 16 or not len(earlier):
        return False
    peak_change, peak_scatter = _change_of_peaks(ticks, logs)
    if abs(peak_change) > max(30 * peak_scatter, _FLAT):
        return False
    change, _ = _change(ticks, logs)
    as_a_rise, size = earlier if change > 0 else earlier[::-1], abs(change)
    has_been_low = np.minimum.accumulate(as_a_rise) <= logs.mean() - size / 4
    peak = as_a_rise[has_been_low].max(initial=-math.inf)
    return bool(peak >= logs.mean() + size / 4 and abs(peak - logs.max()) <= size / 2)


def rate(ticks: Floats, logs: Floats) -> float | None:
    """The factor by which the error changes in a tick; None with under four points."""
    return math.exp(_fit(ticks, logs)[0]) if len(ticks) >= 4 else None


def has_leap(ticks: Floats, logs: Floats) -> bool:
    """Whether the line misses the curve so widely that its slope describes nothing."""
    change, scatter = _change(ticks, logs)
    return scatter > max(math.log(100), abs(change) / 8)


def _change_of_peaks(ticks: Floats, logs: Floats) -> tuple[float, float]:
    """An oscillation scatters widely, yet its peaks show the trend."""
    peaks = [part[logs[part].argmax()] for part in np.array_split(np.arange(len(ticks)), 8)]
    return _change(ticks[peaks], logs[peaks])


def _change(ticks: Floats, logs: Floats) -> tuple[float, float]:
    slope, scatter = _fit(ticks, logs)
    return slope * float(ticks[-1] - ticks[0]), scatter


def _fit(x: Floats, y: Floats) -> tuple[float, float]:
    """The slope of the least-squares line, and the deviation of `y` from it."""
    x, y = x - x.mean(), y - y.mean()
    slope = float((x * y).sum() / (x * x).sum())
    return slope, float((y - slope * x).std())
