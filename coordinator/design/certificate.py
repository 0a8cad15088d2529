"""Verification of a P, whoever computed it, and the rates that follow from it.

A mode of the graph that a tick's exchanges multiply by δ moves by A(δ) = S − (1−δ) BGS. BG is an
orthogonal projector in the norm of P, so

    A(δ)ᵀ P A(δ) = SᵀPS − (1−δ²) SᵀPB (BᵀPB)⁻¹ BᵀPS

and the Riccati inequality says ‖A(±η)‖_P < 1. A norm is convex, so that covers every real δ
between. For a complex δ the identity has |δ|² in place of δ², so it covers the disc |δ| ≤ η too.
That holds for the exact G. The agents get a rounded one, and `contraction` bounds the difference.
"""

import math
import warnings
from dataclasses import dataclass

import numpy as np
import scipy
from numpy.linalg import norm

from coordinator.design.directed import AnySpectrum
from coordinator.design.pair import Pair
from coordinator.design.reach import EPS, Modes
from coordinator.design.units import in_units
from protocols.arrays import Array, Floats

_EXACT_BITS = 320
_MAX_PIECES = 200
_SHARES = (0.002, 0.02, 0.2)
"""How far a bound may lie above the largest sampled radius, as shares of the way to 1."""


@dataclass(frozen=True, eq=False)
class Certificate:
    """A positive definite P = RᵀR, its gain, and the closed loop in the coordinates R ξ."""

    P: Floats | None
    """None for a gain that is judged by its eigenvalues alone. R then only balances the units."""
    G: Floats
    R: Floats
    A0: Floats
    A1: Floats
    """A(δ) = A0 + δ A1."""
    complex_modes: bool = False
    """Whether δ ranges over the complex disc |δ| ≤ η, or only over the real interval."""

    def contraction(self, eta: float) -> float:
        """max ‖A(δ)‖_P over |δ| ≤ η. Below 1 exactly when P satisfies the inequality."""
        real = max(float(norm(self.A0 + delta * self.A1, 2)) for delta in (-eta, eta))
        if not self.complex_modes:
            return real
        # With X = A0ᵀA1, A(δ)ᴴA(δ) = A0ᵀA0 + |δ|² A1ᵀA1 + Re δ (X + Xᵀ) + i Im δ (X − Xᵀ). The real
        # check bounds all but the last term, which is zero but for the rounding of G.
        X = self.A0.T @ self.A1
        return math.hypot(real, math.sqrt(eta * norm(X - X.T, 2)))

    def holds(self, eta: float) -> bool:
        """Whether P satisfies the inequality by more than the rounding of this check."""
        return self.contraction(eta) < 1 - 8 * len(self.R) * EPS

    def radius(self, deltas: Floats | Modes) -> float:
        """max ρ(A(δ)) over the given δ."""
        return float(self.radii(deltas).max())

    def radii(self, deltas: Floats | Modes) -> Floats:
        """ρ(A(δ)) for each δ."""
        batch = max(2**20 // self.A0.size, 1)
        starts = range(0, len(deltas), batch)
        loops = (self.A0 + deltas[i : i + batch, None, None] * self.A1 for i in starts)
        return np.concatenate([np.abs(np.linalg.eigvals(stack)).max(axis=1) for stack in loops])

    def radius_on(self, graph: AnySpectrum, rounds: int) -> float:
        """max_j ρ(S∞ − λ_j B K∞); or a bound on it, if only λ2 and λN are known.

        With no P to prove a bound, it is taken just above the largest of many samples.
        """
        if graph.eigenvalues is not None:
            return self.radius(graph.mode_factors(rounds))
        if self.P is None:
            sampled = self.radius(graph.mode_factors(rounds))
            return sampled + _SHARES[0] * abs(1 - sampled)
        return self._radius_within(graph.effective_eigenratio(rounds))

    def _radius_within(self, eta: float) -> float:
        """A bound on ρ(A(δ)) for every |δ| ≤ η.

        It is just above the largest sampled radius if the interval splits into pieces that each
        have a norm that proves it. Otherwise it is the contraction of P.
        """
        sampled, proven = self.radius(np.linspace(-eta, eta, 33)), self.contraction(eta)
        for share in _SHARES:
            bound = above(sampled, share)
            if bound < proven and self._covers(eta, bound):
                return bound
        return proven

    def _covers(self, eta: float, r: float) -> bool:
        """Whether bisection finds pieces of [−η, η] on each of which some norm is below r."""
        pieces = [(-eta, eta)]
        for _ in range(_MAX_PIECES):
            low, high = pieces.pop()
            if not _share_a_norm((self.A0 + low * self.A1) / r, (self.A0 + high * self.A1) / r):
                pieces += [(low, (low + high) / 2), ((low + high) / 2, high)]
            if not pieces:
                return True
        return False

    def transient_sum(self, delta: complex, ticks: float, shrink: float = 1.0) -> float:
        """Σ_t ‖(A(δ)/shrink)ᵗ‖₂ up to `ticks`, in the agents' coordinates.

        It is an estimate: after every 32 terms the step in t doubles.
        """
        step, power, total = (self.A0 + delta * self.A1) / shrink, self.R, 0.0
        R_inverse = np.linalg.inv(self.R)
        for doubling in range(56):
            products = []
            with np.errstate(over="ignore", invalid="ignore"):  # The sum ends before an overflow.
                for _ in range(32):
                    products.append(R_inverse @ power)
                    power = step @ power
            stack = np.array(products)
            stack[~np.isfinite(stack)] = 1e300
            for size in norm(stack, 2, axis=(1, 2)):
                term = 2.0**doubling * float(size)
                total += term
                if term < 1e-6 * total or total > 1e60:
                    return total
            if 32 * (2 ** (doubling + 1) - 1) > ticks:
                break
            step = step @ step
            step = np.clip(step.view(np.float64), -1e60, 1e60).view(step.dtype)
        return total


def above(rate: float, share: float) -> float:
    """A slower rate: `rate` moved towards 1 by this share of the distance."""
    return rate + share * (1 - rate)


def certify(pair: Pair, P: Floats) -> Certificate | None:
    """G = (BᵀPB)⁻¹BᵀP and the closed loop under it; None unless P is positive definite."""
    if not np.isfinite(P).all() or not (np.diag(P) > 0).all():
        return None
    try:
        with np.errstate(over="raise", invalid="raise"):
            return _certify(pair, P)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None


def no_gain(pair: Pair) -> Certificate:
    """G = 0, which is enough if S is stable. Its P = I is a placeholder and proves nothing."""
    identity = np.eye(len(pair.S))
    return Certificate(identity, np.zeros_like(pair.B.T), identity, pair.S, 0 * identity)


def closed_loop(pair: Pair, G: Floats) -> Certificate:
    """The closed loop under any gain. Nothing is verified: it may be unstable."""
    units = pair.units[0]
    S, B = in_units(pair.S, pair.B, units)
    steering = B @ (G * units) @ S
    return Certificate(None, G, np.diag(1 / units), S - steering, steering, pair.complex_modes)


def _certify(pair: Pair, P: Floats) -> Certificate:
    S, B = pair.S, pair.B
    R = np.linalg.cholesky(P).T
    G = np.asarray(np.linalg.solve(B.T @ P @ B, B.T @ P), np.float64)
    T = scipy.linalg.solve_triangular(R, np.eye(len(P)))
    units = np.sqrt(np.diag(P))
    well_conditioned = np.linalg.cond(R / units) < 100
    products = _products if well_conditioned else _exact_products
    identity, A0, A1 = products(S, B, G, P, T)
    # TᵀPT is the identity but for the rounding in R, which a second factor takes out.
    correction = np.linalg.cholesky(identity).T
    C = np.linalg.inv(correction)
    return Certificate(P, G, correction @ R, C.T @ A0 @ C, C.T @ A1 @ C, pair.complex_modes)


def _products(S: Array, B: Array, G: Array, P: Array, T: Array) -> list[Floats]:
    """TᵀP X T for X = I, S − BGS and BGS."""
    left, ST = T.T @ P, S @ T
    steered = (left @ B) @ (G @ ST)
    return [X.astype(np.float64) for X in (left @ T, left @ ST - steered, steered)]


def _exact_products(S: Floats, B: Floats, G: Floats, P: Floats, T: Floats) -> list[Floats]:
    """The same with enough bits that the cancellation in an ill-conditioned P costs nothing."""
    import gmpy2

    widen = np.frompyfunc(gmpy2.mpfr, 1, 1)
    with gmpy2.context(precision=_EXACT_BITS):
        return _products(widen(S), widen(B), widen(G), widen(P), widen(T))


def _share_a_norm(first: Floats, second: Floats) -> bool:
    """Whether both matrices contract in the Lyapunov norm of their midpoint."""
    try:
        with warnings.catch_warnings(action="ignore"):
            X = scipy.linalg.solve_discrete_lyapunov((first + second).T / 2, np.eye(len(first)))
        R = np.linalg.cholesky(X).T
        T, allowance = np.linalg.inv(R), len(R) * EPS * np.linalg.cond(R)
        return all(norm(R @ A @ T, 2) < 1 - allowance for A in (first, second))
    except (np.linalg.LinAlgError, ValueError):
        return False
