"""Gathers what a run's report shows, and writes report.html, figures/ and agents.csv."""

import gc
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from hetsync.figures.data import Curves, NetworkHistory, Report, Table
from hetsync.results import display
from hetsync.results.network_history import agent_errors, noise_text
from hetsync.results.plotting import series_of
from hetsync.results.recorded import Recording
from hetsync.store.files import replace_file, write_csv, writing
from hetsync.store.run_folder import RunFolder

Summary = Mapping[str, Any]
Rows = Sequence[tuple[str, str]]

_OF_THE_GRAPH = ("Graph", "Spectrum")
"""The rows of a design that are true whatever the protocol."""


def write_report(
    folder: RunFolder,
    summary: Summary,
    design: Rows,
    recording: Recording,
    curves: Curves,
    network: NetworkHistory | None,
) -> None:
    """`design` has the rows of the run's design, or none. The page is written last."""
    text, images = _draw(
        Report(
            name=summary["scenario"],
            verdict=summary["verdict"],
            protocol=display.protocol_text(summary),
            message=summary["message"],
            findings=summary["findings"],
            tables=_tables(summary, design, recording.all_labels),
            curves=curves,
            states=series_of(recording, curves, "xi"),
            deviations=series_of(recording, curves, "deviations"),
            network=network,
        )
    )
    with writing(folder.figures):
        folder.figures.mkdir(exist_ok=True)
    for name, formats in images.items():
        for kind, image in formats.items():
            replace_file(folder.figures / f"{name}.{kind}", image)
    write_csv(folder.agents, _agent_rows(recording, curves))
    replace_file(folder.report, text.encode())


def _draw(report: Report) -> tuple[str, dict[str, dict[str, bytes]]]:
    """Loading Matplotlib and drawing make many objects that all stay in use until the end.

    Searching them for garbage meanwhile would find none, so that is put off.
    """
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        from hetsync.figures.page import draw

        return draw(report)
    finally:
        if was_collecting:
            gc.enable()


def _tables(summary: Summary, design: Rows, labels: Sequence[str]) -> list[Table]:
    notices = [text for text in summary["notices"] if text not in summary["readings"]]
    results = [row for row in display.rows(summary) if row[0] != "Protocol"]
    if summary["rate_bound"] is None:
        designed = Table("Graph", [row for row in design if row[0] in _OF_THE_GRAPH])
    else:
        designed = Table("Design", [row for row in design if row[1] not in notices])
    checks = [(c["key"].replace("_", " ").capitalize(), c["text"]) for c in summary["checks"]]
    policy = f'A missing message is handled by "{summary["on_missing"]}".'
    if summary["max_age"] is not None:
        policy += f" A neighbour not heard for over {summary['max_age']} ticks is left out."
    return [
        Table("Results", [*results, *(("Notice", text) for text in notices)]),
        designed,
        Table("The protocol's own checks", checks),
        Table("How the files were read", [("Read", text) for text in summary["readings"]]),
        Table(
            "Faults", _fault_rows(summary, labels), ("Kind", "Ticks", "Settings", "Hits"), policy
        ),
    ]


def _fault_rows(summary: Summary, labels: Sequence[str]) -> list[tuple[str, ...]]:
    def named(agents: Any) -> str:
        return f"[{', '.join(map(named, agents))}]" if isinstance(agents, list) else labels[agents]

    rows: list[tuple[str, ...]] = []
    for stored in summary["faults"]:
        fault = dict(stored)
        kind, hits, start, stop = (fault.pop(k, None) for k in ("kind", "hits", "start", "stop"))
        window = f"at {start}" if kind == "kill" else f"{start} to {stop or 'the end'}"
        settings = ", ".join(
            f"{key} = {named(value) if key in ('agents', 'links', 'groups', 'graphs') else value}"
            for key, value in fault.items()
            if value is not False
        )
        settings = settings[:300] + "…" * (len(settings) > 300)
        rows.append((kind, window.replace(" ", "\N{NO-BREAK SPACE}"), settings, f"{hits:,}"))
    recoveries = summary["recovery_log"]
    return rows + [("recovery", f"back to {r['back_to']}", r["cause"], "") for r in recoveries]


def _agent_rows(recording: Recording, curves: Curves) -> list[tuple[object, ...]]:
    """Each recorded agent's last error. For rounding noise, the note stands in for the number."""
    tick = int(recording.ticks[-1])
    (errors,) = agent_errors(recording, curves, np.array([len(recording.ticks) - 1])).tolist()
    when = f"at tick {tick}, the last one recorded" if tick < len(curves.error) - 1 else ""
    noise = "", f"{noise_text(curves, tick)} {when}".strip()
    agents = zip(recording.agents.tolist(), recording.labels, errors, strict=True)
    rows = [(i, label, *(noise if np.isnan(e) else (e, when))) for i, label, e in agents]
    return [("agent", "label", "final_error", "note"), *rows]
