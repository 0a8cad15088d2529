"""A sweep's figures: the share of runs that synchronized, and the quartiles of any column."""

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
    log_axis,
    new_figure,
    plain_text,
    shortened,
    small_size,
)
from protocols.arrays import Floats
from protocols.wording import counted

_HATCHED: dict[str, Any] = {"hatch": "//////", "facecolor": "white", "linewidth": 0.5}
_RINGED: dict[str, Any] = {"marker": "o", "ms": 8, "mfc": "none", "mew": 0.6, "ls": "none"}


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
    def share(self) -> Floats:
        """That of the runs that synchronized; NaN where none could run."""
        return np.where(self.not_run < self.runs, self.synchronized / self.runs, np.nan)

    @property
    def set_apart(self) -> Floats:
        """The share of runs whose agents agree, but which are no success."""
        return (self.collapsed + self.runaway) / self.runs

    @property
    def set_apart_label(self) -> str:
        kinds = {"only collapsed": self.collapsed, "ran away": self.runaway}
        return ", or ".join(words for words, counts in kinds.items() if counts.any())


class Spreads(NamedTuple):
    """A column in words, one or two keys as in `Shares`, and the column's quartiles by those keys.

    One that is not known is NaN. `missing` and `noisy` count the runs with no value, or only noise.
    """

    name: str
    labels: list[str]
    values: list[list[Any]]
    low: Floats
    median: Floats
    high: Floats
    missing: Floats
    noisy: Floats


class _KeyAxis:
    """The horizontal axis: the values of a key, for some curves."""

    def __init__(self, values: list[Any], curves: int) -> None:
        self._values, self._curves = values, curves
        self._is_numeric = all(type(value) in (int, float) for value in values)
        x = np.array(values if self._is_numeric else range(len(values)), float)
        is_wide = len(x) > 2 and 0 < 100 * x.min() <= x.max() and x.max() > 4 * np.median(x)
        self._is_log = self._is_numeric and is_wide
        self._place = np.log10(x) if self._is_log else x
        self._width = 0.018 * (np.ptp(self._place) or 1) * min(1, 4 / curves)
        self.order = np.argsort(x)

    def places(self, curve: int, shift: float = 0) -> Floats:
        """Where a curve has its points. `shift` is in widths of about one marker.

        Curves stand side by side at a name, but never at a number, which a reader would misread.
        """
        if not self._is_numeric:
            shift += curve - (self._curves - 1) / 2
        moved: Floats = self._place + shift * self._width
        return 10**moved if self._is_log else moved

    def style(self, curve: int) -> dict[str, Any]:
        """Points are joined only if the values are numbers."""
        style = line_style(curve, every_point=True)
        return style if self._is_numeric else style | {"linestyle": "none"}

    def draw(self, axes: Axes, label: str) -> None:
        if self._is_log:
            axes.set_xscale("log")
        elif not self._is_numeric:
            _name_ticks(axes.xaxis, self._values)
            axes.set_xlim(-0.5, len(self._values) - 0.5)
        elif all(type(value) is int for value in self._values):
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
        axes.set_xlabel(shortened(label, 55), **plain_text())


def column_curves(spreads: Spreads, ax: AxesArgument = None) -> Figure:
    """A curve of medians over the first key for each value of the second, on bars of quartiles."""
    figure, (axes,) = new_figure(ax=ax)
    x = _KeyAxis(spreads.values[0], spreads.median.shape[1])
    is_known = ~np.isnan(spreads.median)
    # Where a quartile is not known, the bar stops at the median on that side.
    low, high = (np.where(np.isnan(q), spreads.median, q) for q in (spreads.low, spreads.high))
    if is_known.any() and 0 < 100 * low[is_known].min() < high[is_known].max():
        log_axis(axes, np.append(low, high))
    if not is_known.any() and ax is None:
        axes.set_yticks([])
    is_noise = ~is_known & (spreads.noisy > 0)
    gaps = {"no value": ("x", ~is_known & ~is_noise), "rounding noise": ("v", is_noise)}
    is_partial = is_known & (spreads.missing > 0)
    handles: list[Artist] = []
    for k, median in enumerate(spreads.median.T):
        at, style = x.places(k), x.style(k)
        colour, label = style["color"], str(spreads.values[1][k]) if spreads.values[1:] else ""
        axes.vlines(at, low[:, k], high[:, k], color=colour, linewidth=0.7)
        lines = axes.plot(at[x.order], median[x.order], label=label, **style)
        handles += lines if label else []
        if (some := is_partial[:, k]).any():
            axes.plot(at[some], median[some], color=colour, **_RINGED)
        for marker, where in gaps.values():
            _mark_on_axis(axes, at[where[:, k]], marker, colour)
    x.draw(axes, spreads.labels[0])
    statistic = " (median, quartiles)" if (low < high).any() else ""
    axes.set_ylabel(shortened(spreads.name, 45 - len(statistic)) + statistic, **plain_text())
    if is_partial.any():
        handles.append(Line2D([], [], color=GREY, label="some runs have no value", **_RINGED))
    for label, (marker, where) in gaps.items():
        if where.any():
            handles.append(Line2D([], [], marker=marker, ms=4, ls="none", color=GREY, label=label))
    legend(axes, "".join(spreads.labels[1:]), handles)
    return figure


def _mark_on_axis(axes: Axes, x: Floats, marker: str, colour: str) -> None:
    if len(x):
        on_axis: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
        axes.plot(x, np.zeros(len(x)), marker, color=colour, ms=4, **on_axis)


def share_curves(shares: Shares, ax: AxesArgument = None) -> Figure:
    """A curve over the first key for each value of the second. Runs set apart stand on top."""
    figure, (axes,) = new_figure(ax=ax)
    x = _KeyAxis(shares.values[0], shares.runs.shape[1])
    share, cannot_run = shares.share, np.isnan(shares.share)
    handles: list[Artist] = []
    for k in range(shares.runs.shape[1]):
        at, style = x.places(k), x.style(k)
        left, right, colour = x.places(k, -0.8), x.places(k, 0.8), style["color"]
        some = shares.set_apart[:, k] > 0
        heights, widths = shares.set_apart[some, k], (right - left)[some]
        axes.bar(
            left[some], heights, widths, share[some, k], align="edge", edgecolor=colour, **_HATCHED
        )
        axes.vlines(at, shares.low[:, k], shares.high[:, k], color=colour, linewidth=0.7)
        axes.plot(at[cannot_run[:, k]], np.zeros(cannot_run[:, k].sum()), "x", color=colour, ms=4)
        label = str(shares.values[1][k]) if len(shares.values) > 1 else ""
        lines = axes.plot(at[x.order], share[x.order, k], label=label, **style)
        handles += lines if label else []
    x.draw(axes, shares.labels[0])
    axes.set_ylim(-0.04, 1.04)
    axes.set_ylabel(_share_label(shares))
    if shares.set_apart.any():
        handles.append(Patch(label=shares.set_apart_label, edgecolor=GREY, **_HATCHED))
    if cannot_run.any():
        handles.append(Line2D([], [], marker="x", ms=4, ls="none", color=GREY, label="cannot run"))
    legend(axes, "".join(shares.labels[1:]), handles)
    return figure


def heat_map(shares: Shares, ax: AxesArgument = None) -> Figure:
    """A cell for each pair of values. A hatched strip is the share that is set apart."""
    figure, (axes,) = new_figure(ax=ax)
    size = small_size(axes)
    axes.grid(False)
    image = axes.imshow(shares.share.T, "viridis", vmin=0, vmax=1, origin="lower", aspect="auto")
    bar = figure.colorbar(image, ax=axes)
    bar.set_label(_share_label(shares), fontsize=size / 0.875)
    bar.ax.tick_params(labelsize=size, length=2.5, width=0.6)
    for i, j in np.argwhere(shares.set_apart > 0):
        part = shares.set_apart[i, j]
        axes.add_patch(Rectangle((i - 0.5, j - 0.5), part, 0.25, edgecolor="black", **_HATCHED))
    if shares.runs.shape[0] <= 7 and shares.runs.shape[1] <= 10:
        _write_counts(axes, shares, size)
    _name_ticks(axes.xaxis, shares.values[0])
    _name_ticks(axes.yaxis, shares.values[1])
    axes.set_xlabel(shortened(shares.labels[0], 45), **plain_text())
    axes.set_ylabel(shortened(shares.labels[1], 40), **plain_text())
    if shares.set_apart.any():
        label = f"share that {shares.set_apart_label}"
        legend(axes, handles=[Patch(label=label, edgecolor="black", **_HATCHED)])
    return figure


def _write_counts(axes: Axes, shares: Shares, size: float) -> None:
    for (i, j), value in np.ndenumerate(shares.share):
        count = f"{shares.synchronized[i, j]:.0f}/{shares.runs[i, j]:.0f}"
        text = "cannot\nrun" if np.isnan(value) else count
        colour = "white" if value < 0.55 else "black"
        axes.text(i, j, text, ha="center", va="center", color=colour, fontsize=size)


def _share_label(shares: Shares) -> str:
    least, most = int(shares.runs.min()), int(shares.runs.max())
    fewest = f"{least:,} to " if least < most else ""
    return f"share synchronized (of {fewest}{counted(most, 'run')})"


def _name_ticks(axis: Axis, values: list[Any]) -> None:
    places = range(0, len(values), (len(values) - 1) // 8 + 1)
    most = 16 if axis.axis_name == "y" else max(44 // len(places), 8)  # type: ignore[attr-defined]
    axis.set_ticks(places, [shortened(str(values[k]), most) for k in places], **plain_text())
