"""The sparse spectrum is close to the true one, and never inside it."""

import networkx as nx
import numpy as np
import pytest
from scipy import sparse

from coordinator.design import pseudoinverse
from coordinator.design import spectrum as module
from coordinator.design.spectrum import spectrum
from protocols.errors import BadInput


def wave(share):
    return 4 * np.sin(np.pi * share / 2) ** 2


def from_networkx(graph):
    return nx.to_scipy_sparse_array(graph, dtype=float, format="csr")


def dense_ends(A):
    return np.linalg.eigvalsh(sparse.csgraph.laplacian(A).toarray())[[1, -1]]


def assert_encloses(found, lambda_2, lambda_N):
    assert lambda_2 * (1 - 1e-4) <= found.lambda_2 <= lambda_2
    assert lambda_N <= found.lambda_N <= lambda_N * (1 + 1e-4)


def expander_with_tail():
    graph = nx.random_regular_graph(6, 400, seed=1)
    nx.add_path(graph, range(399, 800))
    return graph


@pytest.mark.parametrize("n", [7, 500, 1001, 20_000])
def test_rings_paths_and_stars(n, graphs):
    assert_encloses(spectrum(graphs.ring(n)), wave(2 / n), wave(2 * (n // 2) / n))
    assert_encloses(spectrum(graphs.path(n)), wave(1 / n), wave(1 - 1 / n))
    assert_encloses(spectrum(graphs.from_edges(n, np.zeros(n - 1, int), np.arange(1, n))), 1, n)


@pytest.mark.parametrize(("a", "b"), [(70, 70), (8, 900)])
def test_grids(a, b, graphs):
    grid = sparse.csr_array(sparse.kronsum(graphs.path(a), graphs.path(b), format="csr"))
    grid.eliminate_zeros()
    assert_encloses(spectrum(grid), wave(1 / b), wave(1 - 1 / a) + wave(1 - 1 / b))


@pytest.mark.parametrize(
    "make",
    [
        lambda: nx.random_regular_graph(8, 600, seed=1),
        lambda: nx.barabasi_albert_graph(600, 2, seed=1),
        lambda: nx.connected_watts_strogatz_graph(600, 4, 0.02, seed=1),
        lambda: nx.barbell_graph(60, 400),
        lambda: nx.balanced_tree(2, 8),
        lambda: nx.complete_graph(40),
        expander_with_tail,
    ],
)
@pytest.mark.parametrize("decades", [0, 3])
def test_against_a_dense_solver(make, decades, monkeypatch):
    monkeypatch.setattr(module, "DENSE_LIMIT", 0)
    upper = sparse.triu(from_networkx(make()), format="csr")
    upper.data = 10 ** np.random.default_rng(0).uniform(0, decades, upper.nnz)
    A = (upper + upper.T).tocsr()
    found, again = spectrum(A), spectrum(A)
    assert_encloses(found, *dense_ends(A))
    assert (found.lambda_2, found.lambda_N) == (again.lambda_2, again.lambda_N)


def test_a_wide_core_is_solved_without_factors(monkeypatch):
    monkeypatch.setattr(module, "DENSE_LIMIT", 0)
    monkeypatch.setattr(pseudoinverse, "is_narrow", lambda L: False)
    A = from_networkx(expander_with_tail())
    assert_encloses(spectrum(A), *dense_ends(A))


def test_running_out_of_work_is_still_safe(monkeypatch, design_for):
    for name, value in {"DENSE_LIMIT": 0, "_WORK": 1e4, "_MIN_STEPS": 30}.items():
        monkeypatch.setattr(module, name, value)
    monkeypatch.setattr(pseudoinverse, "is_narrow", lambda L: L.nnz < 5 * L.shape[0])
    A = from_networkx(expander_with_tail())
    d, (lambda_2, lambda_N) = design_for(A, [[1]], [1]), dense_ends(A)
    assert 0 < d.lambda_2 <= lambda_2 and lambda_N <= d.lambda_N
    assert "safe bounds" in d.notices[0]


def test_the_internet_in_2000(shared):
    graph = nx.read_edgelist(shared("graphs/as20graph.txt"))
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    found = spectrum(from_networkx(graph))
    assert (found.lambda_2, found.lambda_N) == pytest.approx((0.088031, 1459.002662), rel=2e-5)


@pytest.mark.parametrize("n", [4, 2000])
def test_a_link_lost_in_rounding_is_refused(n, graphs):
    A = graphs.path(n)
    A[1, 2] = A[2, 1] = 1e-30
    with pytest.raises(BadInput, match="as good as disconnected"):
        spectrum(A)
