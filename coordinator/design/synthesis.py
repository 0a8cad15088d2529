"""The design from end to end: weights, spectrum, assumptions, P, and what to expect."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import scipy

from coordinator.design import gain, given
from coordinator.design.assumptions import assess, require_stabilizable
from coordinator.design.cache import cached
from coordinator.design.consensus import consensus_dynamics
from coordinator.design.controller import Design, Tolerated
from coordinator.design.directed import AnySpectrum, any_spectrum, check_component_sizes
from coordinator.design.exact import stand_in
from coordinator.design.forecast import Forecast, forecast
from coordinator.design.formatting import show
from coordinator.design.lmi import MAX_STATES
from coordinator.design.options import DesignOptions
from coordinator.design.pair import Pair, analyse
from coordinator.design.search import Candidate, Search
from coordinator.design.spectrum import LOOSE
from coordinator.design.tolerant import TolerantSearch
from coordinator.design.weights import weigh
from coordinator.margins import Policy, Step
from protocols.arrays import Floats
from protocols.errors import BadInput, located


@dataclass(frozen=True, eq=False)
class _Solution:
    """All of a design that does not depend on the first states. Calls of `design` share it."""

    pair: Pair
    graph: AnySpectrum
    chosen: Candidate
    notices: tuple[str, ...]
    tolerated: Tolerated | None
    forecasts: dict[float, Forecast] = field(default_factory=dict)
    """By the length of the run, on which nothing else depends."""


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
    on_missing: str = "predict",
    max_age: int | None = None,
    step: Step = lambda: None,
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
        on_missing: What stands in for a missing message. Only `options.tolerate` depends on it.
        max_age: The age at which a message no longer does, likewise.
        step: Called for each gain that the search for `options.tolerate` tries.

    Raises:
        NoDesign: An assumption fails, or no design was found for `options.tolerate`.
        SolverFailed: A design may exist, but no P passed verification.
        BadInput: An option fails its check, or the input is past a limit.
    """
    with located(source):
        given.check_options(options, len(B))
        adjacency = weigh(adjacency, options.weights, directed)
        if directed:
            check_component_sizes(adjacency)
        S_inf = consensus_dynamics(adjacency, S, directed)
        policy = "predict" if options.tolerate is None else _policy(on_missing, max_age, S_inf)
        B = np.array(B, np.float64)
        solution = _solve(adjacency, directed, S_inf, B, options, policy, step)
    pair, graph, chosen = solution.pair, solution.graph, solution.chosen
    if ticks not in solution.forecasts:
        solution.forecasts[ticks] = forecast(pair, chosen, adjacency, graph, options, ticks)
    expected, P = solution.forecasts[ticks], chosen.certificate.P
    return Design(
        agents=int(adjacency.shape[0]),
        edges=int(adjacency.nnz) // (1 if directed else 2),
        lambda_2=graph.lambda_2,
        lambda_N=graph.lambda_N,
        eigenratio=graph.eigenratio,
        rounds=chosen.rounds,
        c=chosen.c,
        eta=float(chosen.eta),
        # The matrices are copied, so that a caller cannot change the cached ones.
        P=None if P is None else np.copy(P),
        S_inf=np.copy(pair.S),
        B=np.copy(pair.B),
        G=chosen.certificate.G.copy(),
        spectral_radius=pair.spectral_radius,
        mahler_measure=pair.mahler_measure,
        rate_bound=chosen.rate_bound,
        coupling=graph.coupling,
        effective_eigenratio=graph.effective_eigenratio(chosen.rounds),
        dynamics_rate=chosen.dynamics_rate,
        amplification=expected.amplification,
        expected_ticks=expected.expected_ticks(initial_error, tolerance),
        messages_per_tick=int(adjacency.nnz) * chosen.rounds,
        assumptions=assess(pair, graph, chosen.rounds, has_P=P is not None),
        notices=solution.notices + expected.notices,
        adjacency=adjacency,
        directed=bool(directed),
        with_faults=bool(faults),
        tolerated=solution.tolerated,
    )


def _policy(on_missing: str, max_age: int | None, S_inf: Floats) -> Policy:
    try:
        return stand_in(on_missing, max_age, S_inf)
    except BadInput as error:
        raise BadInput(
            f"design.tolerate does not apply: {error}\n"
            '  It needs "predict" or "skip", with no protocol.max_age.'
        ) from None


@cached
def _solve(
    adjacency: scipy.sparse.csr_array,
    directed: bool,
    S_inf: Floats,
    B: Floats,
    options: DesignOptions,
    policy: Policy,
    step: Step,
) -> _Solution:
    pair = analyse(S_inf, B, bool(directed))
    require_stabilizable(pair)
    graph = any_spectrum(adjacency, directed)
    notices: list[str] = []
    tolerated = None
    if options.tolerate is not None:
        search = TolerantSearch(pair, adjacency, graph, options, policy, step)
        chosen, tolerated = search.find(options.tolerate)
    elif options.rounds == "auto":
        chosen, notices = Search(pair, graph, options).automatic()
    else:
        chosen = Search(pair, graph, options).with_rounds(int(options.rounds))
    if options.c is not None:
        given.check_c(options.c, chosen.rounds, pair, graph)
    notices += _caveats(pair, graph, options, chosen)
    return _Solution(pair, graph, chosen, tuple(notices), tolerated)


def _caveats(pair: Pair, graph: AnySpectrum, options: DesignOptions, found: Candidate) -> list[str]:
    """Where the design is safe but slower than it might be."""
    caveats = []
    if graph.slack > LOOSE:
        caveats.append(
            f"λ2 and λN are safe bounds, but may be up to {graph.slack:.0%} off the true values."
        )
    if found.certificate.P is None:
        return caveats
    if not found.certificate.G.any():
        reason = "no faster gain passed verification, and S∞ is stable"
        return [*caveats, f"The agents use no gain (G = 0), and P is a placeholder: {reason}."]
    if options.method != "fastest" or options.P is not None or options.c is not None:
        return caveats
    if pair.inputs > 1 and len(pair.S) > MAX_STATES:
        caveats.append(f"With over {MAX_STATES} states, P aims only at the rate of one input.")
    least = pair.riccati_rate(found.eta)
    if least < 1 and found.rate_bound > gain.nearly(least):
        caveats.append(
            f"A rate of {show(least)} is possible in theory, but this P gives "
            f"{show(found.rate_bound)}. No faster one passed verification, as happens when P is "
            "too ill-conditioned for float64."
        )
    return caveats
