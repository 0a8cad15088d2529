"""The analysis against the real runtime. All runs are seeded."""

import numpy as np
import pytest
from support import ROTATION, local

import hetsync

RING = {"kind": "ring", "n": 5}
WEIGHTED = [[0, 1, 2, 4], [1, 0, 2, 0], [2, 2, 0, 3], [4, 0, 3, 0]]
DIRECTED = {"adjacency": [[0, 0, 0, 1], [2, 0, 0, 0], [1, 1, 0, 0], [0, 0, 1, 0]], "directed": True}


def fitted_rate(curve):
    """From the root mean squares of two long windows, which smooth the beats of complex modes."""
    quarter = len(curve) // 4
    earlier, later = curve[-2 * quarter : -quarter], curve[-quarter:]
    return (np.mean(later**2) / np.mean(earlier**2)) ** (0.5 / quarter)


@pytest.mark.parametrize(
    ("graph", "design", "delay"),
    [
        (RING, {"G": [-0.765, 0.9]}, 3),
        (DIRECTED, {"G": [-0.2, 0.5]}, 2),
        (WEIGHTED, {"G": [-0.4, 0.6], "rounds": 3}, 2),
        (DIRECTED, {"G": [-0.2, 0.5], "rounds": 2}, 1),
    ],
)
def test_the_state_rate_under_delay(graph, design, delay):
    faults = [{"kind": "delay", "ticks": delay}]
    scenario = hetsync.Scenario(graph, ROTATION, [0, 1], design=design, faults=faults)
    predicted, _ = hetsync.margins(scenario).rates(delay=delay)
    run = local(scenario.replace({"run.ticks": 600, "run.precision": "frame"}))
    # The inputs also show a common motion that the rate includes, and the error does not.
    assert fitted_rate(np.linalg.norm(run.u[:-1], axis=(1, 2))) == pytest.approx(
        predicted, abs=2e-3
    )


@pytest.mark.parametrize("rounds", [1, 2])
def test_a_tolerant_c_averages_the_S_i_as_predicted(rounds):
    agents = {"S": {"mean": ROTATION, "spread": 0.01}, "B": [0, 1]}
    design = {"tolerate": {"delay": 2}, "rounds": rounds}
    scenario = hetsync.Scenario(DIRECTED, **agents, design=design, run={"precision": 160})
    m = hetsync.margins(scenario)
    assert m.design.c < 0.9 * m.design.coupling
    rho = m.design.spectral_radius
    assert m.rates()[1] == pytest.approx(rho * m.design.dynamics_rate)
    for delay in (0, 2):
        late = scenario.replace({"faults": [{"kind": "delay", "ticks": delay}]})
        measured = rho * fitted_rate(local(late).dynamics_error)
        assert measured == pytest.approx(m.rates(delay=delay)[1], abs=0.008)


@pytest.mark.parametrize(
    ("noise", "rounds", "conditions"),
    [
        ("noise", 1, {}),
        ("noise", 3, {"symmetric": True, "on_missing": "skip"}),
        ("noise", 2, {"delay": 1}),
        ("process_noise", 2, {"symmetric": True}),
    ],
)
def test_the_gains_under_loss(noise, rounds, conditions):
    faults = [
        {"kind": "drop", "probability": 0.6, "symmetric": conditions.get("symmetric", False)},
        {"kind": "delay", "ticks": conditions.get("delay", 0)},
        {"kind": noise, "sigma": 0.1},
    ]
    scenario = hetsync.Scenario(
        {"kind": "random_regular", "n": 12, "degree": 3, "seed": 1},
        S=[[0.6, -0.4], [0.9, 0.9]],
        B=[0, 1],
        design={"G": [0.1, 0.9], "rounds": rounds},
        protocol={"on_missing": conditions.get("on_missing", "predict")},
        run={"ticks": 1000, "precision": "float64", "record_every": 1},
        faults=faults,
    )
    measured = np.sqrt(np.mean(np.sum(local(scenario).deviations[50:] ** 2, axis=2))) / 0.1
    m = hetsync.margins(scenario)
    gain = m.noise_gain if noise == "noise" else m.disturbance_gain
    assert measured == pytest.approx(gain(loss=0.6, **conditions), rel=0.025)
    assert measured != pytest.approx(gain(loss=0, **conditions), rel=0.025)


def test_the_tolerant_ring_synchronizes_under_every_delay_up_to_five():
    agents = {"S": {"mean": ROTATION, "spread": 0.05}, "B": [0, 1]}
    faults = [{"kind": "delay", "ticks": 5}]
    usual = hetsync.Scenario({"kind": "ring", "n": 6}, **agents, faults=faults, run={"ticks": 500})
    tolerant = usual.replace({"design.tolerate.delay": 5})
    delays = {"faults.0.ticks": range(6)}
    swept = hetsync.sweep(tolerant, delays, backend="local", quiet=True)
    assert [row["verdict"] for row in swept.rows] == ["synchronized"] * 6
    assert not any("runaway" in row["findings"] for row in swept.rows)
    assert local(usual).error[-1] > 1
