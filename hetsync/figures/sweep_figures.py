"""The share of a sweep's runs that synchronized, with those that collapsed or ran away apart."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import MaxNLocator

from hetsync.figures.style import (
    GREY,
    AxesArgument,
    legend,
    line_style,
    new_figure,
    plain_text,
    shortened,
)
from protocols.arrays import Floats
from protocols.wording import counted

_LABEL = "share synchronized"
_HATCHED: dict[str, Any] = {"hatch": "//////", "facecolor": "white", "linewidth": 0.5}


class Shares(NamedTuple):
    """One or two keys in words, their values, and counts of runs by the first key and the second.

    `synchronized` leaves out the runs that only `collapsed` or are `runaway`. `low` and `high` are
    its share's interval, or NaN.
    """

    labels: list[str]
    values: list[list[Any]]
    runs: Floats
    synchronized: Floats
    collapsed: Floats
    not_run: Floats
    low: Floats
    high: Floats
    runaway: Floats

    @property
    def set_apart(self) -> Floats:
        """The share of runs whose agents agree, but which are no success."""
        return (self.collapsed + self.runaway) / self.runs

    @property
    def set_apart_label(self) -> str:
        kinds = {"only collapsed to zero": self.collapsed, "ran away": self.runaway}
        return ", or ".join(words for words, counts in kinds.items() if counts.any())


def share_curves(shares: Shares, ax: AxesArgument = None) -> Figure:
    """A curve over the first key for each value of the second. Runs set apart stand on top."""
    figure, (axes,) = new_figure(ax=ax)
    values, curves = shares.values[0], shares.runs.shape[1]
    is_numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if is_numeric else range(len(values)), float)
    order = np.argsort(x)
    is_log = is_numeric and len(x) > 2 and 0 < 100 * x.min() <= x.max() > 4 * np.median(x)
    place = np.log10(x) if is_log else x
    width = 0.018 * (np.ptp(place) or 1) * min(1, 4 / curves)
    has_run = shares.not_run < shares.runs
    share = np.where(has_run, shares.synchronized / shares.runs, np.nan)

    def shifted(by: float) -> Floats:
        moved: Floats = place + by * width
        return 10**moved if is_log else moved

    handles: list[Artist] = []
    for k in range(curves):
        style, offset = line_style(k, every_point=True), k - (curves - 1) / 2
        at, colour = shifted(offset), style["color"]
        left, right = shifted(offset - 0.8), shifted(offset + 0.8)
        some = shares.set_apart[:, k] > 0
        heights, widths = shares.set_apart[some, k], (right - left)[some]
        axes.bar(
            left[some], heights, widths, share[some, k], align="edge", edgecolor=colour, **_HATCHED
        )
        axes.vlines(at, shares.low[:, k], shares.high[:, k], color=colour, linewidth=0.7)
        axes.plot(at[~has_run[:, k]], np.zeros(len(x))[~has_run[:, k]], "x", color=colour, ms=4)
        style |= {} if is_numeric else {"linestyle": "none"}
        label = str(shares.values[1][k]) if len(shares.values) > 1 else ""
        lines = axes.plot(at[order], share[order, k], label=label, **style)
        handles += lines if label else []
    if is_log:
        axes.set_xscale("log")
    elif not is_numeric:
        _name_ticks(axes.xaxis, values)
        axes.set_xlim(-0.5, len(x) - 0.5)
    elif all(type(value) is int for value in values):
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    axes.set_ylim(-0.04, 1.04)
    axes.set_xlabel(shortened(shares.labels[0], 55), **plain_text())
    axes.set_ylabel(_LABEL + _of_runs(shares))
    if shares.set_apart.any():
        handles.append(Patch(label=shares.set_apart_label, edgecolor=GREY, **_HATCHED))
    if not has_run.all():
        handles.append(Line2D([], [], marker="x", ms=4, ls="none", color=GREY, label="cannot run"))
    legend(axes, "".join(shares.labels[1:]), handles)
    return figure


def heat_map(shares: Shares, ax: AxesArgument = None) -> Figure:
    """A cell for each pair of values. A hatched strip is the share that is set apart."""
    figure, (axes,) = new_figure(ax=ax)
    size = 0.875 * float(axes.xaxis.label.get_fontsize())
    share = np.where(shares.not_run < shares.runs, shares.synchronized / shares.runs, np.nan)
    axes.grid(False)
    image = axes.imshow(share.T, "viridis", vmin=0, vmax=1, origin="lower", aspect="auto")
    bar = figure.colorbar(image, ax=axes)
    bar.set_label(_LABEL + _of_runs(shares), fontsize=size / 0.875)
    bar.ax.tick_params(labelsize=size, length=2.5, width=0.6)
    for i, j in np.argwhere(shares.set_apart > 0):
        part = shares.set_apart[i, j]
        axes.add_patch(Rectangle((i - 0.5, j - 0.5), part, 0.25, edgecolor="black", **_HATCHED))
    if share.shape[0] <= 7 and share.shape[1] <= 10:
        _write_counts(axes, shares, share, size)
    _name_ticks(axes.xaxis, shares.values[0])
    _name_ticks(axes.yaxis, shares.values[1])
    axes.set_xlabel(shortened(shares.labels[0], 45), **plain_text())
    axes.set_ylabel(shortened(shares.labels[1], 40), **plain_text())
    if shares.set_apart.any():
        label = f"share that {shares.set_apart_label}"
        legend(axes, handles=[Patch(label=label, edgecolor="black", **_HATCHED)])
    return figure


def _write_counts(axes: Axes, shares: Shares, share: Floats, size: float) -> None:
    for (i, j), value in np.ndenumerate(share):
        count = f"{shares.synchronized[i, j]:.0f}/{shares.runs[i, j]:.0f}"
        text, colour = "cannot\nrun" if np.isnan(value) else count, "w" if value < 0.55 else "k"
        axes.text(i, j, text, ha="center", va="center", color=colour, fontsize=size)


def _of_runs(shares: Shares) -> str:
    least, most = int(shares.runs.min()), int(shares.runs.max())
    runs = counted(most, "run")
    return f" (of {least:,} to {runs})" if least < most else f" (of {runs})"


def _name_ticks(axis: Axis, values: list[Any]) -> None:
    places = range(0, len(values), (len(values) - 1) // 8 + 1)
    most = 16 if axis.axis_name == "y" else max(44 // len(places), 8)  # type: ignore[attr-defined]
    axis.set_ticks(places, [shortened(str(values[k]), most) for k in places], **plain_text())
