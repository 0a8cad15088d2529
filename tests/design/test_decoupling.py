"""Theorem 1 against systems that can be solved by hand."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from coordinator.design import decoupling, split_modes
from protocols.errors import BadInput


def leak(size):
    return lambda t: [[0, 0], [size(t), 0]]


@pytest.mark.parametrize(("kappa", "holds"), [(0.2, True), (0.6, True), (0.7, False)])
def test_each_side_of_the_threshold(kappa, holds):
    found = decoupling([[1.5]], [[0.5]], leak(lambda t: kappa**t))
    assert found.holds is holds
    assert (found.kappa, found.rate) == pytest.approx((kappa, max(0.5, 1.5 * kappa)))
    assert ("does not apply" in found.explain()) is not holds
    t, q = np.arange(201), 1.5 * kappa
    assert found.simulate([1, 0], 200).Z[:, 0] == pytest.approx(
        (q**t - 0.5**t) / (q - 0.5), rel=1e-10, abs=0
    )


@pytest.mark.parametrize(
    ("size", "kappa"),
    [
        (lambda t: 0, 0),
        (lambda t: float(t < 20), 0),
        (lambda t: 1e-3**t, 1e-3),
        (lambda t: 50 * 0.8**t * math.cos(t), 0.8),
        (lambda t: 0.8**t * (t % 2), 0.8),
        (lambda t: 0.5**t + 1e-9 * 0.9**t, 0.9),
        (lambda t: t * 0.6**t, 0.6),
        (lambda t: 0.999**t, 0.999),
        (lambda t: 1 / (t + 5), 1),
    ],
)
def test_kappa_is_estimated(size, kappa):
    assert decoupling(1, 0.5, leak(size)).kappa == pytest.approx(kappa, rel=5e-3)


def test_the_other_conditions():
    assert not decoupling(2, 0.5, leak(lambda t: 0.5**t)).holds
    assert not decoupling(1, 0.5, leak(lambda t: 1 / (t + 1) ** 2)).holds
    assert not decoupling(1.5, 1, leak(lambda t: 0.1**t)).holds
    assert not decoupling(1.5, 0.5, lambda t: [[0, 0], [0.1**t, 0.6]]).holds
    assert decoupling(1.5, 0.5, lambda t: [[1 / (t + 1)] * 2, [0.1**t, 1 / (t + 1)]]).holds


def test_a_given_kappa_is_checked():
    assert decoupling(1.5, 0.5, leak(lambda t: 0.5**t), 0.6).rate == pytest.approx(0.9)
    with pytest.raises(BadInput, match="too small"):
        decoupling(1.5, 0.5, leak(lambda t: 0.7**t), 0.6)


def test_the_curve_is_true_beyond_the_range_of_float64():
    run = decoupling(4, 0.5, leak(lambda t: Fraction(1, 5) ** t)).simulate([1, 0], 2000)
    assert run.Y[-1, 0] == math.inf
    assert run.log10_Y[-1] == pytest.approx(2000 * math.log10(4))
    assert run.Z[-1, 0] == pytest.approx(0.8**2000 / 0.3, rel=1e-10, abs=0)


def test_a_growing_mode_that_cancels_does_not_hide_Z():
    A_star = [[1.75, 1.25], [1.25, 1.75]]

    def P(t):
        return [[0, 0, 0], [0, 0, 0], [0.9**t, -(0.9**t), 0]]

    with mpmath.workprec(2000):
        A, x = mpmath.matrix([[*A_star[0], 0], [*A_star[1], 0], [0, 0, 0.1]]), mpmath.matrix(3, 1)
        x[0] = 1
        for t in range(150):
            x = (A + mpmath.matrix(P(t))) * x
    run = decoupling(A_star, [[0.1]], P).simulate([1, 0, 0], 150)
    assert run.Z[-1, 0] == pytest.approx(float(x[2]), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: decoupling([[1, 2]], 0.5, leak(abs)), "A_star must be a square"),
        (lambda: decoupling(1, math.nan, leak(abs)), "A_s must be an array of finite"),
        (lambda: decoupling(1, 0.5, np.eye(2)), "must be a function"),
        (lambda: decoupling(1, 0.5, lambda t: np.eye(3)), "must be 2×2"),
        (lambda: decoupling(1, 0.5, leak(abs)).simulate([1], 5), "X0 must have 2"),
        (lambda: decoupling(1, 0.5, leak(abs)).simulate([1, 1], -1), "ticks"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(BadInput, match=message):
        call()


def test_modes_of_a_path_are_cosines(graphs):
    xi = np.random.default_rng(0).standard_normal((5, 6, 3))
    mean = xi.mean(axis=1)
    sigma, zeta = split_modes(graphs.path(6), xi - mean[:, None], mean)
    U = np.cos(np.pi * np.outer(np.arange(6) + 0.5, np.arange(1, 6)) / 6) / math.sqrt(3)
    assert zeta.shape == (5, 5, 3)
    assert sigma[:, None] / math.sqrt(6) + U @ zeta == pytest.approx(xi)
