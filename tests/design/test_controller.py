"""The design against published numbers, closed forms and checks in high precision."""

import json
import subprocess
import sys
from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest
from scipy.optimize import brentq

from coordinator.design import spectrum
from coordinator.design.cache import clear_caches

S_INF = [[0, 1, 0], [0, 0, 1], [0, 0, 1.5]]
PAPER_S = [[[0, a, 0], [0, 0, a], [0, 0, b]] for a, b in [(0, 0), (2, 3), (1, 2), (1, 1)]]
PAPER_P = np.diag([0.1, 0.2, 2.3053])
B = [0, 0, 1]
DAREX = ["1.1", "1.3", "1.5", "1.6", "1.7", "1.8", "1.10", "2.1", "2.3", "2.4", "2.5"]


def satisfies_inequality(d):
    """P ≻ 0 and the Riccati inequality as the paper writes it, by elimination in 600 bits."""
    widen = np.frompyfunc(gmpy2.mpfr, 1, 1)

    def eliminate(M, count):
        for _ in range(count):
            assert M[0, 0] > 0
            M = M[1:, 1:] - np.outer(M[1:, 0], M[0, 1:]) / M[0, 0]
        return M

    with gmpy2.context(precision=600):
        P, S, B, eta = widen(d.P), widen(d.S_inf), widen(d.B), gmpy2.mpfr(d.eta)
        both = np.hstack([B, S])
        unsteered = eliminate(both.T @ P @ both, B.shape[1])
        eliminate(P, len(P))
        eliminate(P - eta**2 * (S.T @ P @ S) - (1 - eta**2) * unsteered, len(P))
    return np.array_equal(d.P, d.P.T)


def pull(d):
    """The matrix that takes ξ to z, by the agents' recursion."""
    A = d.adjacency.toarray()
    identity = np.eye(len(A))
    W = identity - d.coupling * (np.diag(A.sum(axis=1)) - A)
    older, y, omega = identity, W, 2
    for _ in range(d.rounds - 1):
        omega = 1 / (1 - d.eigenratio**2 * omega / 4)
        older, y = y, older + omega * (W @ y - older)
    return y - identity


def closed_loop_radius(d):
    loops = (d.S_inf + z * d.B @ d.G @ d.S_inf for z in np.linalg.eigvalsh(pull(d))[:-1])
    return max(np.abs(np.linalg.eigvals(loop)).max() for loop in loops)


def least_rate(S, eta):
    moduli = np.abs(np.linalg.eigvals(S))
    return brentq(lambda r: eta * np.maximum(moduli / r, 1).prod() - 1, 1e-6, 1, xtol=1e-14)


def random_pair(rng, p, rho, inputs=1):
    S = rng.standard_normal((p, p))
    return S * rho / np.abs(np.linalg.eigvals(S)).max(), rng.standard_normal((p, inputs))


def rotated_jordan(p, mode):
    T = np.linalg.qr(np.random.default_rng(p).standard_normal((p, p))).Q
    return T @ (mode * np.eye(p) + np.eye(p, k=1)) @ T.T, T[:, -1]


def test_the_papers_example(graphs, design_for):
    d = design_for(graphs.paper(), PAPER_S, B, P=PAPER_P)
    assert (d.lambda_2, d.lambda_N, d.c, d.eigenratio, d.rate_bound) == pytest.approx(
        (
            3.57136051324493,
            11.3502617411333,
            0.134033683865249,
            0.521317393998894,
            0.78197609099834,
        ),
        rel=1e-12,
    )
    assert d.S_inf.tolist() == S_INF
    assert d.G.tolist() == [[0, 0, 1]]
    assert (d.agents, d.edges, d.messages_per_tick, d.mahler_measure) == (4, 5, 10, 1.5)
    assert d.rate_bound**d.expected_ticks <= 1e-6 < d.rate_bound ** (d.expected_ticks - 1)
    assert [assumption.holds for assumption in d.assumptions] == [True] * 3


def test_the_papers_rounded_values_pass(graphs, design_for):
    d = design_for(graphs.paper(), PAPER_S, B, P=PAPER_P, eta=0.6, c=0.134)
    assert (d.c, d.eta, d.coupling) == (0.134, 0.6, pytest.approx(0.1340336838652494))
    assert d.rate_bound == pytest.approx(1.5 * (1 - 0.134 * 3.57136051324493))
    assert satisfies_inequality(d)


def test_random_pairs_get_nearly_the_least_rate(graphs, design_for):
    rng = np.random.default_rng(3)
    for case in range(114):
        S, B = random_pair(rng, 2 + case % 19, rng.uniform(1, 1.4))
        eta = rng.uniform(0.5, 0.99) / np.maximum(np.abs(np.linalg.eigvals(S)), 1).prod()
        d, r_opt = design_for(graphs.triangle(eta), S, B), least_rate(S, eta)
        assert satisfies_inequality(d), case
        assert d.rate_bound <= r_opt + 0.03 * (1 - r_opt), case
        assert closed_loop_radius(d) <= d.rate_bound + 1e-6, case


@pytest.mark.parametrize("method", ["fastest", "lmi"])
@pytest.mark.parametrize("name", DAREX)
def test_darex_systems(name, method, darex, graphs, design_for):
    S, B = darex[name]["S"], darex[name]["B"]
    complete = design_for(graphs.complete(4), S, B, method=method)
    ring = design_for(graphs.ring(8), S, B, method=method, rounds="auto")
    assert complete.eigenratio == 0
    assert complete.rate_bound < 1 and ring.rate_bound <= 0.9
    for d in (complete, ring):
        assert satisfies_inequality(d) and d.G.any()
        assert closed_loop_radius(d) <= d.rate_bound + 0.02
        assert json.dumps(d.to_dict(), allow_nan=False)


@pytest.mark.parametrize("rounds", [8, 13, 40])
def test_rounds_give_the_chebyshev_eigenratio(rounds, graphs, design_for):
    d = design_for(graphs.ring(50), S_INF, B, rounds=rounds)
    assert d.eta == pytest.approx(float(1 / mpmath.chebyt(rounds, 1 / d.eigenratio)), rel=1e-10)
    assert d.eta == pytest.approx(np.abs(1 + np.linalg.eigvalsh(pull(d))[:-1]).max())
    assert d.rate_bound == pytest.approx(closed_loop_radius(d))
    assert d.messages_per_tick == 100 * rounds


@pytest.mark.parametrize("target", [0.97, 0.9, 0.5, 0.01])
def test_auto_takes_the_fewest_rounds(target, graphs, design_for):
    d = design_for(graphs.ring(50), S_INF, B, rounds="auto", target_rate=target)
    bounds = {k: 1.5 / mpmath.chebyt(k, 1 / d.eigenratio) for k in range(1, 99)}
    assert d.rounds == min(k for k, bound in bounds.items() if bound <= target)
    assert d.rate_bound <= target and not d.notices


def test_auto_settles_for_a_mode_out_of_reach(graphs, design_for):
    d = design_for(graphs.ring(8), np.diag([1.5, 0.95]), [1, 0], rounds="auto")
    assert (d.rounds, d.rate_bound) == (2, pytest.approx(0.95))
    assert "cannot reach the mode 0.95" in d.notices[0]


def test_auto_settles_for_a_given_eta(graphs, design_for):
    d = design_for(graphs.ring(20), [[1, 1], [0, 1]], [0, 1], rounds="auto", eta=0.95)
    assert d.effective_eigenratio <= 0.95 and d.rounds < 30
    assert "the given eta" in d.notices[0]


def test_auto_finds_rounds_for_a_given_P(graphs, design_for):
    d = design_for(graphs.ring(50), S_INF, B, rounds="auto", P=PAPER_P)
    assert d.rounds == 9 and satisfies_inequality(d)


def test_two_inputs_need_less_than_assumption_3(graphs, design_for):
    d = design_for(graphs.triangle(0.6), np.diag([1.5, 1.4, 0.5]), [[1, 0], [0, 1], [1, 1]])
    assert not d.assumptions[2].holds
    assert 0.9 - 1e-9 <= d.rate_bound <= 0.903
    assert satisfies_inequality(d)


def test_a_second_input_beats_the_best_rate_of_one(graphs, design_for):
    S, B = random_pair(np.random.default_rng(0), 6, 1.2, inputs=2)
    d = design_for(graphs.triangle(0.3), S, B)
    assert d.rate_bound < least_rate(S, 0.3) - 0.05
    assert satisfies_inequality(d)


@pytest.mark.parametrize("p", [2, 3, 5])
def test_a_defective_mode_on_the_circle_is_not_split(p, graphs, design_for):
    d = design_for(graphs.ring(8), *rotated_jordan(p, 1))
    assert (d.spectral_radius, d.mahler_measure) == pytest.approx((1, 1), abs=1e-12)
    assert d.assumptions[1].holds and satisfies_inequality(d)


@pytest.mark.parametrize(("p", "step"), [(2, 1e-6), (4, 1e-4), (6, 1e-2), (10, 1)])
def test_finely_sampled_integrators(p, step, graphs, design_for):
    d = design_for(graphs.ring(8), np.eye(p) + step * np.eye(p, k=1), np.eye(p)[-1])
    r_opt = d.eigenratio ** (1 / p)
    assert d.rate_bound <= r_opt + 0.03 * (1 - r_opt)
    assert satisfies_inequality(d)


def test_a_deadbeat_limit_backs_off_and_says_so(graphs, design_for):
    d = design_for(graphs.complete(2), *random_pair(np.random.default_rng(0), 14, 1.2))
    assert d.rate_bound < 0.5 and satisfies_inequality(d)
    assert "ill-conditioned" in d.notices[0]


@pytest.mark.parametrize("mode", [0, 0.5, 0.99999])
def test_stable_dynamics_need_one_round_on_any_graph(mode, graphs, design_for):
    d = design_for(graphs.path(3000), [[mode, 1], [0, mode]], [0, 1])
    assert d.rate_bound <= mode + 0.03 * (1 - mode)
    assert not d.assumptions[1].holds and satisfies_inequality(d)


def test_stable_dynamics_without_a_float64_P_get_no_gain(graphs, design_for):
    d = design_for(graphs.path(300), *rotated_jordan(7, 0.99))
    assert not d.G.any() and d.rate_bound == pytest.approx(0.99)
    assert "no gain" in d.notices[0] and "P verified" not in d.explain()
    assert np.isfinite(d.amplification)


@pytest.mark.parametrize("seed", range(4))
def test_the_bound_for_an_interval_is_safe_and_tight(seed, graphs, design_for, monkeypatch):
    S, B = random_pair(np.random.default_rng(seed), 4, 1.1)
    exact = design_for(graphs.ring(200), S, B, rounds=80, method="lmi")
    monkeypatch.setattr(spectrum, "DENSE_LIMIT", 0)
    clear_caches()
    bounded = design_for(graphs.ring(200), S, B, rounds=80, P=exact.P)
    assert closed_loop_radius(bounded) <= bounded.rate_bound <= exact.rate_bound + 0.01


@pytest.mark.parametrize(("n", "rounds"), [(4, 1), (50, 9), (50, 30)])
def test_amplification_bounds_the_rounding_floor(n, rounds, graphs, design_for):
    rng = np.random.default_rng(0)
    d = design_for(graphs.paper() if n == 4 else graphs.ring(n), S_INF, B, rounds=rounds)
    A = (d.coupling * d.adjacency).tocoo()

    def average(y):
        pulls = A.data[:, None] * (y[A.col] - y[A.row])
        return y + np.add.reduceat(pulls, d.adjacency.indptr[:-1])

    y = np.hstack([rng.random((n, 3)), np.ravel(S_INF) + 0.01 * rng.standard_normal((n, 9))])
    floors = []
    for _ in range(300):
        older, newer, omega = y, average(y), 2
        for _ in range(rounds - 1):
            omega = 1 / (1 - d.eigenratio**2 * omega / 4)
            older, newer = newer, older + omega * (average(newer) - older)
        xi, S = y[:, :3, None], y[:, 3:].reshape(n, 3, 3)
        xi = (S @ xi + d.B @ d.G @ S @ (newer[:, :3, None] - xi))[..., 0]
        y = np.hstack([xi, newer[:, 3:]])
        apart = xi - xi[0] - (xi - xi[0]).mean(axis=0)
        floors.append(np.linalg.norm(apart, axis=1).max() / np.linalg.norm(xi[0]) * 2**53)
    assert max(floors[200:]) <= d.amplification < 2000


def test_the_mean_is_summed_exactly(graphs, design_for):
    values = [1e16, 0.1, -1e16, 1.7, 0.3]
    d = design_for(graphs.ring(5), np.reshape(values, (5, 1, 1)), [1])
    assert d.S_inf[0, 0] == float(sum(map(Fraction, values))) / 5


def test_the_default_path_stays_light():
    program = """
import sys, numpy as np
from coordinator.design import DesignOptions, design
assert "scipy.linalg" not in sys.modules
from scipy import sparse
design(sparse.csr_array(1 - np.eye(3)), np.ones((3, 1, 1)), np.ones((1, 1)), DesignOptions())
print(*sys.modules)
"""
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"cvxpy", "scipy.optimize", "scipy.stats", "networkx", "matplotlib"} & set(loaded)
