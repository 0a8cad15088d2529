"""The fast engines against the plain one, bit for bit."""

import math

import numpy as np
import pytest
from support import EVERY_FAULT, PAPER_MEAN, errors_csv, job_for, local, ring

import hetsync
from agents.engines.compiled import CompiledEngine
from coordinator.runtime import job as jobs
from coordinator.runtime.job import Start
from protocols import wire
from protocols.plan import Assignment


class Plain(hetsync.HuLiang):
    """A subclass always runs on the plain engine."""


@pytest.mark.parametrize("precision", ["float64", 100])
@pytest.mark.parametrize("rounds", [1, 3])
def test_the_unrolled_law(precision, rounds):
    scenario = ring(faults=EVERY_FAULT, rounds=rounds, precision=precision)
    assert errors_csv(local(scenario)) == errors_csv(local(scenario, protocol=Plain))


def both_ways(monkeypatch, scenario, actors):
    runs = []
    for compiled in (False, True):
        monkeypatch.setattr(jobs, "can_compile", lambda *_, compiled=compiled: compiled)
        runs.append(local(scenario, actors=actors if compiled else 1))
    assert errors_csv(runs[0]) == errors_csv(runs[1])
    assert (runs[0].deviations == runs[1].deviations).all()
    assert runs[0].messages == runs[1].messages


@pytest.mark.parametrize(("policy", "actors"), [("predict", 1), ("hold", 2), ("skip", 3)])
def test_with_every_fault(monkeypatch, policy, actors):
    monkeypatch.setattr("agents.engines.compiled._SHARED_FROM", 16)
    scenario = ring(270, EVERY_FAULT, ticks=46, precision="float64")
    both_ways(monkeypatch, scenario.replace({"protocol.on_missing": policy}), actors)


def test_in_the_frame(monkeypatch):
    graph = {"kind": "random_regular", "n": 120, "degree": 8}
    options = {"design": {"rounds": 3}, "run": {"ticks": 40, "precision": "frame"}}
    scenario = hetsync.Scenario(graph, {"mean": PAPER_MEAN, "spread": 0.5}, [0, 0, 1], **options)
    both_ways(monkeypatch, scenario, 2)


def test_with_nine_states_and_two_inputs(monkeypatch):
    rng = np.random.default_rng(0)
    S, B = {"mean": 0.25 * rng.normal(size=(9, 9)), "spread": 0.1}, rng.normal(size=(9, 2))
    options = {"design": {"rounds": 4}, "run": {"ticks": 10, "precision": "float64"}}
    both_ways(monkeypatch, hetsync.Scenario({"kind": "star", "n": 20}, S, B, **options), 1)


@pytest.mark.parametrize("decades", [0, 200])
def test_terms_sum_exactly(decades):
    job = job_for(ring(), 1)
    assignment = wire.decode(job.orders(0, Start(0, {}), 1).assignment, Assignment)
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(20_000, 6)) * 10.0 ** rng.uniform(-decades, 0, (20_000, 6))
    mask = rng.random(20_000) < 0.9
    terms = CompiledEngine(job.plan, assignment, threads=2).terms(rows[None], mask[None])[0]
    for ours, theirs in zip(terms.T, rows[mask].T, strict=True):
        assert math.fsum([*ours, *-theirs]) == 0
    assert (len(terms) < 100) == (decades == 0)
