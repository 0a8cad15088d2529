"""Each way a design can fail has its own error, with the numbers."""

import re

import numpy as np
import pytest

from coordinator.design import gain, unstabilizable_mode
from protocols.errors import BadInput, NoDesign, SolverFailed

S = [[0, 1, 0], [0, 0, 1], [0, 0, 1.5]]
B = [0, 0, 1]


def test_a_slow_graph_is_told_how_many_rounds(graphs, design_for):
    with pytest.raises(NoDesign) as refusal:
        design_for(graphs.ring(50), S, B)
    assert str(refusal.value) == (
        "case.toml: this graph mixes too slowly for these dynamics (Assumption 3).\n"
        "  eigenratio 0.9921 must be below 1/M = 0.6667\n"
        '  Set design.rounds = "auto": 8 rounds a tick are the least that will do.\n'
        '  Or set protocol.name = "elected", a protocol that does not need Assumption 3.'
    )
    with pytest.raises(NoDesign, match=r"before 7 rounds(.|\n)*8 rounds"):
        design_for(graphs.ring(50), S, B, rounds=7)


def test_rounds_for_two_inputs_come_from_the_lmi(graphs, design_for):
    case = (graphs.ring(50), np.diag([1.5, 1.5, 0.2]), [[1, 0], [0, 1], [1, 1]])
    with pytest.raises(NoDesign, match="8 rounds"):
        design_for(*case)
    assert design_for(*case, rounds=8).rate_bound < 1


def test_an_input_that_misses_the_unstable_modes_does_not_help(graphs, design_for):
    with pytest.raises(NoDesign, match="Assumption 3"):
        design_for(graphs.triangle(0.6), np.diag([1.4, 1.3, 0.2]), [[1, 0], [1, 0], [0, 1]])


def test_auto_stops_at_the_limit(graphs, design_for):
    with pytest.raises(NoDesign, match="the limit is 100000"):
        design_for(graphs.path(20_000), [[1e9]], [1], rounds="auto")


@pytest.mark.parametrize(
    ("hidden", "name"),
    [([[1.2]], "1.2"), ([[-1]], "-1"), ([[1, 1], [0, 1]], "1"), ([[1, 1], [-1, 1]], "1 ± 1i")],
)
@pytest.mark.parametrize("p", [4, 20])
def test_a_mode_out_of_reach_is_named(hidden, name, p, graphs, design_for):
    rng, h = np.random.default_rng(1), len(hidden)
    S, B = rng.standard_normal((p, p)) / p, rng.standard_normal(p)
    S[:h], B[:h] = 0, 0
    S[:h, :h] = hidden
    T = np.linalg.qr(rng.standard_normal((p, p))).Q
    with pytest.raises(NoDesign, match=f"Assumption 1.*\n.*the mode {name} of"):
        design_for(graphs.complete(3), T @ S @ T.T, T @ B)
    mode = unstabilizable_mode(T @ S @ T.T, T @ B[:, None])
    assert np.abs(np.linalg.eigvals(hidden) - mode).min() < 1e-9


def test_a_stable_mode_out_of_reach_does_no_harm():
    assert unstabilizable_mode(np.diag([1.5, 0.99]), np.array([[1], [0]])) is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"c": 0.2}, "between 0.0933351 and 0.146839"),
        ({"c": 0.134, "rounds": 2}, "cannot be given with 2 rounds"),
        ({"c": 0.134, "rounds": "auto", "target_rate": 0.5}, "cannot be given with 2 rounds"),
        ({"eta": 0.5}, "eigenratio 0.521317393999, and below 1/M = 0.666667"),
        ({"eta": 0.7}, "below 1/M = 0.666667"),
        ({"eta": float("nan")}, "design.eta"),
        ({"P": np.tri(3)}, "symmetric"),
        ({"P": np.diag([1.0, -1, 1])}, "positive definite"),
        ({"P": np.diag([2.0, 1, 1])}, "passes for no η"),
        ({"P": np.diag([0.1, 0.2, 0.4])}, "only for η below 0.4714"),
    ],
)
def test_given_values_are_checked(options, message, graphs, design_for):
    with pytest.raises(BadInput, match=r"^case\.toml: ") as refusal:
        design_for(graphs.paper(), S, B, **options)
    assert message in str(refusal.value)


@pytest.mark.parametrize("directed", [False, True])
def test_a_bad_c_is_named_where_auto_has_only_one_round_to_try(directed, graphs, design_for):
    with pytest.raises(BadInput, match=r"design\.c = 3 does not bring"):
        design_for(graphs.complete(2), [[1.5]], [1], directed, rounds="auto", c=3)


def test_c_must_bring_stable_dynamics_together_too(graphs, design_for):
    with pytest.raises(BadInput, match=r"between 0 and 0\.5"):
        design_for(graphs.ring(4), [[0.1]], [1], c=0.6)


@pytest.mark.parametrize(
    ("B", "message"),
    [([0, 0, 0], "is zero"), ([[1, 2], [0, 0], [3, 6]], "dependent"), (np.eye(3, 4), "dependent")],
)
def test_the_columns_of_B_must_be_independent(B, message, graphs, design_for):
    with pytest.raises(BadInput, match=message):
        design_for(graphs.paper(), S, B)


def test_dynamics_beyond_float64_are_refused(graphs, design_for):
    with pytest.raises(BadInput, match=r"agents\.S"):
        design_for(graphs.paper(), [[1e308]], [1])


def test_a_failed_solver_is_not_a_missing_design(graphs, design_for, monkeypatch):
    monkeypatch.setattr(gain, "solve_riccati", lambda pair, eta, rate: None)
    with pytest.raises(SolverFailed, match=r"^case\.toml: the solver failed: a design") as refusal:
        design_for(graphs.paper(), S, B)
    assert "rounds" not in str(refusal.value)
    with pytest.raises(NoDesign, match="8 rounds a tick, but no P passed"):
        design_for(graphs.ring(50), S, B)


def test_a_wrong_answer_from_the_solver_is_caught(graphs, design_for, monkeypatch):
    wrong = np.diag([2e-3, 1e-3, 1e-3])
    monkeypatch.setattr("scipy.linalg.solve_discrete_are", lambda S, B, Q, R: wrong)
    with pytest.raises(SolverFailed):
        design_for(graphs.paper(), S, B)


@pytest.mark.parametrize(
    ("options", "keeps_them"),
    [
        ({"target_rate": 0.5}, True),
        ({"eta": 0.6}, True),
        ({"P": np.diag([0.1, 0.2, 2.3])}, True),
        ({"c": 0.4}, False),
        ({"eta": 0.995}, False),
        ({"P": np.diag([2.0, 1, 1])}, False),
    ],
)
def test_following_the_advice_on_rounds_gives_a_design(options, keeps_them, graphs, design_for):
    with pytest.raises(NoDesign, match=r'Set design\.rounds = "auto"') as refusal:
        design_for(graphs.ring(50), S, B, **options)
    assert ("leave the other keys" not in str(refusal.value)) is keeps_them
    if not keeps_them:
        with pytest.raises(BadInput):
            design_for(graphs.ring(50), S, B, rounds="auto", **options)
        options = {}
    assert design_for(graphs.ring(50), S, B, rounds="auto", **options).rate_bound <= 0.9


def test_a_failed_solver_names_options_that_work(graphs, design_for, monkeypatch):
    monkeypatch.setattr(gain, "solve_lmi", lambda *arguments: None)
    with pytest.raises(SolverFailed, match=re.escape("leave the other keys of [design] out.")):
        design_for(graphs.paper(), S, B, method="lmi")
    assert design_for(graphs.paper(), S, B, rounds="auto").G.any()


def test_a_given_eta_is_not_blamed_for_the_solvers_limit(graphs, design_for):
    rng = np.random.default_rng(0)
    S, B = rng.standard_normal((14, 14)) / 3, rng.standard_normal(14)
    d = design_for(graphs.complete(2), S, B, rounds="auto", eta=0, target_rate=0.05)
    assert "out of reach: no faster P passed verification" in d.notices[0]
