"""Generated graphs and dynamics."""

import networkx as nx
import numpy as np
import pytest

from hetsync.scenario import Scenario
from protocols.errors import BadInput

MEAN = [[0, 1, 0], [0, 0, 1], [0, 0, 1.5]]


def adjacency(table, seed=0):
    return Scenario(table, 1, 1, run={"seed": seed}).adjacency


@pytest.mark.parametrize(
    ("table", "graph"),
    [
        ({"kind": "ring", "n": 7}, nx.cycle_graph(7)),
        ({"kind": "ring", "n": 2}, nx.path_graph(2)),
        ({"kind": "ring", "n": 9, "degree": 4}, nx.circulant_graph(9, [1, 2])),
        ({"kind": "path", "n": 4}, nx.path_graph(4)),
        ({"kind": "star", "n": 5}, nx.star_graph(4)),
        ({"kind": "complete", "n": 5}, nx.complete_graph(5)),
        ({"kind": "grid", "n": 12}, nx.grid_2d_graph(3, 4)),
        ({"kind": "grid", "rows": 5, "cols": 2}, nx.grid_2d_graph(5, 2)),
        ({"kind": "torus", "n": 20}, nx.grid_2d_graph(4, 5, periodic=True)),
        ({"kind": "torus", "rows": 2, "cols": 3}, nx.grid_2d_graph(2, 3, periodic=True)),
        ({"kind": "torus", "rows": 1, "cols": 4}, nx.cycle_graph(4)),
        ({"kind": "erdos_renyi", "n": 6, "probability": 1}, nx.complete_graph(6)),
        ({"kind": "small_world", "n": 9, "probability": 0}, nx.circulant_graph(9, [1, 2])),
    ],
)
def test_fixed_graphs_match_networkx(table, graph):
    assert (adjacency(table).toarray() == nx.to_numpy_array(graph, sorted(graph))).all()


def test_random_regular_graphs_are_simple_and_regular_at_every_density():
    sizes = [(n, d) for n in range(3, 14) for d in range(2, n) if n * d % 2 == 0]
    for n, degree in [(2, 1), *sizes, (100, 49), (100, 50), (20_000, 8)]:
        A = adjacency({"kind": "random_regular", "n": n, "degree": degree}, seed=n)
        assert (A.sum(axis=1) == degree).all()
        assert not A.diagonal().any()


def test_erdos_renyi_links_every_pair_equally_often():
    table = {"kind": "erdos_renyi", "n": 300, "probability": 0.2}
    A = adjacency(table).toarray()
    assert A.sum() / (300 * 299) == pytest.approx(0.2, abs=0.01)
    assert A[:100, :100].mean() == pytest.approx(A[200:, 200:].mean(), abs=0.03)


def test_small_world_moves_its_share_of_the_links():
    A = adjacency({"kind": "small_world", "n": 2000, "degree": 6, "probability": 0.3}).tocoo()
    span = abs(A.row - A.col)
    assert A.nnz == 2000 * 6
    assert np.mean(np.minimum(span, 2000 - span) > 3) == pytest.approx(0.3, abs=0.03)


def test_scale_free_degrees_follow_the_barabasi_albert_law():
    degrees = adjacency({"kind": "scale_free", "n": 20_000, "degree": 4}).sum(axis=1)
    for k in (4, 10, 20):
        assert np.mean(degrees >= k) == pytest.approx(2 * 3 / (k * (k + 1)), rel=0.15)


@pytest.mark.parametrize("kind", ["erdos_renyi", "small_world", "random_regular", "scale_free"])
def test_the_seed_decides_a_random_graph(kind):
    table = {"kind": kind, "n": 40, "degree": 6}
    first = adjacency(table, 1)
    assert nx.is_connected(nx.from_scipy_sparse_array(first))
    assert (first != adjacency(table, 1)).nnz == 0
    assert (first != adjacency(table, 2)).nnz > 0
    assert (first != adjacency(table | {"seed": 1}, 2)).nnz == 0


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "rign", "n": 4}, "Did you mean ring"),
        ({"kind": "ring"}, "graph.n is missing"),
        ({"kind": "ring", "n": 10**9}, "from 2 to 10,000,000"),
        ({"kind": "path", "n": 4, "degree": 2}, "The keys of a path graph"),
        ({"kind": "complete", "n": 10**6}, "the limit is 50,000,000"),
        ({"kind": "grid", "n": 13}, "a prime"),
        ({"kind": "grid", "n": 5, "rows": 2, "cols": 3}, "rows × cols = 6"),
        ({"kind": "random_regular", "n": 5, "degree": 3}, "must be even"),
        ({"kind": "erdos_renyi", "n": 50, "p": 0.2}, "Did you mean probability"),
        ({"kind": "erdos_renyi", "n": 50, "probability": 1e-300}, "not connected in any"),
    ],
)
def test_impossible_graphs_are_refused(table, message):
    with pytest.raises(BadInput, match=message):
        adjacency(table)


@pytest.mark.parametrize("n", [2, 7, 5000])
def test_drawn_dynamics_have_exactly_their_mean(n):
    S = Scenario({"kind": "ring", "n": n}, {"mean": MEAN, "spread": 0.3}, [0, 0, 1]).S
    assert (S.mean(axis=0) == MEAN).all()
    assert (S - MEAN).std() == pytest.approx(0.3 * np.sqrt(1 - 1 / n), rel=2 / np.sqrt(n))


def test_too_many_numbers_are_refused_before_they_are_drawn():
    with pytest.raises(BadInput, match="the limit is 250,000,000"):
        Scenario({"kind": "path", "n": 10**5}, {"mean": np.eye(99), "spread": 1}, np.ones(99))


def test_streams_are_independent_and_follow_the_run_seed():
    graph = {"kind": "random_regular", "n": 30, "degree": 4}
    scenario = Scenario(graph, {"mean": MEAN, "spread": 1, "seed": 5}, [0, 0, 1])
    denser, reseeded = scenario.replace({"graph.degree": 6}), scenario.replace({"run.seed": 1})
    assert (denser.xi == scenario.xi).all()
    assert (reseeded.S == scenario.S).all()
    assert (reseeded.xi != scenario.xi).all()
    assert (reseeded.adjacency != scenario.adjacency).nnz
    assert (scenario.replace({"agents.S.seed": None}).S != scenario.S).any()
