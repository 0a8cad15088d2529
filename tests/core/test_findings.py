"""Verdicts that rounding or a short window once got wrong, and the findings that explain a run."""

from pathlib import Path

import numpy as np
import pytest
from support import EXAMPLES, killed, kinds, local, paper, ring

import hetsync

CASES = Path(__file__).parent / "verdicts"


def text(run, kind):
    return next(finding["text"] for finding in run.findings if finding["kind"] == kind)


def test_agents_that_float64_made_equal_do_not_ride_out_a_late_cut():
    run = local(killed(hetsync.load(CASES / "false_sync.toml")))
    assert (run.verdict, run.recoveries) == ("diverged", 1)
    assert run.final_error == pytest.approx(9.987e6, rel=1e-4)
    assert run.measured_rate == pytest.approx(1.0755, abs=1e-4)
    fixed = local(run.scenario.replace({"run.precision": "float64"}))
    assert (fixed.verdict, "a fault began after" in fixed.message) == ("precision_limited", True)


def test_an_error_that_grows_under_the_tolerance_has_diverged():
    run = local(CASES / "late_delay.json")
    assert (run.verdict, run.final_error < 1e-6, run.settled_at) == ("diverged", True, None)
    assert "elected" in text(run, "delayed")


def test_the_frame_gives_way_where_the_slowest_mode_is_empty():
    run = local(CASES / "frame_fastmode.json")
    assert run.final_error == pytest.approx(8.13e-81, rel=1e-3, abs=0)
    assert run.measured_rate == pytest.approx(0.3977, abs=1e-4)
    assert run.findings == []
    fixed = local(run.scenario.replace({"run.precision": "frame"}))
    assert 30 < fixed.summary["hidden_from"] < 60
    assert fixed.measured_rate == pytest.approx(0.3977, abs=1e-3)


def test_noise_stays_out_of_the_rate_of_a_long_run():
    run = local(EXAMPLES / "paper.toml", ticks=10_000)
    assert run.measured_rate == pytest.approx(0.782, abs=5e-4)
    assert "rounding noise" in repr(run)


def test_noise_is_called_noise_after_the_states_underflow():
    run = local(CASES / "stable_10000.json")
    assert "From tick 34 it is rounding noise" in run.message
    assert "(rounding noise) at tick 10,000" in str(run)
    assert "error under 4e-14, drift under 4e-14" in str(run)
    assert run.findings == []


def test_a_transient_is_not_divergence():
    run = local(CASES / "transient_trip.json")
    assert (run.verdict, kinds(run)) == ("converging", ["transient"])
    longer = local(run.scenario, ticks=600)
    assert (longer.settled_at, longer.findings) == (499, [])


def test_slow_steady_growth_is_divergence():
    run = local(CASES / "slow_div.json")
    assert (run.verdict, run.measured_rate) == ("diverged", pytest.approx(1.0001))


def test_stable_agents_that_hear_nothing_have_only_collapsed():
    assert kinds(local(CASES / "stable_nolinks.json")) == ["collapsed", "unconnected"]


def test_one_measured_agent_is_no_agreement():
    run = local(CASES / "crash_all_but_one.json")
    assert kinds(run) == ["unconnected"]
    assert "one agent" in text(run, "unconnected")
    assert "noise" not in str(run)


@pytest.mark.parametrize("cure", [{"protocol.max_age": 5}, {"protocol.on_missing": "skip"}])
def test_a_stale_neighbour_is_named_with_cures_that_work(cure):
    run = local(CASES / "cut.toml")
    assert (run.verdict, kinds(run)) == ("diverged", ["stale_neighbour"])
    assert all(word in str(run) for word in ("max_age", "skip", "595 ticks"))
    assert local(run.scenario.replace(cure)).verdict == "synchronized"


def test_an_agent_that_leaves_for_good_is_forgotten_after_max_age():
    gone = paper({"faults": [{"kind": "crash", "agents": [1], "start": 20}]})
    assert "stale_neighbour" in kinds(local(gone))
    run = local(gone.replace({"protocol.max_age": 3}))
    assert run.verdict == "synchronized"
    used = [tick["received"][0]["used"] for tick in run.trace(0, range(19, 25)).ticks]
    assert used == ["fresh", *["predicted"] * 3, *["skipped"] * 2]


@pytest.mark.parametrize(("seed", "collapses"), [(9, True), (12, True), (16, False), (17, False)])
def test_heavy_loss_can_leave_dynamics_that_only_decay(seed, collapses):
    loss = {"faults": [{"kind": "drop", "probability": 0.7}]}
    run = local(hetsync.load(EXAMPLES / "paper.toml", loss), seed=seed)
    radius = abs(np.linalg.eigvals(run.means[-1, 3:].reshape(3, 3))).max()
    assert (run.verdict, radius < 1, "collapsed" in kinds(run)) == (
        "synchronized",
        *[collapses] * 2,
    )
    assert f"from 1.5 to {radius:.4g}, and Assumption 3 still holds" in text(run, "drifted")


def test_drift_past_assumption_3_is_named():
    jolt = {"kind": "disturb", "start": 3, "S": [[0, 0, 0], [0, 0, 0], [0, 0, 1]]}
    run = local(paper({"faults": [jolt], "run.ticks": 60}))
    assert run.verdict == "diverged"
    assert "from 1.5 to 2.5, and Assumption 3 no longer holds" in text(run, "drifted")


@pytest.mark.parametrize(
    ("fault", "apart"),
    [
        ({"kind": "partition", "groups": [[0, 1]]}, True),
        ({"kind": "partition", "groups": [[0, 1]], "stop": 30}, False),
        ({"kind": "crash", "agents": [0, 3]}, True),
        ({"kind": "crash", "agents": [0]}, False),
        ({"kind": "cut", "links": [[0, 1], [2, 1]], "one_way": True}, False),
        ({"kind": "cut", "links": [[0, 1], [2, 1], [3, 4], [5, 4]], "one_way": True}, True),
        ({"kind": "switch", "graphs": [[[0, 1], [2, 3]], [[1, 2], [4, 5]]]}, True),
        ({"kind": "drop", "probability": 1}, True),
        ({"kind": "drop", "probability": 0.9}, False),
    ],
)
def test_unconnected_means_that_no_agent_reaches_all(fault, apart):
    assert ("unconnected" in kinds(local(ring(faults=[fault], ticks=40)))) == apart


@pytest.mark.parametrize("protocol", ["hu_liang", "elected"])
def test_a_healthy_run_has_no_finding(protocol):
    run = local(ring(faults=[{"kind": "cut", "links": [[0, 1]], "stop": 4}]), protocol=protocol)
    assert (run.verdict, run.findings) == ("synchronized", [])


def test_following_a_root_whose_state_was_erased_is_a_collapse():
    assert kinds(local(paper({"run.ticks": 30}), protocol="elected")) == ["collapsed"]
