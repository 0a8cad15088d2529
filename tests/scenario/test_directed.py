"""Directed graphs: which way links go, and which graphs and faults are refused."""

import re

import networkx as nx
import numpy as np
import pytest
from scipy.sparse import csgraph

from hetsync.scenario import Scenario, load
from protocols.errors import BadInput

HEARS = np.array([[0, 0, 0], [2, 0, 3], [0, 1, 0]])
LAPLACIAN = np.diag(HEARS.sum(1)) - HEARS
EDGES = [[0, 1, 2], [2, 1, 3], [1, 2]]


def on(graph, **tables):
    return Scenario(graph, 1, 1, directed=True, **tables)


@pytest.mark.parametrize(
    "graph",
    [
        HEARS,
        LAPLACIAN,
        {"edges": EDGES},
        {"edges": [[1, 0, 2], [1, 2, 3], [2, 1]], "transpose": True},
        {"edges": [[0, 1], [2, 1, 3], [1, 2], [0, 1]], "merge": "sum"},
        {"adjacency": HEARS.T, "transpose": True},
        {"laplacian": LAPLACIAN.T, "transpose": True},
        nx.from_numpy_array(HEARS.T, create_using=nx.DiGraph),
    ],
)
def test_row_i_lists_whom_agent_i_hears(graph, tmp_path):
    for scenario in (on(graph), load(on(graph).save(tmp_path))):
        assert scenario.adjacency.toarray().tolist() == HEARS.tolist()
        assert (scenario.directed, scenario.links) == (True, 3)
        assert scenario.adjacency.has_sorted_indices


STAR = nx.DiGraph([(0, 1, {"weight": 2}), (0, 2, {"weight": 3})])


@pytest.mark.parametrize("keys", [{}, {"directed": True}])
@pytest.mark.parametrize(
    "graph",
    [
        {"laplacian": nx.laplacian_matrix(STAR)},
        {"laplacian": csgraph.laplacian(nx.to_numpy_array(STAR))},
        {"adjacency": nx.adjacency_matrix(STAR)},
        {"adjacency": nx.to_pandas_adjacency(STAR)},
    ],
)
def test_the_advice_on_a_matrix_from_networkx_gives_its_digraph(graph, keys):
    with pytest.raises(BadInput) as refusal:
        Scenario(graph | keys, 1, 1)
    advised = dict.fromkeys(
        re.findall(r"graph\.(directed|transpose) = true", str(refusal.value)), True
    )
    scenario = Scenario(graph | keys | advised, 1, 1)
    assert scenario.adjacency.toarray().tolist() == [[0, 0, 0], [2, 0, 0], [3, 0, 0]]


def test_an_undirected_source_gives_both_directions():
    assert on(nx.path_graph(3)).links == on([[0, 1, 0], [1, 0, 1], [0, 1, 0]]).links == 4


@pytest.mark.parametrize(
    ("kind", "heard"),
    [("ring", [3, 0, 1, 2]), ("path", [0, 1, 2]), ("star", [0, 0, 0])],
)
def test_one_way_generators(kind, heard):
    assert on({"kind": kind, "n": 4}).adjacency.indices.tolist() == heard


def test_a_graph_is_accepted_exactly_if_some_agent_reaches_everyone():
    outcomes = set()
    for seed in range(150):
        graph = nx.gnp_random_graph(5, 0.25, seed, directed=True)
        has_root = any(len(nx.descendants(graph, node)) == 4 for node in graph)
        outcomes.add(has_root)
        if has_root:
            assert (on(graph).adjacency.toarray() == nx.to_numpy_array(graph).T).all()
        else:
            with pytest.raises(BadInput, match="no spanning tree"):
                on(graph)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (
            {"edges": [[0, 1], [1, 0], [1, 2], [3, 2]]},
            "2 groups hear nobody else: (0 and 1) and (3)",
        ),
        ({"laplacian": LAPLACIAN.T}, "graph.transpose"),
        ({"edges": EDGES, "symmetrize": True}, "both directed and symmetrized"),
        ({"edges": [*EDGES, [0, 1, 5]]}, "a link has two weights"),
        ({"kind": "grid", "n": 4}, "Use ring, path or star"),
    ],
)
def test_a_wrong_directed_graph_is_refused(graph, message):
    with pytest.raises(BadInput) as refusal:
        on(graph)
    assert message in str(refusal.value)


def test_faults_respect_direction():
    def cut(link, **keys):
        return on(HEARS, faults=[{"kind": "cut", "links": [link], **keys}]).faults[0].links

    assert (cut([0, 1], one_way=True), cut([1, 0])) == (((0, 1),), ((1, 0),))
    with pytest.raises(BadInput, match="has only 0 -> 1"):
        cut([1, 0], one_way=True)
    with pytest.raises(BadInput, match="neighbours of 0: 1"):
        cut([0, 2])
