"""The design from end to end: weights, spectrum, assumptions, P, and what to expect."""

from __future__ import annotations

import math

import numpy as np
import scipy

from coordinator.design import given
from coordinator.design.assumptions import assess
from coordinator.design.cache import Cache, fingerprint
from coordinator.design.consensus import consensus_dynamics
from coordinator.design.controller import Design
from coordinator.design.directed import check_component_sizes
from coordinator.design.forecast import Forecast, forecast
from coordinator.design.options import DesignOptions
from coordinator.design.solution import Problem, Solution, solve
from coordinator.design.weights import weigh
from protocols.arrays import Floats
from protocols.errors import HetsyncError

_SOLUTIONS: Cache[tuple[Solution, Forecast]] = Cache(8)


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
        problem = Problem(adjacency, bool(directed), S_inf, np.array(B, np.float64), options)
        key = fingerprint(problem.key(), ticks)
        solution, expected = _SOLUTIONS.get(key, lambda: _solve_and_forecast(problem, ticks))
    except HetsyncError as error:
        raise type(error)(f"{source}: {error}") from None
    plant, graph, chosen = solution.plant, solution.graph, solution.chosen
    return Design(
        agents=int(adjacency.shape[0]),
        edges=int(adjacency.nnz) // (1 if directed else 2),
        lambda_2=graph.lambda_2,
        lambda_N=graph.lambda_N,
        eigenratio=graph.eigenratio,
        rounds=chosen.rounds,
        c=solution.c,
        eta=float(chosen.eta),
        # The matrices are copied, so that a caller cannot change the cached ones.
        P=np.copy(chosen.certificate.P),
        S_inf=np.copy(plant.S),
        B=np.copy(plant.B),
        G=chosen.certificate.G.copy(),
        spectral_radius=plant.spectral_radius,
        mahler_measure=plant.mahler_measure,
        rate_bound=chosen.rate_bound,
        coupling=graph.coupling,
        effective_eigenratio=graph.effective_eigenratio(chosen.rounds),
        dynamics_rate=chosen.dynamics_rate,
        amplification=expected.amplification,
        expected_ticks=expected.expected_ticks(initial_error, tolerance),
        messages_per_tick=int(adjacency.nnz) * chosen.rounds,
        assumptions=assess(plant, graph, chosen.rounds),
        notices=solution.notices + expected.notices,
        adjacency=adjacency,
        directed=problem.directed,
        with_faults=bool(faults),
    )


def _solve_and_forecast(problem: Problem, ticks: float) -> tuple[Solution, Forecast]:
    solution = solve(problem)
    return solution, forecast(solution, problem.adjacency, ticks)
