import numpy as np
import pytest
from support import CURVES, PAPER_MEAN, ROTATION, errors_csv, local, paper, ring

import hetsync


def expander(n, **run):
    graph = {"kind": "random_regular", "n": n, "degree": 8}
    S = {"mean": PAPER_MEAN, "spread": 0.5}
    return hetsync.Scenario(graph, S, [0, 0, 1], design={"rounds": "auto"}, run=run)


def test_float64_is_precision_limited_and_right_until_it_says():
    run, truth = local(paper({"run.precision": "float64"})), local(paper())
    first = run.summary["hidden_from"]
    assert run.verdict == "precision_limited"
    assert run.final_error > 1e10
    assert 45 < first <= 60
    assert f"tick {first}" in run.message
    assert 'run.precision = "auto"' in run.message
    np.testing.assert_allclose(run.error[:first], truth.error[:first], rtol=0.01)


def test_too_few_bits_are_precision_limited():
    assert local(paper({"run.precision": 100})).verdict == "precision_limited"


def test_auto_stays_in_float64_when_nothing_grows():
    run = local(ring(ticks=300))
    assert (run.precision, run.verdict) == ("float64", "synchronized")


def test_auto_starts_again_when_a_fault_makes_the_states_grow():
    growth = [{"kind": "disturb", "start": 0, "S": (0.8 * np.array(ROTATION)).tolist()}]
    run = local(ring(faults=growth, rounds=4, ticks=300))
    assert any("Starting again" in notice for notice in run.summary["notices"])
    truth = local(run.scenario.replace({"run.precision": 2000}))
    np.testing.assert_allclose(run.error, truth.error, rtol=1e-6, atol=1e-106)
    assert run.verdict == "synchronized"


def test_the_frame_matches_many_bits_at_120_agents():
    run = local(expander(120, ticks=60))
    truth = local(expander(120, ticks=60, precision=192))
    assert run.precision == "frame"
    np.testing.assert_allclose(run.error, truth.error, rtol=1e-6)
    np.testing.assert_allclose(run.dynamics_error, truth.dynamics_error, rtol=1e-6)
    np.testing.assert_allclose(run.means, truth.means, rtol=1e-9, atol=1e-12)
    assert any("expect about" in notice for notice in truth.summary["notices"])


@pytest.mark.parametrize(("rounds", "curve"), [(1, "error"), (3, "error_with_3_rounds")])
def test_the_frame_keeps_up_with_a_fast_fall(rounds, curve):
    run = local(paper({"run.precision": "frame", "design.rounds": rounds, "run.ticks": 400}))
    for tick, error in CURVES[curve].items():
        assert run.error[int(tick)] == pytest.approx(error, rel=1e-6, abs=0)


def test_the_frame_outlasts_the_range_of_float64():
    run = local(paper({"run.precision": "frame", "run.ticks": 2000}))
    truth = local(paper({"run.precision": 2200, "run.ticks": 2000}))
    assert np.isinf(run.means[-1, 2])
    np.testing.assert_allclose(run.error, truth.error, rtol=1e-6)


def test_the_frame_does_not_depend_on_the_blocks():
    scenario = expander(300, ticks=40)
    runs = [local(scenario, actors=actors) for actors in (1, 3)]
    assert errors_csv(runs[0]) == errors_csv(runs[1])


def test_the_frame_is_refused_where_it_does_not_hold():
    with pytest.raises(hetsync.BadInput, match="frame"):
        local(ring(faults=[{"kind": "quantize", "step": 0.1}], precision="frame"))
    with pytest.raises(hetsync.BadInput, match="frame"):
        local(ring(precision="frame"), protocol="elected")


def test_more_bits_than_the_limit_are_refused():
    with pytest.raises(hetsync.BadInput, match=r"paper\.toml.*limit"):
        local(paper({"run.ticks": 10**7}))


def test_agents_that_start_equal_still_get_the_frame():
    run = local(expander(200, ticks=100).replace({"agents.xi": [[0.1, 0.2, 0.7]] * 200}))
    assert (run.precision, run.verdict) == ("frame", "synchronized")


def delayed_from(start, precision):
    fault = {"kind": "delay", "ticks": 2, "start": start}
    return local(ring(faults=[fault], ticks=300, precision=precision))


@pytest.mark.parametrize("start", [20, 120])
def test_a_late_delay_raises_the_true_disagreement_and_not_the_rounding(start):
    run, truth = delayed_from(start, "auto"), delayed_from(start, 1500)
    assert run.verdict == truth.verdict == "diverged"
    np.testing.assert_allclose(run.error, truth.error, rtol=1e-6, atol=1e-106)


def test_float64_owns_up_when_a_delay_has_raised_its_rounding():
    assert delayed_from(120, "float64").verdict == "precision_limited"


def test_rounding_does_not_decide_a_quantizers_tie():
    faults = [{"kind": "quantize", "step": 1e-5}, {"kind": "delay", "ticks": 3, "start": 50}]
    scenario = ring(faults=faults, ticks=150, seed=10029).replace(
        {"agents.S.mean": [[0, 1], [-1, 0]]}
    )
    run, plain, truth = (
        local(scenario.replace({"run.precision": precision}))
        for precision in ("auto", "float64", 2000)
    )
    np.testing.assert_allclose(run.error, truth.error, rtol=1e-6)
    assert ("tie" in plain.message, "tie" in run.message) == (True, False)


def test_a_transient_is_called_one():
    run = local(paper({"run.ticks": 3}))
    assert (run.verdict, [finding["kind"] for finding in run.findings]) == (
        "converging",
        ["transient"],
    )
