"""report.html: one file that needs no network. Every text of the user's is escaped here."""

import base64
import hashlib
import json
from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files
from string import Template
from typing import TYPE_CHECKING, Any

import numpy as np

from hetsync.figures.network import network_data
from hetsync.figures.run_figures import FIGURES
from hetsync.figures.style import save
from hetsync.runs import display
from hetsync.runs.folder.files import replace_file, write_csv
from hetsync.runs.folder.run_folder import RunFolder

if TYPE_CHECKING:
    from hetsync.runs.result import Run


def write_report(run: "Run", folder: RunFolder) -> None:
    images = {name: save(draw(run), folder.figures / name) for name, draw in FIGURES.items()}
    last = np.hypot.reduce(run.deviations[-1, :, : run.scenario.p], -1, initial=0)
    agents = zip(run.recorded.tolist(), last.tolist(), strict=True)
    rows = [(agent, run.scenario.labels[agent], error) for agent, error in agents]
    write_csv(folder.agents, [("agent", "label", "final_error"), *rows])

    script = _asset("network.js")
    page = Template(_asset("report.html")).substitute(
        {name: base64.b64encode(image).decode() for name, image in images.items()},
        name=escape(run.summary["scenario"]),
        verdict=escape(run.verdict),
        message=escape(run.message),
        results=_table(
            [*display.rows(run.summary), *(("Notice", n) for n in run.summary["notices"])]
        ),
        design=_table(run.design.rows() if run.design and run.summary["rate_bound"] else ()),
        faults=_faults(run),
        # With "<" escaped, no label can end the script element that holds it.
        data=json.dumps(network_data(run), separators=(",", ":")).replace("<", "\\u003c"),
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    replace_file(folder.report, page.encode())


def _asset(name: str) -> str:
    return files("hetsync.figures").joinpath(name).read_text("utf-8")


def _table(rows: Iterable[Sequence[str]], heading: Sequence[str] = ()) -> str:
    def cells(tag: str, texts: Sequence[str]) -> str:
        return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)

    lines = [cells("th", heading)] if heading else []
    lines += [cells("th", row[:1]) + cells("td", row[1:]) for row in rows]
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _faults(run: "Run") -> str:
    def named(agents: Any) -> Any:
        return (
            [named(a) for a in agents] if isinstance(agents, list) else run.scenario.labels[agents]
        )

    rows = []
    for stored in run.summary["faults"]:
        fault = dict(stored)
        kind, hits, start, stop = (
            fault.pop(key, None) for key in ("kind", "hits", "start", "stop")
        )
        window = f"at {start}" if kind == "kill" else f"{start} to {stop or 'the end'}"
        fault |= {
            key: named(fault[key])
            for key in ("agents", "links", "groups", "graphs")
            if key in fault
        }
        settings = ", ".join(
            f"{key} = {value}" for key, value in fault.items() if value is not False
        )
        rows.append((kind, window, settings[:300] + "…" * (len(settings) > 300), f"{hits:,}"))
    rows += [
        ("recovery", f"back to {entry['back_to']}", entry["cause"], "")
        for entry in run.summary["recovery_log"]
    ]
    if not rows:
        return "<p>None was injected.</p>"
    policy = f"<p>A missing message is handled by <b>{escape(run.summary['on_missing'])}</b>.</p>"
    return _table(rows, ("Kind", "Ticks", "Settings", "Hits")) + policy
