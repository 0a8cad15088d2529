"""The error and its ratio to rᵗ, on a logarithmic scale. Rounding noise is never drawn as error."""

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
    ticks = _extremes(curves.error, span)
    error, is_noise, floor = curves.error[ticks], curves.is_noise[ticks], curves.floor[ticks]
    # Noise that is zero or far below all else is not drawn: there the error leaves the axes.
    lowest = error[~is_noise & (error > 0)].min(initial=curves.tolerance)
    is_near = is_noise & (np.maximum(error, floor) > _FAR_BELOW * lowest)
    matters = is_near & ((error > 0) | (floor > curves.tolerance))
    shows = is_near & matters.any()
    seen = np.where(shows, np.nan, np.where(is_noise, 0, error))
    has_noise = not label and bool(shows.any())
    slope = None if label else _slope(curves, span)
    heights = [seen, np.array([curves.tolerance])]
    if has_noise:
        heights += [error[matters], floor[matters]]
    if slope:
        heights.append(slope[1])
    if curves.drift is not None and not label:
        heights.append(curves.drift[ticks[-1:]])
    log_axis(axes, np.concatenate(heights))

    earlier = sum(line.get_gid() == "error" for line in axes.lines)
    style = line_style(earlier, len(ticks)) if label else line_style(0, marker="", linewidth=1.3)
    axes.plot(ticks, seen, label=label or "error", gid="error", zorder=3, **style)
    if has_noise:
        joined = np.convolve(shows, [1, 1, 1])[1:-1] > 0  # It meets the error at either end.
        noise = np.where(joined & (error > 0), error, np.nan)
        axes.plot(ticks, noise, color="#aaaaaa", linewidth=0.6, label="rounding noise")
        axes.plot(ticks, floor, color=RED, linewidth=1, linestyle=":", label="rounding floor")
    for curve, name, k, colour in (
        (curves.dynamics_error, "dynamics error", 1, GREEN),
        (curves.drift, "drift", 2, PINK),
    ):
        if not label and curve is not None and (curve[ticks] > 0).any():
            style = line_style(k, color=colour, marker="", linewidth=0.9)
            axes.plot(ticks, curve[ticks], label=name, **style)
    name = f"tolerance {curves.tolerance:g}"
    for line in [line for line in axes.lines if line.get_gid() == name]:
        line.remove()  # Runs that share the axes share this line, last in the legend.
    axes.axhline(curves.tolerance, color=GREY, linewidth=0.5, label="tolerance", gid=name)
    if slope:
        _draw_slope(axes, *slope, f"slope of the\nrate bound, {_rate_text(curves.rate_bound)}")
    if not label:
        mark_faults([axes], curves.faults, span[0], span[-1])
    axes.set_ylabel("max ‖ξᵢ − mean ξ‖", **plain_text())
    last = max(span[-1], axes.get_xlim()[1]) if earlier else span[-1]
    tick_axis([axes], span[0], last)
    legend(axes, "" if label or error.any() else "the error is zero, to within rounding")
    return figure


def ratio_figure(
    curves: Curves, span: range, ax: AxesArgument = None, rates: Sequence[float] | None = None
) -> Figure:
    """error / rᵗ for each rate r.

    By default the rates are the bound, and one on either side of it. If the bound does not apply
    to most of the run, the measured rate takes its place.
    """
    figure, (axes,) = new_figure(ax=ax)
    bound = curves.rate_bound if 2 * len(curves.bound_ticks) >= len(curves.error) else None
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
    else:
        for k, (rate, ratio) in enumerate(zip(rates, ratios, strict=True)):
            label = f"r = {_rate_text(rate)}{names.get(rate, '')}"
            axes.plot(ticks, ratio, label=label, **line_style(k, len(ticks)))
    axes.set_ylabel(f"error / {_rate_text(rates[0]) if len(rates) == 1 else 'r'}ᵗ", **plain_text())
    mark_faults([axes], curves.faults, span[0], span[-1])
    tick_axis([axes], span[0], span[-1])
    legend(axes)
    return figure


def _slope(curves: Curves, span: range) -> tuple[Floats, Floats] | None:
    """The ends of a short line that falls at the rate bound, as ticks and heights.

    The theorem bounds the slope that the error tends to, and not its height. So the line is put
    just above the later part of the curve, and only if that part falls.
    """
    ticks = np.arange(
        max(span[0], curves.bound_ticks.start), min(span.stop, curves.bound_ticks.stop)
    )
    is_seen = ~curves.is_noise & (curves.error > 0)
    ticks = ticks[is_seen[ticks]]
    if not curves.rate_bound or len(ticks) < _SHORTEST_SLOPE:
        return None
    fall = -np.log10(curves.rate_bound)
    drawn = curves.error[span.start : span.stop][is_seen[span.start : span.stop]]
    decades = np.ptp(np.log10(np.append(drawn, curves.tolerance)))
    start = ticks[len(ticks) * 45 // 100]
    length = min(0.6 * (ticks[-1] - start), 0.3 * decades / max(fall, 1e-300))
    under = ticks[(ticks >= start) & (ticks <= start + max(length, 1))]
    logs = np.log10(curves.error[under])
    if curves.error[ticks[-1]] >= curves.error[start]:
        return None
    top = min((logs + fall * (under - start)).max() + 0.06 * decades, 299)
    return start + np.array([0, length]), 10 ** (top - np.array([0, fall * length]))


def _draw_slope(axes: Axes, x: Floats, y: Floats, text: str) -> None:
    """A slope triangle, with its text on top."""
    axes.plot(x, y, color="black", linewidth=1, gid="rate bound")
    axes.plot(x[[0, 1, 1]], y[[0, 0, 1]], color="black", linewidth=0.4)
    size = 0.875 * float(axes.xaxis.label.get_fontsize())
    axes.annotate(
        text,
        (x[0], y[0]),
        (0, 2),
        textcoords="offset points",
        size=size,
        va="bottom",
        **plain_text(),
    )


def _rate_text(rate: float | None) -> str:
    """Three digits, and more where it takes more to tell the rate from 1."""
    distance = abs(1 - (rate or 0)) or 1
    return f"{rate:.{max(3, 1 - int(np.floor(np.log10(distance))))}g}"


def _extremes(curve: Floats, span: range) -> Ints:
    """The ticks to draw: all, or on a long run the highest and lowest of each stretch."""
    part = curve[span.start : span.stop]
    stretch = len(part) // _POINTS + 1
    whole = part[: len(part) // stretch * stretch].reshape(-1, stretch)
    starts = stretch * np.arange(len(whole))
    picked = (starts + whole.argmin(1), starts + whole.argmax(1), [0, len(part) - 1])
    return np.unique(span.start + np.concatenate(picked))
