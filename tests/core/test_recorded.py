"""The replay of a log, against the plain reference and against faults that say the same."""

import numpy as np
import pytest
from reference import reference_errors
from support import errors_csv, job_for, killed, local, ring

import hetsync
from coordinator.runtime.job import Start
from hetsync.store.files import write_csv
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
