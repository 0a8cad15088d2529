"""Run folders of earlier formats: their plans, checkpoints and summaries, as they would be now.

Nothing on disk is rewritten. A run that is resumed goes on with the result files that it has.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hetsync.store.files import FORMAT, read_json
from protocols import wire
from protocols.arrays import Floats
from protocols.messages import MONITOR
from protocols.numbers import numbers_for
from protocols.plan import Plan

_ADDED_IN = {"silent": 2, "u.npy": 2, "fields.npy": 2, "input_floor.npy": 3}
"""The first format with each of these result files, and with this column of messages.csv."""


def is_kept(plan: Plan, name: str) -> bool:
    """Whether the run's folder has this result file, or this column of one."""
    return _ADDED_IN.get(name, 1) <= plan.format


def upgraded_plan(plan: Plan, manifest: Path, design: Path) -> Plan:
    """Format 1 left the rounds and inputs to the gains, and the rate bound to design.json."""
    if plan.format > 1 or plan.gains is None:
        return plan
    is_papers_law = read_json(manifest)["protocol"] is None
    rate_bound = read_json(design)["rate_bound"] if is_papers_law else None
    return replace(plan, rounds=plan.gains.rounds, m=plan.gains.B.shape[1], rate_bound=rate_bound)


def upgraded_snapshots(plan: Plan, snapshots: Mapping[int, bytes]) -> Mapping[int, bytes]:
    """The parts of a checkpoint, by address. Those that are current already stay as they are."""
    if plan.format == FORMAT:
        return snapshots
    upgraded = {}
    for address, snapshot in snapshots.items():
        saved = wire.decode(snapshot, dict)
        upgraded[address] = wire.encode(
            _upgraded_monitor(saved) if address == MONITOR else _upgraded_block(plan, saved)
        )
    return upgraded


def _upgraded_block(plan: Plan, saved: dict[str, Any]) -> dict[str, Any]:
    if "u" not in saved:  # Format 1, whose input energy so far is unknown.
        agents, links = len(saved["state"]), saved["links"]
        saved["u"] = numbers_for(plan.bits).array(np.zeros((agents, plan.m)))
        saved |= {"silent": None, "energy": np.full(agents, np.nan)}
        links |= {"tallies": [*links["tallies"], 0], "frames": [], "recentrings": []}
    return {"inexact": None, "plants": None} | saved


def _upgraded_monitor(saved: dict[str, Any]) -> dict[str, Any]:
    if "judge" not in saved:
        return saved
    past = saved["judge"]
    if "seen_at" not in past:  # Format 1.
        past["seen_at"] = past["exact_at"] = (past["hidden_from"] or past["seen"]) - 1
        past |= {"peak_error": max(past["peaks"]), "noise": [math.inf] * len(past["peaks"])}
    floor = {name: past.pop(name, 0.0) for name in ("floor", "level", "carried")}
    past["curves"] = past["error"], past.pop("dynamics_error", 0.0), past.pop("drift", 0.0)
    curve = {"past": past, "floor": floor, "proof": {}}
    return {"frame": saved["frame"], "inputs": {}, "curve": curve}


def upgraded_summary(summary: dict[str, Any], errors: Path, floor: Path) -> dict[str, Any]:
    """A summary with the entries that its format lacks. Format 1 looked for no findings."""
    summary = summary | {"input_energy_is_noise": summary.get("input_energy_is_noise", False)}
    if summary["format"] > 1:
        return summary
    design = summary["design"]
    error: Floats = np.loadtxt(errors, delimiter=",", skiprows=1, usecols=1, ndmin=1)
    added = {
        "options": {},
        "agents": design["agents"],
        "directed": False,
        "rounds": design["rounds"],
        "rate_bound": design["rate_bound"] if summary["protocol"] == "HuLiang" else None,
        "checks": [],
        "findings": [],
        "peak_error": float(error[: summary["hidden_from"] or None].max()),
        "dynamics_size": float(np.abs(design["S_inf"]).max()),
        "input_energy": None,
        "checked": False,
        "floor": float(np.load(floor)[-1]),
        "float64_hides_from": None,
        "max_age": None,
        "engine": None,
        "readings": [],
    }
    return added | summary | {"messages": summary["messages"] | {"silent": 0}}
