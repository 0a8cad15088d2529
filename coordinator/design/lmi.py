"""P from a linear matrix inequality in Q = P⁻¹, for any number of inputs.

With the columns of N spanning the null space of Bᵀ, P − PB(BᵀPB)⁻¹BᵀP = N(NᵀQN)⁻¹Nᵀ. So the
Riccati inequality at rate r is, with X = √(1−η²) NᵀSQ/r and Z = ηSQ/r,

    [[Q, Xᵀ, Zᵀ], [X, NᵀQN, 0], [Z, 0, Q]] ≻ 0
"""

import math
import warnings
from typing import Any

import numpy as np
import scipy

from coordinator.design.certificate import Certificate, certify
from coordinator.design.pair import Pair
from coordinator.design.riccati import normalised
from protocols.arrays import Floats
from protocols.errors import SolverFailed

MAX_STATES = 30
_PASSES = 4
_CLEARLY_INFEASIBLE = -1e-6


def solve_lmi(
    pair: Pair, eta: float, rate: float, start: Certificate | None = None
) -> Certificate | None:
    """The verified P of widest margin at `rate`, or None if the LMI has no solution.

    A thin margin is lost in the solver's tolerance. So each pass works in the coordinates in which
    the last answer, or `start`, is the identity.
    """
    R = start.R if start else np.diag(1 / pair.units[0])
    for _ in range(_PASSES):
        margin, Q = _widest_margin(R @ pair.S @ np.linalg.inv(R) / rate, R @ pair.B, eta)
        if margin < _CLEARLY_INFEASIBLE:
            return None
        weights, vectors = np.linalg.eigh(Q)
        R = (vectors / np.sqrt(np.maximum(weights, 1e-7))).T @ R
        found = certify(pair, normalised(R.T @ R))
        if found and found.holds(eta) and found.contraction(eta) <= rate:
            return found
    return None


def solve_conic(problem: Any) -> bool:
    """Run Clarabel on a cvxpy problem. True if it left an answer, which the caller must check."""
    import cvxpy as cp
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    # Where Clarabel stalls, its last iterate often passes our check. Older cvxpy cannot return it.
    stalled = {"accept_unknown": True} if hasattr(CLARABEL, "ACCEPT_UNKNOWN") else {}
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(solver=cp.CLARABEL, max_iter=100, max_threads=1, **stalled)
    except cp.SolverError:
        return False
    return all(v.value is not None and np.isfinite(v.value).all() for v in problem.variables())


def _widest_margin(S: Floats, B: Floats, eta: float) -> tuple[float, Floats]:
    """The largest t with LMI ⪰ tI and trace Q = p, and its Q."""
    import cvxpy as cp
    from cvxpy.atoms.affine.bmat import bmat
    from cvxpy.atoms.affine.trace import trace

    p, m = B.shape
    # In an orthonormal basis that starts with the columns of B, N picks the last p − m rows.
    basis = scipy.linalg.qr(B)[0]
    S = basis.T @ S @ basis
    Q, t = cp.Variable((p, p), symmetric=True), cp.Variable()
    Z = eta * S @ Q
    blocks: list[list[Any]] = [[Q, Z.T], [Z, Q]]
    if m < p:
        X, zero = math.sqrt(1 - eta**2) * S[m:] @ Q, np.zeros((p - m, p))
        blocks = [[Q, X.T, Z.T], [X, Q[m:, m:], zero], [Z, zero.T, Q]]
    constraints = [bmat(blocks) >> t * np.eye(3 * p - m), trace(Q) == p]
    if not solve_conic(cp.Problem(cp.Maximize(t), constraints)):
        raise SolverFailed("the LMI solver (Clarabel) stopped without an answer.")
    return float(np.asarray(t.value)), basis @ np.asarray(Q.value) @ basis.T
