"""Verdicts, rates and the root mean square, on curves with a closed form and on seeded runs."""

import math
from dataclasses import replace
from functools import cache

import networkx as nx
import numpy as np
import pytest
from support import job_for, ring

import hetsync
from coordinator.monitor.verdict import ErrorCurve, Measurements
from hetsync.planning.setup import prepare
from hetsync.runs.in_memory import simulate
from protocols import wire
from protocols.faults import Crash, Cut, Delay, Disturb, Drop, Duplicate, Noise

T = np.arange(201.0)
NOISE = np.exp(np.random.default_rng(0).normal(0, 0.4, len(T)))


@cache
def some_plan():
    return replace(job_for(ring(), 1).plan, exact_down_to=None, rate_bound=None, amplification=1)


def measurements(curve, faults=(), floor=0.0):
    """Of agents at rest on average, under faults that have all struck."""
    zero = np.zeros(len(curve))
    return Measurements(
        curves=np.c_[curve, zero, zero],
        size=zero,
        rounding=floor + zero,
        gap=zero,
        is_alone=zero > 0,
        means=np.zeros((len(curve), some_plan().width)),
        tallies=np.ones((len(curve), 5 + len(faults)), int),
        largest_input=zero,
    )


def judge(curve, faults=(), floor=0.0):
    """The outcome of a protocol with no proof, in a fixed format."""
    judged = ErrorCurve(replace(some_plan(), ticks=len(curve) - 1, faults=tuple(faults)))
    judged.observe(measurements(curve, faults, floor))
    return judged.outcome(0, None, 0.0)


@pytest.mark.parametrize(
    ("curve", "verdict"),
    [
        (0.9**T, "synchronized"),
        (0.999**T, "converging"),
        (0.97**T * NOISE, "converging"),
        (0.995**T * (0.01 + abs(np.cos(0.7 * T))), "converging"),
        (T**2 * 0.97**T, "converging"),
        (1 + 0 * T, "stalled"),
        (NOISE, "stalled"),
        (1 + 1e5 * 0.88**T, "stalled"),
        (0.01 + abs(np.cos(0.3 * T)), "stalled"),
        (1.2 + np.sin(T / 18), "stalled"),
        (1.2 - np.sin(T / 18), "stalled"),
        (np.hypot(0.9**T * np.cos(T), 1e-3 * 1.01**T * (1.3 + 0.3 * np.sin(T / 5))), "diverged"),
        (1.001**T, "diverged"),
        (1.05**T * NOISE, "diverged"),
        (1 + T, "diverged"),
        (1.0001**T, "diverged"),
        (0.9999**T, "converging"),
        (1e-30 * 1.1**T * NOISE, "diverged"),
        (1e-12 * (1 + T), "diverged"),
        (1e-12 * NOISE, "synchronized"),
        (1e-12 * (2 - 0.9**T) * NOISE, "synchronized"),
        (0.7**T + 1e-30 * 1.4**T, "diverged"),
        (np.where(T < 198, 0.7**T, 1e-3), "stalled"),
    ],
)
def test_verdicts(curve, verdict):
    assert judge(curve).verdict == verdict


def test_a_slow_swing_has_no_trend_wherever_the_run_ends():
    rng = np.random.default_rng(0)
    for period, phase, depth in rng.uniform((40, 0, 0.1), (100, 7, 1), (100, 3)):
        assert judge(1.2 + depth * np.sin(2 * np.pi * T / period + phase)).verdict == "stalled"


def test_rate_and_settling_follow_the_closed_form():
    outcome = judge(0.9**T)
    assert outcome.measured_rate == pytest.approx(0.9)
    assert outcome.settled_at == np.ceil(np.log(1e-6) / np.log(0.9))


@pytest.mark.parametrize("leap", [194, 196, 199])
def test_a_leap_in_the_last_ticks_gives_no_rate(leap):
    faults = [Crash(agents=(1,), start=185), Noise(sigma=1, start=leap)]
    assert judge(np.where(leap > T, 0.8**T, 1.0), faults).measured_rate is None


def test_a_long_run_is_thinned_without_bias():
    assert judge(0.9999 ** np.arange(50_000.0)).measured_rate == pytest.approx(0.9999, abs=1e-8)


def test_the_trend_is_that_after_the_last_fault():
    curve = np.where(T < 180, 1.1**T, 1.1**180 * 0.8 ** (T - 180))
    assert judge(curve, (Cut(stop=180),)).verdict == "converging"


def test_an_error_that_climbs_out_of_the_floor_is_noise_and_one_that_leaps_is_not():
    fault, fall = (Cut(start=100),), np.maximum(0.5**T, 1e-16)
    climbs = np.where(T < 100, fall, 1e-16 * 1.5 ** (T - 100))
    leaps = np.where(T < 100, fall, 1.5 ** (T - 100))
    assert judge(climbs, fault, floor=1e-15).verdict == "precision_limited"
    assert judge(leaps, fault, floor=1e-15).verdict == "diverged"


WANDERING = np.exp(np.cumsum(np.random.default_rng(1).normal(0.05, 0.3, len(T))))
SWINGING = 1.02**T * (0.05 + abs(np.cos(0.28 * T)))


@pytest.mark.parametrize("curve", [T**2 * 0.97**T, 0.97**T * NOISE, WANDERING, SWINGING])
@pytest.mark.parametrize("start", [30, 110, 150, 175, 190, 199])
def test_a_fault_that_changes_nothing_changes_neither_verdict_nor_rate(curve, start):
    outages = [Cut(links=((0, 1),)), Crash(agents=(3,))]
    alone = judge(curve, outages)
    for idle in (
        Duplicate(start=start),
        Drop(probability=0, start=start),
        Delay(ticks=0, stop=start),
        Noise(sigma=0, start=start),
        Disturb(xi=(0, 0), start=start, stop=start + 1),
        Cut(links=((1, 0),), start=start),
        Delay(ticks=2, links=((0, 1),), start=start),
        Noise(sigma=1, links=((2, 3), (3, 4)), stop=start),
    ):
        outcome = judge(curve, [*outages, idle])
        assert (outcome.verdict, outcome.measured_rate) == (alone.verdict, alone.measured_rate)


@pytest.mark.parametrize("curve", [T**2 * 0.97**T, 0.97**T * NOISE, SWINGING])
@pytest.mark.parametrize("start", [110, 150, 175])
def test_a_fault_that_does_not_show_in_the_curve_begins_no_phase(curve, start):
    outcome, alone = judge(curve, [Noise(sigma=1e-99, start=start)]), judge(curve)
    assert (outcome.verdict, outcome.measured_rate) == (alone.verdict, alone.measured_rate)


@pytest.mark.parametrize("period", [1, 3, 10])
@pytest.mark.parametrize(("rate", "verdict"), [(0.97, "converging"), (1.03, "diverged")])
def test_a_schedule_gets_the_trend_of_the_run(period, rate, verdict):
    """The error falls while the link works, and rises while it is cut."""
    cuts = [Cut(start=tick, stop=tick + period) for tick in range(0, 200, 2 * period)]
    swing = np.cumsum(np.where((T - 1) // period % 2 == 0, 0.15, -0.15))
    outcome = judge(rate**T * np.exp(swing), cuts)
    assert (outcome.verdict, outcome.measured_rate) == (verdict, pytest.approx(rate, abs=3e-3))


def test_the_start_and_the_end_of_a_schedule_begin_phases():
    cuts = [Cut(start=tick, stop=tick + 1) for tick in range(140, 170, 2)]
    curve = 0.95 ** np.minimum(T, 140) * 1.3 ** np.clip(T - 140, 0, 29)
    assert judge(curve[:170], cuts).measured_rate == pytest.approx(1.3)
    assert judge(curve * 0.9 ** (T - 169).clip(0), cuts).measured_rate == pytest.approx(0.9)


@pytest.mark.parametrize(
    ("scale", "rate", "last"), [(1, 0.9, 200), (1e280, 1.01, 7), (1e-250, 0.9999, 50_001)]
)
def test_the_root_mean_square_is_a_geometric_sum(scale, rate, last):
    count = last + 1 - last // 2
    mean_square = rate ** (2 * (last // 2)) * (1 - rate ** (2 * count)) / (1 - rate**2) / count
    found = judge(scale * rate ** np.arange(last + 1.0)).rms_error
    assert math.isclose(found, scale * math.sqrt(mean_square), rel_tol=1e-9)


def test_there_is_no_root_mean_square_of_noise_or_of_a_run_that_overflowed():
    level = 1e-10 + 0 * T
    assert judge(level, floor=1e-14).rms_error == pytest.approx(1e-10, abs=0, rel=1e-9)
    assert judge(level, floor=1e-12).rms_error is None
    assert judge(np.where(T < 190, 1.0, np.inf)).rms_error is None


@pytest.mark.parametrize(("saved_at", "is_whole"), [(60, True), (150, False)])
def test_a_checkpoint_without_the_newer_entries_gives_the_verdict(saved_at, is_whole):
    curve, plan = 0.97**T, replace(some_plan(), ticks=200)
    first, resumed, older = ErrorCurve(plan), ErrorCurve(plan), ErrorCurve(plan)
    first.observe(measurements(curve[:saved_at]))
    saved = wire.decode(wire.encode(first.save()), dict)
    resumed.restore(saved)
    older.restore({"past": saved["past"] | {"settled_size": 0.0}, "floor": {}, "proof": {}})
    for judged in (resumed, older):
        judged.observe(measurements(curve[saved_at:]))
    whole, outcome = judge(curve), older.outcome(0, None, 0.0)
    assert resumed.outcome(0, None, 0.0).rms_error == whole.rms_error
    assert (outcome.verdict, outcome.measured_rate) == (whole.verdict, whole.measured_rate)
    assert outcome.rms_error == (whole.rms_error if is_whole else None)


def proved_scenario(seed):
    """A run that the design's proof covers, from the start or once a fault has ended."""
    rng = np.random.default_rng(seed)
    n, p = int(rng.integers(2, 13)), int(rng.integers(1, 4))
    graph = nx.gnp_random_graph(n, rng.choice([0, 0.3]), seed=seed, directed=seed % 2 == 1)
    rng.choice([nx.add_path, nx.add_cycle])(graph, range(n))
    for edge in graph.edges:
        graph.edges[edge]["weight"] = 10 ** rng.uniform(-0.5, 0.5)
    mean = rng.normal(size=(p, p))
    mean *= rng.choice([0.7, 1.0, 1.2]) / abs(np.linalg.eigvals(mean)).max()
    if rng.random() < 0.25:
        mean = np.eye(p) + np.eye(p, k=1)
    S = mean + rng.choice([0, 1e-6, 0.05]) * rng.normal(size=(n, p, p))
    B = rng.normal(size=(p, rng.integers(1, p + 1)))
    xi = rng.choice([0, 1e6]) + 10.0 ** rng.choice([-6, 0, 6]) * rng.normal(size=(n, p))
    units = 10 ** (rng.choice([0, 3]) * rng.uniform(-1, 1, p))
    faults = [
        [],
        [{"kind": "delay", "ticks": 3, "start": 10, "stop": 20}],
        [{"kind": "cut", "start": 15, "stop": 30}],
        [{"kind": "disturb", "agents": [n - 1], "start": 40, "xi": units.tolist()}],
    ]
    return hetsync.Scenario(
        graph,
        units[:, None] * S / units,
        units[:, None] * B,
        units * xi,
        directed=graph.is_directed(),
        design={"rounds": "auto"},
        run={"ticks": 80, "precision": ["auto", "float64"][rng.integers(2)]},
        faults=faults[rng.choice([0, 0, 0, 1, 2, 3])],
    )


@pytest.mark.parametrize("seed", range(24))
def test_a_right_run_never_contradicts_its_design(seed):
    summary = simulate(prepare(proved_scenario(seed), hetsync.HuLiang)).summary
    assert "contradicts_design" not in [finding["kind"] for finding in summary["findings"]]
