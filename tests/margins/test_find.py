"""The search by simulation: its statistics on made-up runs, and the whole on real ones."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from support import ROTATION

import hetsync
from hetsync.cli import main
from hetsync.robustness.crossing import Point, crossings, last_safe, worth_dividing

HERE = {"backend": "local", "quiet": True}
LAW = """
import hetsync

class Pull(hetsync.Protocol):
    needs_design = False
    options = {"gain": 0.5}

    def step(self, own, heard):
        return hetsync.Step(self.options["gain"] * heard.weighted_sum(heard.xi - own.xi))
"""


def pair(S=1.0, **tables):
    return hetsync.Scenario([[0, 1], [1, 0]], S, B=1, xi=[1, 2], **{"run": {"ticks": 60}} | tables)


def points_of(successes, runs=20):
    return [Point(float(k), runs, count, False) for k, count in enumerate(successes)]


def test_the_interval_covers_the_median_although_values_share_their_seeds():
    """Each seed fails above a threshold of its own, and the thresholds' median is 0.4."""
    random, covered, widths = np.random.default_rng(0), 0, []
    for _ in range(200):
        thresholds, points, values = random.normal(0.4, 0.1, 40), [], np.linspace(0, 1, 11)
        while len(values):
            points = sorted(points + [Point(v, 40, (thresholds > v).sum(), False) for v in values])
            gaps = worth_dividing(points, crossings(points, False), 0.002)
            values = [value for gap in gaps for value in np.linspace(*gap, 5)[1:-1]]
        [(value, (low, high), succeeds_below)] = crossings(points, False)
        assert succeeds_below and low < value < high
        assert value == pytest.approx(np.median(thresholds), abs=0.03)
        assert 0 <= thresholds.min() - last_safe(points, crossings(points, False)) < 0.04
        covered += low <= 0.4 <= high
        widths.append(high - low)
    assert covered >= 188 and np.mean(widths) < 0.11


def test_chance_makes_no_second_crossing_and_few_seeds_no_interval():
    [found] = crossings(points_of([20, 20, 12, 8, 12, 8, 0]), False)
    assert found == (pytest.approx(4), (1, 6), True)
    assert len(crossings(points_of([20, 2, 19]), False)) == 2
    assert crossings(points_of([20, 9, 19]), False) == []
    [found] = crossings(points_of([5, 5, 0, 0], runs=5), False)
    assert found == (1.5, (-math.inf, math.inf), True)
    rising = points_of([0, 15, 20, 20])
    assert last_safe(rising, crossings(rising, False)) == 2


def test_a_margin_far_below_the_range_is_resolved():
    points, values = [], np.linspace(0, 1, 11)
    while len(values):
        points = sorted(points + [Point(v, 1, int(v < 3e-7), True) for v in values])
        gaps = worth_dividing(points, crossings(points, False), 0.002)
        values = [value for gap in gaps for value in np.linspace(*gap, 5)[1:-1]]
    found = hetsync.FoundMargin("made up", "sigma", "σ", points, [], None)
    assert found.value == pytest.approx(3e-7, rel=0.05)
    assert found.plot().axes[0].get_xscale() == "symlog"


def test_an_option_that_takes_whole_numbers_gets_no_others():
    scenario, key = pair(run={"ticks": 10}), "protocol.options.root_timeout"
    found = hetsync.find_margin(scenario, key, 0, 3, 1, protocol="elected", **HERE)
    assert [(p.value, p.successes) for p in found.points] == [(0, 0), (1, 1), (2, 1), (3, 1)]
    assert "0 is the last value at which" in str(found)


def test_a_delay_margin_is_found_to_the_tick():
    scenario = pair(
        1.2, faults=[{"kind": "delay", "ticks": 0}], run={"ticks": 80, "precision": "float64"}
    )
    exact = hetsync.margins(scenario).delay
    found = hetsync.find_margin(scenario, "faults.0.ticks", 0, 40, **HERE)
    assert (found.last_safe, found.value, found.interval) == (exact, exact + 1, (exact, exact + 1))


def test_random_runs_cross_where_their_growth_does():
    """Under symmetric loss q, ξ_1 − ξ_0 is multiplied by 1.25 with probability q, else by 0.8."""
    faults = [{"kind": "drop", "probability": 0, "symmetric": True}]
    tables = {"design": {"G": 0.36}, "protocol": {"on_missing": "skip"}}
    scenario = pair(1.25, faults=faults, run={"ticks": 40, "precision": "float64"}, **tables)
    found = hetsync.find_margin(scenario, "faults.0.probability", 0, 1, seeds=6, **HERE)
    assert found.interval[0] < 0.5 < found.interval[1]
    assert found.last_safe <= found.interval[0] < found.value < found.interval[1]
    assert hetsync.margins(scenario).loss_margin(symmetric=True) == pytest.approx(0.36 / 0.9225)
    assert "The 95% interval is" in " ".join(str(found).split())
    shares = next(line for line in found.plot().axes[0].lines if "share" in line.get_label())
    assert list(shares.get_ydata()) == [point.successes / point.runs for point in found.points]


def test_runs_that_collapse_or_run_away_are_no_successes():
    collapsed = hetsync.find_margin(pair(), "agents.S", 0.1, 0.5, **HERE)
    assert {row["verdict"] for row in collapsed.rows} == {"synchronized"}
    assert collapsed.value is None and "No run succeeded" in str(collapsed)
    faults = [{"kind": "delay", "ticks": 1}]
    S = {"mean": ROTATION, "spread": 0.01}
    all_linked = hetsync.Scenario({"kind": "complete", "n": 8}, S, [0, 1], faults=faults)
    ran_away = hetsync.find_margin(all_linked, "faults.0.ticks", 0, 1, seeds=1, **HERE)
    assert [row["verdict"] for row in ran_away.rows] == ["synchronized"] * 2
    assert (ran_away.last_safe, ran_away.value) == (0, 1)


def test_no_crossing_and_no_design_are_said():
    ring = hetsync.Scenario({"kind": "ring", "n": 6}, S=1, B=1, xi=range(6), run={"ticks": 20})
    safe = hetsync.find_margin(ring, "agents.S", 1, 1.5, **HERE)
    assert "converging" in {row["verdict"] for row in safe.rows}
    assert (safe.value, safe.last_safe) == (None, 1.5) and "Every run succeeded" in str(safe)
    assert "Assumption 3" in str(hetsync.find_margin(ring, "agents.S", 2, 3, **HERE))


def test_the_command_finds_several_crossings_and_resumes(tmp_path, monkeypatch, capsys):
    """The difference between the two agents is multiplied by 1.5 − 2·gain."""
    monkeypatch.chdir(tmp_path)
    Path("law.py").write_text(LAW)
    pair(1.5, run={"ticks": 20, "precision": "float64"}).save(".")
    own, flags = ["--protocol", "law.py:Pull"], ["--json", "--no-report"]
    find = ["--find", "protocol.options.gain=0:2", "--seeds", "1", "--backend", "local"]
    assert main(["margins", "scenario.toml", *find, *own, *flags, "--out", "m"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["value"] is None
    assert [c["value"] for c in found["crossings"]] == pytest.approx([0.25, 1.25], abs=0.02)
    assert [c["succeeds_below"] for c in found["crossings"]] == [False, True]

    journal = Path("m/sweep_2/journal.jsonl")
    journal.write_text("\n".join(journal.read_text().splitlines()[:3]))
    assert main(["resume", "m"]) == 2 and "--protocol" in capsys.readouterr().err
    assert main(["resume", "m", *own, *flags]) == 0
    out, error = capsys.readouterr()
    assert json.loads(out) == found and "sweep_2 already has 2 of the" in error
    other = [word.replace("0:2", "0:3") for word in find]
    assert main(["margins", "scenario.toml", *other, *own, "--out", "m"]) == 2
    assert main(["margins", "scenario.toml", *find, *own, "--out", "."]) == 2
    assert main(["margins", "scenario.toml", "--out", "m"]) == 2
    assert json.loads(Path("m/margins.json").read_text()) == found


def test_a_plant_class_is_passed_on():
    class Unsteerable(hetsync.Plant):
        def step(self, agent, x, v):
            return 1.1 * x

    scenario = pair(plants={"A": 1, "B": 1, "C": 1, "x": [[0], [1]]}, run={"ticks": 20})
    for plant, successes in ((None, 1), (Unsteerable, 0)):
        found = hetsync.find_margin(scenario, "run.ticks", 20, 21, 1, plant=plant, **HERE)
        assert [point.successes for point in found.points] == [successes] * 2


@pytest.mark.parametrize(
    ("key", "low", "high", "words"),
    [
        ("run.ticks", 9, 5, "to a greater one"),
        ("run.ticks", 1, math.inf, "to a greater one"),
        ("run.tics", 1, 5, "Did you mean"),
        ("protocol.on_missing", 0, 1, "on_missing"),
    ],
)
def test_a_bad_search_is_refused(key, low, high, words):
    with pytest.raises(hetsync.BadInput, match=words):
        hetsync.find_margin(pair(), key, low, high, **HERE)
