import csv

import numpy as np
import pytest
from scipy import stats
from support import EXAMPLES, local, paper, ring

import hetsync
from hetsync.cli import main
from hetsync.figures.sweep_figures import wilson
from hetsync.studies import points


def sweep(scenario, vary, seeds=1, out=None):
    return hetsync.sweep(scenario, vary, seeds, out, backend="local", quiet=True)


def test_under_loss_hold_fails_and_predict_holds():
    vary = {"faults.0.probability": [0.02, 0.05], "protocol.on_missing": ["hold", "predict"]}
    result = sweep(EXAMPLES / "loss.toml", vary, seeds=4)
    hold, predict = result.synchronized().T
    assert hold.sum() == 0
    assert predict.sum() >= 7
    assert (result.path / "figures" / "heat_map.pdf").read_bytes().startswith(b"%PDF")


def test_a_row_is_the_run_it_names_and_no_design_is_a_row():
    scenario = hetsync.load(EXAMPLES / "backbone.toml", {"run.ticks": 10, "run.seed": 5})
    table = sweep(scenario, {"design.rounds": np.array([1, 6])}, seeds=2).to_pandas()
    assert table["seed"].tolist() == [5, 6, 5, 6]
    assert table["verdict"].tolist()[:2] == ["no_design"] * 2
    alone = local(scenario.replace({"design.rounds": 6}), seed=6)
    assert table["final_error"][3] == alone.final_error != table["final_error"][2]


def test_an_interrupted_sweep_ends_with_the_same_file(tmp_path, monkeypatch):
    line = ["sweep", str(EXAMPLES / "loss.toml"), "--vary", "faults.0.probability=0,0.2"]
    line += ["--seeds", "3", "--ticks", "20", "--backend", "local", "--out"]
    assert main([*line, str(tmp_path / "whole")]) == 0
    run_point, calls = points.run_point, []

    def interrupt_the_fifth(*point):
        calls.append(point)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return run_point(*point)

    monkeypatch.setattr(points, "run_point", interrupt_the_fifth)
    assert main([*line, str(tmp_path / "cut")]) == 130
    with (tmp_path / "cut" / "journal.jsonl").open("a") as journal:
        journal.write('\n{"index": 4, "verd')
    assert main(["resume", str(tmp_path / "cut"), "--backend", "local"]) == 0
    assert len(calls) == 7
    whole, cut = ((tmp_path / name / "results.csv").read_bytes() for name in ("whole", "cut"))
    assert whole == cut
    assert whole.startswith(b"faults.0.probability,seed,verdict,final_error,measured_rate")


def test_another_sweep_is_not_mixed_in(tmp_path):
    sweep(ring(ticks=3), {"run.tolerance": [1]}, out=tmp_path)
    with pytest.raises(hetsync.BadInput, match="other than this sweep"):
        sweep(ring(ticks=4), {"run.tolerance": [1]}, out=tmp_path)


def test_text_stays_text_in_results():
    result = sweep(paper({"run.ticks": 2}), {"name": ["=1+1", "$^$"]})
    with (result.path / "results.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", "$^$"]


@pytest.mark.parametrize("hits", [0, 5, 12])
def test_intervals_are_wilsons(hits):
    expected = stats.binomtest(hits, 12).proportion_ci(method="wilson")
    np.testing.assert_allclose(wilson(np.array(hits), 12), expected, atol=1e-12)
