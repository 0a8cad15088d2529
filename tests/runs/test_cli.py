import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES

from hetsync.cli import main, starter

PAPER = str(EXAMPLES / "paper.toml")
LOCAL = ["--backend", "local", "--no-report"]


@pytest.fixture
def hetsync(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        status = main(arguments)
        return status, *capsys.readouterr()

    return call


def imported_by(code):
    code += "\nimport sys; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, timeout=60)
    return set(done.stdout.decode().split())


def test_nothing_heavy_is_imported_before_it_is_needed():
    heavy = {"ray", "cvxpy", "numba", "matplotlib"}
    help_ = "from hetsync.cli import main\ntry: main(['--help'])\nexcept SystemExit: pass"
    assert not imported_by(help_) & (heavy | {"numpy"})
    assert not imported_by("import agents.actor, coordinator.monitor.monitor") & (heavy | {"scipy"})
    assert not imported_by(f"import hetsync; hetsync.run({PAPER!r}, backend='local')") & heavy


def test_json_has_the_promised_names(hetsync):
    design = json.loads(hetsync("design", PAPER, "--json")[1])
    names = "agents edges lambda_2 lambda_N eigenratio rounds c eta P S_inf spectral_radius"
    assert {*names.split(), "mahler_measure", "rate_bound"} <= design.keys()
    status, out, _ = hetsync("run", PAPER, *LOCAL, "--json", "--out", "a", "--ticks", "20")
    summary = json.loads(out)
    names = "format design verdict ticks final_error settled_at measured_rate precision backend"
    assert {*names.split(), "actors", "messages", "recoveries", "seconds"} <= summary.keys()
    assert (status, summary) == (0, json.loads(Path("a/summary.json").read_text()))
    assert (
        Path("a/errors.csv").read_text().startswith("tick,error,dynamics_error,drift\n0,10.46422")
    )
    trace = json.loads(hetsync("trace", "a", "--agent", "2", "--ticks", "3:5", "--json")[1])
    assert [tick["tick"] for tick in trace["ticks"]] == [3, 4]


def test_what_a_protocol_prints_stays_out_of_the_json(hetsync):
    Path("chatty.py").write_text(
        "import hetsync\nprint('hello')\nclass Law(hetsync.HuLiang): ...\n"
    )
    _, out, err = hetsync("run", PAPER, *LOCAL, "--json", "--protocol", "chatty:Law")
    assert (json.loads(out)["protocol"], err) == ("Law", "hello\n")


def test_two_runs_get_two_folders(hetsync):
    for _ in range(2):
        hetsync("run", PAPER, *LOCAL, "--ticks", "2")
    assert len(list(Path("runs").iterdir())) == 2


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["run", "missing.toml"], 2, "missing.toml"),
        (["run", PAPER, "--set", "run.tick=3"], 2, "ticks"),
        (["run", PAPER, "--set", "nonsense"], 2, "KEY=VALUE"),
        (["run", PAPER, "--ticks", "0"], 2, "run.ticks"),
        (["run", PAPER, "--actors", "5"], 2, "at most 4"),
        (["run", PAPER, "--actors", "0"], 2, "actors"),
        (["run", PAPER, *LOCAL, "--address", "127.0.0.1:1"], 2, "--address"),
        (["run", PAPER, *LOCAL, "--out", PAPER], 2, "--out"),
        (["run", PAPER, "--set", "design.P=[[1,0,0],[0,1,0],[0,0,1]]"], 2, "P"),
        (["run", PAPER, "--set", "agents.B=[1,0,0]"], 3, "Assumption 1"),
        (["run", str(EXAMPLES / "backbone.toml"), "--set", "design.rounds=1"], 3, "Assumption 3"),
        (["resume", "."], 2, "not a run"),
        (["report", "nowhere"], 2, "not a run"),
        (["trace", ".", "--agent", "0", "--ticks", "x"], 2, "A:B"),
        (["sweep", PAPER, "--vary", "run.tick=1,2"], 2, "ticks"),
        (["sweep", PAPER, "--vary", "run.ticks=1:9"], 2, "START:STOP:STEP"),
        (["sweep", PAPER, "--vary", "protocol.options.gain=1"], 2, "no such option"),
        (["compare", PAPER, "--protocol", "electd"], 2, "elected"),
        (["compare", PAPER, "--protocol", "elected(3)"], 2, "elected(gain=0.5"),
        (["compare", PAPER, "--protocol", "elected", "--seeds", "0"], 2, "--seeds"),
        (["export", ".", "x.npz"], 2, "not a run"),
        (["init", "papr"], 2, "Did you mean paper"),
    ],
)
def test_a_mistake_gets_its_status_and_leaves_no_run(hetsync, arguments, status, words):
    got, out, err = hetsync(*arguments)
    assert (got, out) == (status, "")
    assert words in err
    assert not list(Path().glob("*/*"))


def test_export_writes_the_states(hetsync):
    hetsync("run", PAPER, *LOCAL, "--ticks", "5", "--out", "a")
    assert hetsync("export", "a", "a.npz")[:2] == (0, "a.npz\n")
    assert np.load("a.npz")["xi"][0, 0].tolist() == pytest.approx([1, -2, 3])


def test_init_never_replaces_a_file(hetsync):
    Path("paper.toml").write_text("mine")
    assert hetsync("init")[0] == 2
    assert Path("paper.toml").read_text() == "mine"


VERDICTS = {"noise": "stalled", "wmsr": "diverged"}
NEED_THEIR_CODE = {"headway", "kuramoto"}  # test_plant_examples.py runs these.


@pytest.mark.parametrize(
    "name", sorted({path.stem for path in EXAMPLES.glob("*.toml")} - NEED_THEIR_CODE)
)
def test_every_example_does_what_it_says(hetsync, name):
    assert hetsync("init", name)[0] == 0
    smaller = ["--set", "graph.n=2000"] if name == "large" else []
    status, out, _ = hetsync("run", f"{name}.toml", *LOCAL, *smaller)
    assert (status, out.splitlines()[0]) == (0, f"{name}: {VERDICTS.get(name, 'synchronized')}")


def test_the_example_of_theorem_1_runs():
    line = [sys.executable, EXAMPLES / "theorem1.py"]
    assert "κ" in subprocess.run(line, capture_output=True, check=True, timeout=60).stdout.decode()


def test_init_lists_examples_in_columns_and_names_their_own_command(tmp_path):
    assert "\nno_coordinator   Unstable" in starter.catalogue()
    assert starter.write("adaptive", tmp_path).endswith("--protocol adaptive.py:Adaptive")
