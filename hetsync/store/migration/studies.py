"""Sweeps of format 1, and sweeps and comparisons of format 2."""

import csv
import hashlib
import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from hetsync.scenario import Scenario
from hetsync.store.files import reading

Document = dict[str, Any]

_ADDED_COLUMNS = (
    *("rounding_noise", "final_error_text", "hidden_from", "findings", "peak_error"),
    *("dynamics_error", "drift", "input_energy", "messages", "ticks", "precision"),
)
"""Those that format 2 added to a row."""
_COLUMNS_OF_FORMAT_3 = ("input_energy_is_noise", "on_missing", "rms_error", "rms_error_is_noise")
_RUN_KEYS = (
    *("ticks", "seed", "tolerance", "precision", "record", "record_every"),
    *("checkpoint_every", "deadline", "max_recoveries"),
)
"""The `[run]` table of format 1."""
_NOTICES = {
    1: "some runs are of format 1, which looked for no findings: any that only collapsed or ran "
    "away count as synchronized.",
    2: "some runs are of format 2: any that ran away count as synchronized, and their input "
    "energy may be rounding noise.",
}
_CURE = "To compute them again, delete journal.jsonl and resume."


def current_manifest(manifest: Document) -> Document:
    """sweep.json, with what format 1 left out."""
    origin = manifest.get("origin")
    if origin is not None:
        origin = {"built_in": [None]} | origin
    return {"kind": "sweep", "where": {}} | manifest | {"origin": origin}


def current_row(row: Document) -> Document:
    """A run's results, in the journal or the summary. What was not measured then is None."""
    if "findings" not in row:
        error = row["final_error"]
        text = None if error is None else f"{error:.4g} (may be rounding noise)"
        row = row | dict.fromkeys(_ADDED_COLUMNS) | {"findings": "", "final_error_text": text}
    return row | {key: row.get(key) for key in _COLUMNS_OF_FORMAT_3}


def notices(rows: Iterable[Document]) -> list[str]:
    """What a reader must know of those rows that an earlier release computed."""
    formats = {
        1 if row["rounding_noise"] is None else 2
        for row in rows
        if row["final_error"] is not None and row["on_missing"] is None
    }
    return [f"{_NOTICES[number]} {_CURE}" for number in sorted(formats)]


def current_summary(summary: Document) -> Document:
    """summary.json. Format 2 drew a comparison's band from the runs just outside the quartiles."""
    if summary["format"] > 2:
        return summary
    rows = [current_row(row) for row in summary["rows"]]
    added = {"rows": rows, "notices": [*summary["notices"], *notices(rows)]}
    if summary["kind"] == "comparison":
        new_columns = {"runaway": 0, "noisy_energies": 0, "rms_error": None}
        added["table"] = [line | new_columns for line in summary["table"]]
        added["notices"].append(
            "the bands of format 2 may hold more than the middle half. Resume to draw them anew."
        )
    return summary | added


def summary_from_results(
    path: Path, manifest: Document, done: Mapping[int, Document]
) -> Document | None:
    """The summary of a finished sweep of format 1, which wrote none; None for any other folder.

    `done` is its journal. Which rows are the same run is told from their values and results.
    """
    table, vary, seeds = path / "results.csv", manifest["vary"], manifest["seeds"]
    if manifest["format"] > 1 or not table.is_file():
        return None
    points = (values for values in product(*vary.values()) for _ in range(seeds))
    failed = dict.fromkeys(("final_error", "measured_rate", "settled_at", "rate_bound", "rounds"))
    rows, first = [], dict[str, int]()
    with reading(table), table.open(encoding="utf-8", newline="") as file:
        for k, (values, line) in enumerate(zip(points, csv.DictReader(file), strict=True)):
            keys = dict(zip(vary, values, strict=True))
            result = done.get(k) or current_row(
                {"verdict": "failed", **failed, "note": line["note"]}
            )
            # Two seeds end in the same nonzero error, to the last bit, only if nothing is random.
            run = keys | {"run.seed": None}, result["final_error"] or line["seed"]
            original = first.setdefault(json.dumps(run), k)
            repeat = {"repeat_of": None if original == k else original}
            rows.append(keys | {"seed": int(line["seed"])} | result | repeat)
    return {"kind": "sweep", "vary": vary, "seeds": seeds, "rows": rows, "notices": notices(rows)}


def earlier_identity(
    vary: Mapping[str, list[Any]], seeds: int, name: str, source: bytes, points: Iterable[Scenario]
) -> str | None:
    """The identity that format 1 gave a sweep; None if it uses what that format did not have.

    `name` is the protocol's class, and `source` the content of its file.
    """
    whole = hashlib.sha256(repr((vary, seeds, name)).encode() + source)
    for scenario in points:
        protocol, graph = scenario.protocol, scenario.adjacency
        if scenario.directed or protocol.options or protocol.max_age is not None:
            return None
        if any(part is not None for part in (scenario.plants, scenario.C, scenario.limit)):
            return None
        design = {
            key: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for key, value in asdict(scenario.design).items()
            if key not in ("G", "tolerate") or value is not None
        }
        run = ", ".join(f"{key}={getattr(scenario.run, key)!r}" for key in _RUN_KEYS)
        options = f"({design}, RunOptions({run}), {scenario.on_missing!r}, {scenario.faults})"
        part = hashlib.sha256(options.encode())
        for array in (graph.indptr, graph.indices, graph.data, scenario.S, scenario.B, scenario.xi):
            part.update(np.ascontiguousarray(array, float).data)
        whole.update(part.digest())
    return whole.hexdigest()
