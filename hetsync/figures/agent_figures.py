"""Figures with a curve for each agent, such as its state, output or input."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from hetsync.figures.data import Series
from hetsync.figures.fault_marks import mark_faults
from hetsync.figures.style import (
    BLUE,
    COLOURS,
    AxesArgument,
    given_axes,
    legend,
    line_style,
    new_figure,
    plain_text,
    shortened,
    tick_axis,
)


def series_figure(series: Series, ax: AxesArgument = None) -> Figure:
    """A panel for each entry, with a style for each agent; or one panel, and a style an entry."""
    points, shown, entries = series.values.shape
    one_panel = series.one_panel if ax is None else len(given_axes(ax)) == 1
    rows = 1 if one_panel else entries
    shares_a_panel = rows < entries
    figure, panels = new_figure(rows, max(2.6, 0.75 + 0.85 * rows), ax=ax)
    # Matplotlib cannot scale an axis to the end of float64's range.
    values = np.where(np.abs(series.values) < 1e300, series.values, np.nan)
    for k, entry in enumerate(series.entries):
        axes = panels[k % rows]
        if shares_a_panel:
            style = line_style(k, points, linewidth=0.8)
            axes.plot(series.ticks, values[:, :1, k], label=entry, **style)
            axes.plot(series.ticks, values[:, 1:, k], **line_style(k, linewidth=0.8, marker=""))
        elif shown <= len(COLOURS):
            for i, label in enumerate(series.labels):
                name = f"agent {label}" if label.isdigit() else shortened(label, 24)
                axes.plot(series.ticks, values[:, i, k], label=name, **line_style(i, points))
        else:
            axes.plot(series.ticks, values[..., k], color=BLUE, linewidth=0.6, alpha=0.6)
        quantity = series.quantity if shares_a_panel else entry
        axes.set_ylabel(shortened(quantity, 24), **plain_text())
        axes.locator_params(axis="y", nbins=3 if rows > 2 else 5)
        axes.yaxis.set_major_formatter(_number)
    first, last = series.ticks[[0, -1]].tolist()
    mark_faults(panels, series.faults, first, last)
    tick_axis(panels, first, last)
    if shown < series.agents:
        legend(panels[0], f"{shown} of {series.agents:,} agents")
    else:
        legend(panels[0], f"all {shown} agents" if shown > len(COLOURS) else "")
    return figure


def trace_figure(ticks: Sequence[Mapping[str, Any]], label: str, ax: AxesArgument = None) -> Figure:
    """From a trace, the input of an agent or its plant, and when the agent missed a message."""
    figure, (axes,) = new_figure(ax=ax)
    at = [tick["tick"] for tick in ticks]
    name = "v" if ticks and "v" in ticks[0] else "u"
    m = max((len(tick[name] or ()) for tick in ticks), default=0)
    inputs = np.array([tick[name] or [None] * m for tick in ticks], float).reshape(len(at), m)
    for k in range(m):
        style = line_style(k, len(at), every_point=len(at) <= 60)
        axes.plot(at, inputs[:, k], label=f"{name}[{k}]", **style)
    awake = [tick for tick in ticks if tick["awake"]]
    missed = [t["tick"] for t in awake if any(got["used"] != "fresh" for got in t["received"])]
    down = [tick["tick"] for tick in ticks if not tick["awake"]]
    for text, marked, marker in (("message missed", missed, "x"), ("crashed or asleep", down, "|")):
        if marked:
            style = {"color": "black", "markersize": 3.5, "markeredgewidth": 0.7, "clip_on": False}
            along = axes.get_xaxis_transform()
            axes.plot(marked, [0.04] * len(marked), marker, transform=along, label=text, **style)
    axes.margins(y=0.12)
    axes.yaxis.set_major_formatter(_number)
    axes.set_ylabel(f"input of agent {shortened(label, 24)}", **plain_text())
    tick_axis([axes], min(at, default=0), max(at, default=1))
    legend(axes)
    return figure


def _number(value: float, position: float) -> str:
    """A number on an axis, in full: a common factor above the axes would lie under the legend."""
    text = f"{value:z.12g}"
    if value and not 1e-3 <= abs(value) < 1e5:
        digits, power = f"{value:.11e}".split("e")
        text = f"{digits.rstrip('0').rstrip('.')}e{int(power)}"
    return Formatter.fix_minus(text)
