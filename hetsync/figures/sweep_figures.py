"""The share of a sweep's runs that synchronized."""

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hetsync.figures.style import BLUE, COLOURS, legend, new_figure, save
from protocols.arrays import Floats

if TYPE_CHECKING:
    from hetsync.studies import Sweep

_LABEL = "share synchronized"


def wilson(hits: Floats, runs: int) -> tuple[Floats, Floats]:
    """Wilson's 95% interval for a share, which stays sensible at 0 and at 1."""
    z = NormalDist().inv_cdf(0.975)
    centre = (hits + z * z / 2) / (runs + z * z)
    half = z * np.sqrt(hits * (runs - hits) / runs + z * z / 4) / (runs + z * z)
    return centre - half, centre + half


def share_figure(sweep: "Sweep") -> Figure:
    return curves_figure(sweep) if len(sweep.vary) == 1 else heat_map(sweep)


def write_figures(sweep: "Sweep") -> None:
    save(curves_figure(sweep), sweep.path / "figures" / "share")
    if len(sweep.vary) > 1:
        save(heat_map(sweep), sweep.path / "figures" / "heat_map")


def _pooled(sweep: "Sweep") -> tuple[Floats, int]:
    """Hits by the first key and the second, and the runs behind each. Other keys are pooled."""
    hits = np.atleast_2d(sweep.synchronized().T).T
    hits = hits.reshape(*hits.shape[:2], -1)
    return hits.sum(-1).astype(float), sweep.seeds * hits.shape[-1]


def curves_figure(sweep: "Sweep") -> Figure:
    figure, (axes,) = new_figure()
    (key, values), *others = sweep.vary.items()
    hits, runs = _pooled(sweep)
    is_numeric = all(type(value) in (int, float) for value in values)
    x = np.array(values if is_numeric else range(len(values)), float)
    order = np.argsort(x)
    for k, column in enumerate(hits[order].T):
        colour = COLOURS[k % len(COLOURS)] if others else BLUE
        shifted = x[order] + 0.008 * np.ptp(x) * (k - (hits.shape[1] - 1) / 2)
        axes.vlines(shifted, *wilson(column, runs), color=colour, alpha=0.6)
        (line,) = axes.plot(shifted, column / runs, "o-" if is_numeric else "o", color=colour)
        if others:
            line.set_label(str(others[0][1][k]))
    if not is_numeric:
        _name_ticks(axes, "x", values)
    axes.set_ylim(-0.04, 1.04)
    axes.set_xlabel(key, parse_math=False)
    axes.set_ylabel(_LABEL)
    axes.set_title(f"{runs} runs a point, with 95% Wilson intervals", loc="left")
    legend(axes)
    return figure


def heat_map(sweep: "Sweep") -> Figure:
    figure, (axes,) = new_figure()
    (x_key, x_values), (y_key, y_values), *_ = sweep.vary.items()
    hits, runs = _pooled(sweep)
    figure.subplots_adjust(left=0.17, right=0.97)
    axes.grid(False)
    image = axes.imshow(hits.T / runs, vmin=0, vmax=1, origin="lower", aspect="auto")
    figure.colorbar(image, label=_LABEL)
    for (i, j), count in np.ndenumerate(hits) if hits.size <= 150 else ():
        colour = "black" if count > runs / 2 else "white"
        axes.text(i, j, f"{count:.0f}/{runs}", ha="center", va="center", color=colour)
    _name_ticks(axes, "x", x_values)
    _name_ticks(axes, "y", y_values)
    axes.set_xlabel(x_key, parse_math=False)
    axes.set_ylabel(y_key, parse_math=False)
    return figure


def _name_ticks(axes: Axes, which: str, values: list[Any]) -> None:
    places = range(0, len(values), len(values) // 13 + 1)
    axis = axes.xaxis if which == "x" else axes.yaxis
    axis.set_ticks(places, [str(values[k])[:20] for k in places], parse_math=False)
