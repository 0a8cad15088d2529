"""What the figures share. No Matplotlib setting is changed, and pyplot is not used."""

import io
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from hetsync.runs.folder.files import replace_file, writing
from protocols.arrays import Floats

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, RED, PINK, SKY = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#d55e00",
    "#cc79a7",
    "#56b4e9",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PINK, SKY, "#000000", "#999999")
GREY = "#777777"

_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def new_figure(rows: int = 1, height: float = 3.8) -> tuple[Figure, list[Axes]]:
    """Axes one above the other, with room for a legend on the right."""
    figure = Figure(figsize=(8, height), dpi=150)
    FigureCanvasAgg(figure)
    figure.subplots_adjust(0.11, 0.55 / height, 0.74, 1 - 0.35 / height, hspace=0.12)
    axes = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e8e8e8", linewidth=0.6)
    return figure, axes


def legend(axes: Axes) -> None:
    """Labels are users' text: one that starts with _ is shown too, and $ does not start maths."""
    handles = [
        a for a in (*axes.lines, *axes.patches) if not str(a.get_label()).startswith("_child")
    ]
    if handles:
        labels = [str(handle.get_label())[:26] for handle in handles]
        box = axes.legend(
            handles,
            labels,
            loc="upper left",
            bbox_to_anchor=(1.01, 1.02),
            frameon=False,
            fontsize=9,
        )
        for text in box.get_texts():
            text.set_parse_math(False)


def log_axis(axes: Axes, values: Floats) -> None:
    """A logarithmic y axis that spans `values`, however many decades that is."""
    shown = values[(values > 0) & np.isfinite(values)]
    logs = np.log10(shown) if len(shown) else np.zeros(1)
    margin = 0.03 * np.ptp(logs)
    low = max(-300, min(math.floor(logs.min() - margin), 299))
    high = min(300, max(math.ceil(logs.max() + margin), low + 1))
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100) if (high - low) / step <= 8)
    powers = [power for power in range(low, high + 1) if power % step == 0]
    axes.set_ylim(10.0**low, 10.0**high)
    axes.set_yscale("log")
    axes.set_yticks(
        [10.0**k for k in powers], [f"10{str(k).translate(_SUPERSCRIPT)}" for k in powers]
    )
    axes.minorticks_off()


def save(figure: Figure, stem: Path) -> bytes:
    """Write the figure as PNG, PDF and SVG, and return the SVG."""
    with writing(stem.parent):
        stem.parent.mkdir(exist_ok=True)
    for kind in ("png", "pdf", "svg"):
        image = io.BytesIO()
        figure.savefig(image, format=kind)
        replace_file(stem.with_suffix(f".{kind}"), image.getvalue())
    return image.getvalue()
