"""Folders of earlier formats."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hetsync.store.files import read_json
from protocols.plan import Plan


def upgraded_plan(plan: Plan, manifest: Path, design: Path) -> Plan:
    """A stored plan, with what format 1 left to the gains, to run.json and to design.json."""
    if plan.format > 1 or plan.gains is None:
        return plan
    is_papers_law = read_json(manifest)["protocol"] is None
    rate_bound = read_json(design)["rate_bound"] if is_papers_law else None
    return replace(plan, rounds=plan.gains.rounds, m=plan.gains.B.shape[1], rate_bound=rate_bound)


def upgraded(summary: dict[str, Any], floor: float, peak_error: float) -> dict[str, Any]:
    """A summary of format 1, with the entries that it lacks. No findings were looked for then."""
    design = summary["design"]
    added = {
        "options": {},
        "agents": design["agents"],
        "directed": False,
        "rounds": design["rounds"],
        "rate_bound": design["rate_bound"] if summary["protocol"] == "HuLiang" else None,
        "checks": [],
        "findings": [],
        "peak_error": peak_error,
        "dynamics_size": float(np.abs(design["S_inf"]).max()),
        "input_energy": None,
        "checked": False,
        "floor": floor,
        "float64_hides_from": None,
        "max_age": None,
        "engine": None,
        "readings": [],
    }
    return added | summary | {"messages": summary["messages"] | {"silent": 0}}
