"""report.html: one file that needs no network. Every text of the user's is escaped here."""

import base64
import hashlib
import json
from collections.abc import Mapping, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import Any

from hetsync.figures.agent_figures import series_figure
from hetsync.figures.data import Curves, Series, Table
from hetsync.figures.error_figures import error_figure, ratio_figure
from hetsync.figures.link_figure import link_figure
from hetsync.figures.style import FORMATS, default_settings, render
from protocols import html

Images = dict[str, dict[str, bytes]]
"""Each figure's bytes, by its name and then by its format."""

_TITLES = {
    "states": "States",
    "error": "Error",
    "deviations": "Deviations from the mean",
    "ratio": "Error over rᵗ",
    "outputs": "Outputs of the plants",
    "output_deviations": "Deviations of the outputs",
    "inputs": "Inputs of the plants",
    "links": "Loss, lateness and missed deadlines",
}
_ON_THE_PAGE_ONLY = "states"


def draw(
    summary: Mapping[str, Any],
    protocol: str,
    tables: Sequence[Table],
    curves: Curves,
    series: Mapping[str, Series],
    network: Mapping[str, Any] | None,
) -> tuple[str, Images]:
    """The page, and the figures that are also kept as files.

    `series` is by the figure's kind, and its first is shown beside the error. `network` is the data
    for network.js, if any agent was recorded.
    """
    ticks = range(len(curves.error))
    with default_settings():
        figures = {name: series_figure(each) for name, each in series.items()}
        figures["error"] = error_figure(curves, ticks)
        if "live" in summary:
            figures["links"] = link_figure(summary["live"])
        figures["ratio"] = ratio_figure(curves, ticks)
        images = {
            name: render(figure, ["svg"] if name == _ON_THE_PAGE_ONLY else FORMATS)
            for name, figure in figures.items()
        }

    notes = {"ratio": "A falling line means that the error falls faster than that rᵗ."}
    notes["links"] = (
        "A message is judged if its sender and its receiver both kept time, so that what became "
        "of it is the network's doing. The scenario's own faults are not counted here."
    )
    if any(line.get_gid() == "rate bound" for line in figures["error"].axes[0].lines):
        notes["error"] = (
            "The rate bound limits the slope that the error tends to, not its height. "
            "Until the transient is over, the error may fall more slowly."
        )
    for name, each in series.items():
        if each.ticks[-1] < ticks[-1]:
            notes[name] = (
                f"Ticks 0 to {each.ticks[-1]:,} of {ticks[-1]:,}: those in which a linear scale "
                "can show the agents' disagreement."
            )
    shown = {
        name: _section(_TITLES[name], _image(name, image["svg"]), notes.get(name, ""))
        for name, image in images.items()
    }

    first_figures = shown.pop(next(iter(series))) + shown.pop("error")

    script = _asset("network.js")
    page = Template(_asset("report.html")).substitute(
        name=escape(summary["scenario"]),
        verdict=escape(summary["verdict"]),
        protocol=escape(protocol),
        message=escape(summary["message"]),
        findings="\n".join(map(_finding, summary["findings"])),
        first_figures=first_figures,
        tables="\n".join(
            _section(table.title, html.table(table.rows, heading=table.heading), table.note)
            for table in tables
            if table.rows
        ),
        last_figures="".join(shown.values()),
        # With "<" escaped, no label can end the script element that holds it.
        data=json.dumps(network, separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    images.pop(_ON_THE_PAGE_ONLY, None)
    return page, images


def _asset(name: str) -> str:
    return files("hetsync.figures").joinpath(name).read_text("utf-8")


def _section(title: str, body: str, note: str) -> str:
    below = f'<p class="note">{escape(note)}</p>' if note else ""
    return f"<section><h2>{escape(title)}</h2>{body}{below}</section>"


def _image(name: str, svg: bytes) -> str:
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
    axis = "link" if name == "links" else "tick"
    return f'<img id="{name}" alt="{_TITLES[name]}, by {axis}" src="{source}">'


def _finding(finding: Mapping[str, str]) -> str:
    kind = finding["kind"].replace("_", " ").capitalize()
    return f'<p class="finding"><b>{escape(kind)}.</b> {escape(finding["text"])}</p>'
