"""The style that all figures share: one column of a journal, readable in colour and in grey.

No global Matplotlib setting is changed, and pyplot is not used. On axes that the caller supplies,
the fonts and the layout stay the caller's. Reports are drawn inside `default_settings`.
"""

import io
import math
from collections.abc import Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from protocols.arrays import Floats
from protocols.errors import BadInput

WIDTH = 3.5  # inches: one column of an IEEE journal
FONT_SIZE = 8  # points
FORMATS = ("png", "pdf", "svg")

# Okabe and Ito's colours, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN = "#0072b2", "#e69f00", "#009e73"
RED, PINK, SKY = "#d55e00", "#cc79a7", "#56b4e9"
COLOURS = (BLUE, RED, GREEN, "#000000", PINK, ORANGE, SKY, "#888888")
GREY = "#666666"
_DASHES = ("-", (0, (4, 1.5)), (0, (5, 1.2, 1, 1.2)), (0, (1, 1.2)))
_MARKERS = "os^vDP<X"

_TRUETYPE: Any = {
    "pdf.fonttype": 42,
    "pdf.use14corefonts": False,
    "ps.fonttype": 42,
    "ps.useafm": False,
}
_FILE_DPI = 200
_LONGEST_LABEL = 44
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

AxesArgument = Axes | Sequence[Axes] | None


class NotebookFigure(Figure):
    """A figure that Jupyter can show although pyplot has not been imported."""

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=300)
        return image.getvalue(), {"width": round(150 * self.get_figwidth())}


def default_settings() -> AbstractContextManager[None]:
    """Figures that are made and rendered inside do not depend on the user's Matplotlib settings."""
    defaults = dict(matplotlib.rcParamsDefault.copy())
    del defaults["backend"]  # Matplotlib would not put it back.
    return matplotlib.rc_context(defaults)


def new_figure(
    rows: int = 1,
    height: float = 2.6,
    *,
    ax: AxesArgument = None,
    columns: int = 1,
    sharex: bool = True,
) -> tuple[Figure, list[Axes]]:
    """A figure and its rows × columns panels, row by row; or the caller's `ax` and its figure.

    Each column is 3.5 inches wide, and `height` is the whole figure's, in inches. `sharex` gives
    the panels of a column one x axis. Either figure's `savefig` embeds TrueType fonts.
    """
    if ax is None:
        figure: Figure = NotebookFigure((WIDTH * columns, height), 300, layout="constrained")
        FigureCanvasAgg(figure)
        grid = figure.subplots(rows, columns, sharex="col" if sharex else False, squeeze=False)
        panels = list(grid.flat)
        for axes in panels:
            _style(axes)
        figure.align_ylabels()
    else:
        panels = given_axes(ax)
        if len(panels) != rows * columns:
            raise BadInput(f"this figure needs {rows * columns} axes, and ax has {len(panels)}.")
        figure = panels[0].figure.figure  # the root, if the axes are in a subfigure
    figure.savefig = partial(_savefig, figure)  # type: ignore[method-assign]
    return figure, panels


def given_axes(ax: AxesArgument) -> list[Axes]:
    """The caller's `ax` as a flat list."""
    panels = list(np.array(ax, object).flat)
    if not panels or not all(isinstance(axes, Axes) for axes in panels):
        raise BadInput(f"ax must be Matplotlib axes, or a list of them, not {type(ax).__name__}.")
    return panels


def _style(axes: Axes) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[:].set_linewidth(0.6)
    axes.grid(color="#e6e6e6", linewidth=0.4)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=FONT_SIZE - 1, length=2.5, width=0.6, pad=2)
    for axis in (axes.xaxis, axes.yaxis):
        axis.label.set_fontsize(FONT_SIZE)
        axis.get_offset_text().set_fontsize(FONT_SIZE - 1)
        axis.labelpad = 2


def _savefig(figure: Figure, fname: Any, **options: Any) -> None:
    """Save with TrueType fonts: publishers refuse the Type 3 fonts that are the default."""
    # PdfPages writes its fonts when it closes, so its text must follow the setting of that time.
    with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _TRUETYPE):
        type(figure).savefig(figure, fname, **options)


def line_style(
    k: int, points: int = 0, *, every_point: bool = False, **changes: Any
) -> dict[str, Any]:
    """Arguments of `Axes.plot` for the k-th of several curves: colour, dashes and marker.

    Five markers are spread over the curve's `points`, unless `every_point` asks for one on each.
    `changes` replace some of the arguments.
    """
    step = max(1, round(points / 5))
    first = int(step * (0.1 + 0.18 * (k % 5)))  # Staggered, so that markers do not coincide.
    return {
        "color": COLOURS[k % len(COLOURS)],
        "linestyle": _DASHES[(k + k // len(COLOURS)) % len(_DASHES)],
        "linewidth": 1.0,
        "marker": _MARKERS[k % len(_MARKERS)],
        "markersize": 3.2,
        "markerfacecolor": "white",
        "markeredgewidth": 0.7,
        "markevery": None if every_point else slice(first, None, step),
    } | changes


def plain_text(**more: Any) -> dict[str, Any]:
    """Properties that show a text as it is, also in a font that lacks its symbols or under TeX."""
    fonts = [*matplotlib.rcParams["font.family"], "DejaVu Sans"]
    return {"fontfamily": fonts, "parse_math": False, "usetex": False} | more


def small_size(axes: Axes) -> float:
    """The font size of legends and notes: a little under that of the axis labels."""
    return 0.875 * float(axes.xaxis.label.get_fontsize())


def tick_axis(panels: Sequence[Axes], first: float, last: float) -> None:
    """Let the x axes run over these ticks. Of panels that share one, only the lowest names it."""
    for axes in panels:
        axes.set_xlim(first, max(last, first + 1))
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=True))
        if axes is panels[-1] or axes.xaxis.get_tick_params().get("labelbottom", True):
            axes.set_xlabel("tick")


def legend(axes: Axes, title: str = "", handles: Sequence[Artist] | None = None) -> None:
    """Put a legend above the axes, where it covers no data, and `title` above that.

    The legend lists `handles`, by default all that has a label. Labels and title are users' text:
    one that starts with _ is shown too, and $ does not start mathematics.
    """
    if handles is None:
        drawn = (*axes.lines, *axes.collections, *axes.patches)
        handles = [artist for artist in drawn if _has_label(artist)]
    size = small_size(axes)
    room = 72 * axes.get_window_extent().width / axes.figure.dpi
    labels = [shortened(str(handle.get_label()), _LONGEST_LABEL) for handle in handles]
    rows = 0
    if labels:
        rows = _legend_rows(labels, room / size)
        box = axes.legend(
            handles,
            labels,
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=math.ceil(len(labels) / rows),
            frameon=False,
            fontsize=size,
            borderaxespad=0.3,
            borderpad=0,
            labelspacing=0.25,
            handlelength=2,
            handletextpad=0.4,
            columnspacing=0.9,
        )
        for text in box.get_texts():
            text.set(**plain_text())
    if title:
        fitting = shortened(title, round(room / (0.55 * size)))
        above_legend = size * (0.8 + 1.3 * rows)
        axes.set_title(fitting, loc="left", y=1, pad=above_legend, **plain_text(size=size))


def _has_label(artist: Artist) -> bool:
    label = str(artist.get_label() or "")
    return label != "" and not label.startswith(("_child", "_nolegend"))  # Matplotlib's own.


def _legend_rows(labels: list[str], room: float) -> int:
    """The fewest rows in which the labels fit a width of `room` font sizes, by estimate."""
    lengths = [len(label) for label in labels]
    for rows in range(1, len(labels)):
        columns = np.array_split(lengths, math.ceil(len(labels) / rows))
        if sum(3.3 + 0.53 * column.max() for column in columns) - 2.5 < room:
            return rows
    return len(labels)


def shortened(text: str, most: int) -> str:
    """`text` on one line, cut in the middle if it is longer than `most` characters."""
    text = " ".join(text.split())
    tail = most // 2
    return text if len(text) <= most else f"{text[: most - tail - 1]}…{text[-tail:]}"


def log_axis(axes: Axes, values: Floats) -> None:
    """A logarithmic y axis that spans `values` and what is drawn already, over any decades."""
    if axes.get_yscale() == "log" and axes.lines:
        values = np.append(values, [10 * axes.get_ylim()[0], axes.get_ylim()[1] / 10])
    shown = values[(values > 0) & np.isfinite(values)]
    logs = np.log10(shown) if len(shown) else np.zeros(1)
    margin = 0.02 * np.ptp(logs)
    low = max(-300, min(math.floor(logs.min() - margin), 299))
    high = min(300, max(math.ceil(logs.max() + margin), low + 1))
    step = next(step for step in (1, 2, 5, 10, 20, 50, 100) if (high - low) / step <= 7)
    powers = [power for power in range(low, high + 1) if power % step == 0]
    axes.set_ylim(10.0**low, 10.0**high)
    axes.set_yscale("log")
    labels = [f"10{str(k).translate(_SUPERSCRIPT)}" for k in powers]
    axes.set_yticks([10.0**k for k in powers], labels, **plain_text())
    axes.minorticks_off()


def render(figure: Figure, kinds: Sequence[str] = FORMATS) -> dict[str, bytes]:
    """The figure in each format. It is laid out once for all, and keeps that layout."""
    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    images = {}
    for kind in kinds:
        image = io.BytesIO()
        figure.savefig(image, format=kind, dpi=_FILE_DPI)
        images[kind] = image.getvalue()
    return images
