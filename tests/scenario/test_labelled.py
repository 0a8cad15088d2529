"""Labelled data goes to the agent that it names, as a Python object and as a file."""

import re
import tomllib
from collections import Counter
from itertools import product

import control
import networkx as nx
import numpy as np
import pandas as pd
import pytest

from hetsync.scenario import Scenario, load
from protocols.errors import BadInput


def path(labels):
    return {"kind": "path", "n": len(labels), "labels": list(labels)}


def given(key, value, labels, p):
    """The scenario with `value` as S, B or xi."""
    return Scenario(path(labels), **{"S": np.eye(p), "B": np.ones(p)} | {key: value})


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "data.csv").write_text(text.replace(" / ", "\n"))
        return {"file": tmp_path / "data.csv"}

    return write


XI = [[10, 1], [20, 2], [30, 3]]
S = np.arange(1, 13).reshape(3, 2, 2).tolist()


@pytest.mark.parametrize(
    ("key", "labels", "text", "right"),
    [
        ("xi", "123", ",agent,x1,x2 / 0,3,30,3 / 1,1,10,1 / 2,2,20,2", XI),
        ("xi", "abc", "c,a,b / 30,10,20 / 3,1,2", XI),
        ("xi", "abc", ",c,a,b / x2,3,1,2 / x1,30,10,20", XI),
        ("xi", "abc", "x,v,name,kind / 30,3,c,car / 10,1,a,car / 20,2,b,van", XI),
        ("xi", "abc", "q2_1,q1_2 / 10,1 / 20,2 / 30,3", XI),
        ("xi", "012", "agent,0,1 / 2.0,30,3 / 0.0,10,1 / 1.0,20,2", XI),
        ("xi", "abc", "Start / agent,x,v / ,m,m/s / c,30,3 / a,10,1 / b,20,2", XI),
        ("S", "012", "S_0_0,S_1_0,S_0_1,S_1_1 / 1,3,2,4 / 5,7,6,8 / 9,11,10,12", S),
        ("S", "012", ",0 / 0,0.9 / 1,1.0 / 2,1.1", [[[0.9]], [[1.0]], [[1.1]]]),
        ("S", "01", "agent,u,v / 0,1,2 / 1,5,6 / 0,3,4 / 1,7,8", S[:2]),
        ("B", "ab", "name,value / position,0 / speed,1", [[0], [1]]),
    ],
)
def test_a_file_is_matched_by_its_labels(file, key, labels, text, right):
    p = len(right) if key == "B" else len(right[0])
    assert getattr(given(key, file(text), labels, p), key).tolist() == right


@pytest.mark.parametrize(
    ("key", "labels", "text", "advised"),
    [
        ("S", "01", ",0,1 / 0,1,2 / 1,3,4 / 0,5,6 / 1,7,8", [[[1, 2], [5, 6]], [[1, 2], [3, 4]]]),
        ("S", "01", ",0,1,2,3 / 0,1,2,5,6 / 1,3,4,7,8", [[[1, 2], [5, 6]], [[1, 2], [3, 4]]]),
        ("xi", "10", ",x,v / 0,1,2 / 1,3,4", [[3, 4], [1, 2]]),
        ("xi", "12", ",1,2 / 1,1,2 / 2,3,4", [[1, 2], [1, 3]]),
        ("xi", "ab", "city,x,v / B,1,2 / A,3,4", [[1, 2]]),
    ],
)
def test_the_advice_on_an_unclear_file_gives_each_reading(file, key, labels, text, advised):
    with pytest.raises(BadInput) as refusal:
        given(key, file(text), labels, 2)
    advice = re.findall(rf"agents\.{key}\.(\w+ = \w+)", str(refusal.value))
    scenarios = [given(key, file(text) | tomllib.loads(keys), labels, 2) for keys in advice]
    assert [getattr(scenario, key)[0].tolist() for scenario in scenarios] == advised


@pytest.mark.parametrize(
    ("labels", "text", "keys", "right"),
    [
        ("ab", ",u,v / 0,5,6 / 1,7,8", {"axis": 0}, [[[5], [6]], [[7], [8]]]),
        ("abc", "0,5 / 1,6", {"label_column": 0}, [[5], [6]]),
    ],
)
def test_a_B_with_a_second_reading_gets_a_notice(file, labels, text, keys, right):
    assert f"agents.B.{next(iter(keys))}" in given("B", file(text), labels, 2).notices[0]
    scenario = given("B", file(text) | keys, labels, 2)
    assert (scenario.B.tolist(), scenario.notices) == (right, ())


def test_a_B_whose_first_row_could_be_a_header_gets_a_notice(file):
    B = file("0,1,2 / 5,6,7 / 8,9,3")
    assert "agents.B.header = true" in given("B", B, "ab", 3).notices[0]
    assert given("B", B | {"header": True}, "ab", 3).B[..., 0].tolist() == [[5, 6, 7], [8, 9, 3]]
    assert given("B", B | {"header": False}, "ab", 3).notices == ()


def test_a_stack_whose_columns_could_be_the_agents_gets_a_notice(file):
    written = file("0,1 / 1,5 / 2,6 / 3,7 / 4,8")
    assert "agents.S.axis" in given("S", written, "01", 2).notices[0]
    scenario = given("S", written | {"axis": 1}, "01", 2)
    assert (scenario.S.tolist(), scenario.notices) == (S[:2], ())


def test_states_that_are_sorted_get_a_notice():
    xi = pd.DataFrame(XI, list("abc"), ["x1", "x2"])
    assert given("xi", xi, "abc", 2).notices == ()
    labels = ["n3", "n1", "n2"]
    assert given("xi", xi.set_axis(labels).T, labels, 2).notices == ()
    for backwards in (xi[["x2", "x1"]], xi.T[::-1]):
        scenario = given("xi", backwards, "abc", 2)
        assert scenario.xi.tolist() == XI
        assert 'in the order "x1" and "x2"' in scenario.notices[0]


def test_a_shuffled_numbering_is_refused_even_if_the_graph_has_no_labels():
    with pytest.raises(BadInput, match='"V3" is no agent'):
        given("xi", pd.Series([30, 10, 20], ["V3", "V1", "V2"]), "012", 1)


def test_a_list_of_series_keeps_their_labels():
    xi = pd.DataFrame(XI[:2], list("ab"), ["x", "v"])[::-1]
    rows = [xi.loc["b"], xi.loc["a"]]
    same_names = [row.rename("start") for row in rows[::-1]]
    for series in (rows, [xi["x"], xi["v"]], same_names):
        assert given("xi", series, "ab", 2).xi.tolist() == XI[:2]


def test_a_plain_array_has_no_index_to_suspect(tmp_path):
    for B in ([[0, 5], [1, 6]], [[[k, 5], [k, 6]] for k in range(3)]):
        np.save(tmp_path / "B.npy", B)
        scenario = given("B", tmp_path / "B.npy", "012", 2)
        assert (scenario.B.tolist(), scenario.notices) == (B, ())


def test_a_column_of_agents_numbers_is_no_input(file):
    B = file("robot,u / 1,5 / 1,6 / 0,7 / 0,8")
    with pytest.raises(BadInput, match=r"agents\.B\.label_column = 0"):
        given("B", B, "01", 2)
    assert given("B", B | {"label_column": 0}, "01", 2).B.tolist() == [[[7], [8]], [[5], [6]]]
    assert given("B", B | {"label_column": False}, "01", 2).m == 2


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (pd.Series({"a": 1, "b": 2, "x": 3}), '"x" is no agent'),
        (pd.Series({"A": 1, "C": 2, "B": 3}), '"A" is no agent'),
        (pd.Series([1, 2, 3], [2, 0, 1]), '"2" is no agent'),
        (pd.Series([1, 2, 3], list("aab")), 'agent "c" is missing'),
        (pd.Series({"a": 1, "c": 3}), 'agent "b" is missing'),
        (pd.Series({"a": 1, "b": None, "c": 3}), 'row "b"'),
        ({"a": 1, "c": 3}, 'agent "b" is missing'),
        ({"a": 1, "b": [1, 2], "c": 3}, "agents.xi.b is a vector of 2"),
        ({label: {"x": 1} for label in "abc"}, 'unknown key "agents.xi.a.x"'),
        ({"maen": 1}, "Did you mean mean"),
    ],
)
def test_labels_that_do_not_match_are_refused(value, message):
    with pytest.raises(BadInput, match=message):
        given("xi", value, "abc", 1)


def test_labels_with_nothing_to_match_get_a_notice():
    scenario = given("xi", pd.Series({"c": 30, "a": 10, "b": 20}), "012", 1)
    assert scenario.xi.ravel().tolist() == [30, 10, 20]
    assert 'labelled "c", "a" and "b"' in scenario.notices[0]


@pytest.mark.parametrize("labels", ["abc", "123", "012", "201"])
def test_a_range_index_labels_nothing(labels):
    scenario = given("xi", pd.DataFrame(XI), labels, 2)
    assert scenario.xi.tolist() == XI
    assert bool(scenario.notices) == (labels == "201")


@pytest.mark.parametrize("labels", ["abc", "123", "012", "201"])
def test_a_series_of_arrays_that_counts_from_0_is_read_like_a_frame(labels):
    xi, systems = pd.Series(XI), pd.Series([control.ss(k, 1, 1, 0, True) for k in range(3)])
    plain = given("xi", XI, labels, 2)
    for scenario in (
        given("xi", xi, labels, 2),
        given("S", pd.Series(S), labels, 2).replace({"agents.S.0.0.0": 7}),
        plain.replace({"agents.xi": xi}),
        plain.replace({"plants": {"x": xi, "inputs": 1}}),
        Scenario(path(labels), systems),
        Scenario(path(labels), plants=systems),
    ):
        assert any("are taken in order" in text for text in scenario.notices) == (labels == "201")
    assert given("xi", xi, labels, 2).xi.tolist() == XI
    assert plain.notices == ()


def test_a_series_of_vectors_that_is_read_as_one_B_says_so():
    B = pd.Series([[1, 2], [3, 4]])
    assert "read as one for all" in given("B", B, "01", 2).notices[0]
    assert given("B", B.rename_axis("agent"), "01", 2).B.tolist() == [[[1], [2]], [[3], [4]]]


def test_a_list_of_series_goes_to_the_plants_that_it_names():
    x = [pd.Series([1, 2], name="b"), pd.Series([3], name="a")]
    assert Scenario(path("ab"), plants={"x": x, "inputs": 1}).plants.x.tolist() == [[3, 0], [1, 2]]
    with pytest.raises(BadInput, match='"b" is no agent'):
        Scenario(path("ac"), plants={"x": x, "inputs": 1})


def test_a_square_frame_with_no_labels_is_read_by_rows_and_says_so():
    xi = pd.DataFrame(XI[:2])
    scenario = given("xi", xi, "01", 2)
    assert scenario.xi.tolist() == XI[:2] and "columns would fit too" in scenario.notices[0]
    assert given("xi", xi.rename_axis(columns="agent"), "01", 2).xi.T.tolist() == XI[:2]


def test_states_that_change_their_order_are_refused():
    S = pd.DataFrame([[1, 2], [3, 4]], ["x", "v"], ["x", "v"])
    assert Scenario(path("ab"), S, S["x"]).S[1].tolist() == [[1, 2], [3, 4]]
    for S_given, B in ((S[["v", "x"]], [0, 1]), (S, S["x"][::-1]), ([S, S[::-1]], [0, 1])):
        with pytest.raises(BadInput, match="one order"):
            Scenario(path("ab"), S_given, B)


def test_nodes_of_networkx_key_their_data_in_any_order():
    for graph in (nx.path_graph([2, 0, 1]), nx.grid_2d_graph(2, 2)):
        data = {node: k for k, node in enumerate(graph)}
        backwards = dict(reversed(data.items()))
        scenario = Scenario(graph, backwards, 1, pd.Series(backwards))
        for node, k in data.items():
            agent = scenario.agent_index(str(node))
            assert scenario.S[agent, 0, 0] == scenario.xi[agent, 0] == k
        assert scenario.notices == ()


def test_a_scenario_file_may_give_values_by_label(tmp_path):
    text = "graph.edges = [['a', 'b']]\n[agents]\nS = 1\nB = 1\nxi = { b = 2, a = 1 }"
    (tmp_path / "a.toml").write_text(text)
    assert load(tmp_path / "a.toml", {"agents.xi.a": 5}).xi.tolist() == [[5], [2]]


def test_a_frame_is_copied_and_keeps_its_labels_through_changes():
    xi = pd.DataFrame(XI, list("abc"))[::-1].copy()
    scenario = given("xi", xi, "abc", 2)
    xi.iloc[0, 0] = 99
    assert scenario.replace({"agents.xi.0.1": 0.5}).xi.tolist() == [[10, 1], [20, 2], [30, 0.5]]
    renamed = Scenario(nx.path_graph("abc"), 1, 1)
    names = pd.Series({"c": "C", "a": "A", "b": "B"})
    assert list(renamed.replace({"graph.labels": names}).labels) == ["A", "B", "C"]


def test_systems_go_by_label_and_must_state_their_timebase():
    systems = {"b": control.ss(2, 4, 1, 0, True), "a": control.ss(1, 3, 1, 0, True)}
    for S in (systems, pd.Series(systems)):
        scenario = Scenario(path("ab"), S)
        assert (scenario.S.ravel().tolist(), scenario.B.ravel().tolist()) == ([1, 2], [3, 4])
    unstated = control.ss(0, 1, 1, 0, None)
    with pytest.raises(BadInput, match=r"(?s)dt=None.*dt=0.*dt=True"):
        Scenario(path("ab"), unstated, dt=0.5)
    assert Scenario(path("ab"), control.ss(unstated, dt=0), dt=0.5).S[0] == 1
    assert Scenario(path("ab"), control.ss(unstated, dt=True), dt=0.5).S[0] == 0


def frames(data):
    return {label: pd.DataFrame(value) for label, value in data.items()}


def flat(data, agents="index"):
    return pd.DataFrame.from_dict({k: value.ravel() for k, value in data.items()}, orient=agents)


def by_columns(data):
    frame = flat(data)
    names = [f"S_{i}_{j}" for i, j in np.ndindex(next(iter(data.values())).shape)]
    return frame.set_axis(names, axis=1)[sorted(names, key=lambda name: name[::-1])]


def long_form(data):
    named = pd.concat(frames(data), names=["agent", "row"]).rename_axis(columns="column")
    return named.stack().rename("value").sample(frac=1, random_state=0).reset_index()


ANY = {
    "dict": lambda data: data,
    "dict of frames": lambda data: {k: frame[::-1] for k, frame in frames(data).items()},
    "series of arrays": pd.Series,
    "rows": flat,
    "named index": lambda data: flat(data).rename_axis("agent"),
    "agent column": lambda data: flat(data).add_prefix("x").rename_axis("agent").reset_index(),
    "sorted again": lambda data: flat(data).add_prefix("x").rename_axis("id").reset_index()[::-1],
    "states reversed": lambda data: flat(data).add_prefix("x").iloc[:, ::-1],
    "columns": lambda data: flat(data, "columns"),
    "named columns": lambda data: flat(data).add_prefix("x").T,
    "concat": lambda data: pd.concat(frames(data)),
    "side by side": lambda data: pd.concat(frames(data), axis=1),
    "shuffled levels": lambda data: (
        pd.concat(frames(data), names=["agent", "row"]).swaplevel().sample(frac=1, random_state=0)
    ),
    "long form": long_form,
}
MATRICES = {
    "entries by columns": by_columns,
    "unstacked": lambda data: pd.concat(frames(data)).unstack(),
}
CLEAR = ("dict", "dict of frames", "named index", "agent column", "shuffled levels", "long form")
"""Ways that leave no doubt for any labels, and so are never refused if p > 1."""
LABELS = {"words": ["Oslo", "Bern", "Rome"], "from 0": [0, 1, 2], "from 1": [1, 2, 3]}


def forms(value, file):
    """The object, and the files that pandas writes of it."""
    yield "object", value
    if isinstance(value, pd.DataFrame):
        value.to_csv(file)
        yield "file", file
        if "agent" in value.columns or "id" in value.columns:
            value.to_csv(file, index=False, sep=";", decimal=",")
            yield "file without index", file


@pytest.mark.parametrize("way", ANY | MATRICES)
def test_no_data_that_pandas_writes_is_misread(tmp_path, way):
    random, outcomes = np.random.default_rng(0), Counter()
    sizes = [(2, 2), (3, 3), (3, 2), (2, 3), (3, 1)]
    for (agents, p), kind, key in product(sizes, LABELS, ("S", "B", "xi")):
        shape = {"S": (p, p), "B": (p, 1), "xi": (p,)}[key]
        if way in MATRICES and key != "S":
            continue
        labels, right = LABELS[kind][:agents], random.random((agents, *shape))
        order = np.roll(range(agents), random.integers(1, agents))
        value = (ANY | MATRICES)[way]({labels[k]: right[k] for k in order})
        for form, written in forms(value, tmp_path / "data.csv"):
            case = agents, p, kind, key, form
            try:
                scenario = given(key, written, labels, p)
            except BadInput as refusal:
                assert way not in CLEAR or p == 1, (case, refusal)
                outcomes["refused"] += 1
            else:
                assert np.array_equal(getattr(scenario, key), right), case
                outcomes["read"] += 1
    assert outcomes["read"] > (0 if way == "unstacked" else 3 * outcomes["refused"])


@pytest.mark.parametrize("axis", [0, 1])
def test_a_workbook_with_merged_labels(tmp_path, axis):
    pd.concat(frames({"c": S[2], "a": S[0], "b": S[1]}), axis=axis).to_excel(tmp_path / "S.xlsx")
    assert given("S", tmp_path / "S.xlsx", "abc", 2).S.tolist() == S


def shuffled(frame, random):
    rows, columns = (random.permutation(size) for size in frame.shape)
    return frame.iloc[rows, columns]


def adjacency(graph):
    return nx.to_pandas_adjacency(graph, sorted(graph)).T


GRAPHS = {
    "adjacency": lambda graph, random: shuffled(adjacency(graph), random),
    "columns shuffled": lambda graph, random: shuffled(adjacency(graph), random).sort_index(),
    "rows shuffled": lambda graph, random: shuffled(adjacency(graph), random).sort_index(axis=1),
    "index column": lambda graph, random: shuffled(adjacency(graph), random).reset_index(),
    "laplacian": lambda graph, random: shuffled(
        np.diag(adjacency(graph).sum(axis=1)) - adjacency(graph), random
    ),
    "edges": lambda graph, random: shuffled(nx.to_pandas_edgelist(graph), random),
    "edges as index": lambda graph, random: nx.to_pandas_edgelist(graph).set_index(
        ["target", "source"]
    ),
}


@pytest.mark.parametrize("way", GRAPHS)
def test_no_graph_that_pandas_writes_is_misread(tmp_path, way):
    random, outcomes = np.random.default_rng(1), Counter()
    names = (["Oslo", "Bern", "Rome", "Lyon"], range(4), range(1, 5))
    for agents, labels, directed in product((3, 3, 4), names, (False, True)):
        graph = nx.cycle_graph(labels[:agents], nx.DiGraph if directed else nx.Graph)
        for edge in graph.edges:
            graph.edges[edge]["weight"] = 1 + random.random()
        frame = GRAPHS[way](graph, random)
        frame.to_csv(tmp_path / "graph.csv", index=way != "index column")
        for written in (frame, tmp_path / "graph.csv"):
            try:
                scenario = Scenario(written, 1, 1, directed=directed)
            except BadInput:
                outcomes["refused"] += 1
            else:
                order = [scenario.agent_index(label) for label in adjacency(graph).index]
                read = scenario.adjacency.toarray()[order][:, order]
                assert np.array_equal(read, adjacency(graph)), frame
                outcomes["read"] += 1
    assert outcomes["read"] > 4 * outcomes["refused"]


def test_a_labelled_matrix_keeps_the_order_of_its_columns():
    A = [[0, 2, 0], [2, 0, 1], [0, 1, 0]]
    for frame in (pd.DataFrame(A, [2, 0, 1], [2, 0, 1]), pd.DataFrame(A, columns=[2, 0, 1])):
        scenario = Scenario(frame, 1, 1)
        assert (list(scenario.labels), scenario.adjacency.toarray().tolist()) == (list("201"), A)
    with pytest.raises(BadInput, match="same labels"):
        Scenario(pd.DataFrame(A, list("bax"), list("abc")), 1, 1)
