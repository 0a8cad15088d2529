"""The design on directed graphs, against closed forms and plain simulations of the law."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize_scalar

from coordinator.design import DesignOptions, consensus, consensus_dynamics, design, split_modes
from coordinator.design import overshoot as overshoot_module
from coordinator.design.cache import clear_caches
from coordinator.design.certificate import Certificate
from coordinator.design.directed import directed_spectrum
from protocols.errors import BadInput, NoDesign

S_INF = np.array([[0, 1, 0], [0, 0, 1], [0, 0, 1.5]])
B = np.array([[0.0], [0], [1]])
FIVE = np.array(
    [[0, 1, 1, 1, 0], [1, 0, 1, 1, 0], [1, 1, 0, 0, 1], [0, 0, 1, 0, 1], [0, 1, 0, 1, 0]], float
)
"""Its Laplacian has the eigenvalues 0, 2, 3.5 ± 0.866i and 4, and w = (13, 19, 20, 28, 24)/104."""


def chain(n):
    return np.eye(n, k=-1)


def ring(n):
    return np.roll(np.eye(n), 1, axis=0)


def random_graph(rng, n):
    """A random tree from some root, with further links."""
    A = rng.uniform(0.5, 2, (n, n)) * (rng.random((n, n)) < rng.uniform(0, 2.5) / n)
    A[np.arange(1, n), rng.integers(np.arange(1, n))] = rng.uniform(0.5, 2, n - 1)
    np.fill_diagonal(A, 0)
    order = rng.permutation(n)
    return A[order][:, order]


def laplacian(A):
    return np.diag(A.sum(axis=1)) - A


def nonzero_eigenvalues(A):
    return np.array(sorted(np.linalg.eigvals(laplacian(A)), key=abs)[1:])


def errors(d, S, xi, ticks):
    """The law's error at each tick. Offsets from agent 0 keep it exact while the states grow."""
    L, N = laplacian(d.adjacency.toarray()), len(xi)
    W, V = (np.linalg.matrix_power(np.eye(N) - c * L, d.rounds) for c in (d.coupling, d.c))
    x0, S0, y, D, found = xi[0], S[0], xi - xi[0], S - S[0], []
    for _ in range(ticks):
        found.append(np.linalg.norm(y - y.mean(axis=0), axis=1).max())
        moved, steered = (np.einsum("ijk,ik->ij", S0 + D, v) for v in (y, W @ y - y))
        y, D = moved + D @ x0 + steered @ (d.B @ d.G).T, np.tensordot(V, D, 1)
        x0, S0, y, D = S0 @ x0 + y[0], S0 + D[0], y - y[0], D - D[0]
    return np.array(found)


def design_and_ticks(A, **options):
    """A design for slightly different agents, and the ticks that they really need."""
    rng = np.random.default_rng(0)
    S, xi = S_INF + 0.002 * rng.standard_normal((len(A), 3, 3)), rng.standard_normal((len(A), 3))
    start = np.linalg.norm(xi - xi.mean(axis=0), axis=1).max()
    options = DesignOptions(**options)
    d = design(sparse.csr_array(A), S, B, options, directed=True, initial_error=start)
    curve = errors(d, S, xi, d.expected_ticks + 10)
    return d, int(np.flatnonzero(curve > 1e-6).max()) + 1, curve.max() / start


@pytest.mark.parametrize(
    ("A", "c", "eigenratio", "w", "ends"),
    [
        (FIVE, 1 / 3, 1 / 3, np.array([13, 19, 20, 28, 24]) / 104, (2, 4)),
        (ring(8), 0.5, math.cos(math.pi / 8), np.full(8, 1 / 8), (1 - math.sqrt(0.5), 2)),
        (chain(6), 1, 0, np.eye(6)[0], (1, 1)),
    ],
)
def test_graphs_with_closed_forms(A, c, eigenratio, w, ends, design_for):
    S = 0.7 * S_INF + 0.03 * np.random.default_rng(0).standard_normal((len(A), 3, 3))
    d = design_for(A, S, B, True, rounds=4)
    assert (d.c, d.coupling, d.eigenratio) == pytest.approx((c, c, eigenratio), rel=1e-12, abs=0)
    assert (d.eta, d.dynamics_rate) == pytest.approx((eigenratio**4,) * 2, rel=1e-12, abs=0)
    assert (d.lambda_2, d.lambda_N) == pytest.approx(ends)
    assert d.S_inf == pytest.approx(np.tensordot(w, S, 1), abs=1e-15)
    assert (d.directed, d.edges, d.messages_per_tick) == (True, A.sum(), 4 * A.sum())
    assert f"{d.edges} one-way links" in d.explain()


@pytest.mark.parametrize("seed", range(20))
def test_random_graphs_against_dense_algebra(seed, design_for):
    rng = np.random.default_rng(seed)
    A = random_graph(rng, n := 3 + seed)
    S = S_INF + 0.05 * rng.standard_normal((n, 3, 3))
    d, values = design_for(A, S, B, True, rounds="auto"), nonzero_eigenvalues(A)
    best = minimize_scalar(
        lambda c: np.abs(1 - c * values).max(), bounds=(0, 3), options={"xatol": 1e-12}
    )
    assert (d.c, d.eigenratio) == pytest.approx((best.x, best.fun), abs=1e-6)
    limit = np.linalg.matrix_power(np.eye(n) - d.c * laplacian(A), 4000)
    assert d.S_inf == pytest.approx(np.tensordot(limit[0], S, 1), abs=1e-10)

    def loop(delta):
        return d.S_inf - (1 - delta) * d.B @ d.G @ d.S_inf

    radii = [np.abs(np.linalg.eigvals(loop(x))).max() for x in (1 - d.c * values) ** d.rounds]
    assert d.rate_bound == pytest.approx(max(*radii, d.spectral_radius * d.eta))
    assert d.rate_bound <= 0.9
    for delta in d.eta * np.exp(1j * np.linspace(0, np.pi, 13)):
        assert np.linalg.eigvalsh(d.P - loop(delta).conj().T @ d.P @ loop(delta))[0] > 0


def test_a_loop_that_is_stable_only_for_real_modes_fails_verification():
    A0, A1 = 0.65 * np.eye(2), np.array([[0.0, 1], [-1, 0]])
    assert np.abs(np.linalg.eigvals(A0 + 0.5j * A1)).max() > 1
    parts = (np.eye(2), np.zeros((1, 2)), np.eye(2), A0, A1)
    assert Certificate(*parts).holds(0.5) and not Certificate(*parts, True).holds(0.5)


def test_a_directed_design_verifies_for_complex_modes(design_for, monkeypatch):
    checked, holds = [], Certificate.holds
    monkeypatch.setattr(
        Certificate, "holds", lambda c, eta: checked.append(c.complex_modes) or holds(c, eta)
    )
    design_for(FIVE, S_INF, B, True)
    design_for(FIVE, S_INF, B, True, P=np.diag([0.1, 0.2, 2.3]))
    assert checked and all(checked)


def test_an_undirected_graph_gets_the_papers_values(graphs, design_for):
    plain, directed = (design_for(graphs.paper(), S_INF, B, flag) for flag in (False, True))
    for name in ("c", "eigenratio", "lambda_2", "lambda_N", "rate_bound"):
        assert getattr(directed, name) == pytest.approx(getattr(plain, name), rel=1e-10)


def test_rounds_are_plain_repeats(design_for):
    eigenratio = math.cos(math.pi / 8)
    needed = math.ceil(math.log(1 / 1.5) / math.log(eigenratio))
    with pytest.raises(NoDesign, match=f"{needed} rounds a tick.*\n.*elected"):
        design_for(ring(8), S_INF, B, True, rounds=needed - 1)
    assert design_for(ring(8), S_INF, B, True, rounds=needed).rate_bound < 1
    auto = design_for(ring(8), S_INF, B, True, rounds="auto", target_rate=0.5)
    assert auto.rounds == math.ceil(math.log(0.5 / 1.5) / math.log(eigenratio))


def test_given_values(design_for):
    d = design_for(FIVE, S_INF, B, True, c=0.3, eta=0.5, P=np.diag([0.1, 0.2, 2.3]))
    assert (d.c, d.coupling, d.eta, d.dynamics_rate) == pytest.approx((0.3, 1 / 3, 0.5, 0.4))
    with pytest.raises(BadInput, match=r"between 0\.166667 and 0\.416667"):
        design_for(FIVE, S_INF, B, True, c=0.42)
    with pytest.raises(BadInput, match=r"between 0 and 1;"):  # |1 − c(1 − i)| < 1
        design_for(ring(4), [[1]], [1], True, c=1.01)
    with pytest.raises(BadInput, match=r"at least the eigenratio 0\.3333"):
        design_for(FIVE, S_INF, B, True, eta=0.3)


def test_a_shuffled_chain_of_pairs_keeps_its_repeated_eigenvalues():
    A = chain(201) + np.diag(np.arange(200) % 2, 1)
    order = np.random.default_rng(0).permutation(201)
    found = directed_spectrum(sparse.csr_array(A[order][:, order]))
    expected = np.repeat([(3 - math.sqrt(5)) / 2, (3 + math.sqrt(5)) / 2], 100)
    assert np.sort(found.eigenvalues) == pytest.approx(expected, abs=1e-14)


def test_a_two_way_chain_with_unequal_weights():
    n, back = 300, 0.25
    found = directed_spectrum(sparse.csr_array(chain(n) + back * chain(n).T))
    expected = 1 + back - 2 * math.sqrt(back) * np.cos(np.pi * np.arange(1, n) / n)
    assert np.sort(found.eigenvalues) == pytest.approx(expected, abs=1e-13)


def test_a_two_way_ring_with_unequal_weights_is_not_taken_for_symmetric():
    found = directed_spectrum(sparse.csr_array(ring(4) + 0.25 * ring(4).T))
    assert np.sort(found.eigenvalues.imag) == pytest.approx([-0.75, 0, 0.75])


@pytest.mark.parametrize(
    ("A", "options"),
    [
        (chain(8), {}),
        (chain(60), {}),
        (chain(60), {"rounds": 5}),
        (chain(30), {"c": 0.6}),
        (chain(40) * np.linspace(1, 2, 40), {}),
        (chain(60) + 0.3 * chain(60).T, {"rounds": "auto"}),
        (ring(8), {"rounds": "auto"}),
        (random_graph(np.random.default_rng(0), 30), {"rounds": "auto"}),
    ],
)
def test_the_tick_count_and_the_amplification_include_the_transient(A, options):
    d, ticks, growth = design_and_ticks(A, **options)
    assert ticks <= d.expected_ticks <= 1.3 * ticks + 4
    assert growth <= d.amplification
    assert any("orders of magnitude" in notice for notice in d.notices) or growth < 1e6


@pytest.mark.parametrize("weights", [1, np.tile([1, 2], 60)])
def test_the_bound_for_deep_graphs_is_safe(weights, monkeypatch):
    simulated = design_and_ticks(chain(120) * weights)[0]
    monkeypatch.setattr(overshoot_module, "_MAX_STEPS", 0)
    clear_caches()
    d, ticks, growth = design_and_ticks(chain(120) * weights)
    assert ticks <= d.expected_ticks <= 2 * simulated.expected_ticks
    assert growth <= d.amplification


def test_dynamics_that_spread_before_they_agree_get_a_notice_with_a_cure(design_for):
    A = chain(60) + np.eye(60, k=-2)
    d = design_for(A, S_INF, B, True)
    W = np.eye(60) - d.c * laplacian(A)
    assert np.abs(np.linalg.matrix_power(W, 30)).sum(axis=1).max() > 100
    assert d.notices[-1].startswith("Differences between the S_i")
    assert d.notices[-1].endswith("design.c = 0.5.")
    cured, ticks, _ = design_and_ticks(A, c=0.5)
    assert ticks <= cured.expected_ticks and "S_i" not in "".join(cured.notices)
    assert "sum to 1" in d.notices[-1]
    even = A / np.maximum(A.sum(axis=1, keepdims=True), 1)
    assert "S_i" not in "".join(design_for(even, S_INF, B, True).notices)
    auto = design_for(A, S_INF, B, True, rounds="auto", target_rate=0.6)
    assert auto.notices[-1].endswith("set design.rounds = 1 and design.c = 0.5.")


def test_equal_weights_are_not_advised_where_they_are_equal_already(design_for):
    d = design_for(chain(60), S_INF, B, True, c=1.3)
    assert d.notices[-1].endswith("allows for. To prevent it, set design.c = 1.")
    assert d.notices[0].endswith("leave design.c out.")


def test_a_chain_of_100000(design_for):
    d = design_for(sparse.eye_array(100_000, k=-1), S_INF, B, True)
    assert (d.c, d.eigenratio, d.edges) == (1, 0, 99_999)
    assert 100_000 < d.expected_ticks < 200_000 and d.amplification == 1e300


def test_weights_of_a_graph_too_wide_to_factor(monkeypatch):
    rng = np.random.default_rng(0)
    A, S = sparse.csr_array(random_graph(rng, 40) + ring(40)), rng.standard_normal((40, 2, 2))
    factored = consensus_dynamics(A, S, True)
    monkeypatch.setattr(consensus, "is_narrow", lambda L: False)
    assert consensus_dynamics(A, S, True) == pytest.approx(factored, abs=1e-13)


def test_weights_that_span_more_than_float64():
    """Each agent has 4 times the weight of the one behind it."""
    n = 1000
    A = sparse.csr_array(chain(n) + 0.25 * chain(n).T)
    S_inf = consensus_dynamics(A, np.arange(float(n)).reshape(n, 1, 1), True)
    assert S_inf[0, 0] == pytest.approx(1 / 3, abs=1e-9)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [([2501], "at most 2,500 agents in one .* of 2,501"), ([2500] * 11, "needs that of 11")],
)
def test_the_size_limits(sizes, message, design_for):
    n, starts = sum(sizes), np.cumsum([0, *sizes])
    A = sparse.eye_array(n, k=-1, format="lil")
    A[starts[:-1], starts[1:] - 1] = 1
    with pytest.raises(BadInput, match=message):
        design_for(A, [[1]], [1], True)


def test_what_a_directed_graph_cannot_have(design_for):
    with pytest.raises(BadInput, match="needs an undirected graph"):
        design_for(FIVE, S_INF, B, True, weights="optimal")
    with pytest.raises(BadInput, match="needs an undirected graph"):
        split_modes(sparse.csr_array(FIVE), np.zeros((1, 5, 3)), np.zeros((1, 3)))
    with pytest.raises(BadInput, match="no spanning tree: 2 groups"):
        design_for(np.array([[0, 0, 0], [0, 0, 0], [1.0, 1, 0]]), S_INF, B, True)
    with pytest.raises(BadInput, match="as good as disconnected"):
        design_for(np.diag([1, 1e-30], -1), S_INF, B, True)
