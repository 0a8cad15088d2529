"""The ticks at which faults act, marked on a figure's axes."""

from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes

from hetsync.figures.data import Faults
from hetsync.figures.style import GREY, ORANGE, PINK, SKY

_THROUGHOUT = 0.9
_SHADES = ((ORANGE, ""), (SKY, "///"), (PINK, "\\\\\\"))
"""A colour for each kind of fault, and a hatch that tells them apart in grey."""


def mark_faults(panels: Sequence[Axes], faults: Faults, first: int, last: int) -> None:
    """Shade the faults' windows between two ticks, with one legend entry for each kind.

    A fault that lasts nearly throughout is not shaded, since that would hide the others. A line
    marks where it begins or ends, and another each kill. More than three kinds share one shade.
    """
    windows: dict[str, list[tuple[int, int]]] = {}
    moments: dict[str, set[int]] = {}
    for fault in faults:
        kind = fault["kind"].replace("_", " ")
        start, stop = max(fault["start"], first), min(fault.get("stop", last), last)
        if kind == "recorded" and not fault["repeat"] and start < fault["length"] < stop:
            moments.setdefault("log ends", set()).add(fault["length"])
        if kind == "kill":
            if first <= fault["start"] <= last:
                moments.setdefault(kind, set()).add(start)
        elif stop - start > _THROUGHOUT * (last - first):
            for tick, event in ((start, "begins"), (stop, "ends")):
                if first < tick < last:
                    moments.setdefault(f"{kind} {event}", set()).add(tick)
        elif start < stop:
            windows.setdefault(kind, []).append((start, stop))
    if len(windows) > len(_SHADES):
        every = [window for of_kind in windows.values() for window in of_kind]
        windows = {f"{len(windows)} kinds of fault": every}
    for axes in panels:
        for (kind, spans), (colour, hatch) in zip(windows.items(), _SHADES, strict=False):
            for k, span in enumerate(_merged(spans)):
                shade = axes.axvspan(*span, hatch=hatch, linewidth=0.4, zorder=0.6)
                shade.set(facecolor=(colour, 0.16), edgecolor=(colour, 0.55))
                shade.set_label("" if k else kind)
        for n, (name, ticks) in enumerate(moments.items()):
            for k, tick in enumerate(sorted(ticks)):
                line = axes.axvline(tick, color=GREY, lw=0.6, linestyle=(0, (1 + 4 * n, 2)))
                line.set_label("" if k else name)


def _merged(windows: Iterable[tuple[int, int]]) -> list[tuple[int, int]]:
    """The same ticks in windows that do not touch, so that no shade is laid twice."""
    merged: list[tuple[int, int]] = []
    for start, stop in sorted(windows):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], stop)
        else:
            merged.append((start, stop))
    return merged
