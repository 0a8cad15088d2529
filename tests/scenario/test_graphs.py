"""Graphs written out or given as Python objects, and how their agents are named."""

import control
import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from hetsync.scenario import Scenario
from protocols.errors import BadInput

A = np.array([[0, 2, 0], [2, 0, 1], [0, 1, 0]])
L = np.diag(A.sum(1)) - A


def on(graph):
    return Scenario(graph, 1, 1)


@pytest.mark.parametrize(
    "graph",
    [
        A,
        L,
        A.tolist(),
        sparse.coo_array(A),
        sparse.csc_matrix(L),
        sparse.lil_array(L),
        nx.from_numpy_array(A),
        nx.from_numpy_array(A, create_using=nx.DiGraph),
        {"laplacian": L},
        {"edges": [(2, 1), (0, 1, 2)]},
        {"edges": np.array([[0, 1, 2.0], [1, 2, 1.0]])},
        {"adjacency": np.triu(A), "symmetrize": True},
        {"edges": [[0, 1, 1], [1, 2], [1, 0, 1]], "merge": "sum"},
        {"adjacency": [[0, 1, 0], [3, 0, 1], [0, 1, 0]], "merge": "mean"},
    ],
)
def test_every_form_gives_one_canonical_matrix(graph):
    scenario = on(graph)
    adjacency = scenario.adjacency
    assert isinstance(adjacency, sparse.csr_array)
    assert adjacency.dtype == np.float64
    assert adjacency.indices.tolist() == [1, 0, 2, 1]
    assert adjacency.data.tolist() == [2, 2, 1, 1]
    assert list(scenario.labels) == ["0", "1", "2"]


def test_repeats_loops_and_zero_weights_get_notices():
    scenario = on({"edges": [[0, 1], [1, 0], [1, 2], [2, 2], [0, 2, 0]]})
    assert scenario.adjacency.data.tolist() == [1, 1, 1, 1]
    assert scenario.notices == (
        "graph.edges: 1 self-loop left out.",
        "graph.edges: 1 link of weight 0 left out.",
        "graph.edges: 1 repeated edge merged: one link a pair.",
    )


def test_labels_that_look_alike_get_a_notice():
    (notice,) = on({"edges": [["Bern", "Rome"], ["Rome", "BERN"]]}).notices
    assert '"Bern" and "BERN" are two different agents' in notice


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        ({"edges": [[0, 1], [1, 2, -1]]}, "graph.edges.1: the link 1 - 2 has weight -1"),
        ({"edges": [[0, 1], [2, 3], [3, 4]]}, "2 components, of sizes 3 and 2"),
        ({"edges": [[1, 2], [2, 3]]}, "Agents count from 0"),
        ({"edges": [[0, 1, 1], [0, 1, 2]]}, "graph.merge"),
        ({"edges": [[0, "a"]]}, "labels in quotes"),
        ({"edges": [[0, 1.5]]}, "graph.edges.0.1 must be a whole number"),
        ({"edges": [[0, 10**12]]}, "from 0 to 9,999,999"),
        ({"edges": [0, 1]}, "graph.edges.0 must be [agent, agent]"),
        ({"edges": [[0, 0]]}, "has 1 agent"),
        ({"adjacency": np.triu(A)}, "graph.symmetrize"),
        ({"adjacency": [[0, 1], [2, 0]]}, "not symmetric"),
        ({"adjacency": L}, "row 0, column 1 (from 0) is -2"),
        ({"adjacency": np.zeros((2, 2))}, "not connected"),
        ({"adjacency": np.ones((2, 3))}, "must be a square matrix, N×N, but is 2×3"),
        ({"laplacian": L + np.eye(3)}, "row 0 sums to 1"),
        (sparse.csr_array(A * np.array([1, 1, np.nan])), "Every entry must be a finite number"),
        ({"adjacency": A, "labels": ["a", "b"]}, "must have 3 labels"),
        ({"adjacency": A, "labels": ["a", "b", "a"]}, '2 agents have the label "a"'),
        ({"edge": [[0, 1]]}, "Did you mean edges?"),
        (nx.path_graph(3, nx.DiGraph), "2 one-way links"),
        (nx.Graph([(0, 1, {"weight": "heavy"})]), "the weight of the link 0 - 1"),
        (nx.empty_graph(0), "has 0 agents"),
    ],
)
def test_a_wrong_graph_is_refused(graph, message):
    with pytest.raises(BadInput) as refusal:
        on(graph)
    assert message in str(refusal.value)


def test_words_keep_their_order_and_leave_positions_usable():
    scenario = on({"edges": [["z", "a"], ["a", "m"]]})
    assert list(scenario.labels) == ["z", "a", "m"]
    assert [scenario.agent_index(name) for name in ("m", 1, "0", np.int64(2))] == [2, 1, 0, 2]


def test_numbers_are_sorted_and_are_never_positions():
    scenario = on(nx.Graph([(10, 1, {"weight": 5}), (1, 2)]))
    assert list(scenario.labels) == ["1", "2", "10"]
    assert scenario.adjacency.toarray().tolist() == [[0, 1, 5], [1, 0, 0], [5, 0, 0]]
    assert [scenario.agent_index(name) for name in (1, "2", 10)] == [0, 1, 2]
    with pytest.raises(BadInput, match="use its labels"):
        scenario.agent_index(0)


@pytest.mark.parametrize("edges", [[["01", "02"], ["02", "03"]], [["hub", "7"], ["hub", "8"]]])
def test_one_number_among_the_labels_rules_out_positions(edges):
    with pytest.raises(BadInput, match="names no agent"):
        on({"edges": edges}).agent_index(1)


def test_a_scenario_does_not_change_with_its_arguments():
    S, graph = np.ones((3, 1, 1)), nx.path_graph(3)
    scenario = Scenario(graph, S, [1])
    S[:] = 5
    graph.add_edge(0, 2)
    again = scenario.replace({"graph.weights": "optimal"})
    assert (again.S.sum(), again.adjacency.nnz, again.design.weights) == (3, 4, "optimal")
    assert not (again.S.flags.writeable or again.xi.flags.writeable or again.B.flags.writeable)


def system(a, b=1, dt=0.1):
    return control.ss([[0, 1], [0, a]], [[0], [b]], np.eye(2), 0, dt)


def test_discrete_systems_give_S_and_B():
    scenario = Scenario(A, [system(1), system(2), system(3, dt=True)])
    assert scenario.S[:, 1, 1].tolist() == [1, 2, 3]
    assert scenario.B.tolist() == [[0], [1]]
    assert Scenario(A, system(4), [1, 1]).S[:, 1, 1].tolist() == [4, 4, 4]


@pytest.mark.parametrize(
    ("S", "message"),
    [
        (system(1, dt=0), "control.c2d"),
        (control.tf(1, [1, 2], True), "control.ss"),
        ([system(1), system(1, dt=0), system(1)], "mixes continuous-time and discrete-time"),
        ([system(1), system(1, dt=1), system(1)], "sampling times"),
    ],
)
def test_unfit_systems_are_refused_with_the_cure(S, message):
    with pytest.raises(BadInput, match=message):
        Scenario(A, S)


def test_the_default_weight_of_read_graphml_is_honoured():
    graph = nx.Graph([(0, 1), (1, 2, {"weight": 4})], edge_default={"weight": 2.5})
    assert on(graph).adjacency.toarray()[1].tolist() == [2.5, 0, 4]


def test_another_order_than_that_of_networkx_is_mentioned_where_it_matters():
    graph = nx.path_graph([2, 0, 1])
    assert "Give S and xi in the order" in Scenario(graph, [1, 2, 3], 1, [4, 5, 6]).notices[0]
    assert Scenario(graph, {"mean": 1, "spread": 1}, 1).notices == ()
    assert Scenario(nx.path_graph(3), [1, 2, 3], 1).notices == ()


def test_replace_reuses_what_is_unchanged_and_nothing_else():
    scenario = Scenario({"edges": [[0, 1], [1, 2]]}, [1, 2, 3], 1)
    assert scenario.replace({"run.seed": 1}).adjacency is scenario.adjacency
    changed = scenario.replace({"graph.edges.1.0": 0, "agents.S.2": 7})
    assert (changed.adjacency[0, 2], changed.S[2, 0, 0]) == (1, 7)
    assert scenario.replace({"graph.directed": True}).adjacency.nnz == 2


def test_the_notebook_table_escapes_names():
    page = Scenario({"edges": [["<b>", "&"]]}, 1, 1, name="<i>")._repr_html_()
    assert "&lt;b&gt;" in page and "&lt;i&gt;" in page and "<b>" not in page
