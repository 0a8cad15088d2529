"""Gathers what a run's report shows, and writes report.html, figures/ and agents.csv."""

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
_LONGEST_SETTINGS = 300


def write_report(
    folder: RunFolder,
    summary: Summary,
    design: Rows,
    recording: Recording,
    curves: Curves,
    network: NetworkHistory | None,
) -> None:
    """`design` has the rows of the run's design, or none. The page is written last."""
    from hetsync.figures.page import draw

    report = Report(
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
    text, images = draw(report)
    with writing(folder.figures):
        folder.figures.mkdir(exist_ok=True)
    for name, formats in images.items():
        for kind, image in formats.items():
            replace_file(folder.figures / f"{name}.{kind}", image)
    write_csv(folder.agents, _agent_rows(recording, curves))
    replace_file(folder.report, text.encode())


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
    rows: list[tuple[str, ...]] = []
    for fault in summary["faults"]:
        start, stop = fault["start"], fault.get("stop") or "the end"
        window = f"at {start}" if fault["kind"] == "kill" else f"{start} to {stop}"
        window = window.replace(" ", "\N{NO-BREAK SPACE}")
        rows.append((fault["kind"], window, _settings(fault, labels), f"{fault['hits']:,}"))
    for recovery in summary["recovery_log"]:
        rows.append(("recovery", f"back to {recovery['back_to']}", recovery["cause"], ""))
    return rows


def _settings(fault: Mapping[str, Any], labels: Sequence[str]) -> str:
    """A fault's keys that have no column of their own, with agents given by their labels."""

    def named(agents: Any) -> str:
        return f"[{', '.join(map(named, agents))}]" if isinstance(agents, list) else labels[agents]

    text = ", ".join(
        f"{key} = {named(value) if key in ('agents', 'links', 'groups', 'graphs') else value}"
        for key, value in fault.items()
        if key not in ("kind", "hits", "start", "stop") and value is not False
    )
    return text if len(text) <= _LONGEST_SETTINGS else f"{text[:_LONGEST_SETTINGS]}…"


def _agent_rows(recording: Recording, curves: Curves) -> list[tuple[object, ...]]:
    """Each recorded agent's last error. For rounding noise, the note stands in for the number."""
    tick = int(recording.ticks[-1])
    (errors,) = agent_errors(recording, curves, np.array([len(recording.ticks) - 1])).tolist()
    when = f"at tick {tick}, the last one recorded" if tick < len(curves.error) - 1 else ""
    noise = f"{noise_text(curves, tick)} {when}".strip()
    rows: list[tuple[object, ...]] = [("agent", "label", "final_error", "note")]
    for agent, label, error in zip(recording.agents, recording.labels, errors, strict=True):
        rows.append((agent, label, "", noise) if np.isnan(error) else (agent, label, error, when))
    return rows
