"""The mean square of a linear system whose noise is proportional to its own signals.

    x ← F x + E w        v = C x + D w        w_e = δ_e v_e

The δ_e have mean zero and variance σ², and are drawn anew in each tick. So the w are uncorrelated
with x, and with each other unless they share a draw. Their covariance W is block diagonal, and far
smaller than that of x. A steady W gives the state a covariance by F's Lyapunov equation, and that
gives the v one, and so a new W. The largest eigenvalue of this map is the *loop gain*. The mean
square falls exactly if F is stable and the loop gain is below 1. It falls faster than r²ᵗ exactly
if the same holds with F/r and E/r, which is how the rate is found.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
import scipy

from coordinator.margins.lyapunov import Lyapunov
from coordinator.margins.perron import perron
from protocols.arrays import Floats, Ints
from protocols.errors import SolverFailed

ACCURACY = 1e-9
_FIRST_GAP, _LEAST_GAP, _GAP_STEP = 0.05, 1e-7, 10
"""How r² is sought above ρ(F)²: the gaps are shares of the latter."""
_LEAST_SQUARE = 1e-6
"""A smaller ρ(F)² counts as this, as the unit of those gaps."""
_RESOLVED_GAP = 1e-11
"""Nearer to ρ(F)² than this share, rounding would decide the loop gain."""
_SPREAD = 1e-3
"""The share of the identity that is added to the last eigenvector, to start the next search."""


class Moments:
    """The system in the coordinates of F's Schur form.

    Args:
        step: [F E].
        signal: [C D].
        draw: for each entry of w, which δ multiplies it.
        variance: σ².
    """

    def __init__(self, step: Floats, signal: Floats, draw: Ints, variance: float) -> None:
        n = len(step)
        self._T, self._U = scipy.linalg.schur(step[:, :n])
        self._E, self._C = self._U.T @ step[:, n:], signal[:, :n] @ self._U
        self._D = signal[:, n:].copy() if signal[:, n:].any() else None
        self._variance = variance
        self._rows, self._columns = np.nonzero(draw[:, None] == draw)
        self._identity = (self._rows == self._columns).astype(np.float64)
        self._transposed = np.lexsort((self._rows, self._columns))
        self._W = scipy.sparse.csr_array((self._identity, (self._rows, self._columns)))
        self._eigenvector = np.zeros_like(self._identity)
        self.mean_rate = _schur_radius(self._T)
        """ρ(F), the rate of the mean of x. That of its mean square is no less."""
        self._gap_unit = max(self.mean_rate**2, _LEAST_SQUARE)

    def loop_gain(self, rate: float, accuracy: float = ACCURACY) -> float:
        """Below 1 exactly if the root mean square of x falls faster than rateᵗ."""
        if rate**2 - self.mean_rate**2 < _RESOLVED_GAP * self._gap_unit:
            return math.inf
        start = self._eigenvector + _SPREAD * self._identity / math.sqrt(len(self._W.indptr) - 1)
        loop = self._loop(Lyapunov(self._T / rate), rate)
        gain, self._eigenvector = perron(loop, start, accuracy)
        return gain

    def rate(self, at_least: float, accuracy: float) -> float:
        """The long-run factor on the root mean square of x in a tick, or `at_least` if greater."""
        if self.loop_gain(at_least, accuracy) <= 1:
            return at_least

        def rate_at(log_gap: float) -> float:
            return math.sqrt(self.mean_rate**2 + math.exp(log_gap) * self._gap_unit)

        @cache
        def log_gain(log_gap: float) -> float:
            """Nearly linear, since the gain has a pole at ρ(F). Zero if it is 1 within accuracy."""
            log = math.log(max(self.loop_gain(rate_at(log_gap), accuracy), 1e-300))
            return log if abs(log) > accuracy else 0.0

        near, least = math.log(_FIRST_GAP), math.log(_LEAST_GAP)
        step = math.copysign(math.log(_GAP_STEP), log_gain(near))
        while log_gain(far := max(near + step, least)) * step > 0:
            if far == least:  # The fluctuations all but miss the slowest mode of the mean.
                return max(self.mean_rate, at_least)
            near = far
        return max(rate_at(scipy.optimize.brentq(log_gain, near, far, xtol=accuracy)), at_least)

    def with_noise_on_links(self, covariance: Floats) -> Floats:
        """The steady covariance of x, under a noise of this covariance on each p-vector of w."""
        link, entry = np.divmod(self._rows, len(covariance))
        other_link, other_entry = np.divmod(self._columns, len(covariance))
        forcing = np.where(link == other_link, covariance[entry, other_entry], 0)
        return self._steady(Lyapunov(self._T), np.zeros_like(self._T), forcing)

    def with_noise_on_states(self, through: Floats) -> Floats:
        """Likewise, under a noise of unit covariance that is added to x `through` a matrix."""
        lyapunov, unit = Lyapunov(self._T), scipy.sparse.eye_array(through.shape[1], format="csr")
        X = lyapunov.solve(lyapunov.prepare(self._U.T @ through), unit)
        return self._steady(lyapunov, X, self._variance * self._on_pattern(self._C @ X, self._C))

    def _steady(self, lyapunov: Lyapunov, X: Floats, forcing: Floats) -> Floats:
        """Add to X what a `forcing` of W leads to. The loop gain at the rate 1 must be below 1."""
        if forcing.any():
            W = _fixed_point(self._loop(lyapunov, 1.0), forcing) if self._variance else forcing
            X += lyapunov.solve(lyapunov.prepare(self._E), self._as_matrix(W))
        covariance: Floats = self._U @ X @ self._U.T
        return covariance

    def _loop(self, lyapunov: Lyapunov, rate: float) -> Callable[[Floats], Floats]:
        """The map from W to the next W, each as its entries in `_rows` and `_columns`."""
        prepared = lyapunov.prepare(self._E / rate)

        def apply(entries: Floats) -> Floats:
            W = self._as_matrix(entries)
            of_v = self._on_pattern(self._C @ lyapunov.solve(prepared, W), self._C)
            if self._D is not None:
                of_v += self._on_pattern((W @ self._D.T).T, self._D)
            return self._variance * of_v

        return apply

    def _as_matrix(self, entries: Floats) -> scipy.sparse.csr_array:
        self._W.data = (entries + entries[self._transposed]) / 2
        return self._W

    def _on_pattern(self, left: Floats, right: Floats) -> Floats:
        """The entries of left·rightᵀ that W has."""
        batch = max(2**17 // left.shape[1], 1)
        pieces = (slice(start, start + batch) for start in range(0, len(self._rows), batch))
        return np.concatenate(
            [np.vecdot(left[self._rows[some]], right[self._columns[some]]) for some in pieces]
        )


def _schur_radius(T: Floats) -> float:
    """A complex pair has the block [[a, b], [c, a]], and the modulus √(a² − bc)."""
    squares = np.diag(T) ** 2
    squares[:-1] -= np.diag(T, 1) * np.diag(T, -1)
    return math.sqrt(squares.max())


def _fixed_point(loop: Callable[[Floats], Floats], forcing: Floats) -> Floats:
    """Solve W = loop(W) + forcing."""
    size = len(forcing)
    operator = scipy.sparse.linalg.LinearOperator((size, size), lambda W: W - loop(W), dtype=float)
    W, failed = scipy.sparse.linalg.gmres(operator, forcing, rtol=ACCURACY, restart=200, maxiter=3)
    if failed:
        raise SolverFailed("the steady mean square did not converge: it is too large for float64.")
    return np.asarray(W)
