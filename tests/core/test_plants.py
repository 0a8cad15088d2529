"""Plants in the runtime: the tracker, protocols that steer, a user's class, noise and limits."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support import (
    PLANT_CASES,
    ROTATION,
    errors_csv,
    integrators,
    killed,
    local,
    paper,
    ring,
    scenario_of,
)

import hetsync

MIXED = scenario_of(PLANT_CASES[1])
FILES = ("errors.csv", "messages.csv", "floor.npy", "plants.npy", "v.npy", "v_floor.npy")


def stored(run, name):
    return np.load(run.path / f"{name}.npy")


class Follower(hetsync.Protocol):
    needs_design = False
    sends = ("y", "offset")

    def step(self, own, heard):
        apart = heard["y"] - heard["offset"] - (own.y - own.offset)
        return hetsync.Step(v=0.3 * heard.weighted_sum(apart))


class Followers(hetsync.Protocol):
    needs_design = False
    sends = ("y", "offset")

    def step_many(self, own, heard):
        apart = heard["y"] - heard["offset"] - (own.y - own.offset)[:, None]
        return hetsync.Step(v=0.3 * heard.weighted_sum(apart))


@pytest.mark.parametrize("case", PLANT_CASES, ids=lambda case: case["name"])
def test_the_true_curves_also_in_shards_and_after_a_kill(case):
    run = local(scenario_of(case))
    np.testing.assert_allclose(run.error[case["ticks"]], case["error"], rtol=1e-6)
    np.testing.assert_allclose(
        stored(run, "v")[case["ticks"][:-1], 0, 0], case["v_of_agent_0"], 1e-6
    )
    assert run.summary["rate_bound"] is None
    again = local(killed(run.scenario), actors=3)
    assert (errors_csv(again), again.recoveries) == (errors_csv(run), 1)


def plain_tracker(scenario, run, plants, C0):
    """The outputs by tick, from the run's own ξ and S, with SciPy and NumPy."""
    outputs = []
    for i, (A, B, C, x, offset) in enumerate(zip(*plants.values(), strict=True)):
        n, m = B.shape
        P = solve_discrete_are(A, B, np.eye(n), np.eye(m))
        K = np.linalg.solve(np.eye(m) + B.T @ P @ B, B.T @ P @ A)
        F = np.block([[A, B], [C, np.zeros((len(C), m))]])
        E = np.eye(*F.shape) * (np.arange(len(F)) < n)[:, None]
        at_rest = np.linalg.pinv(F - E) @ np.r_[np.zeros(n), offset]
        outputs.append([])
        for xi, S in zip(run.xi[:, i], run.S[:, i], strict=True):
            outputs[-1].append(C @ x)
            M = np.kron(F, np.eye(len(S))) - np.kron(E, S.T)
            Z = np.linalg.pinv(M) @ np.r_[np.zeros(n * len(S)), C0.ravel()]
            wanted = Z.reshape(n + m, -1) @ xi + at_rest
            x = A @ x + B @ (wanted[n:] - K @ (x - wanted[:n]))
    return np.array(outputs).swapaxes(0, 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("protocol", ["hu_liang", "elected"])
def test_random_plants_with_spare_inputs_match_a_plain_tracker(seed, protocol):
    rng, q = np.random.default_rng(seed), 1 + seed % 2
    sizes = [(n, rng.integers(q, n + 2)) for n in rng.integers(q, 5, 5)]
    plants = {
        "A": [0.6 * rng.normal(size=(n, n)) for n, _ in sizes],
        "B": [rng.normal(size=size) for size in sizes],
        "C": [rng.normal(size=(q, n)) for n, _ in sizes],
        "x": [rng.normal(size=n) for n, _ in sizes],
        "offset": rng.normal(size=(5, q)),
    }
    C0, S = rng.normal(size=(q, 2)), {"mean": ROTATION, "spread": 0.05}
    scenario = hetsync.Scenario({"kind": "ring", "n": 5}, S, [0, 1], plants=plants)
    run = local(scenario.replace({"agents.C": C0}), protocol=protocol, ticks=30)
    y = plain_tracker(scenario, run, plants, C0) - plants["offset"]
    expected = np.linalg.norm(y - y.mean(1, keepdims=True), axis=2).max(1)
    np.testing.assert_allclose(run.error, expected, rtol=1e-6, atol=1e-10)
    assert run.error[-1] < 0.05 * run.error.max()


def test_the_tracker_keeps_its_last_solution_while_S_is_at_a_zero():
    """The plant (z − 0.5)/z² meets agent 0's first S, so Π and Γ are still zero at tick 0."""
    plants = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [[-0.5, 1]], "x": [[0, 0]] * 2}
    pair = hetsync.Scenario({"kind": "path", "n": 2}, [0.5, 1.5], [1], [1, 2], plants=plants)
    run = local(pair, ticks=20)
    assert stored(run, "v")[0, :, 0].tolist() == [0, pytest.approx(2 * 1.5**2 / (1.5 - 0.5))]
    assert np.isfinite(run.error).all()
    assert run.error[-1] < 1e-4


@pytest.mark.parametrize(
    ("plant", "reason"),
    [
        ({"A": [[1.2, 0], [0, 0.5]], "B": [0, 1], "C": [[1, 1]]}, "not stabilizable.*mode 1.2"),
        ({"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [[-1.1, 1]]}, "zero at 1.1, which is an eigen"),
        ({"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [[-1, 1]]}, "zero at 1, so no input holds"),
    ],
)
def test_a_plant_that_cannot_track_is_refused_by_name(plant, reason):
    good = {"A": [[0.5]], "B": [[1]], "C": [[1]]}
    plants = {
        key: [good[key], np.reshape(plant[key], (-1, 1)) if key == "B" else plant[key]]
        for key in good
    }
    graph = {"edges": [["bern", "chur"]]}
    scenario = hetsync.Scenario(graph, 1.1, [1], plants=plants | {"offset": [[0], [1]]})
    with pytest.raises(hetsync.NoDesign, match=f"agent chur .*{reason}"):
        hetsync.design(scenario)


LAGS = [[-1, 0, 0], [1, -2, 0], [0, 1, -3]]


def in_units(A, B, C, unit):
    """A continuous-time plant of order 3, with two of its states in other units."""
    units = np.array([1, unit, 1 / unit])
    return {"A": units[:, None] * A / units, "B": units * B, "C": C / units, "dt": 0.5}


@pytest.mark.parametrize("unit", [1, 1e3, 1e-6])
def test_a_zero_does_not_depend_on_the_units_of_the_states(unit):
    """The output x₃ is a lag of the input. x₂ − 3 x₃ is its derivative, which has a zero at 1."""

    def pair(C):
        plants = in_units(LAGS, [1, 0, 0], C, unit) | {"x": np.zeros((2, 3))}
        return hetsync.Scenario({"kind": "path", "n": 2}, 1, [1], [1, 3], plants=plants)

    np.testing.assert_allclose(local(pair([0, 0, 1]), ticks=50).y[-1], 2, rtol=1e-6)
    with pytest.raises(hetsync.NoDesign, match="zero at 1"):
        hetsync.design(pair([0, 1, -3]))


@pytest.mark.parametrize("mass", [1e5, 1e8])
def test_a_heavy_plant_with_a_spare_input_gets_the_least_force(mass):
    """With x ← x + (v₁ + 2 v₂) / mass, the least v that follows ξ ← 1.1 ξ is known."""
    plants = {"A": [[1, 0], [1, 0]], "B": [[1 / mass, 2 / mass], [0, 0]], "C": [0, 1]}
    plants["x"] = [[1.1, 1]] * 2
    pair = hetsync.Scenario({"kind": "path", "n": 2}, 1.1, [1], [1, 1], plants=plants)
    run = local(pair.replace({"run.precision": "float64"}), ticks=5)
    np.testing.assert_allclose(run.v[0][0], 0.11 * mass * np.array([1, 2]) / 5, rtol=1e-9)


def test_too_few_inputs_and_no_agents_are_refused():
    plants = {"A": np.eye(2) / 2, "B": [1, 1], "C": np.eye(2)}
    with pytest.raises(hetsync.NoDesign, match="agent 0 has 1 input, too few to steer 2"):
        hetsync.design(ring().replace({"plants": plants}))
    with pytest.raises(hetsync.BadInput, match=r"needs an \[agents\] table"):
        local(integrators())
    idle = type(
        "Idle", (hetsync.Protocol,), {"needs_design": False, "step": lambda *_: hetsync.Step()}
    )
    with pytest.raises(hetsync.RunFailed, match=r"agent 0 no v.*no \[agents\] table"):
        local(integrators(), protocol=idle)


@pytest.mark.parametrize("protocol", [Follower, Followers])
def test_a_protocol_steers_a_formation_by_the_closed_form(protocol):
    offset = np.array([[0], [5], [1], [2.0]])
    run = local(integrators(offset=offset), protocol=protocol)
    step = 0.4 * np.eye(4) + 0.3 * (np.roll(np.eye(4), 1, 0) + np.roll(np.eye(4), -1, 0))
    y = np.array(
        [np.linalg.matrix_power(step, t) @ ([0, 1, 4, 9] - offset[:, 0]) for t in range(61)]
    )
    np.testing.assert_allclose(run.error, abs(y - y.mean(1, keepdims=True)).max(1), atol=1e-13)
    assert run.summary["input_energy"] == pytest.approx((np.diff(y, axis=0) ** 2).sum())
    assert run.verdict == "synchronized"


FAULTS = [
    {"kind": "drop", "probability": 0.2},
    {"kind": "delay", "max_ticks": 2, "probability": 0.3},
    {"kind": "noise", "sigma": 1e-3, "target": "y"},
    {"kind": "byzantine", "agents": [2], "target": "y", "value": 3, "start": 4, "stop": 8},
    {"kind": "process_noise", "sigma": 1e-3},
    {"kind": "sensor_noise", "sigma": 1e-3, "agents": [1, 4]},
    {"kind": "crash", "agents": [3], "start": 10, "stop": 15},
    {"kind": "sleep", "probability": 0.1},
]


class Dithering(hetsync.HuLiang):
    """Odd agents steer their plants themselves, and the tracker does the rest."""

    sends = ("y",)

    def step(self, own, heard):
        step = super().step(own, heard)
        if own.agent % 2:
            step.v = 0.1 * heard.weighted_sum(heard["y"] - own.y) + own.random.normal(0, 0.01)
        return step


@pytest.mark.parametrize("precision", ["auto", 100])
def test_every_fault_gives_the_same_bytes_in_shards_and_after_a_kill(precision):
    scenario = MIXED.replace({"faults": FAULTS, "run.ticks": 30, "run.precision": precision})
    whole, split = (
        local(scenario, protocol=Dithering),
        local(killed(scenario), protocol=Dithering, actors=4),
    )
    for name in set(FILES) - {"messages.csv"}:
        assert (whole.path / name).read_bytes() == (split.path / name).read_bytes(), name
    assert all(fault["hits"] for fault in whole.summary["faults"])


def test_all_engines_give_the_same_bytes(monkeypatch):
    scenario, runs = MIXED.replace({"faults": FAULTS[:2] + FAULTS[4:], "run.ticks": 30}), []
    for choice in [("general", False), ("unrolled", False), ("array", False), ("compiled", True)]:
        monkeypatch.setattr("hetsync.planning.job.choose_engine", lambda *_, choice=choice: choice)
        runs.append(local(scenario.replace({"agents.limit": 0.05})))
    for name in FILES:
        assert len({(run.path / name).read_bytes() for run in runs}) == 1, name


def test_a_crashed_plant_stands_still_and_a_sleeping_one_coasts():
    faults = [
        {"kind": "crash", "agents": [0], "start": 2, "stop": 6},
        {"kind": "sleep", "agents": [1], "probability": 1, "start": 2, "stop": 6},
    ]
    x = stored(local(integrators(faults=faults, A=0.5), protocol=Follower), "plants")[:, :, 0]
    assert (x[2:7, 0] == x[2, 0]).all()
    assert (x[2:7, 1] == x[2, 1] * 0.5 ** np.arange(5)).all()


class Listening(hetsync.Protocol):
    needs_design = False
    fields = {"seen": ("q",), "drawn": ()}

    def step(self, own, heard):
        return hetsync.Step(v=0, fields={"seen": own.y, "drawn": own.random.normal()})


class AllListening(Listening):
    def step_many(self, own, heard):
        return Listening.step(self, own, heard)


def test_process_noise_moves_the_plant_and_sensor_noise_only_what_is_seen():
    faults = [{"kind": "process_noise", "sigma": 2}, {"kind": "sensor_noise", "sigma": 0.5}]
    run = local(integrators(20, faults, ticks=100), protocol=AllListening)
    x = stored(run, "plants")[..., 0]
    assert np.diff(x, axis=0).std() == pytest.approx(2, rel=0.05)
    assert (run.field("seen")[1:, :, 0] - x[:-1]).std() == pytest.approx(0.5, rel=0.05)
    assert [fault["hits"] for fault in run.summary["faults"]] == [2000, 2000]


def test_without_plants_process_noise_is_added_to_xi():
    run = local(ring(12, [{"kind": "process_noise", "sigma": 0.1}], ticks=100))
    moved = np.einsum("tnij,tnj->tni", run.S, run.xi) + run.u * [0, 1]
    assert (run.xi[1:] - moved[:-1]).std() == pytest.approx(0.1, rel=0.05)


def test_own_random_depends_on_the_seed_the_agent_and_the_tick_alone():
    def drawn(protocol, seed, **options):
        return local(integrators(ticks=9), protocol=protocol, seed=seed, **options).field("drawn")[
            1:
        ]

    first = drawn(Listening, 1)
    assert (first == drawn(AllListening, 1, actors=3)).all()
    assert len({*first.flat, *drawn(Listening, 2).flat}) == 2 * first.size


def test_a_fault_can_alter_a_sent_field_and_says_if_it_does_not():
    class Averaging(hetsync.Protocol):
        needs_design, fields, sends = False, {"w": ()}, ("w",)

        def step(self, own, heard):
            return hetsync.Step(fields={"w": heard.sum(heard["w"]) / 2})

    def with_lie(target):
        lie = {"kind": "byzantine", "agents": [0], "value": 8, "target": target}
        return local(ring(faults=[lie], rounds=1, ticks=1), protocol=Averaging)

    assert with_lie("w").field("w")[1].tolist() == [0, 4, 0, 0, 0, 4]
    assert 'target = "w"' in with_lie("xi").summary["notices"][0]
    with pytest.raises(hetsync.BadInput, match=r"faults\.0\.target .* Did you mean w"):
        with_lie("ww")


def test_a_protocol_cannot_change_its_model():
    class ClosesTheLoop(Follower):
        def step(self, own, heard):
            A = own.plant.A
            A -= own.plant.B

    with pytest.raises(hetsync.RunFailed, match="read-only"):
        local(integrators(), protocol=ClosesTheLoop)


def test_a_field_named_y_stays_a_field():
    class Old(hetsync.Protocol):
        needs_design, fields, sends = False, {"y": ()}, ("y",)

        def step(self, own, heard):
            return hetsync.Step(v=0, fields={"y": 1 + heard.sum(heard["y"])})

    assert local(integrators(ticks=3), protocol=Old).field("y")[:, 0].tolist() == [0, 1, 3, 7]


@pytest.mark.parametrize("protocol", ["hu_liang", "elected"])
def test_the_limit_of_u_holds_under_any_protocol(protocol):
    run = local(ring(rounds=1).replace({"agents.limit": 0.1}), protocol=protocol)
    assert np.nanmax(abs(run.u)) == 0.1
    moved = np.einsum("tnij,tnj->tni", run.S, run.xi) + run.u * [0, 1]
    np.testing.assert_allclose(run.xi[1:], moved[:-1], atol=1e-13)
    assert run.summary["rate_bound"] is None


def test_a_step_leaves_out_what_follows_from_the_dynamics():
    class Short(hetsync.HuLiang):
        def step(self, own, heard):
            step = super().step(own, heard)
            return hetsync.Step(step.u, S=step.S)

    scenario = paper({"run.ticks": 30, "run.precision": 200})
    assert errors_csv(local(scenario, protocol=Short)) == errors_csv(local(scenario))


class Cubic(hetsync.Plant):
    options = {"drag": 0.0}

    def step(self, agent, x, v):
        return super().step(agent, x, v) - self.options["drag"] * x**3

    def output(self, agent, x):
        return [x[0], agent]

    def error(self, y):
        return abs(y[:, 0] - y[:, 1]).max()


class Still(hetsync.Protocol):
    needs_design = False

    def step(self, own, heard):
        return hetsync.Step(v=0.5 * (own.y[1] - own.y[0]))


@pytest.mark.parametrize(("drag", "verdict"), [(0, "synchronized"), (0.001, "stalled")])
@pytest.mark.parametrize("actors", [1, 3])
def test_a_users_plant_moves_the_state_and_its_error_gives_the_verdict(drag, verdict, actors):
    run = local(integrators(options={"drag": drag}), protocol=Still, plant=Cubic, actors=actors)
    x, goal = np.arange(4.0) ** 2, np.arange(4)
    for error in run.error:
        assert error == pytest.approx(abs(x - goal).max(), abs=1e-13)
        x = x + 0.5 * (goal - x) - drag * x**3
    assert run.verdict == verdict


@pytest.mark.parametrize(
    ("method", "body", "message"),
    [
        ("step", lambda self, agent, x, v: 1 / (agent - 2) * x, "ZeroDivisionError"),
        ("step", lambda self, agent, x, v: np.r_[x, x], r"shape \(2,\) for agent 0"),
        ("output", lambda self, agent, x: np.ones(1 + (agent == 3)), r"shape \(2,\) for agent 3"),
        ("output", lambda self, agent, x: x[5], "IndexError"),
        ("error", lambda self, y: y[:, 0], "not one number"),
        ("error", lambda self, y: -1, "0 or more"),
    ],
)
def test_a_plant_that_fails_stops_the_run_with_its_line(method, body, message):
    broken = type("Broken", (hetsync.Plant,), {method: body})
    with pytest.raises(hetsync.RunFailed, match=message) as caught:
        local(integrators(), protocol=Follower, plant=broken)
    assert "test_plants.py" in str(caught.value)
    assert str(body.__code__.co_firstlineno) in str(caught.value)


def test_rounding_in_plants_that_grow_is_measured():
    run = local(integrators(A=1.3, ticks=150), protocol=Follower)
    exact = local(run.scenario.replace({"run.precision": 1000}), protocol=Follower)
    assert (isinstance(run.precision, int), run.verdict) == (True, "synchronized")
    np.testing.assert_allclose(run.error, exact.error, rtol=1e-6)
