"""The protocol with no coordinator, against curves from 1,200-bit arithmetic and its own theory."""

import networkx as nx
import numpy as np
import pytest
from support import (
    ELECTED_CASES,
    EVERY_FAULT,
    EXAMPLES,
    PAPER_MEAN,
    ROTATION,
    errors_csv,
    job_for,
    killed,
    kinds,
    local,
    ring,
    scenario_of,
)

import hetsync
from coordinator.runtime.job import Start
from protocols import elected, wire
from protocols.plan import Plan

ELECTED = {"name": "elected"}


@pytest.mark.parametrize("case", ELECTED_CASES, ids=lambda case: case["name"])
def test_the_curves_also_in_shards_and_after_a_kill(case):
    run = local(scenario_of(case).replace({"run.precision": 256}))
    np.testing.assert_allclose(run.error[case["ticks"]], case["error"], rtol=1e-6, atol=1e-100)
    expected = case["dynamics_error"]
    np.testing.assert_allclose(run.dynamics_error[case["ticks"]], expected, 1e-6, 1e-12)
    assert run.drift[-1] == pytest.approx(case["final_drift"], abs=1e-11)
    assert (run.summary["protocol"], run.summary["design"]) == ("elected", None)
    assert kinds(run) == ["drifted"] * (case["final_drift"] > 0)
    assert errors_csv(local(killed(run.scenario), actors=3)) == errors_csv(run)


@pytest.mark.parametrize("seed", range(20))
def test_the_dynamics_agree_by_tick_3e_plus_1(seed):
    rng = np.random.default_rng(seed)
    graph = nx.random_labeled_tree(int(rng.integers(2, 30)), seed=seed)
    graph.add_edges_from(nx.gnp_random_graph(len(graph), rng.choice([0, 0.1]), seed=seed).edges)
    bound, S = 3 * nx.eccentricity(graph, 0) + 1, {"mean": ROTATION, "spread": 0.3}
    tables = {"protocol": ELECTED, "run": {"ticks": bound + 5, "precision": "float64"}}
    run = local(hetsync.Scenario(graph, S, [0, 1], **tables))
    assert hetsync.design(run.scenario).to_dict()["agreed_by"] == bound
    assert max(run.dynamics_error[bound:].max(), run.drift[bound:].max()) < 1e-14
    assert run.dynamics_error[0] > 0.1


def test_the_karate_club_reaches_the_exact_mean_under_loss_and_delay():
    faults = [{"kind": "drop", "probability": 0.5}, {"kind": "delay", "max_ticks": 3}]
    S, tables = {"mean": PAPER_MEAN, "spread": 0.5}, {"protocol": ELECTED, "faults": faults}
    run = local(hetsync.Scenario(nx.karate_club_graph(), S, [0, 0, 1], **tables), ticks=70)
    assert (run.verdict, run.findings, run.drift[-1] < 1e-12) == ("synchronized", [], True)


def test_every_fault_gives_the_same_bytes_in_any_layout():
    scenario = ring(faults=EVERY_FAULT).replace({"protocol.name": "elected"})
    runs = [local(scenario), local(killed(scenario), actors=6), local(scenario, actors=2)]
    assert len({errors_csv(run) for run in runs}) == 1
    assert all((run.field("P") == runs[0].field("P")).all() for run in runs)


def test_sleep_does_not_spoil_a_record():
    nap = {"kind": "sleep", "probability": 0.3}
    run = local(ring(faults=[nap], ticks=200), protocol="elected")
    assert (run.verdict, run.drift[-1] < 1e-14) == ("synchronized", True)


def test_agents_are_told_nothing_global():
    job = job_for(ring(12), 12, hetsync.Elected)
    told = wire.decode(job.orders(3, Start(0, {}), 1).plan, Plan)
    assert (told.gains, told.network_size, told.rate_bound, told.S_inf.any()) == (
        None,
        None,
        None,
        False,
    )


def test_an_old_record_costs_one_product_a_tick(monkeypatch):
    ages, advance = [], elected._advance
    monkeypatch.setattr(elected, "_advance", lambda *a: (ages.append(a[2].max()), advance(*a))[1])
    run = local(ring(faults=[{"kind": "cut", "start": 20}], ticks=200), protocol="elected")
    assert max(ages[40:]) == 1
    assert run.verdict == "synchronized"  # The last record still predicts the root.


def test_a_root_that_does_not_reach_everyone_is_refused():
    graph = {"edges": [[1, 2], [2, 1], [2, 0]], "directed": True}
    with pytest.raises(hetsync.NoDesign, match="elect 0, whose messages never reach 1"):
        hetsync.design(hetsync.Scenario(graph, 1.1, [1], protocol=ELECTED))


def test_one_way_links_leave_agents_out_of_the_mean():
    graph = {"edges": [[0, 1], [1, 0], [1, 2], [2, 3], [3, 2], [3, 0]], "directed": True}
    scenario = hetsync.Scenario(graph, [1.0, 1.2, 2.0, 3.0], [1], protocol=ELECTED)
    assert hetsync.design(scenario).to_dict()["averaged"] == 2
    run = local(scenario, ticks=30)
    assert (run.means[-1, 1], kinds(run)) == (pytest.approx(1.1), ["drifted"])


def test_each_agent_must_be_able_to_track_the_root():
    B = [[[1], [1]], [[1], [0]], [[1], [1]]]
    scenario = hetsync.Scenario(nx.path_graph("abc"), np.diag([0.5, 1.2]), B, protocol=ELECTED)
    with pytest.raises(hetsync.NoDesign, match=r"agent b cannot reach the mode 1\.2"):
        hetsync.design(scenario)
    with pytest.raises(hetsync.BadInput, match="elected"):
        hetsync.design(scenario, protocol="hu_liang")


def test_a_run_that_was_given_the_name_repeats_from_its_folder(tmp_path):
    run = local(EXAMPLES / "no_coordinator.toml", ticks=3)
    assert run.protocol == "elected"
    first = local(ring(), tmp_path, protocol="elected")
    assert errors_csv(local(tmp_path / "scenario.toml")) == errors_csv(first)
    assert "under elected" in str(hetsync.open_run(tmp_path).trace(0, (3, 4)))
