import csv
import json

import numpy as np
import pytest
from scipy import stats
from support import EVERY_FAULT, ROTATION, errors_csv, local, paper, ring

import hetsync
from protocols.draws import Draws, splitmix, subject
from protocols.faults import Delay, Drop

SENDER = np.arange(400)
RECEIVER = SENDER ^ 1


def drawn(fault, ticks=500):
    """What a fault does at each tick, on 200 two-way links."""
    tick = np.arange(ticks, dtype=np.uint64)[:, None]
    return fault.draw(fault.scope(SENDER, RECEIVER), Draws(7, 0, tick, 0 * tick))


def losses(**settings):
    return drawn(Drop(**settings))


def test_the_generator_is_splitmix64():
    published = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    draws = splitmix(np.uint64(1234567), np.arange(1, 4, dtype=np.uint64))
    np.testing.assert_allclose(draws, np.array(published, float) / 2**64, rtol=1e-14)


def test_normal_draws_are_normal_and_independent():
    draws = Draws(0, 0, 0, 0).normal(subject(np.arange(50_000), np.arange(50_000) % 7), 2)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(draws.T)[0, 1]) < 0.015


def test_independent_loss():
    lost = losses(probability=0.2)
    assert lost.mean() == pytest.approx(0.2, abs=0.004)
    assert (lost[1:] & lost[:-1]).mean() == pytest.approx(0.04, abs=0.002)
    assert (lost & lost[:, RECEIVER]).mean() == pytest.approx(0.04, abs=0.003)


@pytest.mark.parametrize("burst", [None, 3.0])
def test_symmetric_loss_takes_both_directions(burst):
    lost = losses(probability=0.2, symmetric=True, burst=burst)
    assert (lost == lost[:, RECEIVER]).all()
    assert lost.mean() == pytest.approx(0.2, abs=0.01)


def test_bursts_have_their_share_and_length():
    lost = losses(probability=0.2, burst=5.0)
    assert lost.mean() == pytest.approx(0.2, abs=0.01)
    assert lost[:-1].sum() / (lost[:-1] & ~lost[1:]).sum() == pytest.approx(5, rel=0.04)
    partial = losses(probability=0.2, burst=5.0, good_loss=0.05, bad_loss=0.8)
    assert partial.mean() == pytest.approx(0.2, abs=0.01)


def test_random_delay_is_uniform():
    delays = drawn(Delay(ticks=1, max_ticks=4), 100).ravel()
    np.testing.assert_allclose(np.bincount(delays) / len(delays), [0, *[0.25] * 4], atol=0.01)


def test_another_seed_gives_another_curve_from_the_same_states():
    lossy = paper({"faults": [{"kind": "drop", "probability": 0.2}], "run.ticks": 30})
    first, again, other = (errors_csv(local(lossy, seed=seed)) for seed in (1, 1, 2))
    assert first == again != other


def test_messages_are_counted():
    cut = {"kind": "cut", "links": [[0, 1]], "start": 5, "stop": 15}
    delay = {"kind": "delay", "links": [[2, 3]], "one_way": True, "ticks": 2, "stop": 7}
    run = local(ring(faults=[cut, delay], rounds=2, ticks=50))
    counts = {"sent": 12 * 2 * 50, "lost": 2 * 2 * 10, "late": 2 * 7, "repeated": 0, "silent": 0}
    assert run.messages == counts


def test_one_way_loss_moves_the_mean_and_symmetric_loss_does_not():
    def drift(symmetric):
        fault = {"kind": "drop", "probability": 0.3, "symmetric": symmetric}
        return local(ring(faults=[fault]).replace({"protocol.on_missing": "skip"})).drift[-1]

    assert drift(True) < 1e-14 < 1e-4 < drift(False)


def test_duplicates_change_nothing():
    delay = {"kind": "delay", "max_ticks": 3}
    plain, doubled = local(ring(faults=[delay])), local(ring(faults=[delay, {"kind": "duplicate"}]))
    assert errors_csv(plain) == errors_csv(doubled)
    assert doubled.messages["repeated"] == doubled.messages["sent"]


def states(run):
    return (run.means[:, None] + run.deviations)[..., :2]


def test_an_agent_that_hears_nothing_still_steps():
    run = local(ring(faults=[{"kind": "cut"}], ticks=5))
    for S, xi, last in zip(run.scenario.S, run.scenario.xi, states(run)[-1], strict=True):
        np.testing.assert_allclose(last, np.linalg.matrix_power(S, 5) @ xi, atol=1e-13)


@pytest.mark.parametrize(("restart", "resumes_from"), [("state", 5), ("initial", 0)])
def test_a_crashed_agent_is_frozen_and_left_out(restart, resumes_from):
    crash = {"kind": "crash", "agents": [2], "start": 5, "stop": 9, "restart": restart}
    run = local(ring(faults=[crash], ticks=12))
    xi = states(run)
    np.testing.assert_allclose(xi[5:9, 2], [xi[5, 2]] * 4, atol=1e-14)
    np.testing.assert_allclose(xi[9, 2], xi[resumes_from, 2], atol=1e-14)
    others = np.delete(xi[7], 2, axis=0)
    assert run.error[7] == pytest.approx(np.linalg.norm(others - others.mean(0), axis=1).max())


def test_a_sleeper_coasts():
    run = local(ring(faults=[{"kind": "sleep", "agents": [1], "probability": 1}], ticks=4))
    coasted = np.linalg.matrix_power(run.scenario.S[1], 4) @ run.scenario.xi[1]
    np.testing.assert_allclose(states(run)[4, 1], coasted, atol=1e-13)


def test_a_disturbance_shows_at_its_tick():
    jolt = {"kind": "disturb", "agents": [3], "start": 10, "xi": [5, -2], "S": 0.25}
    calm, jolted = local(ring(ticks=10)), local(ring(faults=[jolt], ticks=10))
    np.testing.assert_allclose(states(jolted)[10, 3] - states(calm)[10, 3], [5, -2])
    assert jolted.drift[10] == pytest.approx(2 * 0.25 / 6)


def received(fault, agent, sender=0):
    run = local(ring(faults=[fault], rounds=1, ticks=3))
    messages = [tick["received"] for tick in run.trace(agent).ticks]
    values = [next(m["xi"] for m in tick if m["from"] == sender) for tick in messages]
    return np.array(values), states(run)[:3, sender]


def test_what_liars_and_bad_links_deliver():
    liar = {"kind": "byzantine", "agents": [0]}
    assert (received(liar | {"value": [3, 4]}, 1)[0] == [3, 4]).all()
    heard, truth = received(liar | {"mode": "flip"}, 1)
    np.testing.assert_allclose(heard, -truth, atol=1e-14)
    for mode, alike in (("random", True), ("equivocate", False)):
        left, right = (received(liar | {"mode": mode}, agent)[0] for agent in (1, 5))
        assert (left == right).all() == alike
    heard, truth = received({"kind": "quantize", "step": 0.25}, 1)
    assert (heard == np.round(truth * 4) / 4).all()
    heard, truth = received({"kind": "noise", "sigma": 1e-3}, 1)
    assert 1e-4 < np.std(heard - truth) < 3e-3


def test_a_link_that_is_switched_off_is_absent_under_any_policy():
    off = {"kind": "switch", "graphs": [[[0, 1], [1, 2], [2, 3], [3, 4], [4, 5]]], "start": 4}
    cut = ring(faults=[{"kind": "cut", "links": [[5, 0]], "start": 4}])
    skipped = local(cut.replace({"protocol.on_missing": "skip"}))
    assert errors_csv(local(ring(faults=[off]))) == errors_csv(skipped) != errors_csv(local(cut))


@pytest.mark.parametrize("precision", ["float64", "auto"])
def test_overflow_is_divergence_and_leaves_valid_files(precision):
    blow_up = {
        "kind": "disturb",
        "agents": [0],
        "start": 2,
        "S": (1e9 * np.array(ROTATION)).tolist(),
    }
    run = local(ring(faults=[blow_up], precision=precision, ticks=100))
    assert (run.verdict, run.summary["overflowed"]) == ("diverged", True)
    json.loads((run.path / "summary.json").read_text(), parse_constant=pytest.fail)
    rows = list(csv.reader(errors_csv(run).decode().splitlines()))[1:]
    assert len(rows) == run.ticks + 1 < 100
    assert np.isfinite(np.array(rows, float)).all()
    assert run.final_error > 1e270
    assert run.report().exists()


@pytest.mark.parametrize("policy", ["skip", "hold", "predict"])
def test_one_tick_of_delay_everywhere_diverges(policy):
    changes = {"faults": [{"kind": "delay", "ticks": 1}], "protocol.on_missing": policy}
    assert local(paper(changes)).verdict == "diverged"


@pytest.mark.parametrize("precision", ["float64", 200])
def test_checkpoints_hold_all_of_every_fault(precision):
    kills = [{"kind": "kill", "agents": [tick % 6], "start": tick} for tick in (0, 11, 23, 31, 47)]
    options = {"precision": precision, "checkpoint_every": 5}
    killed = local(ring(faults=EVERY_FAULT + kills, **options), actors=3)
    calm = local(ring(faults=EVERY_FAULT, **options))
    assert errors_csv(killed) == errors_csv(calm)
    assert (killed.deviations == calm.deviations).all()
    assert (killed.recoveries, killed.messages) == (5, calm.messages)
    assert max(entry["back_to"] for entry in killed.summary["recovery_log"]) >= 40


def test_a_kill_does_not_change_the_draws_of_the_faults_after_it():
    drop, kill = {"kind": "drop", "probability": 0.2}, {"kind": "kill", "agents": [0], "start": 9}
    assert errors_csv(local(ring(faults=[kill, drop]))) == errors_csv(local(ring(faults=[drop])))


def test_a_link_that_does_not_exist_is_bad_input():
    with pytest.raises(hetsync.BadInput, match=r"faults.*links"):
        paper({"faults": [{"kind": "cut", "links": [[1, 3]]}]})
