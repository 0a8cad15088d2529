"""The paper's Theorem 1: a check of it, a simulation, and a run in the form that it takes."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import scipy
from numpy.typing import ArrayLike

from coordinator.design.formatting import show
from coordinator.design.pseudoinverse import laplacian
from coordinator.design.reach import STABLE, eigenvalues
from protocols.arrays import Array, Floats
from protocols.errors import BadInput

Perturbation = Callable[[int], ArrayLike]

_KAPPA_TOLERANCE = 2e-3
_SMALLEST_NORM = 1e-290
_MAX_BITS = 65_536
_MAX_AGENTS = 4000


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The result of `Decoupling.simulate`: X(0) to X(ticks), with one row for each tick.

    Attributes:
        Y: The part of X that A* moves. A value beyond the range of float64 is infinite or zero.
        Z: The part of X that Aˢ moves, likewise.
        log10_Y: log₁₀‖Y‖₂ at each tick, which is right beyond that range too.
        log10_Z: log₁₀‖Z‖₂, likewise.
    """

    Y: Floats
    Z: Floats
    log10_Y: Floats
    log10_Z: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Decoupling:
    """What the paper's Theorem 1 says of a system. `hetsync.decoupling` returns one.

    The system is X(t+1) = (diag(A*, Aˢ) + P_t) X(t), with X = (Y, Z). Y may grow, and disturbs Z
    through the lower-left block of P_t, which falls like κᵗ.

    Attributes:
        holds: Whether P_t → 0, κ·ρ(A*) < 1 and ρ(Aˢ) < 1, where ρ is the spectral radius. Then
            Z → 0. If not, the theorem says nothing, and Z may or may not tend to zero.
        rate: max(ρ(Aˢ), κ·ρ(A*)). If `holds`, Z falls faster than rᵗ for every r above it.
        kappa: κ, as given or as estimated.
        rho_star: ρ(A*).
        rho_s: ρ(Aˢ).
        vanishes: Whether P_t was seen to fall towards zero.
        A_star: A*, as an array.
        A_s: Aˢ, as an array.
        perturbation: The function from t to P_t.

    Example:
        >>> import hetsync
        >>> system = hetsync.decoupling([[1.5]], [[0.5]], lambda t: [[0, 0], [0.7**t, 0]])
        >>> print(system.explain())
        Theorem 1 does not apply: κ·ρ(A*) = 1.05, ρ(Aˢ) = 0.5; both must be below 1.
    """

    holds: bool
    rate: float
    kappa: float
    rho_star: float
    rho_s: float
    vanishes: bool
    A_star: Floats = field(repr=False)
    A_s: Floats = field(repr=False)
    perturbation: Perturbation = field(repr=False)

    def explain(self) -> str:
        """Say whether the theorem applies.

        Returns:
            One or two sentences, with κ·ρ(A*) and ρ(Aˢ).
        """
        numbers = f"κ·ρ(A*) = {show(self.kappa * self.rho_star)}, ρ(Aˢ) = {show(self.rho_s)}"
        if self.holds:
            return f"Theorem 1 holds: {numbers}. Z falls faster than rᵗ for r > {show(self.rate)}."
        reason = "both must be below 1" if self.vanishes else "P_t does not tend to zero"
        return f"Theorem 1 does not apply: {numbers}; {reason}."

    def simulate(self, X0: ArrayLike, ticks: int) -> Trajectory:
        """Run the system with enough bits that the growth of Y neither overflows nor hides Z.

        Each P_t is taken as exact. Where κᵗ would underflow float64, let the perturbation return
        `fractions.Fraction` entries.

        Args:
            X0: X(0): the entries of Y, then those of Z.
            ticks: The number of time steps.

        Returns:
            `Y`, `Z`, `log10_Y` and `log10_Z`, each with ticks + 1 rows.

        Example:
            >>> import hetsync
            >>> system = hetsync.decoupling([[2.0]], [[0.5]], lambda t: [[0, 0], [0.25**t, 0]])
            >>> system.simulate([1, 0], ticks=3).Z.ravel().tolist()
            [0.0, 1.0, 1.0, 0.75]
        """
        import gmpy2

        q, n = len(self.A_star), len(self.A_star) + len(self.A_s)
        start = _finite("X0", X0).ravel()
        if len(start) != n:
            raise BadInput(f"X0 must have {n} entries, not {len(start)}.")
        if not isinstance(ticks, int | np.integer) or ticks < 0:
            raise BadInput(f"ticks must be a whole number, at least 0, not {ticks!r}.")
        spread = max(self.rho_star, self.rho_s, 1) / min(max(self.rho_s, 0.01), 1)
        widen = np.frompyfunc(gmpy2.mpfr, 1, 1)
        with gmpy2.context(precision=min(128 + math.ceil(ticks * math.log2(spread)), _MAX_BITS)):
            A, x = widen(scipy.linalg.block_diag(self.A_star, self.A_s)), widen(start)
            rows = [_table_row(x, q)]
            for t in range(ticks):
                x = (A + widen(_sample(self.perturbation, t, n))) @ x
                rows.append(_table_row(x, q))
        table = np.array(rows)
        return Trajectory(table[:, :q], table[:, q:n], table[:, n], table[:, n + 1])


def decoupling(
    A_star: ArrayLike,
    A_s: ArrayLike,
    perturbation: Perturbation,
    kappa: float | None = None,
    *,
    horizon: int = 400,
) -> Decoupling:
    """Check whether the stable part of a system dies out although a growing part disturbs it.

    This is the paper's Theorem 1. Take

        X(t+1) = (diag(A*, Aˢ) + P_t) X(t),    X = (Y, Z)

    where P_t → 0, and the lower-left block of P_t falls like κᵗ. If κ·ρ(A*) < 1 and ρ(Aˢ) < 1,
    then Z falls faster than rᵗ for every r > max(ρ(Aˢ), κ·ρ(A*)). ρ is the spectral radius.

    Args:
        A_star: A*, the square matrix that moves Y. It may be unstable.
        A_s: Aˢ, the square matrix that moves Z.
        perturbation: A function from the time step t to P_t, a square matrix of the size of X.
        kappa: κ. If left out, it is estimated.
        horizon: The number of time steps from which κ, and whether P_t → 0, are judged. That is
            evidence, not proof.

    Returns:
        The verdict and the rate, with a method to simulate the system.

    Raises:
        BadInput: A matrix has the wrong shape or is not finite, or the block is seen to fall more
            slowly than the given κ.

    Example:
        >>> import hetsync
        >>> system = hetsync.decoupling([[1.5]], [[0.5]], lambda t: [[0, 0], [0.6**t, 0]])
        >>> system.holds, round(system.kappa, 3), round(system.rate, 3)
        (True, 0.6, 0.9)
    """
    unstable, stable = _square("A_star", A_star), _square("A_s", A_s)
    if not callable(perturbation):
        raise BadInput("perturbation must be a function from the tick t to the matrix P_t.")
    if not isinstance(horizon, int | np.integer) or horizon < 16:
        raise BadInput(f"horizon must be a whole number, at least 16, not {horizon!r}.")
    q, n = len(unstable), len(unstable) + len(stable)
    samples = (np.abs(_sample(perturbation, t, n).astype(np.float64)) for t in range(horizon))
    whole, lower_left = np.array([(P.max(), P[q:, :q].max()) for P in samples]).T
    kappa = _checked_kappa(kappa, _decay_rate(lower_left))
    earlier, later = whole[horizon // 4 : horizon // 2].max(), whole[-(horizon // 4) :].max()
    vanishes = bool(later <= max(0.95 * earlier, 1e-15 * whole.max()))
    rho_star, rho_s = (float(np.abs(eigenvalues(A)).max()) for A in (unstable, stable))
    rate = max(rho_s, kappa * rho_star)
    return Decoupling(
        holds=vanishes and rate < STABLE,
        rate=rate,
        kappa=kappa,
        rho_star=rho_star,
        rho_s=rho_s,
        vanishes=vanishes,
        A_star=unstable,
        A_s=stable,
        perturbation=perturbation,
    )


def split_modes(
    adjacency: scipy.sparse.csr_array, deviations: Floats, mean: Floats
) -> tuple[Floats, Floats]:
    """ξ = (1/√N ⊗ I) σ + (U ⊗ I) ζ, where U holds the eigenvectors of λ2 to λN.

    In that basis the network has the form of Theorem 1.

    `deviations` (T×N×p) is ξ_i − mean and `mean` is T×p. Returns the common motion σ = √N·mean
    (T×p) and the disagreement ζ (T×(N−1)×p), slowest mode first. ζ comes from the deviations
    alone, so it keeps its digits however large the mean is.
    """
    N = adjacency.shape[0]
    if (adjacency != adjacency.T).nnz:
        raise BadInput(
            "a split into modes needs an undirected graph: the eigenvectors of a directed one are "
            "not orthogonal, and a chain has too few.\n"
            "  Use the run's deviations from the mean instead."
        )
    if N > _MAX_AGENTS:
        raise BadInput(f"a split into modes takes at most {_MAX_AGENTS} agents, and there are {N}.")
    U = np.linalg.eigh(laplacian(adjacency).toarray()).eigenvectors[:, 1:]
    # Each eigenvector starts with a positive entry, whichever sign LAPACK gave it.
    leading = (np.abs(U) > 1e-8).argmax(axis=0)
    U *= np.sign(U[leading, np.arange(N - 1)])
    with np.errstate(over="ignore", invalid="ignore"):
        return math.sqrt(N) * mean, U.T @ deviations


def _checked_kappa(given: float | None, seen: float) -> float:
    if given is None:
        return seen
    if not 0 <= given < math.inf:
        raise BadInput(f"kappa must be a finite number, at least 0, not {given}.")
    if seen > given * (1 + _KAPPA_TOLERANCE):
        raise BadInput(
            f"kappa = {given:g} is too small: the lower-left block of P_t goes like {show(seen)}ᵗ."
        )
    return float(given)


def _decay_rate(sizes: Floats) -> float:
    """Estimate the least κ for which sizes[t] ≤ M·κᵗ with some constant M.

    It is fitted to three peaks of the sequence, so oscillation does no harm. Where the sizes also
    contain a power of t, the estimate is slightly too large, which is the safe side.
    """
    ticks = np.flatnonzero(sizes > _SMALLEST_NORM)
    if not len(ticks):
        return 0.0
    end, logs = ticks[-1] + 1, np.log(sizes[ticks])
    if end < len(sizes) * 3 // 4 and logs[-1] > math.log(_SMALLEST_NORM) / 2:
        return 0.0  # The block stopped, rather than underflowed.
    if len(ticks) < 3:
        return math.exp((logs[-1] - logs[0]) / max(ticks[-1] - ticks[0], 1))
    tail = len(ticks) // 3
    detrended = logs - np.polyfit(ticks[tail:], logs[tail:], 1)[0] * ticks
    width = max(1, len(ticks) // 8)
    starts = (len(ticks) // 4 - width // 2, len(ticks) // 2, len(ticks) - width)
    peaks = [start + int(detrended[start : start + width].argmax()) for start in starts]
    t, y = ticks[peaks], logs[peaks]
    slope = (y[2] - y[1]) / (t[2] - t[1])
    # y = a + b·t + c·log(t+1) tells 1/t, whose b is 0, from a slow exponential.
    b = np.linalg.solve(np.column_stack([np.ones(3), t, np.log(t + 1)]), y)[1]
    return 1.0 if slope < 0 and b > slope / 4 else math.exp(max(slope, b))


def _table_row(x: Array, q: int) -> list[float]:
    """The entries of X, then log₁₀‖Y‖ and log₁₀‖Z‖."""
    import gmpy2

    squares = (x[:q] @ x[:q], x[q:] @ x[q:])
    with gmpy2.context():
        return [*map(float, x), *(float(gmpy2.log10(+square)) / 2 for square in squares)]


def _sample(perturbation: Perturbation, t: int, n: int) -> Array:
    returned = perturbation(t)
    P = _finite(f"perturbation({t})", returned)
    if P.shape != (n, n):
        raise BadInput(f"perturbation({t}) must be {n}×{n}, not of shape {P.shape}.")
    exact = np.asarray(returned)
    return exact if exact.dtype == object else P


def _square(name: str, given: ArrayLike) -> Floats:
    A = np.atleast_2d(_finite(name, given))
    if A.shape != (len(A), len(A)) or not A.size:
        raise BadInput(f"{name} must be a square matrix, not of shape {A.shape}.")
    return A


def _finite(name: str, given: ArrayLike) -> Floats:
    try:
        values = None if np.iscomplexobj(given) else np.array(given, np.float64)
    except (TypeError, ValueError, OverflowError):
        values = None
    if values is None or not np.isfinite(values).all():
        raise BadInput(f"{name} must be an array of finite real numbers.")
    return values
