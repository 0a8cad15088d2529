"""The errors of several protocols, against ticks and against the messages that they have sent."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from hetsync.figures.style import (
    AxesArgument,
    given_axes,
    legend,
    line_style,
    log_axis,
    new_figure,
)
from protocols.arrays import Floats


class Band(NamedTuple):
    """A protocol's quartiles of the error by tick. NaN stands where one is not known."""

    label: str
    ticks: Floats
    messages: Floats
    low: Floats
    median: Floats
    high: Floats


def comparison_figure(bands: Sequence[Band], kind: str | None, ax: AxesArgument = None) -> Figure:
    """`kind` is "ticks" or "messages"; None is both, unless `ax` is a single one."""
    kinds = [kind] if kind else ["ticks", "messages"]
    kinds = kinds[:1] if ax is not None and len(given_axes(ax)) == 1 else kinds
    figure, panels = new_figure(len(kinds), 0.7 + 1.7 * len(kinds), ax=ax, sharex=False)
    for axes, against in zip(panels, kinds, strict=True):
        _draw(axes, bands, against)
    legend(panels[0])
    return figure


def _draw(axes: Axes, bands: Sequence[Band], against: str) -> None:
    log_axis(axes, np.concatenate([q for b in bands for q in (b.low, b.median, b.high)]))
    places = [band.ticks if against == "ticks" else band.messages for band in bands]
    for k, (band, x) in enumerate(zip(bands, places, strict=True)):
        style = line_style(k)
        # Where a quartile is not known, the band stops at the median on that side.
        low, high = (np.where(np.isnan(q), band.median, q) for q in (band.low, band.high))
        axes.fill_between(x, low, high, color=style["color"], alpha=0.18, linewidth=0)
        known = np.flatnonzero(np.isfinite(band.median))
        every = max(len(known) // 6, 1)
        style["markevery"] = known[every * (k % 4 + 1) // 5 :: every].tolist()
        axes.plot(x, band.median, label=band.label, **style)
    # The axis spans the whole run, so that a curve that ends early is seen to.
    end = max(x.max(initial=1) for x in places)
    axes.set_xlim(-0.01 * end, 1.01 * end)
    axes.set_xlabel("tick" if against == "ticks" else "messages sent")
    axes.set_ylabel("error (median, quartiles)")
    if against == "messages" and end > 1:
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
