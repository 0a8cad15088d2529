"""A B for each agent, and sampling."""

import tomllib

import control
import numpy as np
import pytest
from scipy.io import savemat

from hetsync.scenario import Scenario, load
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
    [({}, 1), ({"run.engine": "general"}, 2), ({"protocol.max_age": 0}, 2), ({"agents.B": B}, 2)],
)
def test_a_scenario_is_saved_in_the_oldest_format_that_holds_it(tmp_path, changes, version):
    scenario = Scenario(RING, S, B[0]).replace(changes)
    assert tomllib.loads(scenario.save(tmp_path).read_text())["format"] == version
    assert load(tmp_path / "scenario.toml").run == scenario.run
