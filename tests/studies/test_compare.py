import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import EXAMPLES, local, ring

import hetsync
from hetsync.studies import rows
from hetsync.studies.comparison_result import _band

GAIN = """
import hetsync

class Gain(hetsync.Protocol):
    needs_design = False
    options = {"gain": 0.2, "leak": 0.0, "word": ""}

    def step(self, own, heard):
        u = self.options["gain"] * heard.weighted_sum(heard.xi - own.xi)
        u = u - self.options["leak"] * own.xi
        return hetsync.Step(u, own.xi + u, own.S)
"""
RING = '[graph]\nkind = "ring"\nn = 4\n[agents]\nS = 1\nB = [1]\n[run]\nticks = 40\n'


@pytest.fixture
def integrators(command):
    Path("gain.py").write_text(GAIN)
    Path("ring.toml").write_text(RING + 'precision = "float64"\n')
    return hetsync.load("ring.toml")


def compare(scenario, protocols, seeds=1, **options):
    return hetsync.compare(scenario, protocols, seeds, backend="local", quiet=True, **options)


def test_the_table_and_the_curves_are_those_of_single_runs():
    scenario = hetsync.load(EXAMPLES / "compare.toml", {"run.ticks": 60})
    result = compare(scenario, ["hu_liang", "elected"], 5)
    table, curves = result.to_pandas().set_index("protocol"), result.to_pandas("curves")
    for name in table.index:
        runs = [local(scenario, protocol=name, seed=seed) for seed in range(5)]
        line, errors = table.loc[name], np.sort([run.error for run in runs], 0)
        assert line["share"] == np.mean([run.verdict == "synchronized" for run in runs])
        assert line["rate"] == np.median([run.measured_rate for run in runs])
        assert line["peak_error"] == np.median([run.error.max() for run in runs])
        assert line["input_energy"] == np.median([run.summary["input_energy"] for run in runs])
        rms = np.median([np.sqrt(np.mean(run.error[30:] ** 2)) for run in runs])
        assert line["rms_error"] == pytest.approx(rms, rel=1e-12)
        curve = curves[curves["protocol"] == name]
        np.testing.assert_array_equal(curve[["low", "median", "high"]].T, errors[1:4])
        assert curve["messages"].tolist() == [scenario.links * 2 * tick for tick in range(61)]
    assert table["drift"]["elected"] == 0 < table["drift"]["hu_liang"]


def test_rounding_noise_and_overflow_are_not_drawn(integrators):
    scenario = integrators.replace({"run.ticks": 300, "agents.xi": [3, 2, 1, 2]})
    result = compare(scenario, ["gain.py:Gain", "gain.py:Gain(gain=100)"])
    ticks, messages = Figure().subplots(2)
    result.plot(ax=[ticks, messages])
    falling, growing = (line.get_ydata() for line in ticks.lines)
    drawn = np.flatnonzero(np.isfinite(falling))
    assert 50 < len(drawn) < 75  # 0.6^t is 1e-16 at t = 72.
    np.testing.assert_allclose(falling[drawn], 0.6**drawn, rtol=0.1)
    assert np.isnan(growing[-1]) and growing[1] == 199
    assert messages.get_xlabel() == "messages sent"


def test_what_rounding_hides_is_not_in_the_table():
    scenario = hetsync.load(EXAMPLES / "loss.toml", {"run.precision": "float64"})
    result = compare(scenario, ["hu_liang"])
    assert "0/1 (1 hidden by rounding)" in str(result)
    assert result.to_pandas()["input_energy"].isna().all()


def test_one_noisy_input_energy_leaves_the_median_out(integrators, monkeypatch, tmp_path):
    def noisy_for_one_seed(setup, simulate=rows.simulate):
        result = simulate(setup)
        if setup.scenario.run.seed == 1 and setup.name == "Gain":
            result.summary.update(input_energy=None, input_energy_is_noise=True)
        return result

    monkeypatch.setattr(rows, "simulate", noisy_for_one_seed)
    result = compare(integrators, ["gain.py:Gain", "hu_liang"], 3)
    data = np.load(result.export(tmp_path / "both.npz"))
    assert np.isnan(data["protocols_input_energy"]).tolist() == [True, False]
    assert data["curves_tick"].tolist() == [*range(41)] * 2
    assert "Gain: the input energy is rounding noise in 1 run." in str(result)


def test_options_go_to_the_protocols_that_have_them(integrators):
    scenario = integrators.replace({"protocol.options.gain": 0.1})
    protocols = ["hu_liang", "gain.py:Gain", ("gain.py:Gain", {"gain": np.float64(0.2)})]
    table = compare(scenario, [*protocols, "gain.py:Gain(leak=0.5, word='a, b=c')"]).to_pandas()
    assert table["protocol"].tolist()[2:] == [
        "Gain (gain = 0.2)",
        "Gain (leak = 0.5, word = a, b=c)",
    ]
    np.testing.assert_allclose(table["rate"][:3], [1 / 3, 0.8, 0.6], rtol=1e-2)
    assert table[["synchronized", "collapsed"]].iloc[3].tolist() == [0, 1]
    with pytest.raises(hetsync.BadInput, match=r"none of the protocols.*Did you mean gain"):
        compare(integrators.replace({"protocol.options.gian": 0.1}), protocols)
    with pytest.raises(hetsync.BadInput, match="HuLiang has no such option"):
        compare(integrators, ["elected", "hu_liang(gain=1)"])


@pytest.mark.parametrize("seeds", [2, 3, 4, 8, 13, 20])
def test_the_band_holds_the_middle_half(seeds):
    errors = np.random.default_rng(seeds).permutation(seeds) + 1.0
    band = _band(np.array([0]), [np.array([[error], [0], [0]]) for error in errors])
    low, median, high = (band[name][0] for name in ("low", "median", "high"))
    assert (median, high - low) == ((seeds + 1) / 2, (seeds - 1) / 2)
    assert abs(sum((low <= errors) & (errors <= high)) - seeds / 2) <= (seeds % 4 != 0)


def test_a_row_is_labelled_with_the_policy_that_applied():
    scenario = ring(faults=[{"kind": "drop", "probability": 0.3}], ticks=5)
    result = compare(scenario, ["elected(on_missing=skip)", "elected(on_missing=hold)"], 2)
    labels = ["elected (on_missing = hold)", "elected (on_missing = hold) #2"]
    assert result.to_pandas()["protocol"].tolist() == labels
    assert {(row["protocol"], row["on_missing"]) for row in result.rows} == {
        (label, "hold") for label in labels
    }


def test_policies_are_compared_like_options():
    scenario = ring(faults=[{"kind": "drop", "probability": 0.3}], ticks=10)
    plain, skip = compare(scenario, ["hu_liang", "hu_liang(on_missing=skip)"]).rows
    skipping = local(scenario.replace({"protocol.on_missing": "skip"}))
    assert plain["final_error"] != skip["final_error"] == skipping.final_error


def test_no_design_is_a_row_and_text_stays_text(tmp_path):
    scenario = hetsync.load(EXAMPLES / "backbone.toml", {"design.rounds": 1, "run.ticks": 5})
    label = "=[a_b] & 5% <i>$#{\\~^} η"
    result = compare(scenario, {"[*": "hu_liang", label: "elected"}, out=tmp_path)
    assert "no design for this scenario" in str(result).splitlines()[1]
    assert "Assumption 3" in str(result)
    with (tmp_path / "table.csv").open(encoding="utf-8") as file:
        first, second = csv.DictReader(file)
    assert (first["verdicts"], first["share"], second["protocol"]) == (
        "1 no_design",
        "",
        f"'{label}",
    )
    assert "<i>" not in result._repr_html_() + (tmp_path / "report.html").read_text("utf-8")
    assert r"a\_b] \& 5\% \textless{}i\textgreater{}\$\#\{" in result.to_latex()
    assert str(hetsync.open_study(tmp_path)) == str(result)
    if shutil.which("pdflatex"):
        document = r"\documentclass{article}\begin{document}\input{table}\end{document}"
        line = ["pdflatex", "-halt-on-error", "-interaction=batchmode", document]
        subprocess.run(line, cwd=tmp_path, check=True, timeout=60, capture_output=True)


def test_a_stopped_comparison_is_finished_with_the_same_code(integrators, command, computed):
    line = "compare ring.toml --protocol elected --protocol gain.py:Gain(gain=0.1) --seeds 3"
    line += " --backend local --no-report"
    assert command(line, "--out", "whole")[0] == 0
    computed.stop_at = 11
    assert command(line)[0] == 130
    (folder,) = Path("comparisons").iterdir()
    Path("gain.py").write_text(GAIN.replace("own.xi + u", "own.xi - u"))
    assert "gain.py has changed" in command("resume", folder)[2]
    assert "departs" in command(line, "--out", folder)[2]
    Path("gain.py").write_text(GAIN)
    assert command("resume --no-report", folder)[0] == 0
    assert len(computed) == 12 + 1  # The stored run of Gain is checked.
    for name in ("results.csv", "table.csv", "table.tex", "curves.csv"):
        assert Path("whole", name).read_bytes() == (folder / name).read_bytes()
