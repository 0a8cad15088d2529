"""Array types, and linear algebra that gives the same bits everywhere, in every number format.

BLAS and ``ndarray.sum`` choose the order of a sum by shape, stride and processor. The sums here
always run first to last, so an agent computes the same bits wherever it is placed. They use only
+ − × ÷ and √, so they work on many-bit numbers too, which ``np.linalg`` does not.
"""

import math
from typing import Any, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.signedinteger[Any]]
Mask: TypeAlias = NDArray[np.bool_]
Array: TypeAlias = NDArray[Any]
"""Numbers in the run's format: float64, or gmpy2 numbers in an object array."""


def ordered_sum(values: Array, axis: int) -> Array:
    """The sum along an axis, first to last; zero if the axis is empty."""
    count, stride = values.shape[axis], values.strides[axis]
    if not count:
        return np.asarray(values.sum(axis))
    # NumPy sums pairwise along the axis that is fastest in memory, and in order along any other.
    for size, other in zip(values.shape, values.strides, strict=True):
        if size > 1 and 0 < other < stride:
            return cast(Array, np.add.reduce(values, axis, initial=None))
    before: tuple[Any, ...] = (slice(None),) * (axis % values.ndim)
    if values.size <= 32 * count:  # Few sums: one call costs less than one for each term.
        return cast(Array, np.add.accumulate(values, axis)[*before, -1])
    total = values[*before, 0]
    for k in range(1, count):
        total = total + values[*before, k]
    return cast(Array, total)


def matvec(A: Array, x: Array) -> Array:
    """The product A x, for one agent or for many at once.

    Args:
        A: a matrix, or a stack of matrices whose leading axes run over agents.
        x: a vector, or a stack of vectors.

    Returns:
        One vector for each agent. Unlike those of ``A @ x``, an agent's bits do not depend on
        which other agents are in the stack.

    Example:
        >>> import numpy as np, hetsync
        >>> hetsync.matvec(np.array([[1.0, 2.0], [0.0, 1.0]]), np.array([[1.0, 1.0], [2.0, 0.0]]))
        array([[3., 1.],
               [2., 0.]])
    """
    return ordered_sum(A * x[..., None, :], -1)


def matmul(A: Array, B: Array) -> Array:
    """The product A B, for one agent or for many at once.

    Args:
        A: a matrix, or a stack of matrices whose leading axes run over agents.
        B: likewise.

    Returns:
        One matrix for each agent, with bits that do not depend on the rest of the stack.

    Example:
        >>> import numpy as np, hetsync
        >>> shear = np.array([[1.0, 2.0], [0.0, 1.0]])
        >>> hetsync.matmul(shear, shear).tolist()
        [[1.0, 4.0], [0.0, 1.0]]
    """
    return ordered_sum(A[..., :, :, None] * B[..., None, :, :], -2)


def norm(x: ArrayLike, axis: int | None = None) -> Any:
    """The Euclidean norm √(Σ x²), in the number format of `x`.

    Args:
        x: any array. For a matrix this is the Frobenius norm.
        axis: the axis to take norms along. By default, one norm of all entries.

    Returns:
        A number, or an array without that axis.

    Example:
        >>> import hetsync
        >>> float(hetsync.norm([3, 4]))
        5.0
    """
    values = _numbers(x)
    if axis is None:
        values, axis = values.reshape(-1), 0
    if values.dtype.hasobject:
        import gmpy2

        return np.frompyfunc(gmpy2.sqrt, 1, 1)(ordered_sum(values * values, axis))
    # Dividing by a power of two is exact, and keeps the squares within the range of float64.
    _, exponent = np.frexp(np.abs(values).max(axis, initial=0, keepdims=True))
    scaled = np.ldexp(values, -exponent)
    return np.ldexp(np.sqrt(ordered_sum(scaled * scaled, axis)), exponent.squeeze(axis))


def solve(A: ArrayLike, b: ArrayLike) -> Array:
    """The x with A x = b, by Gaussian elimination with partial pivoting, in any number format.

    Args:
        A: a square matrix, or a stack of them whose leading axes run over agents.
        b: for each matrix a vector (one axis fewer than `A`), or a matrix of right-hand sides.

    Returns:
        x, in the shape of `b`. Where A is singular its entries are infinite or NaN.

    Example:
        >>> import hetsync
        >>> hetsync.solve([[0, 2], [4, 0]], [2, 8]).tolist()
        [2.0, 1.0]
    """
    A, b = _numbers(A), _numbers(b)
    is_vector = b.ndim == 1 or b.ndim == A.ndim - 1
    right = b[..., None] if is_vector else b
    if A.ndim < 2 or not A.shape[-1] == A.shape[-2] == right.shape[-2]:
        raise ValueError(f"solve needs a square A and a b to match, not {A.shape} and {b.shape}")
    size, stack = A.shape[-1], np.broadcast_shapes(A.shape[:-2], right.shape[:-2])
    # The stack's axes come last in memory, since NumPy is fast only if its innermost loop is long.
    rows = np.empty((size, size + right.shape[-1], *stack), np.result_type(A, right))
    augmented = rows.transpose(*range(2, rows.ndim), 0, 1)
    augmented[..., :size], augmented[..., size:] = A, right
    if rows.dtype.hasobject:
        import gmpy2

        rows *= gmpy2.mpfr(1)  # Plain floats among the entries get the run's bits too.
    _eliminate(rows.reshape(*rows.shape[:2], math.prod(stack)))
    return augmented[..., size] if is_vector else augmented[..., size:]


def _eliminate(rows: Array) -> None:
    """Put x in the place of b in the matrices [A b], which are rows × columns × systems."""
    size, width, systems = rows.shape
    entries, in_row = rows.reshape(-1), np.arange(width * systems).reshape(width, systems)
    for k in range(size - 1):
        pivot = k + np.abs(rows[k:, k]).argmax(0)
        places = in_row[k:] + pivot * in_row.size
        pivot_row = entries.take(places)
        entries[places] = rows[k, k:]
        rows[k, k:] = pivot_row
        factors = rows[k + 1 :, k] / pivot_row[0]
        rows[k + 1 :, k + 1 :] -= factors[:, None] * pivot_row[1:]
    x = rows[:, size:]
    for k in reversed(range(size)):
        x[k] /= rows[k, k]
        x[:k] -= rows[:k, k, None] * x[k]


def _numbers(values: ArrayLike) -> Array:
    array = np.asarray(values)
    return array if array.dtype.hasobject else array.astype(float, copy=False)


def spectral_radius(S: Floats) -> float:
    """ρ(S), infinite if S has overflowed. It uses LAPACK, so it is not for an agent's step."""
    return float(np.abs(np.linalg.eigvals(S)).max()) if np.isfinite(S).all() else np.inf
