"""The files of `hetsync margins`: the results as JSON and CSV, and the figure."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from hetsync.robustness.crossing import Point
from hetsync.robustness.exact import Margins
from hetsync.robustness.found import FoundMargin
from hetsync.store import files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEM = "margins"


def write_exact(margins: Margins, path: Path, with_figure: bool) -> None:
    results = margins.to_dict()
    files.make_folder(path)
    files.write_json(path / f"{STEM}.json", results)
    if not with_figure:
        return
    symmetric = results["symmetric_loss_margin"] is not None
    losses, delays, rates = margins._curves(None, None, symmetric)
    rows = [
        (delay, loss, *pair)
        for delay, curve in zip(delays, rates.tolist(), strict=True)
        for loss, pair in zip(losses, curve, strict=True)
    ]
    files.write_csv(path / f"{STEM}.csv", [("delay", "loss", "state_rate", "dynamics_rate"), *rows])
    _write_figure(lambda: margins.plot(losses, delays, symmetric=symmetric), path)


def write_found(found: FoundMargin, path: Path, with_figure: bool) -> None:
    files.write_json(path / f"{STEM}.json", found.to_dict())
    files.write_csv(path / f"{STEM}.csv", [Point._fields, *found.points])
    if with_figure:
        _write_figure(found.plot, path)


def _write_figure(draw: Callable[[], "Figure"], path: Path) -> None:
    from hetsync.figures.style import default_settings, render

    with default_settings():
        images = render(draw())
    for suffix, image in images.items():
        files.replace_file(path / f"{STEM}.{suffix}", image)
