"""Scenarios and helpers that many tests share."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import hetsync
from coordinator.partition import partition
from coordinator.runtime.job import Job
from hetsync.planning import job as planned_job
from hetsync.planning.plan import first_plan, recorded_agents
from hetsync.planning.setup import prepare

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
EXAMPLES = ROOT / "examples"
CURVES = json.loads((ROOT / "tests" / "paper_curves.json").read_text())
ELECTED_CASES, DIRECTED_CASES, PLANT_CASES = (
    json.loads((ROOT / "tests" / f"{name}_curves.json").read_text("utf-8"))
    for name in ("elected", "directed", "plant")
)
PAPER_MEAN = [[0, 1, 0], [0, 0, 1], [0, 0, 1.5]]
ROTATION = [[0.96, -0.28], [0.28, 0.96]]

EVERY_FAULT = [
    {"kind": "byzantine", "agents": [5], "mode": "equivocate", "start": 8, "stop": 12},
    {"kind": "byzantine", "agents": [4], "mode": "flip", "start": 14, "stop": 16},
    {"kind": "byzantine", "agents": [3], "mode": "random", "start": 17, "stop": 19},
    {"kind": "byzantine", "agents": [2], "value": 2, "start": 20, "stop": 22},
    {"kind": "drop", "probability": 0.1},
    {"kind": "drop", "probability": 0.05, "symmetric": True},
    {"kind": "drop", "probability": 0.1, "burst": 4, "start": 3},
    {"kind": "cut", "links": [[0, 1]], "start": 5, "stop": 15},
    {"kind": "partition", "groups": [[0, 1, 2]], "start": 24, "stop": 28},
    {"kind": "delay", "links": [[1, 2]], "ticks": 2},
    {"kind": "delay", "max_ticks": 4, "probability": 0.2},
    {"kind": "duplicate", "probability": 0.3},
    {"kind": "noise", "sigma": 1e-4, "target": "both"},
    {"kind": "quantize", "step": 1e-5},
    {"kind": "switch", "graphs": [[[0, 1], [2, 3]], [[1, 2], [4, 5]]], "start": 40, "stop": 44},
    {"kind": "crash", "agents": [1], "start": 9, "stop": 21},
    {"kind": "crash", "agents": [3], "start": 28, "stop": 33, "restart": "initial"},
    {"kind": "sleep", "probability": 0.1},
    {"kind": "disturb", "agents": [0], "start": 30, "xi": [1, -1], "S": 0.01},
]


def paper(changes=None):
    """The paper's example, with the paper's P."""
    return hetsync.load(EXAMPLES / "paper.toml", {"design.P": CURVES["P"]} | (changes or {}))


def ring(n=6, faults=(), rounds=2, **run):
    return hetsync.Scenario(
        {"kind": "ring", "n": n},
        {"mean": ROTATION, "spread": 0.05},
        [0, 1],
        design={"rounds": rounds},
        run={"ticks": 60} | run,
        faults=faults,
    )


def integrators(n=4, faults=(), ticks=60, **plants):
    plants = {"A": 1, "B": 1, "x": [[k * k] for k in range(n)]} | plants
    return hetsync.Scenario(
        {"kind": "ring", "n": n}, plants=plants, faults=faults, run={"ticks": ticks}
    )


def scenario_of(case):
    """The scenario of one of the stored cases."""
    tables = dict(case["scenario"])
    agents = dict(tables.pop("agents"))
    C = agents.pop("C", None)
    scenario = hetsync.Scenario(tables.pop("graph"), **agents, **tables)
    return scenario if C is None else scenario.replace({"agents.C": C})


def killed(scenario, agent=1, tick=23):
    faults = f"faults.{len(scenario.faults)}"
    return scenario.replace({faults: {"kind": "kill", "agents": [agent], "start": tick}})


def kinds(run):
    return [finding["kind"] for finding in run.findings]


def local(scenario, out=None, **options):
    return hetsync.run(scenario, out, backend="local", quiet=True, **{"report": False} | options)


def errors_csv(run):
    return (run.path / "errors.csv").read_bytes()


def assert_curve(run, curve):
    ticks = [int(tick) for tick in curve]
    np.testing.assert_allclose(run.error[ticks], list(curve.values()), rtol=1e-6)


def job_for(scenario, blocks, protocol=hetsync.HuLiang) -> Job:
    setup = prepare(scenario, protocol)
    owner = partition(setup.system.adjacency, blocks)
    return planned_job.job_for(
        setup, first_plan(setup), owner, recorded_agents(scenario), local=False
    )


def command(*arguments):
    return [sys.executable, "-m", "hetsync", *map(str, arguments)]


def cli(*arguments, **options):
    return subprocess.run(
        command(*arguments), capture_output=True, text=True, timeout=120, **options
    )


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


def checkpoints(folder):
    return sorted(Path(folder).glob("checkpoints/*.ckpt"))
