"""What to expect of a controller: the ticks it needs, and how much it amplifies rounding."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy

from coordinator.design.directed import DirectedSpectrum
from coordinator.design.overshoot import largest_growth, log_overshoot
from coordinator.design.plant import Plant
from coordinator.design.search import Candidate
from protocols.arrays import Floats

MAX_AMPLIFICATION = 1e300
_SHARES = np.concatenate(([0], np.geomspace(1e-12, 0.04, 24), np.linspace(0.05, 1, 20)))
"""Where θ is tried, as shares of the way from the eigenratio to 1."""
_HALF_CIRCLE = np.exp(1j * np.linspace(0, math.pi, 9))


@dataclass(frozen=True)
class Horizon:
    """The run that the forecast is for."""

    initial_error: float
    tolerance: float
    ticks: float

    @property
    def distance(self) -> float:
        """log(initial error/tolerance)."""
        start = min(max(self.initial_error, 5e-324), 1e308)
        return math.log(start) - math.log(max(self.tolerance, 5e-324))


@dataclass(frozen=True)
class Forecast:
    """The fields of the same names in a `Design`."""

    expected_ticks: int
    amplification: float


def undirected(plant: Plant, found: Candidate, effective: float, horizon: Horizon) -> Forecast:
    """The modes of an undirected graph are orthogonal, so each can be taken alone."""
    ticks = horizon.ticks
    transient = max(found.certificate.transient_sum(d, ticks) for d in (-effective, effective))
    rounding = _rounding(plant, found, found.rounds / _gap(found.dynamics_rate, ticks))
    amplification = min(transient * rounding, MAX_AMPLIFICATION)
    return Forecast(_ticks_at_rate_bound(plant, found, horizon), amplification)


def directed(
    plant: Plant,
    found: Candidate,
    adjacency: scipy.sparse.csr_array,
    graph: DirectedSpectrum,
    c: float,
    horizon: Horizon,
) -> Forecast:
    """Treat the graph as one of eigenratio θ with an overshoot C(θ), and take the best θ.

    See `overshoot.py`. The closed loop then has the rate r(θ) = max ρ(A(δ)) over |δ| = θ, and the
    differences between the S_i disturb it by a term that goes like (ρθ)ᵗ.
    """
    rho, loop, ticks = plant.spectral_radius, found.certificate, horizon.ticks
    thetas, overshoots = _overshoots(adjacency, graph, graph.coupling, found.rounds)
    radii = np.array([loop.radius(theta * _HALF_CIRCLE) for theta in thetas])
    rates = np.maximum(radii, rho * thetas)
    if overshoots[0] < math.log(10):  # Nearly orthogonal modes: the eigenvalues alone decide.
        rates[0] = found.rate_bound
    needed = _ticks_after_overshoot(horizon, overshoots, rates)

    growth = np.maximum(radii, thetas) if loop.G.any() else np.maximum(rho, thetas)
    best = int((overshoots + _log_sums(growth, ticks)).argmin())
    theta, shrink = float(thetas[best]), max(float(growth[best]), 1.0)
    transient = max(loop.transient_sum(theta * z, ticks, shrink) for z in _HALF_CIRCLE[::2])
    log_transient = overshoots[best] + math.log(transient)
    log_transient += ticks * math.log(shrink) if shrink > 1 else 0
    apart = 1 / _gap(theta, ticks)
    if c != graph.coupling:  # The S_i then agree at a pace of their own.
        thetas, overshoots = _overshoots(adjacency, graph, c, 1)
        needed = max(needed, _ticks_after_overshoot(horizon, overshoots, rho * thetas))
        apart = _capped_exp((overshoots + _log_sums(thetas, ticks)).min())
    log_rounding = math.log(_rounding(plant, found, found.rounds * apart))
    return Forecast(
        max(needed, _ticks_at_rate_bound(plant, found, horizon)),
        _capped_exp(log_transient + log_rounding),
    )


def _overshoots(
    adjacency: scipy.sparse.csr_array, graph: DirectedSpectrum, c: float, rounds: int
) -> tuple[Floats, Floats]:
    """Values of θ for a whole tick, from the eigenratio upwards, and log C(θ) for each."""
    least = max(graph.averaging_rate(c) ** rounds, 1e-14)
    log_largest = min(rounds * math.log(largest_growth(adjacency, c)), 50)
    above_one = np.exp(np.geomspace(1e-3, 1, 8) * log_largest)
    thetas = np.unique(np.concatenate((least + (1 - least) * _SHARES, above_one)))
    return thetas, log_overshoot(adjacency, graph, c, thetas ** (1 / rounds))


def _ticks_after_overshoot(horizon: Horizon, overshoots: Floats, rates: Floats) -> int:
    """The least t, over all θ, with C(θ)·r(θ)ᵗ·initial error ≤ tolerance."""
    speeds = -np.log(np.clip(rates, 1e-300, 1 - 1e-16))
    return math.ceil(min(((max(horizon.distance, 0) + overshoots) / speeds).min(), 1e18))


def _log_sums(rates: Floats, ticks: float) -> Floats:
    """About log Σ_t rateᵗ, up to `ticks`."""
    return np.array(
        [(ticks * math.log(r) if r > 1 else 0) - math.log(_gap(r, ticks)) for r in rates.tolist()]
    )


def _gap(rate: float, ticks: float) -> float:
    """1/Σ_t rateᵗ, roughly, for a sum that ends with the run."""
    return max(1 - rate, 1 / ticks, 1e-16)


def _capped_exp(log: float) -> float:
    return math.exp(log) if log < math.log(MAX_AMPLIFICATION) else MAX_AMPLIFICATION


def _rounding(plant: Plant, found: Candidate, apart: float) -> float:
    """The rounding that one tick adds to the disagreement, in units of u·‖ξ‖.

    A tick rounds ξ, Sξ, and z in each round, which BGS then multiplies. Their own rounding also
    keeps the S_i apart, by `apart`·u.
    """
    steering = plant.B @ found.certificate.G @ plant.S
    drive, steer = (float(np.linalg.norm(X, 2)) for X in (plant.S, steering))
    return 1 + (1 + apart) * drive + (1 + found.rounds) * steer


def _ticks_at_rate_bound(plant: Plant, found: Candidate, horizon: Horizon) -> int:
    """The least t with initial_error·r*ᵗ ≤ tolerance; but even a deadbeat loop takes p ticks."""
    if horizon.initial_error <= horizon.tolerance:
        return 0
    speed = -math.log(min(max(found.rate_bound, 1e-300), 1 - 1e-16))
    return max(math.ceil(horizon.distance / speed), len(plant.S))
