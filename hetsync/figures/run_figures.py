"""The paper's figures, for any run. What rounding may have made up is never drawn as a result."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from coordinator.monitor.floor import CLEAR
from hetsync.figures.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    legend,
    log_axis,
    new_figure,
)
from protocols.arrays import Floats, Ints, Mask

if TYPE_CHECKING:
    from hetsync.runs.result import Run
    from hetsync.runs.trace import Trace

_POINTS = 2000
_LINES = 24
_COMPONENTS = 6


def error_figure(run: "Run") -> Figure:
    """The error on a log scale, beside a line that falls at the rate bound."""
    figure, (axes,) = new_figure()
    ticks, error, tolerance = _extremes(run.error), run.error, run.summary["tolerance"]
    trusted = _trusted(run)
    log_axis(axes, np.append(error, tolerance))
    axes.plot(ticks, np.where(trusted, error, np.nan)[ticks], color=BLUE, label="error", zorder=3)
    if not trusted.all():
        axes.plot(ticks, error[ticks], color=GREY, linewidth=0.8, label="rounding noise")
        axes.plot(ticks, run.floor[ticks], color=RED, linestyle=":", label="rounding floor")
    if (rate := run.summary["rate_bound"]) is not None:
        peak = int(error[: trusted.sum() // 4 + 1].argmax())
        after = ticks[ticks >= peak]
        bound = error[peak] * rate ** (after - peak)
        axes.plot(after, bound, color=ORANGE, linestyle="--", label=f"rate bound {rate:.3g}")
    for curve, colour, name in (
        (run.dynamics_error, GREEN, "dynamics error"),
        (run.drift, PINK, "drift"),
    ):
        if curve.max() > 1e-12:
            axes.plot(ticks, curve[ticks], color=colour, linewidth=1, label=name)
    axes.axhline(tolerance, color=GREY, linewidth=0.8, linestyle="-.", label="tolerance")
    axes.set_ylabel("max ‖ξᵢ − mean ξ‖")
    axes.set_title(f"{run.summary['scenario']}: {run.verdict}", loc="left", parse_math=False, y=1)
    return _finish(figure, [axes], run, run.ticks)


def ratio_figure(run: "Run") -> Figure:
    """error / rᵗ for an r above the rate bound, at it, and below it."""
    figure, (axes,) = new_figure()
    bound, ticks = (
        max(run.summary["rate_bound"] or run.measured_rate or 0.9, 1e-3),
        _extremes(run.error),
    )
    ticks = ticks[_trusted(run)[ticks] & (run.error[ticks] > 0)]
    rates = [(1 + bound) / 2, bound, max(bound - (1 - bound) / 2, bound / 2)]
    logs = np.log10(run.error[ticks]) - np.outer(np.log10(rates), ticks)
    ratios = np.where(np.abs(logs) < 290, 10 ** logs.clip(-290, 290), np.nan)
    log_axis(axes, ratios)
    for rate, ratio, colour in zip(rates, ratios, (GREEN, BLUE, RED), strict=True):
        axes.plot(
            ticks,
            ratio,
            color=colour,
            label=f"r = {rate:.4g}{' (bound)' * (rate == run.summary['rate_bound'])}",
        )
    axes.set_ylabel("error / rᵗ")
    return _finish(figure, [axes], run, run.ticks)


def deviations_figure(run: "Run") -> Figure:
    """Each component of ξ_i − mean ξ, for as long as a linear scale can show it."""
    p = min(run.scenario.p, _COMPONENTS)
    figure, panels = new_figure(p, 1.2 + 1.3 * max(p, 2))
    error = run.error[: run.summary["hidden_from"] or None]
    last = min(len(error) - 1, max(10, int(np.flatnonzero(error >= 1e-3 * error.max())[-1])))
    rows = np.flatnonzero(run.recorded_ticks <= max(last, run.recorded_ticks[:2][-1]))
    rows = rows[:: len(rows) // _POINTS + 1]
    columns = np.arange(len(run.recorded))[:: len(run.recorded) // (_LINES + 1) + 1]
    deviations = run.deviations[np.ix_(rows, columns, np.arange(p))]
    for k, axes in enumerate(panels):
        axes.set_prop_cycle(color=COLOURS)
        lines = axes.plot(run.recorded_ticks[rows], deviations[..., k], linewidth=1.1)
        axes.set_ylabel(f"component {k + 1}")
        if k == 0 and len(columns) <= len(COLOURS):
            for line, agent in zip(lines, run.recorded[columns], strict=True):
                line.set_label(f"agent {run.scenario.labels[agent]}")
    agents = run.scenario.agents
    some = f", for {len(columns)} of {agents:,} agents" if len(columns) < agents else ""
    panels[0].set_title(f"ξᵢ − mean ξ{some}", loc="right" if error.max() > 1e5 else "left", y=1)
    return _finish(figure, panels, run, last)


FIGURES: dict[str, Callable[["Run"], Figure]] = {
    "error": error_figure,
    "deviations": deviations_figure,
    "ratio": ratio_figure,
}


def trace_figure(trace: "Trace") -> Figure:
    figure, (axes,) = new_figure()
    steps = [tick for tick in trace.ticks if tick["u"] is not None]
    inputs = np.array([step["u"] for step in steps], float)
    for k, line in enumerate(axes.plot([step["tick"] for step in steps], inputs, marker=".")):
        line.set_label(f"u[{k}]")
    missed = [t["tick"] for t in trace.ticks if any(m["used"] != "fresh" for m in t["received"])]
    if missed:
        along = axes.get_xaxis_transform()
        axes.plot(
            missed, [0.03] * len(missed), "x", color=RED, transform=along, label="message missed"
        )
    axes.set_title(f"agent {trace.label}", loc="left", parse_math=False)
    axes.set_xlabel("tick")
    legend(axes)
    return figure


def _trusted(run: "Run") -> Mask:
    """The ticks whose error is clear of rounding."""
    clear: Mask = run.error >= CLEAR * run.floor
    if run.summary["hidden_from"] is not None:
        clear[run.summary["hidden_from"] :] = False
    return clear


def _extremes(curve: Floats) -> Ints:
    """The ticks to draw: all, or on a long run the highest and lowest of each stretch."""
    stretch = len(curve) // _POINTS + 1
    whole = curve[: len(curve) // stretch * stretch].reshape(-1, stretch)
    starts = stretch * np.arange(len(whole))
    picked = (starts + whole.argmin(1), starts + whole.argmax(1), [0, len(curve) - 1])
    return np.unique(np.concatenate(picked))


def _finish(figure: Figure, panels: list[Axes], run: "Run", last: int) -> Figure:
    """Mark the fault windows, and add the tick axis and the legend."""
    named = set()
    for fault in run.summary["faults"]:
        kind, start = fault["kind"], fault["start"]
        stop = start if kind == "kill" else min(fault.get("stop", last), last)
        if start > last:
            continue
        colour = COLOURS[1:6][[f["kind"] for f in run.summary["faults"]].index(kind) % 5]
        for axes in panels:
            span = axes.axvspan(start, stop, facecolor=(colour, 0.1), edgecolor=(colour, 0.6))
            if kind not in named:
                span.set_label(f"fault: {kind}")
                named.add(kind)
    panels[-1].set_xlim(0, max(last, 1))
    panels[-1].set_xlabel("tick")
    legend(panels[0])
    return figure
