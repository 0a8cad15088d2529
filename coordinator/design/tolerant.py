"""`design.tolerate`: a G and a c with which the law bears a loss and a delay, and all milder ones.

The two are found apart: G decides the rate of the states, and c that of the S_i.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace

import scipy
from tqdm import tqdm

from coordinator.design import minimax
from coordinator.design.certificate import closed_loop
from coordinator.design.controller import Design, Tolerated
from coordinator.design.directed import AnySpectrum, DirectedSpectrum, directed_spectrum
from coordinator.design.formatting import show, show_faults
from coordinator.design.options import DesignOptions, Tolerance
from coordinator.design.pair import Pair, analyse
from coordinator.design.search import Candidate, Search, loop_radius
from coordinator.design.spectrum import spectrum
from coordinator.margins import (
    Channel,
    Cost,
    Law,
    Links,
    Policy,
    TooLarge,
    dynamics_loop,
    state_loop,
)
from coordinator.margins.law import STABLE
from protocols.errors import NoDesign, SolverFailed
from protocols.hu_liang import round_weights
from protocols.wording import counted

_LOSS_SHARES = (1, 0.75, 0.5, 0.25)
"""The shares of the stated loss under which a design is checked, besides none."""
_TRIAL_SECONDS = 30
"""A search that would cost more is not made for the sake of advice."""


@dataclass(frozen=True, eq=False)
class Tolerant:
    """The best that one search found. It may not be good enough."""

    candidate: Candidate
    c: float
    tolerated: Tolerated

    @property
    def works(self) -> bool:
        return self.tolerated.rate < STABLE


def try_tolerating(
    design: Design, options: DesignOptions, tolerance: Tolerance, policy: Policy, seconds: float
) -> Tolerant | None:
    """What `design.tolerate` would give in this design's place, if that works and costs little."""
    adjacency, pair = design.adjacency, analyse(design.S_inf, design.B, design.directed)
    graph = directed_spectrum(adjacency) if design.directed else spectrum(adjacency)
    search = TolerantSearch(pair, adjacency, graph, options, policy)
    return search.trial(tolerance, search.first_rounds(), seconds)


class TolerantSearch:
    """Tolerant designs for (S∞, B) on one graph."""

    def __init__(
        self,
        pair: Pair,
        adjacency: scipy.sparse.csr_array,
        graph: AnySpectrum,
        options: DesignOptions,
        on_missing: Policy,
    ) -> None:
        self._pair, self._links, self._graph = pair, Links.of(adjacency), graph
        self._options, self._on_missing = options, on_missing
        self._paper = Search(pair, graph, replace(options, tolerate=None))

    def find(self, tolerance: Tolerance) -> Tolerant:
        """A design that works, or `NoDesign` with a change that was seen to give one."""
        rounds = self.first_rounds()
        try:
            self._cost(tolerance, rounds).require("the search for design.tolerate")
        except TooLarge as error:
            raise TooLarge(
                f"{error}\n  Search on a smaller graph of the same kind, give its G as design.G, "
                "and test that with `hetsync margins --find`."
            ) from None
        best = self._search(tolerance, rounds)
        if best.works:
            return best
        more = max(self._paper.fewest_rounds(), rounds + 1)
        cure = self.trial(tolerance, more) or self.trial(tolerance, 2 * more)
        if cure is not None and self._options.rounds == "auto":
            return cure
        raise self._refusal(tolerance, best, cure or self._with_milder_faults(tolerance, rounds))

    def first_rounds(self) -> int:
        asked = self._options.rounds
        return self._paper.fewest_rounds() if asked == "auto" else asked

    def trial(
        self, tolerance: Tolerance, rounds: int, seconds: float = _TRIAL_SECONDS
    ) -> Tolerant | None:
        """The result of a search, if that costs no more than `seconds`, and it works."""
        if self._cost(tolerance, rounds).seconds > seconds:
            return None
        without_loss = replace(tolerance, loss=0.0)  # It fails far sooner, if it does.
        if tolerance.delay and tolerance.loss and not self._search(without_loss, rounds).works:
            return None
        found = self._search(tolerance, rounds)
        return found if found.works else None

    def _with_milder_faults(self, tolerance: Tolerance, rounds: int) -> Tolerant | None:
        trials = (self.trial(milder, rounds) for milder in _milder(tolerance))
        return next(filter(None, trials), None)

    def _refusal(self, asked: Tolerance, best: Tolerant, cure: Tolerant | None) -> NoDesign:
        rounds = best.candidate.rounds
        lines = [
            f"no design was found that bears {show_faults(asked.delay, asked.loss)}.",
            f"The best rate reached, with {counted(rounds, 'round')} a tick, is "
            f"{show(best.tolerated.rate)}, and it must be below 1. The search is local, so a "
            "design may still exist.",
        ]
        if self._on_missing == "skip" and asked.delay:
            lines[1] = 'A late message is discarded under "skip", so no agent hears anybody.'
        if cure is not None:
            change = f"design.rounds = {cure.candidate.rounds}"
            if cure.candidate.rounds == rounds:
                milder = Tolerance(delay=cure.tolerated.delay, loss=cure.tolerated.loss)
                change = f"design.tolerate = {as_written(milder)}"
            lines.append(f"With {change}, one was found, of rate {show(cure.tolerated.rate)}.")
        return NoDesign("\n  ".join(lines))

    def _channels(self, tolerance: Tolerance) -> list[Channel]:
        """All that a design is checked under, from those most likely to decide its rate."""
        delays = [0, *range(tolerance.delay, 0, -1)]
        losses = [0.0, *(share * tolerance.loss for share in _LOSS_SHARES if tolerance.loss)]
        policy = self._on_missing
        return [Channel(loss=q, delay=d, on_missing=policy) for q in losses for d in delays]

    def _law(self, rounds: int) -> Law:
        """With no gain yet."""
        pair, graph = self._pair, self._graph
        is_directed = isinstance(graph, DirectedSpectrum)
        omega = round_weights(0.0 if is_directed else graph.eigenratio, rounds)
        states = state_loop(self._links, graph.coupling, omega, pair.S, pair.B, 0 * pair.B.T)
        return Law(states, dynamics_loop(self._links, graph.coupling, omega))

    def _cost(self, tolerance: Tolerance, rounds: int) -> Cost:
        loop = self._law(rounds).states
        late = Channel(delay=tolerance.delay, on_missing=self._on_missing)
        one = loop.cost(replace(late, delay=0)) + loop.cost(late)
        if tolerance.loss:
            one += loop.cost(replace(late, loss=tolerance.loss)) * 0.5  # At a lower accuracy.
        return one * (minimax.EVALUATIONS * self._pair.B.size + tolerance.delay)

    def _search(self, tolerance: Tolerance, rounds: int) -> Tolerant:
        pair, graph, law = self._pair, self._graph, self._law(rounds)
        channels, fastest = self._channels(tolerance), None
        with suppress(NoDesign, SolverFailed):
            fastest = self._paper.with_rounds(rounds)
        start = fastest or self._paper.with_rounds(self._paper.fewest_rounds())
        # The bar appears only on a terminal, and only once the search has taken a while.
        with tqdm(desc="design.tolerate", unit=" tries", delay=3, leave=False, disable=None) as bar:
            c, averaging_rate = minimax.best_c(
                lambda c: dynamics_loop(self._links, c, law.dynamics.omega),
                channels,
                graph.range_of_c(1)[1],
                bar.update,
            )
            G, rate = minimax.best_G(law.states, pair, start.certificate.G, channels, bar.update)
        loop = closed_loop(pair, G)
        f = dynamics_loop(self._links, c, law.dynamics.omega).rate(Channel())
        rate_bound = max(pair.spectral_radius * f, loop_radius(loop, graph, rounds))
        tolerated = Tolerated(
            delay=tolerance.delay,
            loss=tolerance.loss,
            rate=max(rate, law.dynamics_rate(averaging_rate), rate_bound),
            usual_rate_bound=None if fastest is None else fastest.rate_bound,
        )
        candidate = Candidate(rounds, graph.effective_eigenratio(rounds), loop, f, rate_bound)
        return Tolerant(candidate, c, tolerated)


def _milder(tolerance: Tolerance) -> list[Tolerance]:
    """A few milder faults, from the nearest."""
    delay, loss = tolerance.delay, tolerance.loss
    steps = [(delay // 2, loss), (delay // 2, loss / 2), (min(delay, 1), 0.0), (0, loss / 4)]
    milder = (Tolerance(delay=d, loss=q) for d, q in dict.fromkeys(steps) if d or q)
    return [each for each in milder if each != tolerance]


def as_written(tolerance: Tolerance) -> str:
    """As the value of `design.tolerate` in a scenario."""
    keys = (f"{key} = {value:g}" for key, value in vars(tolerance).items() if value)
    return f"{{ {', '.join(keys)} }}"
