"""The largest eigenvalue of a map that keeps positive semidefinite matrices so. It is real.

This is Arnoldi's iteration, tested for convergence after every product. ARPACK tests only after a
whole cycle of them, and here a product is costly and a good start often needs just a few.
"""

from collections.abc import Callable

import numpy as np

from protocols.arrays import Floats
from protocols.errors import SolverFailed

_MAX_STEPS = 400
_COARSEST = 1e-3


def perron(
    apply: Callable[[Floats], Floats], start: Floats, accuracy: float
) -> tuple[float, Floats]:
    """The eigenvalue and its eigenvector, which has length 1.

    What matters is how it compares with 1. So the relative `accuracy` is reached only near 1, and
    elsewhere a small share of the distance from 1.
    """
    steps = min(len(start), _MAX_STEPS)
    basis, hessenberg = np.empty((steps + 1, len(start))), np.zeros((steps + 1, steps))
    basis[0] = start / np.linalg.norm(start)
    for k in range(1, steps + 1):
        image = apply(basis[k - 1])
        for _ in range(2):  # The second pass removes what rounding left.
            along = basis[:k] @ image
            hessenberg[:k, k - 1] += along
            image = image - along @ basis[:k]
        hessenberg[k, k - 1] = rest = np.linalg.norm(image)
        values, vectors = np.linalg.eig(hessenberg[:k, :k])
        best = values.real.argmax()
        value, residual = float(values[best].real), rest * abs(vectors[-1, best])
        allowed = max(accuracy, _COARSEST * min(abs(value - 1), 1)) * abs(value)
        if residual <= max(allowed, 1e-14) or k == len(start):
            vector = vectors[:, best].real @ basis[:k]
            return value, vector * np.copysign(1 / np.linalg.norm(vector), vector @ start)
        basis[k] = image / rest
    raise SolverFailed(f"the mean-square rate did not converge in {_MAX_STEPS} steps.")
