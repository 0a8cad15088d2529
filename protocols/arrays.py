"""Array types, and the sums whose order is part of the result.

BLAS and ``ndarray.sum`` choose their order by shape, stride and processor. The sums here always
run left to right, so an agent computes the same bits wherever it is placed.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
"""Numbers in the run's format: float64, or gmpy2 numbers in an object array."""

_running_sum = np.add.accumulate


def matvec(A: Array, x: Array) -> Array:
    """A x, summed left to right. Leading axes of both are a batch."""
    return _running_sum(A * x[..., None, :], -1)[..., -1]


def weighted_sum(weights: Floats, rows: Array) -> Array:
    """Σ_j weights[j] rows[j], summed first to last; zero if there are no rows."""
    if not len(rows):
        return np.zeros(rows.shape[1], rows.dtype)
    total: Array = _running_sum(weights[:, None] * rows)[-1]
    return total


def join(xi: Array, S: Array) -> Array:
    """The row (ξ, S) of p + p² numbers, as it is stored and sent."""
    return np.concatenate((xi, S.ravel()))


def split(rows: Array, p: int) -> tuple[Array, Array]:
    """Views of ξ and S in a row, or in each of a batch of rows."""
    return rows[..., :p], rows[..., p:].reshape(*rows.shape[:-1], p, p)
