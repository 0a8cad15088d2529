"""Plants in real actors."""

import numpy as np
import pytest
from support import EXAMPLES, PLANT_CASES, errors_csv, killed, local, scenario_of

import hetsync

pytestmark = pytest.mark.usefixtures("common_ray")


def after_a_kill(scenario, **options):
    run = hetsync.run(killed(scenario), quiet=True, report=False, **options)
    assert (run.summary["backend"], run.recoveries) == ("ray", 1)
    return run


@pytest.mark.parametrize("case", PLANT_CASES, ids=lambda case: case["name"])
def test_the_true_curves_after_a_kill(case):
    """One actor holds all agents, since each takes a second to start. The next test has two."""
    run = after_a_kill(scenario_of(case), actors=1)
    np.testing.assert_allclose(run.error[case["ticks"]], case["error"], rtol=1e-6)
    np.testing.assert_allclose(run.v[0][case["ticks"][:-1], 0], case["v_of_agent_0"], rtol=1e-6)
    assert errors_csv(run) == errors_csv(local(scenario_of(case)))


def test_a_users_plant_and_error_from_a_file_give_the_local_bytes_after_a_kill():
    scenario = hetsync.load(EXAMPLES / "kuramoto.toml", {"run.ticks": 40})
    file = EXAMPLES / "kuramoto.py"
    code = {"protocol": f"{file}:Coupling", "plant": f"{file}:Oscillators"}
    run, calm = after_a_kill(scenario, actors=2, **code), local(scenario, **code)
    assert errors_csv(run) == errors_csv(calm)
    np.testing.assert_array_equal(run.x, calm.x)
    np.testing.assert_array_equal(run.error, np.ptp(run.y[:, :, 1], axis=1))
