import csv
import json
import re
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.io import loadmat
from support import EXAMPLES, local, paper, ring

import hetsync
from hetsync.studies import execution, workers
from hetsync.studies.aggregates import wilson
from hetsync.studies.grid import sweep_grid
from hetsync.studies.values import values_of

LOSS = f"sweep {EXAMPLES / 'loss.toml'} --vary faults.0.probability=0.1,0.2 --ticks 20 --no-report"
DROP = [{"kind": "drop", "probability": 0.1}]


class Gain(hetsync.Protocol):
    needs_design = False
    options = {"gain": 0.2, "leak": 0.0}

    def step(self, own, heard):
        u = self.options["gain"] * heard.weighted_sum(heard.xi - own.xi)
        u = u - self.options["leak"] * own.xi
        return hetsync.Step(u, own.xi + u, own.S)


def integrators(**tables):
    run = {"ticks": 40, "precision": "float64"}
    return hetsync.Scenario({"kind": "ring", "n": 4}, [[1.0]], [1], **{"run": run} | tables)


def sweep(scenario, vary, seeds=1, out=None, **options):
    options = {"backend": "local", "quiet": True, "report": False} | options
    return hetsync.sweep(scenario, vary, seeds, out, **options)


def test_under_loss_hold_fails_and_predict_holds():
    vary = {"faults.0.probability": [0.02, 0.05], "protocol.on_missing": ["hold", "predict"]}
    result = sweep(EXAMPLES / "loss.toml", vary, seeds=4)
    hold, predict = result.synchronized().T
    assert hold.sum() == 0
    assert predict.sum() >= 7
    assert (result.path / "figures" / "heat_map.pdf").read_bytes().startswith(b"%PDF")
    axes = result.plot("share").axes[0]
    assert axes.get_xlabel() == "loss probability"
    assert axes.get_title("left") == "policy for a missing message"


def test_a_row_is_the_run_it_names_and_no_design_is_a_row():
    scenario = hetsync.load(EXAMPLES / "backbone.toml", {"run.ticks": 10, "run.seed": 5})
    table = sweep(scenario, {"design.rounds": np.array([1, 6])}, seeds=2).to_pandas()
    assert table["seed"].tolist() == [5, 6, 5, 6]
    assert table["verdict"].tolist()[:2] == ["no_design"] * 2
    alone = local(scenario.replace({"design.rounds": 6}), seed=6)
    assert table["final_error"][3] == alone.final_error != table["final_error"][2]
    for measure in ("peak_error", "input_energy", "drift"):
        assert table[measure][3] == alone.summary[measure]
    assert table["messages"][3] == alone.messages["sent"]


def test_an_interrupted_sweep_ends_with_the_same_files_on_its_own_backend(command, computed):
    line = f"{LOSS} --seeds 3 --backend local --out"
    assert command(line, "whole")[0] == 0
    computed.stop_at = 11
    assert command(line, "cut")[0] == 130
    assert "unfinished" in command("report cut")[2]
    with Path("cut/journal.jsonl").open("a") as journal:
        journal.write('\n{"index": 4, "verd')
    assert command("resume cut --no-report")[0] == 0
    assert len(computed) == 12  # On Ray, this process would have computed none of the last two.
    for name in ("results.csv", "summary.json"):
        assert Path("whole", name).read_bytes() == Path("cut", name).read_bytes()
    heading = "faults.0.probability,seed,verdict,final_error,measured_rate,settled_at,rate_bound,"
    assert Path("cut/results.csv").read_text().startswith(f"{heading}rounds,note,")


@pytest.mark.parametrize("index", [7, -1, "0"])
def test_a_journals_line_with_a_damaged_number_is_run_again(tmp_path, index):
    arguments = integrators(), {"run.ticks": [2]}, 1, tmp_path
    rows, journal = sweep(*arguments, protocol=Gain).rows, tmp_path / "journal.jsonl"
    journal.write_text(json.dumps(json.loads(journal.read_text()) | {"index": index}))
    assert sweep(*arguments, protocol=Gain).rows == rows


def test_a_resumed_sweep_keeps_its_address(command, monkeypatch):
    asked = []

    def unreachable(where, *_):
        asked.append((where.backend, where.address))
        raise hetsync.RunFailed("no cluster")

    monkeypatch.setattr(execution, "Backend", unreachable)
    assert command(f"{LOSS} --out d --address 127.0.0.1:1")[0] == command("resume d")[0] == 1
    assert asked == [("ray", "127.0.0.1:1")] * 2
    assert command("resume d --backend local --no-report")[0] == 0


@pytest.mark.parametrize(
    "change",
    [
        {"run.ticks": 4},
        {"graph.directed": True},
        {"protocol.max_age": 3},
        {"protocol.options.gain": 0.3},
        {"protocol.on_missing": "skip"},
        {"agents.B": [[[1]], [[1]], [[1]], [[2]]]},
    ],
)
def test_another_sweep_is_not_mixed_in(tmp_path, change):
    both_ways = [[0, 1, 0, 1], [1, 0, 1, 0], [0, 1, 0, 1], [1, 0, 1, 0]]
    base = integrators().replace({"graph": {"adjacency": both_ways}})
    sweep(base, {"run.tolerance": [1]}, out=tmp_path, protocol=Gain)
    with pytest.raises(hetsync.BadInput, match="other than this sweep"):
        sweep(base.replace(change), {"run.tolerance": [1]}, out=tmp_path, protocol=Gain)


def test_text_stays_text():
    result = sweep(paper({"run.ticks": 2}), {"name": ["=1+1", "$^$", "<b>"]})
    with (result.path / "results.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", "$^$", "<b>"]
    for page in (result._repr_html_(), (result.path / "report.html").read_text()):
        assert "&lt;b&gt;" in page
        assert "<b>" not in page


@pytest.mark.parametrize("hits", [0, 5, 12])
def test_intervals_are_wilsons(hits):
    expected = stats.binomtest(hits, 12).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(hits, 12), expected, atol=1e-12)


def test_options_are_swept_and_a_misspelt_one_is_refused_at_once(computed, tmp_path):
    # The ring's Laplacian has eigenvalues 2 and 4, so the rate is max(|1 − 2 gain|, |1 − 4 gain|).
    result = sweep(integrators(), {"protocol.options.gain": [0.1, 0.2, 0.6]}, protocol=Gain)
    rates = [row["measured_rate"] for row in result.rows]
    np.testing.assert_allclose(rates, [0.8, 0.6, 1.4], rtol=1e-2)
    computed.clear()
    with pytest.raises(hetsync.BadInput, match="Did you mean gain"):
        sweep(integrators(), {"protocol.options.gian": [0.1]}, out=tmp_path / "d", protocol=Gain)
    assert not computed
    assert not (tmp_path / "d").exists()


def test_built_in_protocols_are_swept():
    vary = {"protocol.name": ["hu_liang", "elected"]}
    errors = [row["final_error"] for row in sweep(ring(ticks=9), vary).rows]
    assert errors == [local(ring(ticks=9), protocol=p).final_error for p in vary["protocol.name"]]
    with pytest.raises(hetsync.BadInput, match="Leave out --protocol"):
        sweep(ring(), vary, protocol=Gain)


@pytest.mark.parametrize(
    "vary",
    [[{"run.ticks": 1}, {"run.ticks": 2}], "run.ticks", None, {1: [2]}, {"run": {"ticks": [1]}}],
)
def test_values_in_another_shape_are_refused(vary):
    with pytest.raises(hetsync.BadInput, match="dotted key"):
        sweep(ring(), vary)


def test_collapsed_runs_are_apart():
    result = sweep(integrators(), {"protocol.options.leak": [0, 0.5]}, 3, protocol=Gain)
    assert [row["findings"] for row in result.rows] == [""] * 3 + ["collapsed"] * 3
    assert (result.synchronized().tolist(), result.collapsed().tolist()) == ([3, 3], [0, 3])
    assert result.to_pandas("points")["share"].tolist() == [1, 0]
    assert "0/3" in str(result).splitlines()[2]
    assert "3 collapsed" in str(result).splitlines()[2]
    axes = result.plot().axes[0]
    assert axes.lines[-1].get_ydata().tolist() == [1, 0]
    assert [bar.get_height() for bar in axes.patches] == [1]


def test_a_runaway_is_no_success():
    rows = sweep(integrators(), {"run.ticks": [40]}, 4, protocol=Gain).rows
    rows[0]["findings"] = "drifted runaway"
    result = hetsync.Sweep(None, {"run.ticks": [40]}, 4, rows)
    assert result.to_pandas("points")[["share", "runaway"]].to_numpy().tolist() == [[0.75, 1]]
    assert "3/4" in str(result)
    assert "3 synchronized, 1 runaway" in str(result)
    assert [bar.get_height() for bar in result.plot().axes[0].patches] == [0.25]


def test_a_setting_that_did_not_apply_labels_no_row():
    vary = {"protocol.on_missing": ["skip", "hold"], "design.rounds": [1, 3]}

    class Holding(Gain):
        missing_policy = "hold"

    result = sweep(integrators(faults=DROP), vary, 2, protocol=Holding)
    for table in ("runs", "points"):
        assert set(result.to_pandas(table)[list(vary)].itertuples(index=False)) == {("hold", 1)}
    assert re.match(r"hold \(not skip\) +1 \(not 3\)", str(result).splitlines()[2])
    assert result.plot("share").axes[0].get_xticklabels()[0].get_text() == "hold (not skip)"


def test_a_notice_of_the_runs_is_given_once_and_kept(tmp_path):
    class Designed(Gain):
        needs_design, needs_shared_B = True, False

    scenario = integrators().replace({"agents.B": [[[1]], [[1]], [[1]], [[1.1]]], "run.ticks": 3})
    vary = {"run.tolerance": [1, 2]}
    notices = local(scenario, protocol=Designed).summary["notices"]
    for _ in range(2):
        assert sweep(scenario, vary, 2, tmp_path, protocol=Designed).notices == notices != []


def test_a_sweep_is_exported(command, monkeypatch, tmp_path):
    command(f"{LOSS} --seeds 2 --backend local --out d")
    rows = hetsync.open_study("d").rows
    for name in ("a.csv", "a.npz", "a.mat"):
        assert command("export d", name)[:2] == (0, f"{name}\n")
    assert Path("a.csv").read_bytes() == Path("d/results.csv").read_bytes()
    for data in (np.load("a.npz"), loadmat("a.mat", squeeze_me=True)):
        assert data["runs_final_error"].tolist() == [row["final_error"] for row in rows]
        assert data["runs_verdict"].tolist() == [row["verdict"] for row in rows]
        assert data["points_faults_0_probability"].tolist() == [0.1, 0.2]
        assert np.isnan(data["runs_repeat_of"]).all()
    for name, words in (("d/inputs.npz", "own files"), ("a.txt", ".mat, .npz or .csv")):
        assert words in command("export d", name)[2]
    monkeypatch.setenv("HOME", str(tmp_path))
    assert "own files" in command("export d ~/d/inputs.npz")[2]
    assert hetsync.open_study("d").export("~/b.csv").samefile("b.csv")


def test_rounding_noise_is_marked(tmp_path):
    result = sweep(integrators(), {"run.ticks": [10, 200]}, out=tmp_path, protocol=Gain)
    with (tmp_path / "results.csv").open() as file:
        clear, noise = csv.DictReader(file)
    assert (clear["rounding_noise"], noise["rounding_noise"]) == ("False", "True")
    assert float(noise["final_error"]) < 1e-14
    assert float(clear["final_error_text"]) == pytest.approx(float(clear["final_error"]), 1e-3)
    assert "rounding noise" in noise["final_error_text"]
    assert noise["final_error_text"] in str(result)


def test_overlapping_seeds_are_computed_and_counted_once(computed):
    vary = {"run.ticks": [40], "run.tolerance": [1e-3], "run.seed": [0, 1, 2]}
    result = sweep(integrators(), vary, 3)
    assert computed == [0, 1, 2, 3, 4]
    assert [row["repeat_of"] for row in result.rows] == [None] * 3 + [1, 2, None, 2, 5, None]
    assert "overlap" in result.notices[0]
    assert result.plot("share").axes[0].get_ylabel().endswith("(of 5 runs)")


def test_a_pooled_key_with_no_effect_adds_no_runs():
    vary = {"run.ticks": [9], "run.tolerance": [1], "protocol.on_missing": ["skip", "hold"]}
    for faults, runs in (([], 3), (DROP, 6)):
        figure = sweep(integrators(faults=faults), vary, 3).plot("share")
        assert figure.axes[0].get_ylabel().endswith(f"(of {runs} runs)")


def test_a_repeated_value_is_one_point(computed):
    result = sweep(integrators(), {"run.tolerance": [1, 0.5, 1.0]}, 2)
    assert (len(computed), len(result.rows)) == (4, 6)
    assert result.to_pandas("points")["runs"].tolist() == [2, 2]
    assert "given twice" in result.notices[0]


@pytest.mark.parametrize(
    ("changes", "runs"),
    [
        ({}, 1),
        ({"faults": [{"kind": "drop", "probability": 0}]}, 1),
        ({"faults": [{"kind": "delay", "ticks": 1}]}, 1),
        ({"faults": [DROP[0] | {"start": 50}]}, 1),
        ({"agents.S": {"mean": [[1]], "spread": 0.01, "seed": 7}}, 1),
        ({"faults": DROP}, 3),
        ({"agents.xi": None}, 3),
        ({"agents.S": {"mean": [[1]], "spread": 0.01}}, 3),
        ({"graph": {"kind": "random_regular", "n": 4, "degree": 3}}, 3),
    ],
)
def test_seeds_count_only_if_something_is_random(computed, changes, runs):
    result = sweep(integrators(xi=[1, 2, 3, 5]).replace(changes), {"run.tolerance": [1]}, 3)
    point = result.to_pandas("points").iloc[0]
    assert (len(computed), point["runs"], len(result.rows)) == (runs, runs, 3)
    assert np.isnan(point["low"]) == any("is random" in n for n in result.notices) == (runs == 1)


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.7:0.1", [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]),
        ("10:20:05", [10, 15, 20]),
        ("1:-1:-1,7", [1, 0, -1, 7]),
        ("0:1:0.3", [0.0, 0.3, 0.6, 0.9]),
        ("1e-3:3e-3:1e-3", [0.001, 0.002, 0.003]),
        ('"1:2:3",a:b', ["1:2:3", "a:b"]),
    ],
)
def test_ranges(text, values):
    assert repr(values_of("key", text)) == repr(values)


@pytest.mark.parametrize("text", ["0:1", "0:1:0", "1:0:1", "0:1:1e-99", "0:1:1:1"])
def test_a_wrong_range_is_refused(text):
    with pytest.raises(hetsync.BadInput, match=f"key={text}"):
        values_of("key", text)


def test_paths_and_graphs_can_be_values(tmp_path):
    (tmp_path / "g.csv").write_text("source,target\n0,1\n1,2\n2,0\n")
    base = integrators().replace({"graph": {"file": tmp_path / "g.csv"}})
    sweep(base, {"graph.file": [tmp_path / "g.csv"]}, out=tmp_path / "a")
    assert hetsync.open_study(tmp_path / "a").vary == {"graph.file": [str(tmp_path / "g.csv")]}
    base = base.replace({"graph": {"edges": [[0, 1]]}})
    result = sweep(base, {"graph.edges": [nx.path_graph(3), nx.path_graph(4)]}, out=tmp_path / "b")
    assert [row["messages"] for row in result.rows] == [40 * 4, 40 * 6]


def test_nothing_is_written_unless_asked(tmp_path, monkeypatch, computed):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    result = sweep(integrators(), {"run.ticks": [1, 2]})
    computed.stop_at = 4
    with pytest.raises(KeyboardInterrupt):
        sweep(integrators(), {"run.ticks": [1, 2]})
    assert len(result.rows) == 2
    assert not list(tmp_path.iterdir())


def test_report_draws_a_folder_again(command):
    printed = json.loads(command(f"{LOSS} --backend local --out d --json")[1])
    assert not Path("d/figures").exists()
    assert command("report d")[:2] == (0, f"{Path('d/report.html')}\n")
    assert "loss probability" in Path("d/report.html").read_text()
    assert hetsync.open_study("d").summary == printed
    Path("d/summary.json").write_text(json.dumps(printed | {"rows": [{}, {}]}))
    assert "damaged" in command("report d")[2]


@pytest.mark.parametrize("slots", [1, 2, 7, 500])
def test_batches_hold_every_run_once(slots):
    grid, missing = sweep_grid(ring(), {"run.ticks": [1, 2, 3]}, 100, None), list(range(5, 300))
    batches = list(workers._batches(grid, missing, slots))
    assert [task.row for batch in batches for task in batch] == missing
    assert min(slots, 295) <= len(batches) < 30 * slots
