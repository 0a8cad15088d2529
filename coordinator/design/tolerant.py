"""`design.tolerate`: a G and a c with which the law bears a loss and a delay, and all milder ones.

The two are found apart: G decides the rate of the states, and c that of the S_i.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np
import scipy

from coordinator.design import minimax
from coordinator.design.certificate import closed_loop
from coordinator.design.controller import Design, Tolerated
from coordinator.design.directed import AnySpectrum, any_spectrum
from coordinator.design.formatting import show, show_faults
from coordinator.design.options import DesignOptions, Tolerance
from coordinator.design.pair import Pair, analyse
from coordinator.design.search import Candidate, Search
from coordinator.margins import Channel, Cost, Law, Links, Loop, Policy, Step, TooLarge
from coordinator.margins.law import STABLE
from protocols.arrays import Floats, spectral_radius
from protocols.errors import NoDesign, SolverFailed
from protocols.hu_liang import round_weights
from protocols.wording import counted

_LOSS_SHARES = (1, 0.75, 0.5, 0.25)
"""The shares of the stated loss under which a design is checked, besides none."""
_TRIAL_SECONDS = 30
"""A search that would cost more is not made for the sake of advice."""
_STARTS = 20
"""About how many values of G, and of c, a search starts from."""
_USEFUL_RATE = 0.999
"""A start must be this fast, for the search's rounding not to decide its success."""


class Tolerant(NamedTuple):
    """The best that one search found. It may not be good enough."""

    candidate: Candidate
    tolerated: Tolerated

    @property
    def works(self) -> bool:
        return self.tolerated.rate < STABLE


def search_in_place_of(design: Design, options: DesignOptions, policy: Policy) -> TolerantSearch:
    """The search that `design.tolerate` would make for this design's agents and graph."""
    pair = analyse(design.S_inf, design.B, design.directed)
    graph = any_spectrum(design.adjacency, design.directed)
    return TolerantSearch(pair, design.adjacency, graph, options, policy)


class TolerantSearch:
    """Tolerant designs for (S∞, B) on one graph."""

    def __init__(
        self,
        pair: Pair,
        adjacency: scipy.sparse.csr_array,
        graph: AnySpectrum,
        options: DesignOptions,
        on_missing: Policy,
        step: Step = lambda: None,
    ) -> None:
        self._pair, self._links, self._graph = pair, Links.of(adjacency), graph
        self._options, self._on_missing, self._step = options, on_missing, step
        self._paper = Search(pair, graph, replace(options, tolerate=None))
        _, self._largest_c = graph.range_of_c(1)

    def find(self, tolerance: Tolerance) -> Tolerant:
        """A design that works, or `NoDesign` with a change that was seen to give one."""
        if self._on_missing == "skip" and tolerance.delay:
            raise NoDesign(
                'no design bears a delay under protocol.on_missing = "skip".\n'
                "  A late message is discarded, so no agent hears anybody, whatever the gain."
            )
        rounds = self._first_rounds()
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
        cure = self._trial(tolerance, more) or self._trial(tolerance, 2 * more)
        if cure is not None and self._options.rounds == "auto":
            return cure
        for milder in _milder(tolerance):
            cure = cure or self._trial(milder, rounds)
        raise self._refusal(tolerance, best, cure)

    def is_sure_to_find(
        self, tolerance: Tolerance, met: Channel, reached_S: Floats, seconds: float
    ) -> bool:
        """Whether a G and a c that the search starts from already work, so that it will succeed.

        They must also work with the channel that a run `met`, and the S that it reached. This takes
        a small share of a search's time, and is false if it might take over `seconds`.
        """
        pair, rounds = self._pair, self._first_rounds()
        law = self._law(rounds)
        channels = list(dict.fromkeys([*self._channels(tolerance), met]))
        costs = [law.cost(channel, "loop gain").seconds for channel in channels]
        if _STARTS * max(costs) + 2 * sum(costs) > seconds:
            return False

        def works(loop: Loop, growth: float = 1.0) -> bool:
            return all(loop.excess(channel, _USEFUL_RATE / growth) < 0 for channel in channels)

        def suits(G: Floats, S: Floats) -> bool:
            return works(replace(law.states, S=S, BGS=pair.B @ G @ S))

        growth = max(1, pair.spectral_radius, spectral_radius(reached_S))
        cs = minimax.first_cs(self._largest_c)[::-1]
        if not any(works(law.dynamics.with_coupling(c), growth) for c in cs):
            return False
        gains = chain(*minimax.first_gains(pair, self._usual(rounds).certificate.G))
        return any(suits(G, pair.S) and suits(G, reached_S) for G in gains)

    def _first_rounds(self) -> int:
        asked = self._options.rounds
        return self._paper.fewest_rounds() if asked == "auto" else asked

    def _usual(self, rounds: int) -> Candidate:
        """The paper's design with these rounds, or else with the fewest for which there is one."""
        try:
            return self._paper.with_rounds(rounds)
        except (NoDesign, SolverFailed):
            return self._paper.with_rounds(self._paper.fewest_rounds())

    def _trial(self, tolerance: Tolerance, rounds: int) -> Tolerant | None:
        """The result of a search, if that costs little enough, and it works."""
        if self._cost(tolerance, rounds).seconds > _TRIAL_SECONDS:
            return None
        without_loss = replace(tolerance, loss=0.0)  # It fails far sooner, if it does.
        if tolerance.delay and tolerance.loss and not self._search(without_loss, rounds).works:
            return None
        found = self._search(tolerance, rounds)
        return found if found.works else None

    def _refusal(self, asked: Tolerance, best: Tolerant, cure: Tolerant | None) -> NoDesign:
        rounds = best.candidate.rounds
        lines = [
            f"no design was found that bears {show_faults(asked.delay, asked.loss)}.",
            f"The best rate reached, with {counted(rounds, 'round')} a tick, is "
            f"{show(best.tolerated.rate)}, and it must be below 1. The search is local, so a "
            "design may still exist.",
        ]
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
        omega = round_weights(0.0 if pair.complex_modes else graph.eigenratio, rounds)
        states = Loop(self._links, graph.coupling, omega, pair.S, np.zeros_like(pair.S))
        return Law.of(states, graph.coupling)

    def _cost(self, tolerance: Tolerance, rounds: int) -> Cost:
        loop = self._law(rounds).states
        late = Channel(delay=tolerance.delay, on_missing=self._on_missing)
        one = loop.cost(replace(late, delay=0)) + loop.cost(late)
        if tolerance.loss:
            one += loop.cost(replace(late, loss=tolerance.loss)) * 0.5  # At a lower accuracy.
        return one * (minimax.EVALUATIONS * self._pair.B.size + tolerance.delay)

    def _search(self, tolerance: Tolerance, rounds: int) -> Tolerant:
        pair, graph, law = self._pair, self._graph, self._law(rounds)
        channels, usual = self._channels(tolerance), self._usual(rounds)
        c, averaging_rate = minimax.best_c(law.dynamics, self._largest_c, channels, self._step)
        G, rate = minimax.best_G(law.states, pair, usual.certificate.G, channels, self._step)
        loop = closed_loop(pair, G)
        f = law.dynamics.with_coupling(c).rate(Channel())
        rate_bound = max(pair.spectral_radius * f, loop.radius_on(graph, rounds))
        tolerated = Tolerated(
            delay=tolerance.delay,
            loss=tolerance.loss,
            rate=max(rate, law.dynamics_rate(averaging_rate), rate_bound),
            usual_rate_bound=usual.rate_bound if usual.rounds == rounds else None,
        )
        eta = graph.effective_eigenratio(rounds)
        return Tolerant(Candidate(rounds, eta, loop, c, f, rate_bound), tolerated)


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
