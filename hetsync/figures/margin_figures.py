"""The figures of margins: exact rates against loss, and the share of runs that succeed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hetsync.figures.style import (
    GREY,
    RED,
    AxesArgument,
    legend,
    line_style,
    new_figure,
    plain_text,
    shortened,
)
from protocols.arrays import Floats

_LINEAR_SPAN = 100
"""A crossing that is nearer zero than the range's end by this factor gets a logarithmic axis."""


class Success(NamedTuple):
    """The share of runs that succeeded at one value, and its 95% interval."""

    value: float
    share: float
    low: float
    high: float


def rate_figure(
    losses: Sequence[float], delays: Sequence[int], rates: Floats, symmetric: bool, ax: AxesArgument
) -> Figure:
    """`rates` has a row for each delay. The region in which the law fails is shaded."""
    figure, (axes,) = new_figure(ax=ax)
    for k, (delay, curve) in enumerate(zip(delays, rates, strict=True)):
        style = line_style(k, len(losses), every_point=len(losses) < 8)
        axes.plot(losses, curve, label=f"delay {delay}", **style)
    axes.axhline(1, color=GREY, linewidth=0.6)
    bottom, top = axes.get_ylim()
    axes.axhspan(1, top, color=GREY, alpha=0.12, linewidth=0)
    axes.set_ylim(bottom, top)
    axes.set_xlabel(f"{'symmetric ' if symmetric else ''}loss probability")
    axes.set_ylabel("rate (root mean square)")
    legend(axes)
    return figure


def success_figure(
    label: str,
    shares: Sequence[Success],
    crossings: Sequence[tuple[float, tuple[float, float]]],
    ax: AxesArgument,
) -> Figure:
    """Each crossing is a value and its interval, of which an end may be infinite."""
    figure, (axes,) = new_figure(ax=ax)
    values, share, low, high = np.array(shares).T
    style = line_style(0, every_point=True)
    axes.fill_between(values, low, high, color=style["color"], alpha=0.18, linewidth=0)
    axes.plot(values, share, label="share, 95% interval", **style)
    for k, (value, interval) in enumerate(crossings):
        name = None if k else "crossing, 95% interval"
        axes.plot(np.clip(interval, values[0], values[-1]), (0.5, 0.5), color=RED, linewidth=1.2)
        axes.plot(value, 0.5, color=RED, marker="D", markersize=3, linewidth=1.2, label=name)
    if values[0] >= 0 and any(0 < value < values[-1] / _LINEAR_SPAN for value, _ in crossings):
        least = values[values > 0].min()
        axes.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(least)))
        axes.set_xlim(left=values[0])
    elif (values == values.round()).all():
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_ylim(-0.04, 1.04)
    axes.set_xlabel(shortened(label, 60), **plain_text())
    axes.set_ylabel("share of runs that succeeded")
    legend(axes)
    return figure
