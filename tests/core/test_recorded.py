"""The replay of a log, against the plain reference and against faults that say the same."""

import numpy as np
import pytest
from fault_cases import compare
from matplotlib.figure import Figure
from reference import reference_errors
from support import errors_csv, job_for, killed, local, paper, ring

import hetsync
from coordinator.runtime.job import Start
from hetsync.figures.data import LinkState
from hetsync.figures.fault_marks import mark_faults
from hetsync.results.network_history import link_states
from hetsync.store.files import write_csv
from hetsync.studies.identity import fingerprint
from protocols import wire
from protocols.messages import MONITOR
from protocols.plan import Plan

RING = [(a, (a + step) % 6) for a in range(6) for step in (1, 5)]


def recorded(tmp_path, rows, **keys):
    write_csv(tmp_path / "log.csv", rows)
    return {"kind": "recorded", "file": tmp_path / "log.csv"} | keys


def random_log(tmp_path, ticks, **keys):
    """A fault, and the delay of each message that arrives. Half of the others are not listed."""
    rng, delays, rows = np.random.default_rng(1), {}, []
    for tick, round, link in np.ndindex(ticks, 2, len(RING)):
        delay = rng.choice([0, 0, 0, 0, 1, 3, None])
        if delay is not None:
            delays[tick, round, *RING[link]] = delay
        if delay is not None or rng.random() < 0.5:
            rows.append((tick, round, *RING[link], "" if delay is None else tick + delay))
    rows = [rows[k] for k in rng.permutation(len(rows))]
    return recorded(tmp_path, [("tick", "round", "from", "to", "arrives"), *rows], **keys), delays


@pytest.mark.parametrize("on_missing", ["predict", "hold", "skip"])
def test_a_log_is_replayed_as_the_reference_replays_it(tmp_path, on_missing):
    fault, delays = random_log(tmp_path, 9, start=2, stop=12)
    slow = {"kind": "delay", "ticks": 1, "links": [[0, 1]]}
    scenario = ring(faults=[slow, fault], ticks=15).replace({"protocol.on_missing": on_missing})

    def delay_of(tick, round, sender, receiver):
        delay = delays.get((tick, round, sender, receiver)) if 2 <= tick < 12 else 0
        return None if delay is None else delay + ({sender, receiver} == {0, 1})

    run = local(scenario)
    expected = reference_errors(scenario, hetsync.design(scenario), 15, delay_of)
    np.testing.assert_allclose(np.c_[run.error, run.dynamics_error], expected, rtol=1e-9)
    arrive = [delay for (tick, *_), delay in delays.items() if tick >= 2]
    assert run.messages["lost"] == 10 * 2 * len(RING) - len(arrive)
    assert run.summary["faults"][1]["hits"] == run.messages["lost"] + np.count_nonzero(arrive)


def test_the_bits_are_the_same_for_any_actors_after_a_kill_and_from_the_folder(tmp_path):
    fault, _ = random_log(tmp_path, 25, repeat=True)
    scenario = ring(faults=[{"kind": "drop", "probability": 0.1}, fault])
    whole = local(scenario, tmp_path / "whole", actors=1)
    (tmp_path / "log.csv").unlink()
    others = [
        local(scenario, tmp_path / "six", actors=6),
        local(killed(scenario), tmp_path / "killed", actors=4),
        local(hetsync.load(whole.path / "scenario.toml"), tmp_path / "again"),
    ]
    assert {errors_csv(run) for run in others} == {errors_csv(whole)}
    assert others[1].summary["recoveries"] == 1
    alone = local(ring(faults=[{"kind": "drop", "probability": 0.1}]))
    assert alone.summary["faults"][0]["hits"] == whole.summary["faults"][0]["hits"]


def test_a_block_is_given_only_the_rows_of_its_own_links(tmp_path):
    job = job_for(ring(faults=[random_log(tmp_path, 5)[0]]), 6)

    def rows(address):
        return wire.decode(job.orders(address, Start(0, {}), 1).plan, Plan).faults[0].rows

    assert len(rows(MONITOR)) == 0
    assert [set(rows(block)["receiver"]) for block in job.owner.tolist()] == [{k} for k in range(6)]
    assert sum(len(rows(block)) for block in range(6)) == len(job.plan.faults[0].rows)


def test_contacts_are_the_schedule_that_switch_gives(tmp_path):
    graphs = [[[0, 1], [3, 2], [4, 5]], [[2, 1], [3, 4], [5, 0]], [[0, 1]]]
    rows = [(500 + 20 * k, *link) for k, graph in enumerate(graphs) for link in graph]
    fault = recorded(tmp_path, rows, tick_seconds=10, contact_seconds=20, repeat=True)
    replayed = local(ring(faults=[fault]), actors=3)
    switched = local(ring(faults=[{"kind": "switch", "graphs": graphs, "period": 2}]))
    assert replayed.error.tolist() == switched.error.tolist()
    assert replayed.messages == switched.messages


def test_a_constant_rate_loses_the_messages_that_a_drop_spares(tmp_path):
    rows = [("tick", "src", "dst", "pdr"), *((7, *link, 0.25) for link in RING)]
    scenario = ring(faults=[recorded(tmp_path, rows)])
    replayed = local(scenario, actors=2).messages
    dropped = local(ring(faults=[{"kind": "drop", "probability": 0.25}])).messages
    assert replayed["lost"] + dropped["lost"] == dropped["sent"]
    assert local(scenario.replace({"run.seed": 1})).messages["lost"] != replayed["lost"]


def test_rates_hold_until_the_next_row_on_their_channel(tmp_path):
    changes = [(3, 11, 1), (6, 11, 0), (10, 11, 1), (9, 12, 0), (13, 12, 1), (0, 13, 1)]
    rows = [("tick", "channel", "pdr", "src", "dst"), *((*row, 0, 1) for row in changes)]
    fault = recorded(tmp_path, rows, channels=[11, 12], unlisted="delivered")
    scenario = ring(faults=[fault], ticks=16)

    def delay_of(tick, round, sender, receiver):
        is_down = tick < 13 if (tick + round) % 2 else 6 <= tick < 10
        return None if is_down and (sender, receiver) == (0, 1) else 0

    expected = reference_errors(scenario, hetsync.design(scenario), 16, delay_of)
    np.testing.assert_allclose(local(scenario).error, np.array(expected)[:, 0], rtol=1e-9)


def every_message(tmp_path, links, ticks, arrival):
    rows = [(tick, *link, arrival(tick, *link)) for tick in range(ticks) for link in links]
    return recorded(tmp_path, [("tick", "from", "to", "arrives"), *rows])


def test_the_report_shows_each_link_as_the_log_has_it(tmp_path):
    rows = [("tick", "from", "to", "arrives"), (0, 0, 1, 0), (1, 0, 1, 2), (2, 0, 1, "")]
    scenario = ring(faults=[recorded(tmp_path, rows, unlisted="absent")], ticks=5)
    plan, link = job_for(scenario, 1).plan, (np.array([0]), np.array([1]))
    states = link_states(plan, *link, np.arange(4))[:, 0].tolist()
    assert states == [LinkState.WORKING, LinkState.LATE, LinkState.LOST, LinkState.ABSENT]
    axes = Figure().subplots()
    mark_faults([axes], [scenario.faults[0].to_table()], 0, 5)
    assert [(line.get_label(), line.get_xdata()[0]) for line in axes.lines] == [("log ends", 3)]


def test_rounds_that_the_log_lacks_are_lost(tmp_path):
    rows = [("tick", "round", "from", "to", "ok"), *((0, 0, *link, 1) for link in RING)]
    run = local(ring(faults=[recorded(tmp_path, rows, repeat=True)], ticks=5))
    assert 2 * run.messages["lost"] == run.messages["sent"]
    assert "It has 1 round a tick, and lists no later one" in run.summary["readings"][0]


def test_findings_blame_a_log_for_lasting_silence_and_for_delay_only(tmp_path):
    def findings(scenario, arrival, ticks=60, **keys):
        links = list(zip(*scenario.adjacency.nonzero(), strict=True))
        labels = scenario.labels
        fault = every_message(tmp_path, [(labels[a], labels[b]) for a, b in links], ticks, arrival)
        run = local(scenario.replace({"faults": [fault | keys], "run.ticks": 60}))
        return {finding["kind"]: finding["text"] for finding in run.findings}

    def silent_from(first):
        return lambda tick, *link: "" if "0" in link and tick >= first else tick

    assert "2 groups" in findings(ring(), silent_from(20))["unconnected"]
    assert "6 groups" in findings(ring(), silent_from(60), 30)["unconnected"]
    assert "unconnected" not in findings(ring(), silent_from(55))
    assert "unconnected" not in findings(ring(), silent_from(15), 21, repeat=True)
    late = findings(paper(), lambda tick, *_: tick + (1 if tick < 60 else 9), 70)
    assert "up to 1 tick," in late["delayed"] and "Without faults.0" in late["delayed"]


@pytest.mark.parametrize("repeat", [False, True])
def test_a_link_is_blocked_from_the_tick_after_its_last_delivery(tmp_path, repeat):
    rows = [("tick", "from", "to", "ok"), (3, 0, 1, 1), (5, 0, 1, 0), (48, 1, 2, 1), (49, 2, 1, 0)]
    (fault,) = ring(faults=[recorded(tmp_path, rows, repeat=repeat, start=1)]).faults
    sender, receiver = np.array(RING).T
    for tick in range(2, 130):
        for link, since in zip(RING, fault.blocked_from(sender, receiver, tick), strict=True):
            first = {(0, 1): 3, (1, 2): 48}.get(link, tick)
            expected = 1 + max(range(first, tick, 50 if repeat else 999), default=0)
            assert since == (expected if tick - expected >= max(10, (tick - 1) / 4) else tick)


def test_a_study_sees_the_content_of_a_log(tmp_path):
    def identity(lost):
        fault = every_message(tmp_path, RING, 20, lambda tick, *_: "" if tick == lost else tick)
        return fingerprint(ring(faults=[fault]), "hu_liang")

    assert identity(3) == identity(3) != identity(4)


def test_an_error_that_grows_from_under_the_floor_late_in_a_log_is_the_true_one(tmp_path):
    links = [np.take(paper().labels[:], link) for link in np.argwhere(paper().adjacency.toarray())]
    fault = every_message(tmp_path, links, 130, lambda tick, *_: tick + 2 * (tick > 70))
    summary = compare(paper({"faults": [fault], "run.ticks": 130}), hetsync.HuLiang, bits=512)
    assert summary["final_error"] > 1
