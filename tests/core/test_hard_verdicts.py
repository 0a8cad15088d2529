"""Verdicts of whole runs that rounding, a short window or a harmless fault could get wrong."""

import numpy as np
import pytest
from endings import CASES, driven, result, text, tracking
from fault_cases import Follower
from support import EXAMPLES, killed, kinds, local, paper, ring

import hetsync
from hetsync.planning.setup import prepare
from hetsync.runs.in_memory import simulate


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
    assert "elected" not in text(run, "delayed")  # Its root's S is 0, so it would collapse.


def test_the_frame_gives_way_where_the_slowest_mode_is_empty():
    run = local(CASES / "frame_fastmode.json")
    assert run.final_error == pytest.approx(8.13e-81, rel=1e-3, abs=0)
    assert run.measured_rate == pytest.approx(0.3977, abs=1e-4)
    assert run.findings == []
    fixed = local(run.scenario.replace({"run.precision": "frame"}))
    assert 30 < fixed.summary["hidden_from"] < 60
    assert fixed.measured_rate == pytest.approx(0.3977, abs=1e-3)


def test_noise_stays_out_of_the_rate_of_a_long_run():
    run = local(EXAMPLES / "paper.toml", ticks=4_200)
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


def test_a_harmless_fault_changes_neither_verdict_nor_rate():
    scenario = hetsync.load(CASES / "harmless_fault.toml")
    acting = [fault.to_table() for fault in scenario.faults[:2]]
    never_strikes = {"kind": "drop", "probability": 1e-12, "start": 185}
    without = result(scenario, {"faults": acting})
    for summary in (result(scenario), result(scenario, {"faults": [*acting, never_strikes]})):
        assert summary["verdict"] == without["verdict"] == "diverged"
        assert summary["measured_rate"] == without["measured_rate"]


def test_a_harmless_fault_does_not_void_the_proof():
    summary = result(paper({"run.ticks": 3, "faults": [{"kind": "duplicate"}]}))
    assert (summary["verdict"], list(summary["findings"])) == ("converging", ["transient"])


def test_a_schedule_of_cuts_is_judged_like_the_same_switch():
    halves = [[[0, 1], [2, 3], [4, 5]], [[1, 2], [3, 4], [5, 0]]]
    cuts = [{"kind": "cut", "links": halves[t % 2], "start": t, "stop": t + 1} for t in range(90)]
    scenario = ring(rounds=1, ticks=90).replace({"protocol.on_missing": "skip"})
    by_cuts = result(scenario, {"faults": cuts})
    by_switch = result(scenario, {"faults": [{"kind": "switch", "graphs": halves[::-1]}]})
    for key in ("final_error", "verdict", "measured_rate", "findings"):
        assert by_cuts[key] == by_switch[key]


def test_a_fault_that_cannot_act_changes_neither_the_numbers_nor_the_rate():
    alone = result(ring(ticks=150))
    idle = result(ring(ticks=150, faults=[{"kind": "drop", "probability": 0, "start": 140}]))
    for key in ("checked", "precision", "floor", "hidden_from", "measured_rate"):
        assert idle[key] == alone[key]


class NeedsFloats(hetsync.Plant):
    def output(self, agent, x):
        return x + 0 * np.sin(x)


def test_code_that_needs_floats_gets_them_unless_the_format_is_fixed():
    scenario = tracking(3.0, C=1).replace({"design.rounds": "auto"})
    run = simulate(prepare(scenario, hetsync.HuLiang, plant=NeedsFloats)).summary
    assert (run["precision"], run["verdict"]) == ("float64", "precision_limited")
    assert not any("Starting again" in notice for notice in run["notices"])
    fixed = prepare(scenario.replace({"run.precision": 128}), hetsync.HuLiang, plant=NeedsFloats)
    with pytest.raises(hetsync.RunFailed, match=r"test_hard_verdicts\.py.*128-bit"):
        simulate(fixed)


class ErrorInFloats(hetsync.Plant):
    def error(self, y):
        return np.ptp(y.astype(float))


def test_outputs_that_only_float64_makes_equal_have_not_synchronized():
    """The outputs grow faster than their differences, which grow too."""
    scenario = driven(A=1.7, x=[1, 2, 3, 5]).replace({"run.ticks": 100})
    run = simulate(prepare(scenario, Follower, plant=ErrorInFloats)).summary
    assert (run["precision"], run["verdict"]) == ("float64", "precision_limited")


def test_no_placeholder_reaches_a_summary_or_a_study():
    run = result(driven(A=1), protocol=Follower)
    names = "dynamics_error", "drift", "state_error", "dynamics_size"
    assert [run[name] for name in names] == [None] * 4
    [row] = hetsync.compare(driven(A=1), [Follower], seeds=1, backend="local", quiet=True).rows
    assert (row["dynamics_error"], row["drift"]) == (None, None)
