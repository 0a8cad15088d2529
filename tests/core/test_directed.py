"""The paper's law on directed graphs."""

import random

import numpy as np
import pytest
from shuffled_network import play
from support import (
    DIRECTED_CASES,
    EXAMPLES,
    ROTATION,
    errors_csv,
    job_for,
    killed,
    local,
    scenario_of,
)

import hetsync
from agents.assembly import build_block
from coordinator.runtime.job import Start
from protocols.messages import MONITOR


def chain(n=4, faults=(), **run):
    graph, S = {"kind": "path", "n": n, "directed": True}, {"mean": ROTATION, "spread": 0.05}
    return hetsync.Scenario(graph, S, [0, 1], design={"eta": 0.5}, run=run, faults=faults)


@pytest.mark.parametrize("case", DIRECTED_CASES, ids=lambda case: case["name"])
def test_the_curves_also_in_shards_and_after_a_kill(case):
    run = local(scenario_of(case).replace({"run.precision": 256}))
    np.testing.assert_allclose(run.error[case["ticks"]], case["error"], rtol=1e-6)
    assert run.findings == []
    for actors in (2, run.scenario.agents):
        assert errors_csv(local(killed(run.scenario), actors=actors)) == errors_csv(run)


def test_only_real_links_carry_messages():
    run = local(chain(faults=[{"kind": "cut", "links": [[1, 2]], "stop": 4}], ticks=10), actors=4)
    assert (run.messages["sent"], run.messages["lost"]) == (3 * 10, 4)
    assert run.trace(0, (0, 1)).ticks[0]["received"] == []
    assert [message["from"] for message in run.trace(2, (0, 1)).ticks[0]["received"]] == [1]


def test_messages_that_run_far_ahead_are_kept_in_any_order():
    scenario = chain(faults=[{"kind": "drop", "probability": 0.2}], ticks=60)
    assert (play(job_for(scenario, 4), random.Random(0))[:, 0] == local(scenario).error).all()


def test_a_leader_cannot_run_ahead_without_bound():
    job = job_for(chain(ticks=10**6, precision="float64"), 4)
    leader = build_block(job.orders(0, Start(0, {}), 1), job.protocol)
    sent = [address for address, _ in iter(leader.poll, None)]
    assert (set(sent), len(sent) <= 2 * 257) == ({1, MONITOR}, True)


def test_the_platoon_takes_on_the_leaders_dynamics_and_closes_its_gaps():
    run = local(EXAMPLES / "platoon.toml")
    S, xi = run.scenario.S[0], run.scenario.xi[0]
    assert (run.verdict, run.findings) == ("synchronized", [])
    np.testing.assert_allclose(run.means[-1, :3], np.linalg.matrix_power(S, 120) @ xi, atol=1e-6)
    largest = abs(run.scenario.B - run.scenario.B.mean(0)).max()
    assert f"by up to {largest:.3g}" in run.summary["notices"][0]
