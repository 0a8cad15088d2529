"""Gains that come with no P: a given G, and one that is chosen to tolerate faults."""

import json
import re

import numpy as np
import pytest
from support import PAPER_MEAN, ROTATION, local

import hetsync
from coordinator.design import Design, DesignOptions, design
from coordinator.design.options import Tolerance
from protocols.errors import BadInput, NoDesign


def closed_loop(d):
    """On the differences from agent 0, for one round a tick."""
    A = d.adjacency.toarray()
    L = np.diag(A.sum(axis=1)) - A
    steering = d.coupling * d.B @ d.G @ d.S_inf
    return np.kron(np.eye(len(A) - 1), d.S_inf) - np.kron(L[1:, 1:] - L[0, 1:], steering)


def test_a_given_G_is_used_and_judged_by_its_eigenvalues(graphs, design_for):
    d = design_for(graphs.paper(), PAPER_MEAN, [0, 0, 1], G=np.array([[0, 0, 0.9]]))
    assert d.G.tolist() == [[0, 0, 0.9]] and d.P is None
    assert d.rate_bound == pytest.approx(np.abs(np.linalg.eigvals(closed_loop(d))).max())
    assert "G = [[0, 0, 0.9]]" in d.explain() and "P verified" not in d.explain()
    again = Design.from_dict(json.loads(json.dumps(d.to_dict())), d.adjacency)
    assert again.P is None and again.explain() == d.explain()


def test_a_G_that_fails_is_refused_and_the_graph_is_blamed_first(graphs, design_for):
    with pytest.raises(BadInput, match=r"(?s)design.G does not stabilize.*radius 2\.4 "):
        design_for(graphs.complete(3), [[1.2]], [1], G=np.array([[3.0]]))
    with pytest.raises(NoDesign, match="Assumption 3"):
        design_for(graphs.ring(20), [[1.5]], [1], G=np.array([[1.0]]))
    with pytest.raises(BadInput, match="at most 1e"):
        design_for(graphs.complete(3), [[1.2]], [1], G=np.array([[1e300]]))


def test_auto_rounds_suit_a_given_G(graphs, design_for):
    options = {"G": np.array([[0.9]]), "target_rate": 0.5}
    d = design_for(graphs.ring(20), [[1.5]], [1], rounds="auto", **options)
    fewer = design_for(graphs.ring(20), [[1.5]], [1], rounds=d.rounds - 1, **options)
    assert d.rate_bound <= 0.5 < fewer.rate_bound


@pytest.mark.parametrize(("S", "G"), [(ROTATION, [-0.3, 0.5]), ([[1, 1], [0, 1]], [0.1, 0.4])])
def test_the_bound_for_a_large_graph_covers_its_modes(graphs, design_for, S, G):
    n, B = 1100, np.array([[0.0], [1]])
    d = design_for(graphs.ring(n), S, B, G=np.array([G]))
    lambdas = 2 - 2 * np.cos(2 * np.pi * np.arange(1, n) / n)
    loops = S - d.coupling * lambdas[:, None, None] * (B @ d.G @ S)
    radius = np.abs(np.linalg.eigvals(loops)).max()
    assert radius <= d.rate_bound < radius + 0.25 * (1 - radius)


@pytest.mark.parametrize(
    ("graph", "G"),
    [
        ({"kind": "ring", "n": 7}, [2, 3]),
        ({"kind": "star", "n": 6}, [9, 8]),
        ({"kind": "ring", "n": 5, "directed": True}, [0.5, 4]),
        ({"kind": "path", "n": 25, "directed": True}, [4, 2]),
    ],
)
def test_the_forecast_holds_for_a_given_G(graph, G):
    scenario = hetsync.Scenario(graph, [[1, 0.1], [0, 1]], [0.005, 0.1], design={"G": G})
    ticks = hetsync.design(scenario).expected_ticks
    scenario = scenario.replace({"run.ticks": 2 * ticks, "run.precision": "float64"})
    d = hetsync.design(scenario)
    F, errors, total = closed_loop(d), [], 0.0
    power, start = np.eye(len(F)), (scenario.xi[1:] - scenario.xi[0]).ravel()
    for _ in range(2 * ticks):
        errors.append(np.abs(power @ start).max())
        total, power = total + np.abs(power).sum(axis=1).max(), F @ power
    needed = np.flatnonzero(np.array(errors) > scenario.run.tolerance)[-1]
    assert 0.7 * needed < ticks < 1.5 * needed
    assert total < d.amplification < 1e4 * total


def test_a_run_with_a_given_G_keeps_to_the_proof_and_opens_again(tmp_path):
    agents = {"S": {"mean": ROTATION, "spread": 0.05}, "B": [0, 1]}
    ring = hetsync.Scenario({"kind": "ring", "n": 6}, **agents, design={"G": [-0.765, 0.9]})
    run = local(ring.replace({"run.ticks": 100}), tmp_path / "run")
    assert (run.verdict, run.findings) == ("synchronized", [])
    assert run.measured_rate == pytest.approx(0.8, abs=0.01)
    assert hetsync.open_run(run.path).design.to_dict() == hetsync.design(run.scenario).to_dict()


def test_a_tolerant_design_says_what_it_costs(graphs, design_for):
    usual = design_for(graphs.ring(6), ROTATION, [0, 1])
    d = design_for(graphs.ring(6), ROTATION, [0, 1], tolerate=Tolerance(delay=2))
    rows, slowdown = dict(d.rows()), np.log(usual.rate_bound) / np.log(d.rate_bound)
    assert rows["Tolerates"].startswith("2 ticks of delay, or less, at a rate of 0.920")
    assert rows["Cost"].endswith(f"in place of 0.7761: {slowdown:.2f} times the ticks")
    assert d.rate_bound == pytest.approx(np.abs(np.linalg.eigvals(closed_loop(d))).max())
    assert Design.from_dict(json.loads(json.dumps(d.to_dict())), d.adjacency).rows() == d.rows()
    with pytest.raises(BadInput, match="tolerated cannot be"):
        Design.from_dict(d.to_dict() | {"tolerated": {"delay": 1}}, d.adjacency)


@pytest.mark.parametrize(
    ("n", "S", "tolerate", "advice"),
    [(4, 3.2, {}, "design.rounds = "), (3, 1.4, {"delay": 4}, "design.tolerate = ")],
)
def test_advice_after_a_failed_search_gives_a_design(n, S, tolerate, advice):
    scenario = hetsync.Scenario({"kind": "ring", "n": n}, S, 1, design={"tolerate": tolerate})
    with pytest.raises(
        NoDesign, match=rf"(?s)best rate reached.* is 1\..*With {advice}"
    ) as refusal:
        hetsync.design(scenario)
    key, value = re.search(r"With (\S+) = (.*), one was found", str(refusal.value)).groups()
    cured = hetsync.design(scenario.replace({key: hetsync.scenario.parse_value(value)}))
    assert cured.tolerated.rate < 1
    if key == "design.rounds":
        assert hetsync.design(scenario.replace({key: "auto"})).rounds == cured.rounds


def test_the_search_follows_the_policy_for_missing_messages(graphs):
    def search(tolerate, n=3, **policy):
        options = DesignOptions(tolerate=tolerate)
        return design(graphs.ring(n), np.full((n, 1, 1), 1.1), np.ones((1, 1)), options, **policy)

    lossy = Tolerance(loss=0.3)
    assert search(lossy, on_missing="skip").tolerated.rate < search(lossy).tolerated.rate - 0.02
    with pytest.raises(NoDesign, match="no agent hears anybody"):
        search(Tolerance(delay=1), on_missing="skip")
    for policy in ({"on_missing": "hold"}, {"max_age": 2}):
        with pytest.raises(BadInput, match="tolerate does not apply"):
            search(lossy, **policy)
    with pytest.raises(BadInput, match="would take about"):
        search(Tolerance(delay=10**6))


@pytest.mark.parametrize("quiet", [False, True])
def test_the_search_shows_progress_unless_quiet(quiet, monkeypatch, capsys):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    scenario = hetsync.Scenario([[0, 1], [1, 0]], S=1.1, B=1, design={"tolerate": {"delay": 1}})
    hetsync.margins(scenario, quiet=quiet)
    assert ("gains" in capsys.readouterr().err) != quiet
