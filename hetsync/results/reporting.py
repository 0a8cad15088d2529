"""Gathers what a run's report shows, and writes report.html, figures/ and agents.csv."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hetsync.figures.data import Table
from hetsync.results import display
from hetsync.results.network_history import agent_errors, network_history, noise_text
from hetsync.results.plotting import curves_of, series_kinds, series_of
from hetsync.results.recorded import Recording
from hetsync.store.files import replace_file, write_csv, writing

_OF_THE_GRAPH = ("Graph", "Spectrum")
"""The rows of a design that are true whatever the protocol."""
_OF_THE_PLANTS = re.compile(r"plants|tracker|plant_\d+")
"""The keys of the checks that every run with plants has."""
_LONGEST_SETTINGS = 300


def write_report(recording: Recording) -> Path:
    """The page is written last, and its path is returned."""
    from hetsync.figures.page import draw

    folder, summary = recording.folder, recording.summary
    text, images = draw(
        summary,
        protocol=display.protocol_text(summary),
        tables=_tables(recording),
        curves=curves_of(recording),
        series={kind: series_of(recording, name) for kind, name in _shown(recording)},
        network=network_history(recording),
    )
    with writing(folder.figures):
        folder.figures.mkdir(exist_ok=True)
    for name, formats in images.items():
        for kind, image in formats.items():
            replace_file(folder.figures / f"{name}.{kind}", image)
    write_csv(folder.agents, _agent_rows(recording))
    replace_file(folder.report, text.encode())
    return folder.report


def _shown(recording: Recording) -> list[tuple[str, str]]:
    """The report's figures with a curve for each agent, and the quantity of each."""
    if not recording.has_plants:
        wanted = ["states", "deviations"]
    elif recording.has_own_error:
        wanted = ["outputs", "inputs", "states"]
    else:
        wanted = ["outputs", "output_deviations", "inputs", "states"]
    kinds = series_kinds(recording)
    return [(kind, kinds[kind]) for kind in wanted if kind in kinds]


def _tables(recording: Recording) -> list[Table]:
    summary, design = recording.summary, recording.design.rows() if recording.design else []
    notices = [text for text in summary["notices"] if text not in summary["readings"]]
    results = [row for row in display.rows(recording) if row[0] != "Protocol"]
    if summary["rate_bound"] is None:
        designed = Table("Graph", [row for row in design if row[0] in _OF_THE_GRAPH])
    else:
        designed = Table("Design", [row for row in design if row[1] not in notices])
    checks: list[tuple[str, str]] = []
    plants: list[tuple[str, str]] = []
    for check in summary["checks"]:
        is_of_plants = recording.has_plants and _OF_THE_PLANTS.fullmatch(check["key"])
        row = check["key"].replace("_", " ").capitalize(), check["text"]
        (plants if is_of_plants else checks).append(row)
    policy = f'A missing message is handled by "{summary["on_missing"]}".'
    if summary["on_missing"] == "predict" and not recording.has_agents:
        policy = "The last message that came stands in for a missing one."
    elif summary["on_missing"] == "predict" and (recording.has_plants or recording.fields):
        policy += " That moves ξ on; whatever else was sent is held."
    if summary["max_age"] is not None:
        policy += f" A neighbour not heard for over {summary['max_age']} ticks is left out."
    faults = _fault_rows(summary, recording.scenario.labels)
    return [
        Table("Results", [*results, *(("Notice", text) for text in notices)]),
        designed,
        Table("Plants", plants),
        Table("The protocol's own checks", checks),
        Table("How the files were read", [("Read", text) for text in summary["readings"]]),
        Table("Faults", faults, ("Kind", "Ticks", "Settings", "Hits"), policy),
    ]


def _fault_rows(summary: Mapping[str, Any], labels: Sequence[str]) -> list[tuple[str, ...]]:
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


def _agent_rows(recording: Recording) -> list[tuple[object, ...]]:
    """Each recorded agent's last error. For rounding noise, the note stands in for the number."""
    rows: list[tuple[object, ...]] = [("agent", "label", "final_error", "note")]
    agents = list(zip(recording.agents, recording.labels, strict=True))
    errors = agent_errors(recording, np.array([len(recording.ticks) - 1]))
    if errors is None:
        return rows + [(*agent, "", "only the whole network has an error") for agent in agents]
    tick = int(recording.ticks[-1])
    when = f"at tick {tick}, the last one recorded" if tick < recording.last_tick else ""
    noise = f"{noise_text(recording, tick)} {when}".strip()
    for agent, error in zip(agents, errors[0].tolist(), strict=True):
        rows.append((*agent, "", noise) if np.isnan(error) else (*agent, error, when))
    return rows
