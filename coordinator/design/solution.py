"""From a graph and a plant to a verified P, or to a refusal that says what to change."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import scipy

from coordinator.design import gain, given, scaling
from coordinator.design.assumptions import require_stabilizable
from coordinator.design.cache import Cache, fingerprint
from coordinator.design.directed import AnySpectrum, directed_spectrum
from coordinator.design.formatting import show
from coordinator.design.lmi import MAX_STATES
from coordinator.design.options import DesignOptions
from coordinator.design.plant import Plant, analyse
from coordinator.design.search import Candidate, Search
from coordinator.design.spectrum import spectrum
from protocols.arrays import Floats
from protocols.errors import HetsyncError

_SPECTRA: Cache[AnySpectrum] = Cache(4)


@dataclass(frozen=True, eq=False)
class Problem:
    """All that decides the controller."""

    adjacency: scipy.sparse.csr_array
    directed: bool
    S_inf: Floats
    B: Floats
    options: DesignOptions

    def graph_key(self) -> bytes:
        """A hash of the graph."""
        A = self.adjacency
        return fingerprint(A.data, A.indices, A.indptr, self.directed)

    def key(self) -> bytes:
        """A hash of the whole problem."""
        return fingerprint(self.graph_key(), self.S_inf, self.B, *vars(self.options).values())


@dataclass(frozen=True, eq=False)
class Solution:
    """The analysed plant and graph, and the controller chosen for them."""

    plant: Plant
    graph: AnySpectrum
    chosen: Candidate
    c: float
    """The factor of the S update."""
    notices: tuple[str, ...]


def solve(problem: Problem) -> Solution:
    """The controller. If only other units of the states give one, the error names them."""
    plant = None
    try:
        plant = _stabilizable_plant(problem)
        return _solve(problem, plant)
    except HetsyncError as error:
        advice = _rescaling_advice(problem, plant_was_refused=plant is None)
        if advice is None:
            raise
        symptom = str(error).splitlines()[0]
        raise type(error)(
            "this plant is too badly scaled for float64. In other units it has a design.\n"
            f"  As given: {symptom}\n{advice}"
        ) from None


def _stabilizable_plant(problem: Problem) -> Plant:
    plant = analyse(problem.S_inf, problem.B, problem.directed)
    require_stabilizable(plant)
    return plant


def _solve(problem: Problem, plant: Plant) -> Solution:
    options, find = problem.options, directed_spectrum if problem.directed else spectrum
    graph = _SPECTRA.get(problem.graph_key(), lambda: find(problem.adjacency))
    if options.c is not None:
        given.check_one_round(options.c, 1 if options.rounds == "auto" else options.rounds)
    search = Search(plant, graph, options)
    if options.rounds == "auto":
        chosen, notices = search.automatic()
    else:
        chosen, notices = search.with_rounds(int(options.rounds)), []
    if options.c is not None:
        given.check_one_round(options.c, chosen.rounds)
        given.check_c(options.c, plant, graph)
    c = graph.coupling if options.c is None else float(options.c)
    return Solution(plant, graph, chosen, c, (*notices, *_caveats(plant, graph, options, chosen)))


def _rescaling_advice(problem: Problem, plant_was_refused: bool) -> str | None:
    """Units for the states in which the design succeeds, found by trying it in them."""
    # A given P belongs to the given units.
    trials = [(problem.options, "")] if problem.options.P is None else []
    if plant_was_refused:  # That refusal would be misleading even if the graph is too slow as well.
        also = '\n  Also set design.rounds = "auto", and leave the other keys of [design] out.'
        trials.append((DesignOptions(rounds="auto"), also))
    for options, also in trials:
        for exponents in scaling.candidate_exponents(problem.S_inf, problem.B):
            S_inf, B = scaling.rescaled(problem.S_inf, problem.B, exponents)
            other = replace(problem, S_inf=S_inf, B=B, options=options)
            with suppress(HetsyncError):
                _solve(other, _stabilizable_plant(other))
                return scaling.advice(exponents) + also
    return None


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
