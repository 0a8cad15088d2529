"""What a run with plants shows: arrays, tables, exports, traces, figures and the report."""

import numpy as np
import pytest
from support import PLANT_CASES, local, ring, scenario_of

import hetsync

pytestmark = pytest.mark.filterwarnings("error:Glyph")


@pytest.fixture(scope="module")
def formation():
    """Six oscillators lead plants of orders 1, 2 and 3, with offsets."""
    return local(scenario_of(PLANT_CASES[1]), ticks=30)


def spread(values):
    return np.linalg.norm(values - values.mean(1, keepdims=True), axis=2).max(1)


def test_the_arrays_obey_the_plants_equations(formation):
    run, plants = hetsync.open_run(formation.path), PLANT_CASES[1]["scenario"]["plants"]
    for i, (x, v) in enumerate(zip(run.x, run.v, strict=True)):
        A, B, C = (np.array(plants[name][i]) for name in "ABC")
        np.testing.assert_allclose(x[1:], (x @ A.T + v @ B.T)[:-1], atol=1e-13)
        np.testing.assert_allclose(run.y[:, i], x @ C.T, atol=1e-13)
        assert np.isnan(v[-1]).all()
    np.testing.assert_allclose(run.error, spread(run.y - plants["offset"]), atol=1e-13)
    np.testing.assert_allclose(run.state_error, spread(run.xi), atol=1e-13)
    assert (run.means.shape, run.deviations.shape) == ((31, 6), (31, 6, 6))


def test_without_plants_there_are_no_outputs():
    run = local(ring(ticks=3))
    assert (run.state_error == run.error).all()
    for name in "xyv":
        with pytest.raises(hetsync.BadInput, match=rf"no run\.{name}, .* no \[plants\]"):
            getattr(run, name)
