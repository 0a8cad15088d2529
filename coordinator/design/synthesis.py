"""The design from end to end: weights, spectrum, assumptions, P, and what to expect."""

from __future__ import annotations

import math

import numpy as np
import scipy

from coordinator.design import gain, given
from coordinator.design.assumptions import assess, require_stabilizable
from coordinator.design.lmi import MAX_STATES
from coordinator.design.options import DesignOptions
from coordinator.design.plant import Plant, analyse, mean_dynamics
from coordinator.design.result import Design, show
from coordinator.design.rounds import effective_eigenratio
from coordinator.design.search import Controller, Search
from coordinator.design.spectrum import Spectrum, spectrum
from coordinator.design.weights import weigh
from protocols.arrays import Floats
from protocols.errors import HetsyncError


def design(
    adjacency: scipy.sparse.csr_array,
    S: Floats,
    B: Floats,
    options: DesignOptions,
    *,
    source: str = "scenario",
    tolerance: float = 1e-6,
    initial_error: float = 1.0,
    ticks: float = math.inf,
) -> Design:
    """A verified controller for agents with dynamics S (N×p×p) and input matrix B (p×m).

    `adjacency` is connected and symmetric, with positive weights and no diagonal. Raises NoDesign,
    SolverFailed or BadInput, with a message that starts with `source`.
    """
    try:
        given.check_options(options, len(B))
        plant = analyse(mean_dynamics(S), np.array(B, np.float64))
        require_stabilizable(plant)
        adjacency = weigh(adjacency, options.weights)
        graph = spectrum(adjacency)
        controller, notices = _choose(plant, graph, options)
    except HetsyncError as error:
        raise type(error)(f"{source}: {error}") from None
    rounds, certificate = controller.rounds, controller.certificate
    effective = effective_eigenratio(graph.eigenratio, rounds)
    return Design(
        agents=int(adjacency.shape[0]),
        edges=int(adjacency.nnz) // 2,
        lambda_2=graph.lambda_2,
        lambda_N=graph.lambda_N,
        eigenratio=graph.eigenratio,
        rounds=rounds,
        c=graph.coupling if options.c is None else float(options.c),
        eta=float(controller.eta),
        P=certificate.P,
        S_inf=plant.S,
        spectral_radius=plant.spectral_radius,
        mahler_measure=plant.mahler_measure,
        rate_bound=controller.rate_bound,
        B=plant.B,
        G=np.ascontiguousarray(certificate.G),
        coupling=graph.coupling,
        effective_eigenratio=effective,
        dynamics_rate=controller.dynamics_rate,
        amplification=_amplification(plant, controller, effective, ticks),
        expected_ticks=_expected_ticks(controller.rate_bound, initial_error, tolerance, len(B)),
        messages_per_tick=int(adjacency.nnz) * rounds,
        assumptions=assess(plant, graph.eigenratio, rounds),
        notices=(*notices, *_caveats(plant, graph, options, controller)),
        adjacency=adjacency,
    )


def _choose(plant: Plant, graph: Spectrum, options: DesignOptions) -> tuple[Controller, list[str]]:
    if options.c is not None:
        given.check_one_round(options.c, 1 if options.rounds == "auto" else options.rounds)
    search = Search(plant, graph, options)
    if options.rounds == "auto":
        controller, notices = search.automatic()
    else:
        controller, notices = search.with_rounds(int(options.rounds)), []
    if options.c is not None:
        given.check_one_round(options.c, controller.rounds)
        given.check_c(options.c, plant, graph)
    return controller, notices


def _caveats(plant: Plant, graph: Spectrum, options: DesignOptions, found: Controller) -> list[str]:
    """Where the design is safe but slower than it might be."""
    caveats = []
    if graph.slack > 0.02:
        caveats.append(
            f"λ2 and λN are safe bounds, but may be up to {graph.slack:.0%} off the true values."
        )
    if not found.certificate.G.any():
        reason = "no faster gain passed verification, and S∞ is stable"
        return [*caveats, f"The agents use no gain (G = 0), and P is a placeholder: {reason}."]
    if options.method != "fastest" or options.P is not None or options.c is not None:
        return caveats
    if plant.inputs > 1 and len(plant.S) > MAX_STATES:
        caveats.append(f"With over {MAX_STATES} states, P is only as fast as one input allows.")
    least = plant.riccati_rate(found.eta)
    if least < 1 and found.rate_bound > gain.above(least, 1.5 * gain.MARGIN):
        caveats.append(
            f"A rate of {show(least)} is possible in theory, but its P is too ill-conditioned for "
            f"float64; this one gives {show(found.rate_bound)}."
        )
    return caveats


def _amplification(plant: Plant, controller: Controller, effective: float, ticks: float) -> float:
    """Σ_t ‖A(±η)ᵗ‖ times the rounding that one tick adds, in units of u·‖ξ‖.

    A tick rounds ξ, Sξ, and z in each round, which BGS then multiplies. The S_i also stay apart
    by their own rounding, summed over their rate of agreement. Neither sum outlasts the run.
    """
    certificate, rounds = controller.certificate, controller.rounds
    transient = max(certificate.transient_sum(delta, ticks) for delta in (-effective, effective))
    drive, steer = (np.linalg.norm(X, 2) for X in (plant.S, plant.B @ certificate.G @ plant.S))
    apart = rounds / max(1 - controller.dynamics_rate, 1 / ticks, 1e-16)
    return min(transient * float(1 + (1 + apart) * drive + (1 + rounds) * steer), 1e300)


def _expected_ticks(rate: float, initial_error: float, tolerance: float, states: int) -> int:
    """The least t with initial_error·rateᵗ ≤ tolerance; but even a deadbeat loop takes p ticks."""
    if initial_error <= tolerance:
        return 0
    distance = math.log(min(initial_error, 1e308)) - math.log(max(tolerance, 5e-324))
    speed = -math.log(min(max(rate, 1e-300), 1 - 1e-16))
    return max(math.ceil(distance / speed), states)
