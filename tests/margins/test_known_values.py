"""The exact results against values that were computed elsewhere, and against closed forms."""

import json
import math
from pathlib import Path

import pytest
from support import scenario_of

import hetsync

KNOWN = json.loads(Path(__file__).with_name("cases.json").read_text())
each_case = pytest.mark.parametrize("case", KNOWN["cases"], ids=lambda case: case["name"])


def averaging_ring(n, gain):
    """S = B = 1 under `skip`, with coupling·G = `gain`."""
    ring = hetsync.Scenario({"kind": "ring", "n": n}, S=1, B=1, protocol={"on_missing": "skip"})
    return hetsync.margins(ring.replace({"design.G": gain / hetsync.design(ring).coupling}))


@each_case
def test_rates_margins_and_gains(case):
    m = hetsync.margins(scenario_of(case))
    assert m.design.coupling == pytest.approx(case["coupling"], rel=1e-9)
    for known in map(dict, case["rates"]):
        expected = known.pop("state_rate"), known.pop("dynamics_rate")
        assert m.rates(**known) == pytest.approx(expected, abs=1e-7)
    assert m.design.rate_bound == pytest.approx(max(m.rates()), abs=1e-7)
    assert m.loss == pytest.approx(case["loss_margin"], abs=1e-4)
    assert (m.delay, m.delay_is_exact) == (case["delay_margin"], True)
    for name in ("noise_gain", "disturbance_gain"):
        for loss, gain in case[name].items():
            assert getattr(m, name)(loss=float(loss)) == pytest.approx(gain, rel=1e-7)


@each_case
def test_tolerant_designs_reach_the_known_rates(case):
    for known in case["robust"]:
        faults, best = known["tolerate"], known["best_rate_found"]
        if "loss" in faults and case is not KNOWN["cases"][4]:
            continue  # These take seconds, and benchmarks/margins.py checks them.
        scenario = scenario_of(case).replace({"design": {"tolerate": faults}})
        if best > 1:
            with pytest.raises(hetsync.NoDesign, match=f"best rate reached.* {str(best)[:4]}"):
                hetsync.design(scenario)
            continue
        m = hetsync.margins(scenario)
        losses = {share * faults.get("loss", 0) for share in (0, 0.4, 1)}
        worst = max(max(m.rates(q, d)) for q in losses for d in range(faults["delay"] + 1))
        assert worst <= best + 0.001
        assert m.design.tolerated.rate == pytest.approx(worst, abs=1e-6)


@pytest.mark.parametrize(("n", "norm"), KNOWN["published"]["H2"].items())
def test_published_H2_norms(n, norm):
    gain = averaging_ring(int(n), 0.1).disturbance_gain(loss=0.5)
    assert math.sqrt(int(n)) * gain == pytest.approx(norm, abs=1e-7)


def test_a_ring_that_is_solved_in_blocks_has_its_closed_form():
    """With w_k = 1 − (1−q)·g·λ_k, mode k has the variance (1 + its share of the losses)/(1 − w_k²).

    Symmetric loss keeps the mean, and puts q(1−q)g²·λ_k·E(ξ_i − ξ_j)² into mode k.
    """
    n, g, q = 150, 0.3, 0.4
    lambdas = [2 - 2 * math.cos(2 * math.pi * k / n) for k in range(1, n)]
    sums = [sum(x**power / (1 - (1 - (1 - q) * g * x) ** 2) for x in lambdas) for power in range(3)]
    share = q * (1 - q) * g**2
    across_a_link = sums[1] / (n - share * sums[2])
    expected = math.sqrt((sums[0] + share * across_a_link * sums[1]) / n)
    gain = averaging_ring(n, g).disturbance_gain(loss=q, symmetric=True)
    assert gain == pytest.approx(expected, rel=1e-8)


def test_a_long_chain_has_the_rates_of_one_follower():
    """A follower's error is multiplied by S if it hears nothing, and else by S(1 − G)."""
    chain = {"kind": "path", "n": 300, "directed": True}
    tables = {"design": {"G": 0.5}, "protocol": {"on_missing": "skip"}}
    m = hetsync.margins(hetsync.Scenario(chain, S=1.2, B=1, **tables))
    assert m.rates(loss=0.3) == pytest.approx((1.2 * (0.3 + 0.7 / 4) ** 0.5, 1.2 * 0.3**0.5))
    assert m.loss == pytest.approx((1 / 1.44 - 0.25) / 0.75, abs=1e-5)
    with pytest.raises(hetsync.SolverFailed, match="too large for float64"):
        m.disturbance_gain()
    results = m.to_dict()
    assert (results["loss_margin"], results["noise_gain"]) == (m.loss, None)


@pytest.mark.parametrize(("S", "G"), [(1 + 1e-6, 1), (1 + 1e-7, 4e-7), (1.99999, 0.5)])
def test_the_loss_margin_of_a_design_that_barely_works(S, G):
    """The follower's mean square is multiplied by S²·(q + (1 − q)(1 − G)²). Its S_i agree first."""
    tables = {"design": {"G": G}, "protocol": {"on_missing": "skip"}, "directed": True}
    m = hetsync.margins(hetsync.Scenario([[0, 0], [1, 0]], S=S, B=1, **tables))
    margin = (((1 - 1e-9) / S) ** 2 - (1 - G) ** 2) / (1 - (1 - G) ** 2)
    assert m.loss == pytest.approx(1 if margin > 0.99 else margin, rel=1e-4)


def test_the_units_of_the_states_change_no_rate():
    case = KNOWN["cases"][1]
    changes = {"agents.S": [[0.96, -0.28e9], [0.28e-9, 0.96]], "design.G": [[-0.765e-9, 0.9]]}
    rates = hetsync.margins(scenario_of(case).replace(changes)).rates(loss=0.2)
    assert rates[0] == pytest.approx(case["rates"][1]["state_rate"], abs=1e-7)


def test_where_nothing_is_heard_the_agents_move_alone():
    m = hetsync.margins(hetsync.Scenario({"kind": "ring", "n": 4}, S=0.5, B=1))
    assert m.rates(loss=1) == m.rates(delay=2, on_missing="skip") == (0.5, 0.5)
    assert m.disturbance_gain(loss=1) == pytest.approx((3 / 4 / (1 - 0.25)) ** 0.5)
    assert averaging_ring(4, 0.1).noise_gain(delay=1) == math.inf
    assert averaging_ring(4, 0.1).delay == 0
    skipping = hetsync.Scenario([[0, 1], [1, 0]], [0.2, 1.4], B=1, protocol={"on_missing": "skip"})
    assert "only if every S_i is stable" in hetsync.margins(skipping).explain()


def test_gentle_averaging_bears_every_delay_that_is_tried():
    """Each new state is then a convex combination of older ones, with a part of the agent's own."""
    pair = hetsync.Scenario([[0, 1], [1, 0]], S=1, B=1)
    m = hetsync.margins(pair)
    assert (m.delay, m.delay_is_exact) == (50, False)
    assert "at least 50 ticks" in m.explain()
