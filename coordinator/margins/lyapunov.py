"""The equation X = T X Tᵀ + Q, for one T in real Schur form and many Q.

SciPy's solver would factor T again for each Q, and calls LAPACK's trsyl on the whole matrix, which
is slow beyond a few hundred rows. Here trsyl gets small blocks, and matrix products do the rest.
"""

import numpy as np
import scipy

from protocols.arrays import Floats

_BLOCK = 64


class Lyapunov:
    """With M = (T + I)⁻¹ and A = I − 2M, the equation is A X + X Aᵀ = −2 M Q Mᵀ."""

    def __init__(self, T: Floats) -> None:
        identity = np.eye(len(T))
        self._M = np.linalg.inv(T + identity)
        self._A = identity - 2 * self._M

    def prepare(self, E: Floats) -> Floats:
        """The factor that `solve` takes for Q = E W Eᵀ, whatever W is."""
        return self._M @ E

    def solve(self, prepared: Floats, W: scipy.sparse.csr_array) -> Floats:
        """X, for a symmetric W."""
        X: Floats = prepared @ (W @ prepared.T)
        X *= -2
        _symmetric(self._A, X)
        return X


def _symmetric(A: Floats, C: Floats) -> None:
    """Overwrite a symmetric C with the solution of A X + X Aᵀ = C."""
    if len(A) <= _BLOCK:
        _sylvester(A, A, C)
        return
    k = _middle(A)
    _symmetric(A[k:, k:], C[k:, k:])
    C[:k, k:] -= A[:k, k:] @ C[k:, k:]
    _sylvester(A[:k, :k], A[k:, k:], C[:k, k:])
    C[k:, :k] = C[:k, k:].T
    known = A[:k, k:] @ C[k:, :k]
    C[:k, :k] -= known + known.T
    _symmetric(A[:k, :k], C[:k, :k])


def _sylvester(A: Floats, B: Floats, C: Floats) -> None:
    """Overwrite C with the solution of A X + X Bᵀ = C."""
    if max(C.shape) <= _BLOCK:
        X, scale, _ = scipy.linalg.lapack.dtrsyl(A, B, C, tranb="T")
        C[:] = X / scale
    elif len(A) < len(B):
        _sylvester(B, A, C.T)
    else:
        k = _middle(A)
        _sylvester(A[k:, k:], B, C[k:])
        C[:k] -= A[:k, k:] @ C[k:]
        _sylvester(A[:k, :k], B, C[:k])


def _middle(A: Floats) -> int:
    """Where to split A in halves, without cutting the 2×2 block of a complex pair."""
    k = len(A) // 2
    return k + 1 if A[k, k - 1] else k
