from dataclasses import replace

import numpy as np
import pytest
from support import job_for, ring

from coordinator.monitor.verdict import ErrorCurve, Measurements
from protocols.faults import Cut

T = np.arange(201.0)
NOISE = np.exp(np.random.default_rng(0).normal(0, 0.4, len(T)))


def judge(curve, faults=(), floor=0.0):
    """The outcome of a protocol with no proof, in a fixed format."""
    plan = replace(job_for(ring(), 1).plan, ticks=len(curve) - 1, faults=faults)
    plan = replace(plan, exact_down_to=None, rate_bound=None, amplification=1)
    judged, none = ErrorCurve(plan), np.zeros((len(curve), 2))
    zero = 0 * curve
    judged.observe(
        Measurements(np.c_[curve, none], zero, floor + zero, zero, zero > 0, none, none, zero, zero)
    )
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
    ],
)
def test_verdicts(curve, verdict):
    assert judge(curve).verdict == verdict


def test_rate_and_settling_follow_the_closed_form():
    outcome = judge(0.9**T)
    assert outcome.measured_rate == pytest.approx(0.9)
    assert outcome.settled_at == np.ceil(np.log(1e-6) / np.log(0.9))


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
