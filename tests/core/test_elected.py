"""The protocol with no coordinator, against curves from 1,200-bit arithmetic and its own theory."""

import networkx as nx
import numpy as np
import pytest
from elected_reference import reference_run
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
OSCILLATORS = {"mean": ROTATION, "spread": 0.05}


def with_timeout(ticks):
    return ELECTED | {"options": {"root_timeout": ticks}}


def connected_graph(rng, most):
    """A random tree, in half of the cases with further links."""
    size, seed = int(rng.integers(2, most)), int(rng.integers(1000))
    graph = nx.random_labeled_tree(size, seed=seed)
    graph.add_edges_from(nx.gnp_random_graph(size, rng.choice([0, 3 / most]), seed=seed).edges)
    return graph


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


@pytest.mark.parametrize("seed", range(12))
def test_the_dynamics_agree_by_tick_3e_plus_1(seed):
    graph = connected_graph(np.random.default_rng(seed), 30)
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


def test_a_subtotal_stays_while_its_link_is_out():
    loss = {"kind": "drop", "probability": 0.5}
    too_old = ring(faults=[loss], rounds=1, ticks=100).replace(
        {"protocol": ELECTED | {"max_age": 5}}
    )
    turns = {"kind": "switch", "graphs": [[[0, 1], [2, 3]], [[1, 2], [3, 0]]]}
    tables = {"xi": [1, 2, 3, 4], "protocol": ELECTED, "faults": [turns], "run": {"ticks": 60}}
    switched = hetsync.Scenario(nx.cycle_graph(4), [1.0, 1.1, 1.2, 1.1], [1], **tables)
    for run in map(local, (too_old, switched)):
        assert (run.verdict, run.findings) == ("synchronized", [])
        assert run.drift[-20:].max() < 1e-14


@pytest.mark.parametrize("seed", range(8))
def test_links_that_deliver_again_and_again_give_the_exact_mean(seed):
    rng = np.random.default_rng(seed)
    graph = connected_graph(rng, 8)
    links = rng.permutation(list(graph.edges)).tolist()
    faults = [
        {"kind": "switch", "graphs": [links[::2], links[1::2] or links]},
        {"kind": "drop", "probability": rng.uniform(0, 0.3)},
        {"kind": "delay", "max_ticks": 2, "probability": rng.uniform()},
        {"kind": "sleep", "probability": 0.1},
        {"kind": "crash", "agents": [int(rng.integers(len(graph)))], "start": 3, "stop": 9},
    ]
    protocol = ELECTED | {"max_age": int(rng.integers(3)), "on_missing": "skip"}
    tables = {"protocol": protocol, "run": {"ticks": 110, "seed": seed, "precision": "float64"}}
    scenario = hetsync.Scenario(graph, OSCILLATORS, [0, 1], faults=faults, **tables)
    run = local(scenario)
    assert np.abs(run.S[-10:] - scenario.S.mean(0)).max() < 1e-14
    assert run.error[-1] < 1e-6


@pytest.mark.parametrize("seed", range(6))
def test_terms_follow_a_plain_reference(seed):
    rng = np.random.default_rng(seed)
    graph, timeout = connected_graph(rng, 9), int(rng.integers(1, 5))
    cuts = [(link, *sorted(rng.choice(30, 2, replace=False).tolist())) for link in graph.edges]
    down = range(int(rng.integers(1, 20)), int(rng.integers(25, 35)))
    faults = [{"kind": "cut", "links": [link], "start": a, "stop": b} for link, a, b in cuts[::2]]
    faults.append({"kind": "crash", "agents": [0], "start": down.start, "stop": down.stop})
    run = {"ticks": 40, "precision": 80 if seed == 0 else "float64"}
    tables = {"protocol": with_timeout(timeout), "faults": faults, "run": run}
    scenario = hetsync.Scenario(graph, OSCILLATORS, [0, 1], **tables)

    def is_cut(tick, i, j):
        return any({i, j} == set(link) and a <= tick < b for link, a, b in cuts[::2])

    def is_down(tick, i):
        return i == 0 and tick in down

    xi, term, root = reference_run(graph, scenario, timeout, is_cut, is_down)
    run = local(scenario)
    assert term.max() > 0
    assert (run.field("term") == term).all()
    assert (run.field("root") == root).all()
    np.testing.assert_allclose(run.xi, xi, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("timeout", [3, 10])
def test_a_lossy_ring_outlives_its_root(timeout):
    faults = [{"kind": "drop", "probability": 0.4}, {"kind": "crash", "agents": [0], "start": 40}]
    scenario = ring(8, faults, rounds=1, ticks=140, seed=1)
    run = local(scenario.replace({"protocol": with_timeout(timeout)}))
    assert (run.verdict, run.field("root")[-1, 1:].min() > 0) == ("synchronized", True)
    is_exact = np.abs(run.S[-1, 1:] - scenario.S.mean(0)).max() < 1e-14
    assert is_exact == (timeout == 10)  # With 3, false alarms come before the sum is complete.


def test_a_timeout_mends_the_last_record_of_a_dead_root():
    faults = [
        {"kind": "crash", "agents": [0], "start": 20},
        {"kind": "noise", "sigma": 1e-3, "start": 19, "stop": 20},
    ]
    tables = {"xi": [1, 2, 3, 4], "faults": faults, "run": {"ticks": 60}}
    scenario = hetsync.Scenario(nx.complete_graph(4), [1.1] * 4, [1], protocol=ELECTED, **tables)
    assert local(scenario).error[-1] > 1e-3
    assert local(scenario.replace({"protocol": with_timeout(5)})).verdict == "synchronized"


@pytest.mark.parametrize("timeout", [0, -3, 2.5, "5", True])
def test_a_timeout_must_be_a_number_of_ticks(timeout):
    with pytest.raises(hetsync.BadInput, match=r"root_timeout is .* whole number of ticks"):
        local(ring().replace({"protocol": with_timeout(timeout)}))


def test_a_subclass_need_not_know_of_timeouts():
    class Older(hetsync.Elected):
        options = {"gain": 1}
        fields = {k: v for k, v in hetsync.Elected.fields.items() if k not in ("term", "renewed")}

        def __init__(self, gains):
            pass

    scenario = ring(faults=[{"kind": "drop", "probability": 0.3}], ticks=20)
    assert (
        local(scenario, protocol=Older).error == local(scenario, protocol="elected").error
    ).all()


def test_every_fault_gives_the_same_bytes_in_any_layout():
    scenario = ring(faults=EVERY_FAULT).replace({"protocol": with_timeout(4)})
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
