"""A run that diverges past a margin is told the margin, and advice that works."""

import re

from support import ROTATION, local

import hetsync
from hetsync.scenario import parse_value

LATE, LOSSY = {"kind": "delay", "ticks": 1}, {"kind": "drop", "probability": 0.1}


def ring(*faults, n=6, **tables):
    S = {"mean": ROTATION, "spread": 0.05}
    return hetsync.Scenario({"kind": "ring", "n": n}, S, [0, 1], faults=faults, **tables)


def growing(loss):
    faults = [{"kind": "drop", "probability": loss}]
    return hetsync.Scenario({"kind": "ring", "n": 4}, 1.2, 1, faults=faults)


def texts(scenario):
    run = local(scenario)
    assert run.verdict == "diverged"
    return {finding["kind"]: finding["text"] for finding in run.findings}


def follow(text, scenario):
    advised = parse_value(re.search(r"Set design.tolerate = (\{.*?\})", text)[1])
    return local(scenario.replace({"design.tolerate": advised})).verdict


def test_a_delay_past_the_margin(monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("coordinator.design.minimax.best_G")  # The advice makes no search.
        text = texts(ring(LATE))["delayed"]
    assert "delay margin is 0 ticks" in text
    assert follow(text, ring(LATE)) == "synchronized"


def test_a_loss_past_the_margin():
    text = texts(growing(0.9))["lossy"]
    assert f"only below {100 * hetsync.margins(growing(0)).loss:.3g}%" in text
    assert "tolerate" not in text  # A link's old message alone grows by 1.2·√0.9 a tick.


def test_total_loss_gets_its_margin_only_where_that_is_cheap():
    assert "loss margin" in texts(growing(1))["lossy"]
    faults = [{"kind": "drop", "probability": 1}]
    large = hetsync.Scenario({"kind": "complete", "n": 50}, [[1.3, 0.1], [0, 1.2]], [0, 1])
    assert "lossy" not in texts(large.replace({"faults": faults, "run.ticks": 30}))


def test_a_loss_that_a_gentler_gain_bears():
    faults = [{"kind": "drop", "probability": 0.5, "symmetric": True}]
    S = [[1.05, 0.1], [0, 1.05]]
    scenario = hetsync.Scenario({"kind": "complete", "n": 3}, S, [0, 1], faults=faults)
    assert follow(texts(scenario)["lossy"], scenario) in ("synchronized", "converging")


def test_no_margin_is_given_where_it_does_not_apply():
    assert "margin" not in texts(ring(LATE, protocol={"max_age": 9}))["delayed"]
    assert "margin" not in texts(ring(LATE, LOSSY | {"probability": 0.01, "burst": 2}))["delayed"]
    given = texts(ring(LOSSY, LATE, design={"G": [-1.2, 0.9]}))
    assert given["delayed"].endswith("delay margin is 0 ticks.") and "lossy" not in given


def test_large_graphs_and_sweeps_compute_no_margin(monkeypatch):
    for name in ("loss_margin", "rates"):
        monkeypatch.delattr(f"coordinator.margins.Law.{name}")
    swept = hetsync.sweep(growing(0), {"faults.0.probability": [0.1, 0.9]}, backend="local")
    assert [row["findings"] for row in swept.rows] == ["", "lossy"]
    monkeypatch.delattr("coordinator.margins.Links.of")
    swept = hetsync.sweep(ring(LATE), {"run.seed": [0]}, backend="local")
    assert "delayed" in swept.rows[0]["findings"]
    assert "margin" not in texts(ring(LATE, n=60))["delayed"]
