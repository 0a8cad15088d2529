"""A B for each agent, and sampling."""

import tomllib

import control
import numpy as np
import pytest
from scipy.io import savemat

from coordinator.design.options import Tolerance
from hetsync.scenario import Scenario, load
from hetsync.studies.identity import fingerprint
from protocols.errors import BadInput

RING = {"kind": "ring", "n": 4}
S = np.random.default_rng(0).random((4, 3, 3))
B = np.random.default_rng(1).random((4, 3, 2))


@pytest.mark.parametrize("m", [1, 2])
def test_each_agent_may_have_its_own_B(tmp_path, m):
    own = B[..., :m]
    cells = np.empty(4, object)
    cells[:] = list(own)
    np.save(tmp_path / "S.npy", S)
    np.save(tmp_path / "B.npy", own)
    np.savetxt(tmp_path / "stacked.csv", own.reshape(12, m), delimiter=",")
    savemat(tmp_path / "last.mat", {"B": np.moveaxis(own, 0, -1)})
    savemat(tmp_path / "cells.mat", {"B": cells})
    files = [tmp_path / name for name in ("B.npy", "stacked.csv", "last.mat", "cells.mat")]
    for given in (own, own.squeeze().tolist(), *files):
        scenario = Scenario(RING, tmp_path / "S.npy", given)
        assert (scenario.p, scenario.m, scenario.shares_B) == (3, m, False)
        assert np.array_equal(scenario.B, own)


def test_equal_matrices_are_one_B():
    scenario = Scenario(RING, S, [B[0]] * 4)
    assert (scenario.B.shape, scenario.shares_B) == ((3, 2), True)


def test_the_double_integrator_is_sampled_as_in_the_textbook():
    scenario = Scenario(RING, [[0, 1], [0, 0]], [0, 1], dt=0.5)
    assert np.allclose(scenario.S, [[1, 0.5], [0, 1]], rtol=1e-14)
    assert np.allclose(scenario.B, [[0.125], [0.5]], rtol=1e-14)


@pytest.mark.parametrize("shared", [True, False])
def test_continuous_systems_are_sampled_like_c2d_and_saved(tmp_path, shared):
    systems = [control.ss(S[k], B[0 if shared else k], np.eye(3), 0) for k in range(4)]
    scenario = Scenario(RING, systems, dt=0.1)
    assert np.allclose(scenario.S, [control.c2d(x, 0.1).A for x in systems], rtol=1e-13)
    assert np.allclose(scenario.B, [control.c2d(x, 0.1).B for x in systems], rtol=1e-13)
    again = load(scenario.save(tmp_path))
    assert scenario.shares_B == again.shares_B == shared
    assert np.array_equal(again.S, scenario.S) and np.array_equal(again.B, scenario.B)


def test_discrete_systems_are_not_sampled_again_and_periods_may_round():
    systems = [control.ss(S[k], B[k], np.eye(3), 0, [0.3, 0.1 * 3][k % 2]) for k in range(4)]
    for dt in (None, 0.3):
        assert np.array_equal(Scenario(RING, systems, dt=dt).S, S)
    with pytest.raises(BadInput, match="different sampling times"):
        Scenario(RING, systems, dt=0.2)


@pytest.mark.parametrize(
    ("given", "dt", "message"),
    [(B[:3], None, "give 4×3×m"), (B, 0, "agents.dt must be"), (B, 1e9, "overflows")],
)
def test_wrong_inputs_are_refused(given, dt, message):
    with pytest.raises(BadInput, match=message):
        Scenario(RING, S, given, dt=dt)


@pytest.mark.parametrize(
    ("changes", "version"),
    [
        ({}, 1),
        ({"run.engine": "general"}, 2),
        ({"protocol.max_age": 0}, 2),
        ({"agents.B": B}, 2),
        ({"agents.limit": 1}, 3),
        ({"agents.C": [1, 0, 0]}, 3),
        ({"plants": {"A": 1, "B": 1}}, 3),
        ({"design.G": B[0].T}, 3),
        ({"design.tolerate": {}}, 3),
        ({"faults.0": {"kind": "process_noise", "sigma": 1}}, 3),
        ({"faults.0": {"kind": "noise", "sigma": 1, "target": "z"}}, 3),
        ({"faults.0": {"kind": "noise", "sigma": 1, "target": "S"}}, 1),
    ],
)
def test_a_scenario_is_saved_in_the_oldest_format_that_holds_it(tmp_path, changes, version):
    scenario = Scenario(RING, S, B[0]).replace(changes)
    assert tomllib.loads(scenario.save(tmp_path).read_text())["format"] == version
    again = load(tmp_path / "scenario.toml")
    assert again.run == scenario.run
    assert fingerprint(again, "") == fingerprint(scenario, "")
    is_unchanged = not changes.keys() - {"run.engine"}
    assert (fingerprint(again, "") == fingerprint(Scenario(RING, S, B[0]), "")) == is_unchanged


def test_a_gain_or_the_faults_to_bear_may_be_given():
    scenario = Scenario(RING, S, [0, 0, 1], design={"G": [0, 0, 0.75], "c": 0.1})
    assert scenario.design.G.tolist() == [[0, 0, 0.75]]
    scenario = Scenario(RING, S, B[0], design={"tolerate": {"loss": 0.2}})
    varied = scenario.replace({"design.tolerate.delay": 2})
    assert varied.design.tolerate == Tolerance(delay=2, loss=0.2)
    assert fingerprint(varied, "") != fingerprint(scenario, "")


@pytest.mark.parametrize(
    ("design", "message"),
    [
        ({"G": [1, 2, 3]}, "design.G must be 2×3, since S is 3×3 and B is 3×2, but is a vector"),
        ({"G": B[0].T, "P": np.eye(3), "eta": 1}, "G cannot be .* with design.P and design.eta"),
        ({"G": B[0].T, "tolerate": {}}, "G cannot be given together with design.tolerate"),
        ({"tolerate": {"delay": 1}, "c": 0.1}, "tolerate cannot be given together with design.c"),
        ({"tolerate": {"loss": 1}}, "loss must be at least 0 and below 1"),
        ({"tolerate": {"delay": 0.5}}, "delay must be a whole number"),
        ({"tolerate": {"dealy": 1}}, "Did you mean delay"),
    ],
)
def test_a_design_that_contradicts_itself_is_refused(design, message):
    with pytest.raises(BadInput, match=message):
        Scenario(RING, S, B[0], design=design)
