"""Stabilizability of stiff sampled systems, against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from coordinator.design import unstabilizable_mode
from protocols.errors import BadInput, NoDesign
from tests.design.test_controller import satisfies_inequality

exact = np.frompyfunc(Fraction, 1, 1)
LASTING = [[[0]], [[0, 1], [0, 0]], [[0.5]], [[0.1, 2], [-2, 0.1]], [[0, 0], [0, 1]]]
"""Continuous-time blocks whose modes do not decay."""
BASES = ["given", "permuted", "sheared", "rotated"]


def sampled(A, B, dt):
    p, m = np.shape(B)
    held = expm(dt * np.block([[np.array(A), np.array(B)], [np.zeros((m, p + m))]]))
    return held[:p, :p], held[:p, p:]


def stiff_system(rng):
    """A lasting block, driven through a chain of lags whose poles run from −0.1 to −100,000."""
    lasting = np.array(LASTING[rng.integers(len(LASTING))], float)
    poles = 10 ** rng.uniform(-1, 5, rng.integers(1, 4))
    A, n = block_diag(lasting, np.diag(-poles) + np.diag(poles[:-1], 1)), len(lasting)
    A[:n, n] = rng.uniform(0.5, 2, n)
    return A, poles[-1] * np.eye(len(A))[:, -1:], n


def exact_system(rng):
    """A sampled system in rationals, and the number of its first states, which do not decay.

    In every other one, a further lasting block disturbs the rest and has no input.
    """
    A, B, n = stiff_system(rng)
    S, B = sampled(A, B, 10 ** rng.uniform(-2, 0))
    if rng.random() < 0.5:
        hidden = expm(0.1 * np.array(LASTING[rng.integers(len(LASTING))]))
        S, B = block_diag(hidden, S), np.vstack([np.zeros((len(hidden), 1)), B])
        S[len(hidden), 0] = rng.uniform(0, 0.1)
        n += len(hidden)
    S[n:, :n] = 0
    return exact(S), exact(B), n


def basis(rng, kind, p, decades):
    """A rational change of basis and of units, and its inverse."""
    T = inverse = exact(np.eye(p))
    if kind == "permuted":
        T = T[rng.permutation(p)]
        inverse = T.T
    elif kind == "sheared":
        shear = np.outer(np.arange(p) % 2, rng.integers(-2, 3, p) * (1 - np.arange(p) % 2))
        T, inverse = T + shear, T - shear
    elif kind == "rotated":
        v = exact(rng.standard_normal(p))
        T = inverse = T - 2 * np.outer(v, v) / (v @ v)
    units = exact(10 ** rng.uniform(-decades / 2, decades / 2, p))
    return units[:, None] * T, inverse / units


def rank(M):
    if not M.any():
        return 0
    i, j = np.argwhere(M)[0]
    return 1 + rank(M - np.outer(M[:, j], M[i] / M[i, j]))


def is_stabilizable(S, B, n):
    """Whether B's Krylov space and the decaying subspace together span everything.

    The latter is the range of q(S), with q the characteristic polynomial of the first n states.
    """
    identity = exact(np.eye(len(S)))
    q = identity
    for k in range(1, n + 1):  # The Faddeev–LeVerrier recursion.
        q = S @ q
        q = q - identity * np.trace(q[:n, :n]) / k
    krylov = [B]
    while len(krylov) < len(S):
        krylov.append(S @ krylov[-1])
    return rank(np.hstack([q, *krylov])) == len(S)


@pytest.fixture(scope="module")
def systems():
    rng = np.random.default_rng(0)
    cases = [exact_system(rng) for _ in range(40)]
    found = [(S, B, is_stabilizable(S, B, n)) for S, B, n in cases]
    assert 10 < sum(verdict for _, _, verdict in found) < 30
    return found


@pytest.mark.parametrize("decades", [0, 4, 8])
@pytest.mark.parametrize("kind", BASES)
def test_the_verdict_is_that_of_exact_arithmetic(kind, decades, systems):
    rng = np.random.default_rng(decades)
    for case, (S, B, stabilizable) in enumerate(systems):
        T, inverse = basis(rng, kind, len(S), decades)
        mode = unstabilizable_mode((T @ S @ inverse).astype(float), (T @ B).astype(float))
        assert (mode is None) == stabilizable, case
        if not stabilizable:
            pencil = np.hstack([S.astype(float) - mode * np.eye(len(S)), B.astype(float)])
            assert abs(mode) > 1 - 1e-12 and np.linalg.norm(pencil, -2) < 1e-9, case


@pytest.mark.parametrize("kind", BASES)
def test_each_gets_a_verified_design_or_is_refused(kind, systems, graphs, design_for):
    rng = np.random.default_rng(1)
    for case, (S, B, stabilizable) in enumerate(systems[:20]):
        T, inverse = basis(rng, kind, len(S), 4)
        arguments = (graphs.ring(4), T @ S @ inverse, T @ B)
        if stabilizable:
            d = design_for(*arguments, rounds="auto")
            assert d.rate_bound < 1 and satisfies_inequality(d), case
        else:
            with pytest.raises(NoDesign, match="cannot reach the mode"):
                design_for(*arguments, rounds="auto")


@pytest.mark.parametrize(
    ("S", "B"),
    [
        *(sampled([[0, 1], [0, -a]], [[0], [a]], 0.1) for a in (400, 1000, 2000, 5000, 1e6)),
        ([[1, 0.001], [0, 1e-16]], [0.099, 1]),
    ],
)
def test_a_vehicle_with_a_fast_actuator(S, B, graphs, design_for):
    """A ring of 4 has the eigenratio 1/3, which is the least rate for an integrator."""
    d = design_for(graphs.ring(4), S, B)
    assert d.rate_bound == pytest.approx(1 / 3, abs=0.02) and satisfies_inequality(d)


@pytest.mark.parametrize("frequency", [1, 10 * np.pi, 300])
def test_an_oscillator_sampled_at_half_its_period_is_lost(frequency):
    oscillator = ([[0, frequency], [-frequency, 0]], [[0], [1]])
    assert unstabilizable_mode(*sampled(*oscillator, np.pi / frequency)) == pytest.approx(-1)
    assert unstabilizable_mode(*sampled(*oscillator, 3.14 / frequency)) is None


def test_redundant_inputs_can_be_judged():
    S = np.diag([1.5, 1.2])
    assert unstabilizable_mode(S, [[1, 2, 0], [1, 2, 0]], any_B=True) is None
    assert unstabilizable_mode(S, [[1, 2], [0, 0]], any_B=True) == 1.2
    assert unstabilizable_mode(S, [0, 0], any_B=True) == 1.5
    with pytest.raises(BadInput, match="dependent"):
        unstabilizable_mode(S, [[1, 2], [1, 2]])
