"""What a live run measured: loss and lateness by link, and missed deadlines by agent."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hetsync.figures.style import (
    GREY,
    RED,
    SKY,
    AxesArgument,
    legend,
    new_figure,
    plain_text,
    shortened,
    small_size,
)

_MOST_LINKS, _MOST_AGENTS = 16, 8
_LONGEST_NAME = 8
_ROW_INCHES, _MARGIN_INCHES = 0.14, 1.25
_STYLES: dict[str, dict[str, Any]] = {
    "lost": {"color": RED},
    "late": {"color": SKY, "hatch": "////", "edgecolor": "white"},
    "missed": {"color": GREY},
}


class Bar(NamedTuple):
    name: str
    counts: Mapping[str, int]
    """By the keys of `_STYLES`."""
    total: int

    def percent(self, part: str) -> float:
        return 100 * self.counts[part] / self.total if self.total else 0.0


def link_figure(live: Mapping[str, Any], ax: AxesArgument = None) -> Figure:
    """`live` is a summary's. Of many links or agents, the worst are shown."""
    links = [
        Bar(
            f"{_name(link['from'])} → {_name(link['to'])}",
            {"lost": link["lost"], "late": link["late"]},
            link["judged"],
        )
        for link in live["links"]
    ]
    agents = [
        Bar(_name(agent["label"]), {"missed": agent["missed_deadlines"]}, agent["deadlines"])
        for agent in live["agents"]
    ]
    shown = _worst(links, _MOST_LINKS), _worst(agents, _MOST_AGENTS)
    rows = [len(bars) + 1 for bars in shown]
    height = _MARGIN_INCHES + _ROW_INCHES * sum(rows)
    figure, (network, machines) = new_figure(2, height, ax=ax, sharex=False)
    if ax is None and (grid := network.get_gridspec()) is not None:
        grid.set_height_ratios(rows)
    _draw(network, shown[0], "link", len(links))
    network.set_xlabel("network: % of judged messages")
    legend(network, handles=[bars[0] for bars in network.containers])
    _draw(machines, shown[1], "agent", len(agents))
    machines.set_xlabel("machines: % of deadlines missed")
    return figure


def _name(label: str) -> str:
    return shortened(label, _LONGEST_NAME)


def _worst(bars: Sequence[Bar], most: int) -> list[Bar]:
    """All in their own order, if they fit."""
    if len(bars) <= most:
        return list(bars)
    return sorted(bars, key=lambda bar: -sum(map(bar.percent, bar.counts)))[:most]


def _draw(axes: Axes, bars: Sequence[Bar], noun: str, count: int) -> None:
    """Each bar has its counts beside it, so that an empty one cannot pass for one not measured."""
    places, ends = np.arange(len(bars)), np.zeros(len(bars))
    for part in bars[0].counts:
        widths = np.array([bar.percent(part) for bar in bars])
        drawn = axes.barh(places, widths, 0.7, ends, linewidth=0, **_STYLES[part])
        drawn[0].set_label(part)
        ends = ends + widths
    style = plain_text(size=0.85 * small_size(axes), color=GREY, va="center")
    for place, bar in enumerate(bars):
        counts = " + ".join(f"{number:,}" for number in bar.counts.values())
        text = f"{counts} of {bar.total:,}" if bar.total else "not measured"
        axes.annotate(text, (1, place), (3, 0), ("axes fraction", "data"), "offset points", **style)
    axes.set_yticks(places, [bar.name for bar in bars], **plain_text())
    axes.set_ylim(len(bars) - 0.4, -0.6)
    axes.set_xlim(0, min(max(1.0, 1.1 * ends.max()), 100))
    axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    axes.yaxis.grid(False)
    axes.set_ylabel(noun if len(bars) == count else f"{noun}: worst {len(bars)} of {count:,}")
