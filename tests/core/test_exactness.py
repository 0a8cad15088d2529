"""`auto` and the moving frame against many bits, under faults."""

from pathlib import Path

import numpy as np
import pytest
from fault_cases import KINDS, agents_case, compare, random_case
from support import PAPER_MEAN, local, paper, ring

import hetsync


@pytest.mark.parametrize("seed", [*range(5, 23), 66, 117, 1279, 1499])
def test_auto_agrees_with_2048_bits(seed):
    assert compare(*random_case(seed))["verdict"] != "precision_limited"


@pytest.mark.parametrize("policy", ["predict", "hold", "skip"])
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "quantize"])
def test_the_frame_holds_under_each_fault_and_policy(kind, policy):
    fault = agents_case(KINDS.index(kind), kind, agents=9)[0].faults[0].to_table()
    fault |= {"start": 3, "stop": 30} | ({"xi": [1, 2, 3], "S": 0.01} if kind == "disturb" else {})
    S = {"mean": PAPER_MEAN, "spread": 0.3}
    weights = np.triu(np.random.default_rng(0).uniform(0.6, 1.4, (9, 9)), 1)
    tables = {"protocol": {"on_missing": policy}, "faults": [fault], "run": {"ticks": 64}}
    graph = {"adjacency": weights + weights.T}
    run = local(hetsync.Scenario(graph, S, [0, 0, 1], **tables))
    truth = local(run.scenario.replace({"run.precision": 400}))
    assert run.precision == "frame"
    assert np.abs(run.means[-1, :3]).max() > 1e20 * run.final_error
    np.testing.assert_allclose(run.error, truth.error, rtol=1e-6)
    np.testing.assert_allclose(run.dynamics_error, truth.dynamics_error, rtol=1e-6)
    np.testing.assert_allclose(run.means, truth.means, rtol=1e-6, atol=1e-9)


def test_the_frame_gives_way_where_held_messages_need_the_states_last_digits():
    """With ρ = 1 exactly, a held message is off by S̄x̄ − x̄, which float64 cannot resolve."""
    faults = [{"kind": "drop", "probability": 0.2}, {"kind": "cut", "start": 290}]
    tables = {"protocol": {"on_missing": "hold"}, "run": {"ticks": 300}, "faults": faults}
    scenario = hetsync.Scenario({"kind": "complete", "n": 9}, 1.0, [1], **tables)
    assert isinstance(compare(scenario, hetsync.HuLiang)["precision"], int)


def test_the_check_copy_changes_no_result_and_is_not_counted():
    scenario = ring(faults=[{"kind": "drop", "probability": 0.2}, {"kind": "noise", "sigma": 0.1}])
    checked, plain = local(scenario), local(scenario.replace({"run.precision": "float64"}))
    assert (checked.summary["checked"], plain.summary["checked"]) == (True, False)
    for name in ("errors.csv", "messages.csv", "deviations.npy", "u.npy"):
        assert (checked.path / name).read_bytes() == (plain.path / name).read_bytes()


class Sliding(hetsync.Protocol):
    """It pushes by the sign of the disagreement, which is exactly zero between equal agents."""

    needs_design = False

    def step(self, own, heard):
        z = heard.weighted_sum(heard.xi - own.xi)
        u = 0.25 * ((z > 0) * 1 - (z < 0))
        return hetsync.Step(u, own.xi + u, own.S)


def test_an_exact_tie_ends_the_search_for_more_bits_and_is_reported():
    pair = hetsync.Scenario({"kind": "path", "n": 2}, 1.0, [1], [[1], [2]], run={"ticks": 20})
    run = local(pair, protocol=Sliding)
    assert run.error.tolist() == [0.5, 0.25] + [0] * 19
    assert (run.verdict, run.summary["checked"]) == ("synchronized", False)
    assert "at tick 2 the run turns on an exact tie" in run.summary["notices"][-1]


class OnlyFloats(hetsync.HuLiang):
    def step(self, own, heard):
        np.linalg.inv(own.S)
        return super().step(own, heard)


def test_a_protocol_that_needs_floats_keeps_them_and_the_run_says_what_they_hide():
    late_delay = {"kind": "delay", "ticks": 2, "start": 120}
    run = local(ring(faults=[late_delay], ticks=400), protocol=OnlyFloats)
    assert (run.precision, run.verdict) == ("float64", "precision_limited")
    assert "hetsync.solve" in run.message


def test_a_short_run_of_growing_states_is_still_tried_in_float64():
    class Measuring(hetsync.HuLiang):
        def step(self, own, heard):
            np.linalg.norm(own.xi)
            return super().step(own, heard)

    run = local(paper({"run.ticks": 15}), protocol=Measuring)
    assert (run.precision, run.summary["notices"]) == ("float64", [])


class Observer(hetsync.Protocol):
    """Its field grows, and only the differences between the agents' fields reach the input."""

    needs_design = False
    fields = {"w": ()}
    sends = ("w",)

    def start(self, own):
        return {"w": own.agent + 1.1}

    def step(self, own, heard):
        mixed = (own["w"] + heard.sum(heard["w"])) / (1 + own.degree)
        u = mixed - own["w"] + 0.25 * heard.weighted_sum(heard.xi - own.xi)
        return hetsync.Step(u, own.xi + u, own.S, fields={"w": 1.25 * mixed})


def test_rounding_in_a_field_is_measured():
    path = hetsync.Scenario({"kind": "path", "n": 4}, 1.0, [1], [1, 2, 4.3, 0], run={"ticks": 170})
    run = local(path, protocol=Observer)
    assert (run.verdict, run.final_error) == ("synchronized", pytest.approx(8.658e-7, rel=1e-4))


def test_the_check_copy_leaves_whole_numbers_in_fields_alone():
    run = local(ring(faults=[{"kind": "drop", "probability": 0.2}], rounds=1), protocol="elected")
    assert (run.precision, run.summary["checked"], run.summary["notices"]) == ("float64", True, [])


def test_inputs_and_their_energy_are_right_or_marked_as_noise():
    scenario = hetsync.load(Path(__file__).parent / "verdicts" / "energy.toml")
    run = local(scenario)
    assert run.summary["input_energy"] == pytest.approx(18.896, rel=1e-4)
    assert np.nanmax(abs(run.u)) < 10
    plain = local(scenario.replace({"run.precision": "float64"}))
    assert (plain.summary["input_energy"], plain.summary["input_energy_is_noise"]) == (None, True)
    trusted = ~plain.u_noise & np.isfinite(plain.u)
    assert trusted[:5].all()
    np.testing.assert_allclose(plain.u[trusted], run.u[trusted], rtol=1e-3)
    assert plain.to_pandas("states")["u_0"].abs().max() < 10
