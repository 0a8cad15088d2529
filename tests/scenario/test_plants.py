"""The [plants] table."""

import pickle
from dataclasses import asdict

import control
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from hetsync.scenario import Scenario, load
from hetsync.scenario.origins import uses_seed
from protocols.errors import BadInput

PATH = {"edges": [["a", "b"], ["b", "c"]]}
MIXED = {
    "A": [0.5, [[0, 1], [2, 3]], [[0, 1, 0], [0, 0, 1], [4, 5, 6]]],
    "B": [7, [[1, 0], [0, 8]], [0, 0, 9]],
    "C": [1, [1, 2], [[3, 0, 0]]],
}
INTEGRATOR = {"A": [[0, 1], [0, 0]], "B": [0, 1], "C": [1, 0]}


def plants_of(table, **more):
    return Scenario(PATH, plants=table, **more).plants


def bits(plants):
    return {
        name: (value.shape, value.dtype, value.tobytes()) if hasattr(value, "shape") else value
        for name, value in asdict(plants).items()
    }


def test_plants_of_different_sizes_are_padded_with_zeros():
    plants = plants_of(MIXED | {"x": [1, [2, 3], [4, 5, 6]], "offset": [0, 1, 2], "limit": 2})
    assert (plants.orders.tolist(), plants.inputs.tolist()) == ([1, 2, 3], [1, 2, 1])
    assert plants.A[1].tolist() == [[0, 1, 0], [2, 3, 0], [0, 0, 0]]
    assert plants.B[:, :, 0].tolist() == [[7, 0, 0], [1, 0, 0], [0, 0, 9]]
    assert plants.C.tolist() == [[[1, 0, 0]], [[1, 2, 0]], [[3, 0, 0]]]
    assert plants.x.tolist() == [[1, 0, 0], [2, 3, 0], [4, 5, 6]]
    assert (plants.offset.tolist(), plants.limit) == ([[0], [1], [2]], 2)
    by_label = {key: dict(zip("cba", value[::-1], strict=True)) for key, value in MIXED.items()}
    assert bits(plants_of(by_label)) == bits(plants_of(MIXED))
    cells = np.array(MIXED["A"], object)
    assert bits(plants_of(MIXED | {"A": cells})) == bits(plants_of(MIXED))


@pytest.mark.parametrize(
    ("table", "B", "C"),
    [
        ({"A": 1, "B": 2, "C": 3}, [[2]], [[3]]),
        ({"A": [1, 2, 3], "B": [4, 5, 6], "C": [[7], [8], [9]]}, [[6]], [[9]]),
        ({"A": 1, "B": [4, 5], "C": [7, 8]}, [[4, 5]], [[7], [8]]),
        (INTEGRATOR, [[0], [1]], [[1, 0]]),
        (
            INTEGRATOR | {"B": [[0, 1], [0, 2], [0, 3]], "C": [[1, 0], [2, 0], [3, 0]]},
            [[0], [3]],
            [[3, 0]],
        ),
        (
            INTEGRATOR | {"B": [[1, 2, 3], [4, 5, 6]], "C": np.eye(2)},
            [[1, 2, 3], [4, 5, 6]],
            np.eye(2),
        ),
        ({"A": np.eye(3), "B": [1, 2, 3], "C": np.eye(3)}, [[1], [2], [3]], np.eye(3)),
    ],
)
def test_numbers_and_vectors_stand_for_matrices(table, B, C):
    scenario = Scenario(PATH, plants=table)
    assert np.array_equal(scenario.plants.B[2], B)
    assert np.array_equal(scenario.plants.C[2], C)
    assert not scenario.notices


def test_a_matrix_that_could_be_a_vector_for_each_agent_gets_a_notice():
    scenario = Scenario(PATH, plants={"A": np.eye(3), "B": [0, 0, 1], "C": np.ones((3, 3))})
    assert scenario.plants.C.shape == (3, 3, 3)
    assert "plants.C is read as one matrix for all" in scenario.notices[0]


def test_first_states_are_drawn_without_moving_any_other_draw():
    agents = {"S": {"mean": np.eye(3), "spread": 1}, "B": [0, 0, 1]}
    bare, both = Scenario(PATH, **agents), Scenario(PATH, **agents, plants=MIXED)
    assert np.array_equal(bare.xi, both.xi)
    assert np.array_equal(bare.S, both.S)
    assert np.array_equal(both.plants.x != 0, np.tri(3))
    assert not np.isin(both.plants.x, both.xi).any()
    alone = Scenario(PATH, plants=MIXED)
    assert uses_seed(alone)
    assert not uses_seed(alone.replace({"plants.x.seed": 1}))
    many = Scenario({"kind": "ring", "n": 2000}, plants=INTEGRATOR).plants.x
    assert np.allclose([many.mean(), many.std()], [0, 1], atol=0.05)


def test_a_plant_class_needs_only_states_and_inputs():
    scenario = Scenario(PATH, plants={"x": [0, [1, 2], 3], "inputs": [1, 2, 1], "dt": 0.1})
    plants = scenario.plants
    assert (plants.A, plants.B, plants.C, plants.dt) == (None, None, None, 0.1)
    assert (plants.orders.tolist(), plants.inputs.tolist()) == ([1, 2, 1], [1, 2, 1])
    assert (scenario.has_agents, scenario.p, scenario.m, scenario.xi.any()) == (False, 1, 1, False)
    assert repr(scenario).endswith("3 agents, 2 links, plants of 1 to 2 states, 0 faults>")
    page = scenario.replace({"plants.options.gap": "<b>"})._repr_html_()
    assert "&lt;b&gt;" in page
    assert "Dynamics" not in page


def test_the_truth_and_the_model_are_sampled_alike():
    plants = plants_of({"A": [-1, [[0, 1], [0, 0]], 0], "B": [2, [0, 1], 3], "dt": 0.5})
    assert np.allclose(plants.A[0], [[np.exp(-0.5), 0], [0, 0]], rtol=1e-14, atol=0)
    held = [[2 * (1 - np.exp(-0.5)), 0], [0.125, 0.5], [1.5, 0]]
    assert np.allclose(plants.B[..., 0], held, rtol=1e-14, atol=0)
    plants = plants_of({"A": 0, "B": 1, "dt": 0.5, "model": {"A": -1}})
    assert np.allclose([plants.model_A, 1 - plants.model_B], np.exp(-0.5), rtol=1e-14)
    plants = plants_of({"A": 0, "B": 1, "model": {"B": [2, 4, 6]}}, dt=0.5)
    assert (plants.model_A, plants.model_B.ravel()) == (None, pytest.approx([1, 2, 3]))


def test_plants_may_be_systems_of_python_control():
    systems = [control.ss(control.tf(1, np.poly(-np.arange(1, n + 2)))) for n in range(3)]
    held = [control.c2d(system, 0.1) for system in systems]
    for plants in (
        plants_of(systems, dt=0.1),
        plants_of({"systems": systems, "dt": 0.1}),
        plants_of(dict(zip("cba", held[::-1], strict=True))),
    ):
        assert plants.dt == 0.1
        for k, system in enumerate(held):
            for ours, theirs in zip(plants.truth(k), (system.A, system.B, system.C), strict=False):
                assert np.allclose(ours, theirs, rtol=1e-12)
    tall = control.ss(-1, 1, [[1], [2], [3]], 0)
    plants = plants_of({"systems": tall, "model": 2 * tall}, dt=0.1)
    assert plants.C.shape == plants.model_C.shape == (3, 3, 1)


def test_the_outputs_of_systems_given_as_S_are_not_dropped_in_silence():
    seen = Scenario(PATH, control.ss(np.eye(2), [[0], [1]], [[1, 0]], 0, True))
    assert "plants=" in seen.replace({"run.ticks": 5}).notices[0]
    assert not Scenario(PATH, control.ss(np.eye(2), [[0], [1]], np.eye(2), 0, True)).notices


def test_periods_that_may_be_a_slip_get_a_notice():
    scenario = Scenario(PATH, 0, 1, dt=0.1, plants=INTEGRATOR)
    assert "taken to be discrete-time" in scenario.notices[0]
    assert "plants.dt is 0.2" in scenario.replace({"plants.dt": 0.2}).notices[0]
    assert not scenario.replace({"plants.dt": 0.1}).notices
    assert not scenario.replace({"plants.discrete": True}).notices


def test_arrays_come_from_files_in_any_layout(tmp_path):
    random = np.random.default_rng(0)
    A, B, C = random.random((3, 2, 2)), random.random((3, 2, 1)), random.random((3, 2, 2))
    x = random.random((3, 2))
    savemat(tmp_path / "p.mat", {"A": np.moveaxis(A, 0, -1)})
    np.savetxt(tmp_path / "C.txt", C.reshape(6, 2))
    for name, rows in (("B", B[..., 0]), ("x", x)):
        lines = [f"{'abc'[k]},{rows[k, 0]},{rows[k, 1]}" for k in (2, 0, 1)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["agent,x1,x2", *lines]))
    files = {"A": "p.mat", "B": "B.csv", "C": "C.txt", "x": "x.csv", "offset": "x.csv"}
    plants = plants_of({key: tmp_path / name for key, name in files.items()})
    assert bits(plants) == bits(plants_of({"A": A, "B": B, "C": C, "x": x, "offset": x}))
    for key, values in INTEGRATOR.items():
        np.savetxt(tmp_path / f"{key}.txt", values)
    shared = {key: {"file": tmp_path / f"{key}.txt"} for key in INTEGRATOR}
    assert bits(plants_of(shared)) == bits(plants_of(INTEGRATOR))
    one_each = {key: [shared[key], MIXED[key][0], shared[key]] for key in shared}
    assert plants_of(one_each).C.tolist() == [[[1, 0]]] * 3


def test_cell_arrays_hold_plants_of_different_sizes(tmp_path):
    given = MIXED | {"x": [1, [2, 3], [4, 5, 6]]}
    cells = {key: np.array(value, object) for key, value in given.items()}
    savemat(tmp_path / "p.mat", cells | {"short": cells["A"][:2]}, oned_as="column")
    files = {key: {"file": tmp_path / "p.mat", "variable": key} for key in given}
    assert bits(plants_of(files)) == bits(plants_of(given))
    with pytest.raises(BadInput, match="2 items, for 3 agents"):
        plants_of(files | {"A": files["A"] | {"variable": "short"}})
    with pytest.raises(BadInput, match="others' size"):
        Scenario(PATH, S=files["A"], B=[1])


def test_the_labels_of_pandas_are_matched_to_the_agents():
    order = ["c", "a", "b"]
    rows = pd.DataFrame([[5, 6], [1, 2], [3, 4]], order)
    plants = plants_of(
        {
            "A": pd.Series([3 * np.eye(2), np.eye(2), 2 * np.eye(2)], order),
            "B": rows,
            "C": rows,
            "x": rows,
            "offset": pd.Series([9, 7, 8], order),
            "model": {"B": rows},
        }
    )
    assert plants.A[:, 0, 0].tolist() == [1, 2, 3]
    for array in (plants.B, plants.C, plants.x, plants.model_B):
        assert array.squeeze().tolist() == [[1, 2], [3, 4], [5, 6]]
    assert plants.offset.tolist() == [[7], [8], [9]]
    sizes = pd.Series([3, 1, 2], order)
    assert plants_of({"orders": sizes, "inputs": sizes}).inputs.tolist() == [1, 2, 3]
    systems = pd.Series([control.ss(a, 1, 1, 0, True) for a in (3, 1, 2)], order)
    assert plants_of(systems).A.ravel().tolist() == [1, 2, 3]
    with pytest.raises(BadInput, match='"d" is no agent'):
        plants_of(INTEGRATOR | {"x": rows.rename({"c": "d"})})


@pytest.mark.parametrize("seed", range(30))
def test_any_saved_plants_load_to_the_same_bits(tmp_path, seed):
    random = np.random.default_rng(seed)
    agents, q = int(random.integers(2, 5)), int(random.integers(1, 5))
    orders, inputs = (random.integers(1, 5, random.choice([1, agents])) for _ in range(2))
    sizes = list(zip(*np.broadcast_arrays(orders, inputs), strict=True))

    def some_matrices():
        shapes = {"A": [(n, n) for n, _ in sizes], "B": sizes, "C": [(q, n) for n, _ in sizes]}
        chosen = [key for key in shapes if random.random() < 0.7]
        return {key: [random.random(shape) for shape in shapes[key]] for key in chosen}

    table = some_matrices() | {
        "x": [random.random(n) for n in np.broadcast_to(orders, agents)],
        "inputs": np.broadcast_to(inputs, agents),
        "model": some_matrices(),
        "offset": random.random((agents, q)),
    }
    if seed % 2:
        table |= {"dt": 0.1, "limit": 2, "options": {"gap": 5, "masses": [1.5, 2]}}
    scenario = Scenario({"kind": "path", "n": agents}, plants=table)
    again = load(scenario.save(tmp_path))
    assert bits(again.plants) == bits(scenario.plants)
    assert bits(pickle.loads(pickle.dumps(scenario)).plants) == bits(scenario.plants)
    assert (again.has_agents, again.notices) == (False, ())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"plants.A.1": [[1, 2]]}, 'plants.A of agent "b" must be square, but is 1×2'),
        ({"plants.A": [[1, 2], [3, 4], [5, 6]]}, "one square matrix for all.*but is 3×2"),
        ({"plants.A": np.ones((2, 2, 2))}, "has 2 matrices, for 3 agents"),
        ({"plants.A": pd.DataFrame(np.ones((3, 2)))}, "one square matrix for all.* is 3×2"),
        ({"plants.A.3": 1}, "has 4 items, for 3 agents"),
        ({"plants.A.1.0.0": "x"}, "plants.A.1.0.0 must be a finite number"),
        ({"plants.B.2": [0, 1]}, 'plants.B of agent "c" must be 3×1, but is 2×1'),
        ({"plants.B": {"a": 1, "b": 1}}, 'agent "c" is missing'),
        ({"plants.B": None}, "plants.B is missing"),
        ({"plants.C.1": np.eye(2)}, 'plants.C of agent "b" must be 1×2, but is 2×2'),
        ({"plants.x": [1, 2, 3]}, 'plants.x of agent "b" must be a vector of 2'),
        ({"plants.x": [1, 2]}, "must be a vector for each of 3 agents"),
        ({"plants.offset": np.ones((3, 2))}, 'offset of agent "a" must be a vector of 1'),
        ({"plants.model.B": [1, [0, 1], [0, 0, 1]]}, 'model.B of agent "b" must be 2×2'),
        ({"plants.model.D": 1}, 'unknown key "plants.model.D"'),
        ({"plants.inputs": 1}, 'plants.B of agent "b" must be 2×1.*\n.*must be zero'),
        ({"plants.inputs": [1, 2.5, 1]}, 'inputs of agent "b" must be a whole number'),
        ({"plants.A": None}, "how many states"),
        ({"plants.limit": 0}, "plants.limit must be a number above 0"),
        ({"plants.dt": 1e9}, "overflows"),
        ({"plants": {"A": np.eye(257), "B": np.ones(257)}}, "257 states in one plant"),
        ({"plants": {"orders": 256, "inputs": 1}, "graph": {"kind": "path", "n": 4000}}, "limit"),
        ({"plants": None}, "agents.S is missing"),
        ({"agents.limit": 1}, "agents.S is missing"),
        ({"agents": {"S": 1, "B": 1, "C": [1, 2]}}, "has 2 rows, but the plants have 1 output"),
        ({"design.G": 1}, r"design.G needs \[agents\]"),
        ({"faults.0": {"kind": "noise", "sigma": 1}}, 'target "xi".*\n.*Set target = "y"'),
        ({"faults.0": {"kind": "quantize", "step": 1, "target": "S"}}, 'target "S"'),
        ({"faults.0": {"kind": "disturb", "xi": 1}}, "process_noise"),
        ({"faults.0": {"kind": "sensor_noise"}}, "needs sigma"),
        (
            {"plants": None, "agents": {"S": 1, "B": 1}, "faults.0.kind": "sensor_noise"},
            "no plants to measure",
        ),
    ],
)
def test_wrong_plants_are_refused_by_name(changes, message):
    with pytest.raises(BadInput, match=message):
        Scenario(PATH, plants=MIXED).replace(changes)


@pytest.mark.parametrize(
    ("plants", "message"),
    [
        (control.ss(1, 1, 1, 1, True), "has a D that is not zero"),
        (control.tf(1, [1, 2], True), "control.ss"),
        (control.ss(1, 1, 1, 0), "is a continuous-time system"),
        ({"systems": control.ss(1, 1, 1, 0, True), "B": 1}, "both systems and B"),
        ({"A": control.ss(1, 1, 1, 0, True), "limit": 1}, 'as "systems"'),
        ({"A": 1, "B": 1, "dt": 1, "model": control.ss(1, 1, 1, 0, 1)}, "mix continuous-time"),
    ],
)
def test_systems_that_cannot_be_plants_are_refused(plants, message):
    with pytest.raises(BadInput, match=message):
        plants_of(plants)
