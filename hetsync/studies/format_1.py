"""Opening a finished sweep of format 1, which has no summary.json."""

import csv
import json
from itertools import product
from pathlib import Path
from typing import Any

from hetsync.scenario import load
from hetsync.store import files
from hetsync.studies.folder import read_journal
from hetsync.studies.labels import labels_of
from hetsync.studies.rows import FAILED, without_result
from hetsync.studies.sweep_result import Sweep

_NOTICE = (
    "this sweep is of format 1, which looked for no findings: runs that only collapsed count as "
    "synchronized."
)


def read_sweep(path: Path, manifest: dict[str, Any]) -> Sweep:
    """It did not say which rows are the same run, so that is told from their values and results."""
    done, scenario, table = read_journal(path), load(path / "scenario.toml"), path / "results.csv"
    with files.reading(table), table.open(encoding="utf-8", newline="") as file:
        vary, seeds, rows = manifest["vary"], manifest["seeds"], []
        points = (values for values in product(*vary.values()) for _ in range(seeds))
        first: dict[str, int] = {}
        for k, (values, line) in enumerate(zip(points, csv.DictReader(file), strict=True)):
            keys, result = dict(zip(vary, values, strict=True)), done.get(k)
            result = result or without_result(FAILED, line["note"])
            # Two seeds end in the same nonzero error, to the last bit, only if nothing is random.
            same = keys | {"run.seed": None}, result["final_error"] or line["seed"]
            original = first.setdefault(json.dumps(same), k)
            repeat = {"repeat_of": None if original == k else original}
            rows.append(keys | {"seed": int(line["seed"])} | result | repeat)
    details = {"scenario": scenario.name, "labels": labels_of(vary, scenario), "notices": [_NOTICE]}
    return Sweep(path, vary, seeds, rows, details)
