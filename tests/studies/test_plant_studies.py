"""Studies of plants, with and without a `Plant` class, and with no agents."""

from pathlib import Path

import numpy as np
import pytest

import hetsync
from hetsync.runs.backend import BackendOptions
from hetsync.studies.execution import Settings
from hetsync.studies.from_file import resume_study, sweep_file

CODE = """
import pathlib, hetsync
EXTRA = float(pathlib.Path("extra.txt").read_text())

class Leaky(hetsync.Plant):
    options = {"keep": 0.5}

    def step(self, agent, x, v):
        return (self.options["keep"] + EXTRA) * x + v
"""
LAWS = """
import hetsync

class Idle(hetsync.Protocol):
    needs_design = False

    def step(self, own, heard):
        return hetsync.Step(v=[0.0])

class Jittery(Idle):
    def step(self, own, heard):
        return hetsync.Step(v=[own.random.normal()])
"""
PAIR = "graph.edges = [[0, 1]]\nplants = { x = [1, -1], inputs = 1 }\nrun.ticks = 3"
HERE = {"backend": "local", "quiet": True, "report": False}


@pytest.fixture
def pair(command):
    for name, text in {
        "leaky.py": CODE,
        "laws.py": LAWS,
        "pair.toml": PAIR,
        "extra.txt": "0",
    }.items():
        Path(name).write_text(text)
    return hetsync.load("pair.toml")


def errors(result):
    return [row["final_error"] for row in result.rows]


def test_a_sweep_with_a_plant_class_goes_on_only_with_that_class(pair, computed):
    settings = Settings(
        where=BackendOptions(backend="local"), timeout=9, same_protocol=False, report=False
    )
    origin, vary = {"file": "pair.toml", "changes": {}}, {"plants.options.keep": "0.25,0.5,2"}
    computed.stop_at = 3
    with pytest.raises(KeyboardInterrupt):
        sweep_file(origin, vary, 1, "laws.py:Idle", "out", settings, plant="leaky.py:Leaky")
    assert Path("out/plant.py").read_text() == CODE

    def resume(plant=None):
        unchanged = dict.fromkeys(("backend", "address", "protocol"))
        return resume_study(
            Path("out"), **unchanged, same_protocol=False, report=False, plant=plant
        )

    assert errors(resume()) == [0.25**3, 0.5**3, 8]
    Path("extra.txt").write_text("0.1")
    with pytest.raises(
        hetsync.BadInput, match="another result, which may also be due to the plant"
    ):
        resume()
    Path("extra.txt").write_text("0")
    Path("leaky.py").write_text(CODE.replace("+ v", "- v"))
    with pytest.raises(hetsync.BadInput, match=r"leaky\.py has changed"):
        resume()
    with pytest.raises(hetsync.BadInput, match="this plant departs"):
        resume("leaky.py:Leaky")
    assert resume("out/plant.py:Leaky").labels == {"plants.options.keep": "keep"}


@pytest.mark.parametrize(
    ("vary", "plant", "message"),
    [
        ({"plants.options.kep": [1]}, "leaky.py:Leaky", "Did you mean keep"),
        ({"plants.options.keep": [1]}, None, "--plant"),
    ],
)
def test_options_of_a_plant_are_checked_before_any_run(pair, computed, vary, plant, message):
    with pytest.raises(hetsync.BadInput, match=message):
        hetsync.sweep(pair, vary, protocol="laws.py:Idle", plant=plant, **HERE)
    assert not computed


def test_a_comparison_needs_no_agents_and_pools_no_seeds_of_a_users_protocol(pair):
    protocols = ["laws.py:Idle", "laws.py:Jittery", "hu_liang"]
    result = hetsync.compare(pair, protocols, 3, plant="leaky.py:Leaky", **HERE)
    assert errors(result)[:3] == [0.125] * 3
    assert len(set(errors(result)[3:6])) == 3
    assert result.to_pandas()["runs"].tolist() == [3, 3, 1]
    assert [notice[:11] for notice in result.notices if "last bit" in notice] == ["under Idle,"]
    assert "needs an [agents] table" in " ".join(str(result).split())
    assert "drift" not in str(result)
    assert result.plot("ticks").axes[0].lines[0].get_ydata().tolist() == [1, 0.5, 0.25, 0.125]


def test_plants_and_limits_tell_runs_and_folders_apart(tmp_path):
    plants = {"A": 0.5, "B": 1, "x": [1, -1]}
    scenario = hetsync.Scenario({"edges": [[0, 1]]}, 1, 1, [4, 0], plants=plants, run={"ticks": 2})
    vary = {"plants.limit": [0.1, 0.2], "agents.limit": [0.1, 9]}
    fixed = hetsync.sweep(scenario, vary, 2, tmp_path, **HERE)
    assert [row["repeat_of"] for row in fixed.rows] == [None, 0, None, 2, None, 4, None, 6]
    for change in ({"plants.A": 0.4}, {"plants.offset": [0, 1]}, {"agents.C": 2}):
        with pytest.raises(hetsync.BadInput, match="holds something other"):
            hetsync.sweep(scenario.replace(change), vary, 2, tmp_path, **HERE)
    drawn = hetsync.sweep(scenario.replace({"plants.x": None}), {"run.ticks": [1]}, 3, **HERE)
    assert len(np.unique(errors(drawn))) == 3
