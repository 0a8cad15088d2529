"""What to expect of a controller: the ticks it needs, and how much it amplifies rounding."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy

from coordinator.design.directed import AnySpectrum, DirectedSpectrum, directed_spectrum
from coordinator.design.options import DesignOptions
from coordinator.design.overshoot import Averaging, overshoots_of
from coordinator.design.pair import Pair
from coordinator.design.search import Candidate
from protocols.arrays import Floats
from protocols.errors import BadInput

MAX_AMPLIFICATION = 1e300
_LARGE_TRANSIENT = 1e6
"""A notice is given if a directed graph multiplies the amplification by more than this."""
_LARGE_SPREADING = 100
"""A notice is given if it can multiply the differences between the S_i by more than this."""
_SHARES = np.concatenate(([0], np.geomspace(1e-12, 0.04, 24), np.linspace(0.05, 1, 20)))
"""Where θ is tried, as shares of the way from the eigenratio to 1."""
_SAMPLED_MODES = 9
_HALF_CIRCLE = np.exp(1j * np.linspace(0, math.pi, 9))


@dataclass(frozen=True, eq=False)
class Decay:
    """An error that is at most C·rateᵗ times its start, for each of several pairs (C, rate)."""

    log_overshoots: Floats
    rates: Floats
    extra_ticks: int = 0

    def ticks(self, distance: float) -> int:
        """The ticks in which the log of the error falls by `distance`, going by the best pair."""
        speeds = [-math.log(rate) for rate in np.clip(self.rates, 1e-300, 1 - 1e-16)]
        counts = (distance + self.log_overshoots) / speeds
        return self.extra_ticks + math.ceil(min(counts.min(), 1e20))


@dataclass(frozen=True, eq=False)
class Forecast:
    """The source of `Design.amplification` and `Design.expected_ticks`."""

    amplification: float
    decays: tuple[Decay, ...]
    """The parts of the error, all of which must reach the tolerance."""
    states: int
    notices: tuple[str, ...] = ()

    def expected_ticks(self, initial_error: float, tolerance: float) -> int:
        """The ticks that the slowest part needs; but even a deadbeat loop takes p ticks."""
        if initial_error <= tolerance:
            return 0
        distance = math.log(min(initial_error, 1e308)) - math.log(max(tolerance, 5e-324))
        return max(self.states, *(decay.ticks(distance) for decay in self.decays))


def forecast(
    pair: Pair,
    found: Candidate,
    adjacency: scipy.sparse.csr_array,
    graph: AnySpectrum,
    options: DesignOptions,
    ticks: float,
) -> Forecast:
    """What to expect of a run of at most `ticks` ticks, without faults."""
    orthogonal = _undirected(pair, found, graph, ticks)
    if not isinstance(graph, DirectedSpectrum):
        return orthogonal
    expected = _directed(pair, found, adjacency, graph, options, ticks)
    if expected.amplification < _LARGE_TRANSIENT * orthogonal.amplification:
        return expected
    notice = (
        "The error may grow by many orders of magnitude along this graph's one-way paths before "
        "it falls. Shorter paths from the root lessen that, and so do enough rounds to cross them."
    )
    if options.c is not None:
        notice += " With several rounds, leave design.c out."
    return replace(expected, notices=(notice, *expected.notices))


def _undirected(pair: Pair, found: Candidate, graph: AnySpectrum, ticks: float) -> Forecast:
    """The modes of an undirected graph are orthogonal, so each can be taken alone.

    The amplification is the largest Σ_t ‖A(δ)ᵗ‖ over the run, times the rounding of one tick.
    """
    transient = max(found.certificate.transient_sum(d, ticks) for d in _worst_modes(found, graph))
    rounding = _rounding(pair, found, found.rounds / _gap(found.dynamics_rate, ticks))
    amplification = min(transient * rounding, MAX_AMPLIFICATION)
    return Forecast(amplification, (_at_rate_bound(found),), len(pair.S))


def _worst_modes(found: Candidate, graph: AnySpectrum) -> set[complex]:
    """The δ at which the transient is taken. In the norm of a P, the two ends are the worst.

    Another gain may be at its worst anywhere between, and unstable where the graph has no mode.
    """
    if found.certificate.P is not None:
        effective = graph.effective_eigenratio(found.rounds)
        return {-effective, effective}
    deltas = graph.mode_factors(found.rounds)
    spread = np.linspace(0, len(deltas) - 1, _SAMPLED_MODES).round().astype(int)
    return set(deltas[[*spread, found.certificate.radii(deltas).argmax()]].tolist())


def _directed(
    pair: Pair,
    found: Candidate,
    adjacency: scipy.sparse.csr_array,
    graph: DirectedSpectrum,
    options: DesignOptions,
    ticks: float,
) -> Forecast:
    """Treat the graph as one of eigenratio θ with an overshoot C(θ), and take the best θ.

    See `overshoot.py`. The closed loop then has the rate r(θ) = max ρ(A(δ)) over |δ| = θ, and the
    differences between the S_i disturb it by a term that goes like (ρθ)ᵗ.
    """
    rho, loop, p = pair.spectral_radius, found.certificate, len(pair.S)
    averaging = Averaging(adjacency, graph, graph.coupling)
    thetas, overshoots = _overshoots(averaging, found.rounds)
    radii = np.array([loop.radius(theta * _HALF_CIRCLE) for theta in thetas])
    growth = np.maximum(radii, thetas)
    best = int((overshoots + _log_sums(growth, ticks)).argmin())
    theta = float(thetas[best])

    # Only a P vouches for the whole circle |δ| = θ. Without one, that view can be far too gloomy.
    logs = averaging.loop_transient(loop, found.rounds) if loop.P is None else None
    if logs is None:
        rates = np.maximum(radii, rho * thetas)
        if overshoots[0] < math.log(10):  # Nearly orthogonal modes: the eigenvalues alone decide.
            rates[0] = found.rate_bound
        of_states, shrink = Decay(overshoots, rates, p), max(float(growth[best]), 1.0)
        transient = max(loop.transient_sum(theta * z, ticks, shrink) for z in _HALF_CIRCLE[::2])
        log_transient = overshoots[best] + math.log(transient)
        if shrink > 1:
            log_transient += ticks * math.log(shrink)
    else:
        of_states, log_transient = _from_transient(logs, found.rate_bound, ticks)

    decays, apart = [_at_rate_bound(found), of_states], 1 / _gap(theta, ticks)
    if found.c != graph.coupling or logs is not None:  # The S_i then agree at a pace of their own.
        thetas, overshoots = _overshoots(Averaging(adjacency, graph, found.c), found.rounds)
        decays.append(Decay(overshoots, rho * thetas, p))
        apart = _capped_exp((overshoots + _log_sums(thetas, ticks)).min())
    log_rounding = math.log(_rounding(pair, found, found.rounds * apart))
    notices = []
    if overshoots[np.abs(thetas - 1).argmin()] > math.log(_LARGE_SPREADING):
        notices.append(_spreading_notice(adjacency, graph, rho, found.rounds, options))
    return Forecast(_capped_exp(log_transient + log_rounding), tuple(decays), p, tuple(notices))


def _from_transient(logs: Floats, rate_bound: float, ticks: float) -> tuple[Decay, float]:
    """The decay of a simulated closed loop, and the log of its sum over the run.

    `logs` has the log of its norm at each tick. After the last, it falls at the rate bound.
    """
    rates = np.maximum(rate_bound + (1 - rate_bound) * _SHARES[:-1], 1e-14)
    tail = logs[-1] - math.log(_gap(rate_bound, ticks))
    terms = np.append(logs, tail) if ticks >= len(logs) else logs[: int(ticks) + 1]
    return Decay(overshoots_of(logs, rates), rates), float(np.logaddexp.reduce(terms))


def _spreading_notice(
    adjacency: scipy.sparse.csr_array,
    graph: DirectedSpectrum,
    rho: float,
    rounds: int,
    options: DesignOptions,
) -> str:
    """The S update overshoots where c times an agent's total weight exceeds 1."""
    notice = (
        f"Differences between the S_i may grow over {_LARGE_SPREADING}-fold before they fall. "
        "The states can then grow far more than the tick count allows for."
    )
    if options.weights == "given" and options.c is None and _equal_totals_help(adjacency, graph):
        notice += " One cure is to scale each agent's incoming weights so that they sum to 1."
    convex = 1 / float(adjacency.sum(axis=1).max())
    may_set_c = rounds == 1 and options.tolerate is None
    if may_set_c and graph.averaging_rate(convex) * max(rho, 1) < 0.999:
        one_round = "design.rounds = 1 and " if options.rounds == "auto" else ""
        notice += f" To prevent it, set {one_round}design.c = {convex:.6g}."
    return notice


def _equal_totals_help(adjacency: scipy.sparse.csr_array, graph: DirectedSpectrum) -> bool:
    """Whether the graph with each row scaled to sum 1 mixes as fast, and does not overshoot."""
    totals = adjacency.sum(axis=1)
    even = (scipy.sparse.diags_array(1 / np.where(totals > 0, totals, 1)) @ adjacency).tocsr()
    try:
        spectrum = directed_spectrum(even)
    except BadInput:
        return False
    overshoot = Averaging(even, spectrum, spectrum.coupling).log_overshoots(np.ones(1))[0]
    return spectrum.eigenratio <= graph.eigenratio and overshoot < math.log(_LARGE_SPREADING)


def _overshoots(averaging: Averaging, rounds: int) -> tuple[Floats, Floats]:
    """Values of θ for a whole tick, from the eigenratio upwards, and log C(θ) for each."""
    least = max(averaging.rate**rounds, 1e-14)
    log_largest = min(rounds * math.log(averaging.largest_growth), 50)
    above_one = np.exp(np.geomspace(1e-3, 1, 8) * log_largest)
    thetas = np.unique(np.concatenate((least + (1 - least) * _SHARES, above_one)))
    return thetas, averaging.log_overshoots(thetas ** (1 / rounds))


def _log_sums(rates: Floats, ticks: float) -> Floats:
    """About log Σ_t rateᵗ, up to `ticks`."""
    growths = [ticks * math.log(rate) if rate > 1 else 0 for rate in rates]
    log_gaps = [math.log(_gap(rate, ticks)) for rate in rates]
    return np.asarray(np.subtract(growths, log_gaps))


def _gap(rate: float, ticks: float) -> float:
    """1/Σ_t rateᵗ, roughly, for a sum that ends with the run."""
    return max(1 - rate, 1 / ticks, 1e-16)


def _capped_exp(log: float) -> float:
    return math.exp(log) if log < math.log(MAX_AMPLIFICATION) else MAX_AMPLIFICATION


def _rounding(pair: Pair, found: Candidate, apart: float) -> float:
    """The rounding that one tick adds to the disagreement, in units of u·‖ξ‖.

    A tick rounds ξ, Sξ, and z in each round, which BGS then multiplies. Their own rounding also
    keeps the S_i apart, by `apart`·u.
    """
    steering = pair.B @ found.certificate.G @ pair.S
    drive, steer = float(np.linalg.norm(pair.S, 2)), float(np.linalg.norm(steering, 2))
    return 1 + (1 + apart) * drive + (1 + found.rounds) * steer


def _at_rate_bound(found: Candidate) -> Decay:
    return Decay(np.zeros(1), np.array([found.rate_bound]))
