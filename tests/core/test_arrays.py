"""The linear algebra that works in every number format, against NumPy and mpmath."""

import functools

import mpmath as mp
import numpy as np
import pytest

import hetsync
from protocols.arrays import ordered_sum
from protocols.numbers import ManyBits


@pytest.mark.parametrize("seed", range(6))
def test_in_float64_alone_and_in_a_stack(seed):
    rng = np.random.default_rng(seed)
    A, X = rng.normal(size=(2, 40, seed + 1, seed + 1))
    A[0, 0, 0] *= seed == 0  # A zero pivot.
    x = X[..., 0]
    for ours, theirs, right in [
        (hetsync.solve, np.linalg.solve(A, X), X),
        (hetsync.solve, np.linalg.solve(A, x[..., None])[..., 0], x),
        (hetsync.matmul, A @ X, X),
        (hetsync.matvec, np.einsum("nij,nj->ni", A, x), x),
    ]:
        together = ours(A, right)
        np.testing.assert_allclose(together, theirs, rtol=1e-8, atol=1e-12)
        assert (together == [ours(*pair) for pair in zip(A, right, strict=True)]).all()
    np.testing.assert_allclose(hetsync.norm(x, axis=1), np.linalg.norm(x, axis=1), rtol=1e-15)
    assert hetsync.norm(A) == pytest.approx(np.linalg.norm(A), rel=1e-14)


def plain_elimination(A, b):
    rows, size = [[*row, entry] for row, entry in zip(A.tolist(), b.tolist(), strict=True)], len(b)
    for k in range(size):
        pivot = k + int(np.argmax([abs(row[k]) for row in rows[k:]]))
        rows[k], rows[pivot] = rows[pivot], rows[k]
        for row in rows[k + 1 :]:
            factor = row[k] / rows[k][k]
            row[:] = [ours - factor * theirs for ours, theirs in zip(row, rows[k], strict=True)]
    for k in reversed(range(size)):
        rows[k][-1] /= rows[k][k]
        for row in rows[:k]:
            row[-1] -= row[k] * rows[k][-1]
    return [row[-1] for row in rows]


@pytest.mark.parametrize("order", ["C", "F"])
def test_solve_has_the_bits_of_plain_elimination_in_any_stack(order):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(4, 3, 7, 7)), rng.normal(size=(4, 3, 7))
    A[..., 0] = np.sign(A[..., 0])  # Of equal pivots, the first is taken.
    x = hetsync.solve(np.array(A, order=order), np.array(b, order=order))
    assert all(x[k].tolist() == plain_elimination(A[k], b[k]) for k in np.ndindex(4, 3))
    assert (hetsync.solve(A, b[0, 0])[0, 0] == x[0, 0]).all()
    assert hetsync.solve(A[:0], b[:0]).shape == (0, 3, 7)


@pytest.mark.parametrize("scale", [1e-250, 0, 1e250])
def test_a_norm_neither_overflows_nor_underflows(scale):
    assert hetsync.norm([3 * scale, 4 * scale]) == pytest.approx(5 * scale, abs=0)
    assert hetsync.norm(np.empty((0, 3))) == 0


def test_in_many_bits():
    numbers, A, b = ManyBits(300), [[0, 2, 1], [3, 1, 7], [0.1, 5, 2]], [1, 2, 3]
    x = numbers.context().run(hetsync.solve, np.array(A), numbers.array(b))
    length = numbers.context().run(hetsync.norm, x)
    with mp.workprec(400):
        exact = mp.lu_solve(mp.matrix(A), mp.matrix(b))
        for ours, theirs in zip([*x, length], [*exact, mp.norm(exact)], strict=True):
            assert abs(mp.mpf(str(ours)) - theirs) < 1e-85


def test_shapes_that_do_not_fit_are_named():
    with pytest.raises(ValueError, match=r"\(2, 3\)"):
        hetsync.solve(np.ones((2, 3)), np.ones(2))


@pytest.mark.parametrize("seed", range(40))
def test_a_sum_runs_first_to_last_in_every_memory_layout(seed):
    rng = np.random.default_rng(seed)
    shape = rng.choice([1, 2, 9, 40, 300], 3)
    values = rng.normal(size=shape % [1000, 299, 299]).transpose(rng.permutation(3))[
        :: 1 + seed % 2
    ]
    for axis in range(3):
        plain = functools.reduce(np.add, np.moveaxis(values, axis, 0))
        assert (ordered_sum(values, axis) == plain).all()
