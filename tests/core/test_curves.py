"""The error curves, against published numbers and a plain high-precision reference."""

import json

import networkx as nx
import numpy as np
import pytest
from reference import plain_errors, reference_errors
from support import CURVES, PAPER_MEAN, SHARED, assert_curve, kinds, local, paper

import hetsync

POLICIES = ["skip", "hold", "predict"]


def test_the_papers_example_to_tick_400():
    run = local(paper({"run.ticks": 400}))
    assert_curve(run, CURVES["error"])
    assert run.verdict == "synchronized"
    for name, value in CURVES["design"].items():
        assert getattr(run.design, name) == pytest.approx(value, rel=1e-6)


def test_three_rounds():
    assert_curve(local(paper({"design.rounds": 3, "run.ticks": 80})), CURVES["error_with_3_rounds"])


@pytest.mark.parametrize("policy", POLICIES)
@pytest.mark.parametrize(
    ("fault", "curve"),
    [
        ({"kind": "cut", "links": [[0, 3]], "start": 5, "stop": 15}, "link_0_3_cut_from_5_to_15"),
        ({"kind": "delay", "links": [[0, 1]], "ticks": 2}, "link_0_1_delayed_2_ticks"),
    ],
)
def test_cut_and_delay(policy, fault, curve):
    run = local(paper({"faults": [fault], "protocol.on_missing": policy, "run.ticks": 150}))
    assert_curve(run, CURVES[f"error_with_{curve}"][policy])


def random_system(seed, rounds="auto", **tables):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(3, 7), rng.integers(1, 5)
    graph = nx.gnp_random_graph(n, 0.6, seed=seed)
    nx.add_path(graph, range(n))
    for _, _, link in graph.edges(data=True):
        link["weight"] = rng.uniform(0.5, 2)
    mean = rng.normal(size=(p, p))
    mean *= rng.uniform(0.8, 1.3) / abs(np.linalg.eigvals(mean)).max()
    B = rng.normal(size=(p, 1 + (p > 2 and seed % 2)))
    S = {"mean": mean, "spread": 0.3}
    return hetsync.Scenario(graph, S, B, design={"rounds": rounds}, **tables)


@pytest.mark.parametrize("seed", range(8))
def test_random_systems_match_the_reference_and_theorem_3(seed):
    run = local(random_system(seed, run={"ticks": 300, "seed": seed, "tolerance": 1e-90}))
    expected = np.array(reference_errors(run.scenario, run.design, 50))
    np.testing.assert_allclose(run.error[:51], expected[:, 0], rtol=1e-6, atol=1e-100)
    np.testing.assert_allclose(run.dynamics_error[:51], expected[:, 1], rtol=1e-6, atol=1e-100)
    # Nearly repeated eigenvalues put a polynomial in t before r*ᵗ, which a finite fit still sees.
    assert run.measured_rate <= run.design.rate_bound + 0.015


def test_a_given_c_changes_the_update_of_S_only():
    run = local(paper({"design.c": 0.12, "run.ticks": 40}))
    assert (run.design.c, run.design.coupling) == (0.12, pytest.approx(CURVES["design"]["c"]))
    expected = np.array(reference_errors(run.scenario, run.design, 40))
    np.testing.assert_allclose(np.c_[run.error, run.dynamics_error], expected, rtol=1e-6)


@pytest.mark.parametrize("policy", POLICIES)
def test_loss_and_overtaking_over_several_rounds_match_the_reference(policy):
    """Each message's fate is drawn here, and handed to hetsync as a fault of one tick."""
    rng, fates, faults = np.random.default_rng(1), {}, []
    for tick in range(24):
        for link in rng.permutation([(0, 1), (1, 0), (1, 2), (2, 1)])[:3].tolist():
            delay = fates[tick, *link] = [None, 1, 2, 4][rng.integers(4)]
            kind = {"kind": "cut"} if delay is None else {"kind": "delay", "ticks": delay}
            faults.append(
                kind | {"links": [link], "one_way": True, "start": tick, "stop": tick + 1}
            )
    tables = {"faults": faults, "protocol": {"on_missing": policy}, "run": {"ticks": 30}}
    run = local(random_system(2, rounds=3, **tables))
    expected = reference_errors(
        run.scenario, run.design, 30, lambda t, _, j, i: fates.get((t, j, i), 0)
    )
    np.testing.assert_allclose(run.error, np.array(expected)[:, 0], rtol=1e-6, atol=1e-12)


def test_a_ring_of_50_synchronizes_with_rounds():
    S, design = {"mean": PAPER_MEAN, "spread": 0.5}, {"rounds": "auto"}
    scenario = hetsync.Scenario({"kind": "ring", "n": 50}, S, [0, 0, 1], design=design)
    assert local(scenario).verdict == "synchronized"


@pytest.mark.skipif(not SHARED.exists(), reason="the benchmark plants are not here")
@pytest.mark.parametrize("graph", [{"kind": "complete", "n": 4}, {"kind": "ring", "n": 8}])
@pytest.mark.parametrize("index", range(11))
def test_every_darex_plant_comes_together(graph, index):
    plant = json.loads((SHARED / "cases" / "darex_plants.json").read_text())["plants"][index]
    S = {"mean": plant["S"], "spread": 0.01}
    scenario = hetsync.Scenario(graph, S, plant["B"], design={"rounds": "auto"}, run={"ticks": 100})
    run = local(scenario)
    assert run.verdict in ("synchronized", "converging")
    assert "contradicts_design" not in kinds(run)
    expected = plain_errors(scenario, run.design, 30)
    is_clear = expected > 1e-8 * np.maximum(abs(run.means[:31, : scenario.p]).max(1), expected[0])
    np.testing.assert_allclose(run.error[:31][is_clear], expected[is_clear], rtol=1e-4)


def test_a_run_that_contradicts_its_proof_says_so(monkeypatch):
    def no_input(law, own, heard):
        step = steered(law, own, heard)
        return hetsync.Step(0 * step.u, hetsync.matvec(own.S, own.xi), step.S)

    steered = hetsync.HuLiang.step
    monkeypatch.setattr(hetsync.HuLiang, "step", no_input)
    run = local(paper({"run.engine": "general"}))
    assert (run.verdict, kinds(run)) == ("diverged", ["contradicts_design"])
    assert "a fault in hetsync" in str(run)
