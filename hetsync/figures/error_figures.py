"""The error and its ratio to rᵗ, on a logarithmic scale. Rounding noise is never drawn as error."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetsync.figures.data import Curves
from hetsync.figures.fault_marks import mark_faults
from hetsync.figures.style import (
    GREEN,
    GREY,
    PINK,
    RED,
    AxesArgument,
    legend,
    line_style,
    log_axis,
    new_figure,
    plain_text,
    small_size,
    tick_axis,
)
from protocols.arrays import Floats, Ints

_POINTS = 1000
_FAR_BELOW = 1e-12
_SHORTEST_SLOPE = 8
"""In fewer ticks than this, the error has no slope to compare with the bound's."""


def error_figure(curves: Curves, span: range, ax: AxesArgument = None, label: str = "") -> Figure:
    """The error at the ticks of `span`.

    With a `label` it is one of several runs on the same axes: it takes the next style, and only
    the error and the tolerance are drawn.
    """
    figure, (axes,) = new_figure(ax=ax)
    name = curves.error_name
    if _errors_on(axes) and axes.get_ylabel() != name:  # The runs measure different things.
        name = "error"
    if label:
        _draw_among_others(axes, curves, span, label)
    else:
        _draw_alone(axes, curves, span)
    axes.set_ylabel(name, **plain_text())
    return figure


def _errors_on(axes: Axes) -> int:
    return sum(line.get_gid() == "error" for line in axes.lines)


def _draw_among_others(axes: Axes, curves: Curves, span: range, label: str) -> None:
    ticks, error, _ = _error_and_noise(curves, span)
    earlier = _errors_on(axes)
    log_axis(axes, np.append(error, curves.tolerance))
    axes.plot(ticks, error, label=label, gid="error", zorder=3, **line_style(earlier, len(ticks)))
    _draw_tolerance(axes, curves.tolerance)
    tick_axis([axes], span[0], max(span[-1], axes.get_xlim()[1]) if earlier else span[-1])
    legend(axes)


def _draw_alone(axes: Axes, curves: Curves, span: range) -> None:
    ticks, error, noise_heights = _error_and_noise(curves, span)
    slope = _slope(curves, span)
    heights = [error, noise_heights, np.array([curves.tolerance])]
    if slope:
        heights.append(slope[1])
    if curves.drift is not None:
        heights.append(curves.drift[ticks[-1:]])
    if curves.state_error is not None:
        heights.append(np.nanmax(curves.state_error[ticks], initial=0, keepdims=True))
    log_axis(axes, np.concatenate(heights))

    style = line_style(0, marker="", linewidth=1.3)
    axes.plot(ticks, error, label="error", gid="error", zorder=3, **style)
    measured = curves.error[ticks]
    if len(noise_heights):
        # The noise fills the gaps in the error, and meets it at either end.
        is_at_gap = np.convolve(np.isnan(error), [1, 1, 1])[1:-1] > 0
        noise, floor = np.where(is_at_gap & (measured > 0), measured, np.nan), curves.floor[ticks]
        axes.plot(ticks, noise, color="#aaaaaa", linewidth=0.6, label="rounding noise")
        axes.plot(ticks, floor, color=RED, linewidth=1, linestyle=":", label="rounding floor")
    others = (
        ("error of ξ", curves.state_error, 3, "black"),
        ("dynamics error", curves.dynamics_error, 1, GREEN),
        ("drift", curves.drift, 2, PINK),
    )
    for name, curve, k, colour in others:
        if curve is not None and (curve[ticks] > 0).any():
            style = line_style(k, color=colour, marker="", linewidth=0.9)
            axes.plot(ticks, curve[ticks], label=name, **style)
    _draw_tolerance(axes, curves.tolerance)
    if slope and curves.rate_bound:
        _draw_slope(axes, *slope, f"slope of the\nrate bound, {_rate_text(curves.rate_bound)}")
    mark_faults([axes], curves.faults, span[0], span[-1])
    tick_axis([axes], span[0], span[-1])
    legend(axes, "" if measured.any() else "the error is zero, to within rounding")


def _error_and_noise(curves: Curves, span: range) -> tuple[Ints, Floats, Floats]:
    """The ticks to draw, the error at them, and the heights of the rounding noise worth showing.

    The error is NaN where noise is to be shown in its place. Where the noise is far below the rest
    of the figure, the error is zero instead, so that its curve falls out of the axes.
    """
    ticks = _extremes(curves.error, span)
    error, is_noise, floor = curves.error[ticks], curves.is_noise[ticks], curves.floor[ticks]
    lowest = error[~is_noise & (error > 0)].min(initial=curves.tolerance)
    is_near = is_noise & (np.maximum(error, floor) > _FAR_BELOW * lowest)
    is_worth_showing = is_near & ((error > 0) | (floor > curves.tolerance))
    clear = np.where(is_noise, 0, error)
    if is_worth_showing.any():
        clear[is_near] = np.nan
    return ticks, clear, np.append(error[is_worth_showing], floor[is_worth_showing])


def _draw_tolerance(axes: Axes, tolerance: float) -> None:
    """Runs that share the axes share this line, which stays last in the legend."""
    name = f"tolerance {tolerance:g}"
    for line in list(axes.lines):
        if line.get_gid() == name:
            line.remove()
    axes.axhline(tolerance, color=GREY, linewidth=0.5, label="tolerance", gid=name)


def ratio_figure(
    curves: Curves, span: range, ax: AxesArgument = None, rates: Sequence[float] | None = None
) -> Figure:
    """error / rᵗ for each rate r.

    By default the rates are the bound, and one on either side of it. If the bound does not apply
    to most of the run, the measured rate takes its place.
    """
    figure, (axes,) = new_figure(ax=ax)
    mostly_applies = len(curves.bound_ticks) >= len(curves.error) / 2
    bound = curves.rate_bound if mostly_applies else None
    if rates is None:
        middle = max(bound or curves.measured_rate or 0.9, 1e-3)
        gap = min(max(abs(1 - middle), 1e-3), middle) / 2
        rates = [middle + gap, middle, middle - gap]
    ticks = _extremes(curves.error, span)
    error = np.where(curves.is_noise | (curves.error == 0), np.nan, curves.error)[ticks]
    logs = np.log10(error) - np.outer(np.log10(rates), ticks)
    ratios = np.where(np.abs(logs) < 290, 10 ** logs.clip(-290, 290), np.nan)
    log_axis(axes, ratios)
    names = {curves.measured_rate: " (measured)", bound: " (bound)"}
    if len(rates) == 1:
        axes.plot(ticks, ratios[0], **line_style(0, marker=""))
        axes.set_ylabel(f"error / {_rate_text(rates[0])}ᵗ", **plain_text())
    else:
        for k, (rate, ratio) in enumerate(zip(rates, ratios, strict=True)):
            label = f"r = {_rate_text(rate)}{names.get(rate, '')}"
            axes.plot(ticks, ratio, label=label, **line_style(k, len(ticks)))
        axes.set_ylabel("error / rᵗ", **plain_text())
    mark_faults([axes], curves.faults, span[0], span[-1])
    tick_axis([axes], span[0], span[-1])
    legend(axes)
    return figure


def _slope(curves: Curves, span: range) -> tuple[Floats, Floats] | None:
    """The ends of a short line that falls at the rate bound, as ticks and heights.

    The theorem bounds the slope that the error tends to, and not its height. So the line is put
    just above the later part of the curve, and only if that part falls.
    """
    clear = np.flatnonzero(~curves.is_noise & (curves.error > 0))
    drawn = clear[(clear >= span.start) & (clear < span.stop)]
    ticks = drawn[(drawn >= curves.bound_ticks.start) & (drawn < curves.bound_ticks.stop)]
    if not curves.rate_bound or len(ticks) < _SHORTEST_SLOPE:
        return None
    start = ticks[len(ticks) * 45 // 100]
    if curves.error[ticks[-1]] >= curves.error[start]:
        return None
    fall = -np.log10(curves.rate_bound)  # In decades a tick.
    decades = np.ptp(np.log10(np.append(curves.error[drawn], curves.tolerance)))
    length = min(0.6 * (ticks[-1] - start), 0.3 * decades / max(fall, 1e-300))
    under = ticks[(ticks >= start) & (ticks <= start + max(length, 1))]
    touching = (np.log10(curves.error[under]) + fall * (under - start)).max()
    top = min(touching + 0.06 * decades, 299)
    return start + np.array([0, length]), 10 ** (top - np.array([0, fall * length]))


def _draw_slope(axes: Axes, x: Floats, y: Floats, text: str) -> None:
    """A slope triangle, with its text on top."""
    axes.plot(x, y, color="black", linewidth=1, gid="rate bound")
    axes.plot(x[[0, 1, 1]], y[[0, 0, 1]], color="black", linewidth=0.4)
    style = plain_text(size=small_size(axes), va="bottom")
    axes.annotate(text, (x[0], y[0]), (0, 2), textcoords="offset points", **style)


def _rate_text(rate: float) -> str:
    """Three digits, and more where it takes more to tell the rate from 1."""
    distance = abs(1 - rate) or 1
    digits = max(3, 1 - math.floor(math.log10(distance)))
    return f"{rate:.{digits}g}"


def _extremes(curve: Floats, span: range) -> Ints:
    """The ticks to draw: all, or on a long run the highest and lowest of each stretch."""
    part = curve[span.start : span.stop]
    stretch = len(part) // _POINTS + 1
    whole = part[: len(part) // stretch * stretch].reshape(-1, stretch)
    starts = stretch * np.arange(len(whole))
    picked = (starts + whole.argmin(1), starts + whole.argmax(1), [0, len(part) - 1])
    return np.unique(span.start + np.concatenate(picked))
