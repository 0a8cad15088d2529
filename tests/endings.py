"""Scenarios and helpers for the tests of verdicts and findings."""

from pathlib import Path

import hetsync
from hetsync.planning.setup import prepare
from hetsync.runs.in_memory import simulate
from protocols.registry import BUILT_IN

CASES = Path(__file__).parent / "core" / "verdicts"
RING = {"kind": "ring", "n": 4}
SHORT = {"ticks": 50}


def text(run, kind):
    return next(finding["text"] for finding in run.findings if finding["kind"] == kind)


def result(scenario, changes=None, protocol=None):
    """The summary of a run in memory, with its findings as texts by kind."""
    if isinstance(scenario, str):
        scenario = hetsync.load(CASES / f"{scenario}.toml")
    scenario = scenario.replace(changes or {})
    protocol = protocol or BUILT_IN[scenario.protocol.name or "hu_liang"]
    summary = simulate(prepare(scenario, protocol)).summary
    return summary | {"findings": {each["kind"]: each["text"] for each in summary["findings"]}}


def driven(faults=(), **plants):
    return hetsync.Scenario(RING, plants={"B": 1} | plants, faults=faults, run=SHORT)


def tracking(S, faults=(), **plants):
    plants = {"A": 0.5, "B": 1} | plants
    return hetsync.Scenario(RING, S, [1], plants=plants, faults=faults, run=SHORT)
