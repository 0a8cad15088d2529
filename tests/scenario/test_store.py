"""Saving, pickling, and living without the original files."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest

from hetsync.scenario import Scenario, load
from hetsync.store.files import write_csv
from protocols.faults import KINDS


def every_fault(a, b, c):
    return [
        {"kind": "drop", "probability": 0.1, "burst": 3, "links": [[a, b]], "one_way": True},
        {"kind": "drop", "probability": 0.1},
        {"kind": "cut", "links": [[c, b]], "start": 3, "stop": 9},
        {"kind": "partition", "groups": [[a], [c]]},
        {"kind": "delay", "max_ticks": 2},
        {"kind": "duplicate"},
        {"kind": "noise", "sigma": 0.1, "target": "both"},
        {"kind": "quantize", "step": 1 / 3},
        {"kind": "switch", "graphs": [[[a, b]], []], "period": 2},
        {"kind": "crash", "agents": [c], "restart": "initial"},
        {"kind": "sleep", "probability": 0.5},
        {"kind": "byzantine", "agents": [b], "value": 2},
        {"kind": "disturb", "xi": 1, "S": 0.1},
        {"kind": "process_noise", "sigma": 0.1, "agents": [b]},
        {"kind": "sensor_noise", "sigma": 0.1},
        {"kind": "kill", "agents": [a], "start": 4},
    ]


def facts(scenario):
    A = scenario.adjacency
    arrays = (A.data, A.indices, A.indptr, scenario.S, scenario.B, scenario.xi, scenario.design.P)
    return (
        [(array.shape, array.tobytes()) for array in arrays if array is not None],
        asdict(scenario.design) | {"P": None},
        (scenario.name, list(scenario.labels), scenario.on_missing, scenario.run, scenario.faults),
    )


@pytest.mark.parametrize(("p", "m"), [(1, 1), (2, 2), (3, 1)])
@pytest.mark.parametrize("names", [(0, 1, 2), ("2", "1", "3"), ("Zürich", '=1+"1"', "7")])
def test_a_saved_scenario_loads_to_the_same_bits(tmp_path, names, p, m):
    a, b, c = names
    random = np.random.default_rng(p)
    write_csv(
        tmp_path / "log.csv", [("tick", "from", "to", "arrives"), (0, a, b, 2), (1, c, b, "")]
    )
    scenario = Scenario(
        {"edges": [[a, b, 0.1], [b, c, 1 / 3]], "weights": "optimal"},
        {"mean": random.random((p, p)), "spread": 0.7},
        random.random((p, m)),
        plants={"A": 1, "B": 1},
        design={"P": np.eye(p) / 3, "c": 0.1, "rounds": "auto"},
        protocol={"on_missing": "skip"},
        run={"seed": 2**63 - 1, "record": [c, a], "precision": 99},
        faults=[*every_fault(a, b, c), {"kind": "recorded", "file": tmp_path / "log.csv"}],
        name="my run",
    )
    assert {fault.kind for fault in scenario.faults} == set(KINDS)
    assert scenario.save(tmp_path / "here") == tmp_path / "here/scenario.toml"
    (tmp_path / "here").rename(tmp_path / "there")
    assert facts(load(tmp_path / "there/scenario.toml")) == facts(scenario)
    assert facts(pickle.loads(pickle.dumps(scenario))) == facts(scenario)


def test_one_S_for_all_is_stored_and_pickled_once(tmp_path):
    scenario = Scenario({"kind": "ring", "n": 2000}, np.eye(20), np.ones(20))
    assert facts(load(scenario.save(tmp_path))) == facts(scenario)
    assert (tmp_path / "inputs.npz").stat().st_size < scenario.S.nbytes / 10
    assert len(pickle.dumps(scenario)) < scenario.S.nbytes / 10


def test_files_are_not_needed_after_loading(tmp_path):
    (tmp_path / "net.txt").write_text("5 9\n9 7\n")
    (tmp_path / "S.csv").write_text("1.5\n")
    text = '[graph]\nfile = "net.txt"\n[agents]\nB = 1\nS.mean.file = "S.csv"\nS.spread = 1'
    (tmp_path / "a.toml").write_text(text)
    scenario = load(tmp_path / "a.toml")
    for file in tmp_path.iterdir():
        file.unlink()
    changed = scenario.replace({"run.seed": 1}).replace({"graph.weights": "unit"})
    assert (list(changed.labels), changed.S.mean()) == (["5", "7", "9"], 1.5)
    assert facts(load(changed.save(tmp_path))) == facts(changed)
