"""The design from end to end: weights, spectrum, assumptions, P, and what to expect."""

from __future__ import annotations

import math

import numpy as np
import scipy

from coordinator.design import forecast, gain, given
from coordinator.design.assumptions import assess, require_stabilizable
from coordinator.design.consensus import consensus_dynamics
from coordinator.design.controller import Design
from coordinator.design.directed import (
    AnySpectrum,
    DirectedSpectrum,
    check_component_sizes,
    directed_spectrum,
)
from coordinator.design.formatting import show
from coordinator.design.lmi import MAX_STATES
from coordinator.design.options import DesignOptions
from coordinator.design.plant import Plant, analyse
from coordinator.design.search import Candidate, Search
from coordinator.design.spectrum import spectrum
from coordinator.design.weights import weigh
from protocols.arrays import Floats
from protocols.errors import HetsyncError


def design(
    adjacency: scipy.sparse.csr_array,
    S: Floats,
    B: Floats,
    options: DesignOptions,
    *,
    directed: bool = False,
    faults: bool = False,
    source: str = "scenario",
    tolerance: float = 1e-6,
    initial_error: float = 1.0,
    ticks: float = math.inf,
) -> Design:
    """Compute a controller for the paper's law, and verify it.

    Args:
        adjacency: Positive weights with no diagonal; entry (i, j) means that i hears j. The graph
            is symmetric and connected, or else directed with a spanning tree.
        S: The agents' initial dynamics, N×p×p.
        B: The input matrix, p×m.
        options: What the user asked for.
        directed: Whether the graph is directed.
        faults: Whether the scenario has faults. The design then says that it ignores them.
        source: The name with which every error message starts.
        tolerance: The error at which `expected_ticks` stops counting.
        initial_error: The error from which it starts.
        ticks: The length of the run, which limits `amplification`.

    Raises:
        NoDesign: An assumption fails.
        SolverFailed: A design may exist, but no P passed verification.
        BadInput: An option fails its check, or the input is past a limit.
    """
    try:
        given.check_options(options, len(B))
        adjacency = weigh(adjacency, options.weights, directed)
        if directed:
            check_component_sizes(adjacency)
        S_inf = consensus_dynamics(adjacency, S, directed)
        plant = analyse(S_inf, np.array(B, np.float64), directed)
        require_stabilizable(plant)
        graph = directed_spectrum(adjacency) if directed else spectrum(adjacency)
        controller, notices = _choose(plant, graph, options)
    except HetsyncError as error:
        raise type(error)(f"{source}: {error}") from None
    rounds, certificate = controller.rounds, controller.certificate
    effective = graph.effective_eigenratio(rounds)
    c = graph.coupling if options.c is None else float(options.c)
    horizon = forecast.Horizon(initial_error, tolerance, ticks)
    if isinstance(graph, DirectedSpectrum):
        expected = forecast.directed(plant, controller, adjacency, graph, c, horizon)
    else:
        expected = forecast.undirected(plant, controller, effective, horizon)
    return Design(
        agents=int(adjacency.shape[0]),
        edges=int(adjacency.nnz) // (1 if directed else 2),
        lambda_2=graph.lambda_2,
        lambda_N=graph.lambda_N,
        eigenratio=graph.eigenratio,
        rounds=rounds,
        c=c,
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
        amplification=expected.amplification,
        expected_ticks=expected.expected_ticks,
        messages_per_tick=int(adjacency.nnz) * rounds,
        assumptions=assess(plant, graph, rounds),
        notices=(*notices, *_caveats(plant, graph, options, controller)),
        adjacency=adjacency,
        directed=bool(directed),
        with_faults=bool(faults),
    )


def _choose(
    plant: Plant, graph: AnySpectrum, options: DesignOptions
) -> tuple[Candidate, list[str]]:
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


def _caveats(
    plant: Plant, graph: AnySpectrum, options: DesignOptions, found: Candidate
) -> list[str]:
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
