"""The examples with plants, as `hetsync init` writes them, against what theory says of each."""

import runpy

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import linalg, signal
from support import EXAMPLES, local, ring

import hetsync
from hetsync.cli import starter
from protocols.arrays import matmul
from protocols.numbers import ManyBits
from protocols.plant import PlantModel
from protocols.tracker import RegulatorEquations


@pytest.fixture
def script(tmp_path, monkeypatch):
    """Runs an example's Python in an empty folder, and gives its variables."""
    monkeypatch.chdir(tmp_path)

    def run(name):
        assert starter.write(name, tmp_path).endswith(f"python {name}.py")
        file = tmp_path / f"{name}.py"
        assert sum(bool(line) for line in file.read_text("utf-8").splitlines()) < 30
        with plt.rc_context():
            variables = runpy.run_path(str(file), run_name="__main__")
        plt.close("all")
        assert b"/CIDFontType2" in file.with_suffix(".pdf").read_bytes()  # TrueType, for journals
        return variables

    return run


def test_plants_of_three_orders_follow_the_papers_agents(script):
    run = script("outputs")["run"]
    assert (run.verdict, {x.shape[1] for x in run.x}) == ("synchronized", {1, 2, 3})
    with pytest.warns(UserWarning, match="output_deviations"):
        y = run.y
    np.testing.assert_allclose(y[-1], run.means[-1, 0], rtol=1e-12)
    np.testing.assert_allclose(y[-1] / y[-2], 1.5)


def test_the_formation_is_a_hexagon_about_the_agents_mean_motion(script):
    run = script("formation")["run"]
    turn = [[0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0.04], [0, 0, -0.04, 0]]
    centre = linalg.expm(50 * np.array(turn)) @ [0, 0, 0.8, 0.8]
    corners = [[3, 0], [1.5, 2.6], [-1.5, 2.6], [-3, 0], [-1.5, -2.6], [1.5, -2.6]]
    np.testing.assert_allclose(run.y[-1], centre[:2] + corners, atol=1e-8)
    assert (run.verdict, np.nanmax(np.abs(run.v))) == ("synchronized", 1)


def platoon_by_transfer_function(headway, kp=0.3, kd=0.6, lag=0.25, dt=0.2):
    """Each follower's peak spacing error, and the peak gain of G from one car to the next."""
    car = [[0, 1], [1, 0]], [lag, 1, 0, 0]  # from the input to the position, and to the speed
    (position, speed), poles, _ = signal.cont2discrete(car, dt)
    G = kp * position + kd * speed, poles + kp * position + (kd + kp * headway) * speed
    braking = np.where(np.arange(301) < 10, -2.0, 0.0)
    ahead, wanted = (
        signal.lfilter(n, poles, braking) for n in (position, position + headway * speed)
    )
    spacing, peaks = ahead - signal.lfilter(*G, wanted), []
    for _ in range(9):
        peaks.append(abs(spacing).max())
        spacing = signal.lfilter(*G, spacing)
    return peaks, abs(signal.freqz(*G, worN=2048)[1][1:]).max()


def test_the_platoon_is_string_stable_just_where_its_transfer_function_is(script):
    variables = script("headway")
    table = variables["table"]
    for headway, is_stable in ((0.5, False), (0.7, False), (2.0, True)):
        peaks, gain = platoon_by_transfer_function(headway)
        np.testing.assert_allclose(table[headway], peaks, rtol=1e-6)
        assert (gain < 1) == (peaks[-1] < peaks[0]) == (np.diff(peaks) < 0).all() == is_stable
    row = variables["result"].rows[-1]
    assert (row["verdict"], row["peak_error"]) == ("synchronized", table[2.0].max())


def test_locked_oscillators_meet_kuramotos_equations(script):
    """Each lags or leads the mean field r·exp(iψ) by the angle with K r sin(θ − ψ) = ω − mean ω."""
    run = script("kuramoto")["run"]
    phases, frequencies = run.y[-1].T
    field = np.exp(1j * phases).mean()
    pull = abs(field) * np.sin(phases - np.angle(field))
    np.testing.assert_allclose(pull, np.linspace(-0.5, 0.5, 6), atol=1e-9)
    np.testing.assert_allclose(frequencies, 1)
    assert run.verdict == "synchronized"


def test_oscillators_that_slip_have_stalled():
    scenario = hetsync.load(EXAMPLES / "kuramoto.toml", {"protocol.options.K": 0.4})
    file = EXAMPLES / "kuramoto.py"
    run = local(scenario, protocol=f"{file}:Coupling", plant=f"{file}:Oscillators")
    assert (run.verdict, run.error.max() < 1.2) == ("stalled", True)


def test_the_design_explains_each_plant():
    design = hetsync.design(EXAMPLES / "outputs.toml")
    model = hetsync.load(EXAMPLES / "outputs.toml").plants.model(2)
    P = linalg.solve_discrete_are(model.A, model.B, np.eye(len(model.A)), 1)
    K = model.B.T @ P @ model.A / (1 + model.B.T @ P @ model.B)
    np.testing.assert_allclose(design.to_dict()["checks"]["plant_2"]["K"], K, atol=1e-12)
    assert "\nPlant 2       order" in design.explain()
    assert hetsync.Design.from_dict(design.to_dict(), design.adjacency).c == design.c


@pytest.mark.parametrize("K", [0.9, 1.25])
def test_two_oscillators_lock_at_the_arcsine_if_K_exceeds_their_detuning(K):
    pair = {"graph.n": 2, "plants.x": [[0, 0], [0, 1]], "plants.options.natural": [0, 1]}
    scenario = hetsync.load(EXAMPLES / "kuramoto.toml", pair | {"protocol.options.K": K})
    file = EXAMPLES / "kuramoto.py"
    run = local(scenario, protocol=f"{file}:Coupling", plant=f"{file}:Oscillators")
    apart = run.y[-1, 1, 0] - run.y[-1, 0, 0]
    assert (run.verdict == "synchronized") == (K > 1)
    assert apart == pytest.approx(np.arcsin(1 / K)) if K > 1 else apart > 4 * np.pi


def test_observers_that_agree_are_not_synchronized_while_their_plants_run_away():
    class Observer(hetsync.HuLiang):
        def step(self, own, heard):
            step = super().step(own, heard)
            step.v = 0
            return step

    run = local(ring(ticks=95).replace({"plants": {"A": 1.2, "B": 1}}), protocol=Observer)
    assert run.state_error[-1] < 1e-6
    assert abs(run.y[-1]).max() > 2e7
    assert run.verdict == "diverged"


@pytest.mark.parametrize(("n", "m", "q"), [(1, 1, 1), (4, 1, 1), (2, 2, 2), (5, 3, 3), (3, 2, 1)])
def test_the_regulator_equations_hold_in_all_of_many_bits(n, m, q):
    rng, numbers = np.random.default_rng(n), ManyBits(300)
    A, B, C, S = (rng.normal(size=(6, *size)) for size in ((n, n), (n, m), (q, n), (3, 3)))
    B[:3, : n - m], C[::2, :, : n - q] = 0, 0  # The first rows and columns cannot be pivots.
    C0 = rng.normal(size=(q, 3))

    def residuals():
        equations = RegulatorEquations(numbers, PlantModel(A, B, C, None), 3)
        Pi, Gamma = np.split(equations.solve(numbers.array(S), C0), [n], axis=1)
        return matmul(Pi, S) - matmul(A, Pi) - matmul(B, Gamma), matmul(C, Pi) - C0

    for residual in numbers.context().run(residuals):
        assert abs(residual.astype(float)).max() < 1e-75
