"""The controller for a number of rounds, and the search for the fewest rounds that will do."""

from contextlib import suppress
from dataclasses import dataclass, replace

from coordinator.design import gain, given
from coordinator.design.assumptions import too_slow
from coordinator.design.certificate import Certificate, above, no_gain
from coordinator.design.directed import AnySpectrum
from coordinator.design.formatting import show, show_mode
from coordinator.design.lmi import MAX_STATES
from coordinator.design.options import DesignOptions
from coordinator.design.pair import Pair
from coordinator.design.reach import STABLE
from coordinator.design.rounds import MAX_ROUNDS, fewest_rounds
from protocols.errors import HetsyncError, SolverFailed

_NEGLIGIBLE_ETA = 1e-12
"""More rounds than give η·M this small are not tried."""


@dataclass(frozen=True, eq=False)
class Candidate:
    """A verified gain and a c for one number of rounds a tick, with the rates that they give."""

    rounds: int
    eta: float
    certificate: Certificate
    c: float
    dynamics_rate: float
    """f(c) = max_j |1 − cλ_j|, after the rounds."""
    rate_bound: float
    """r* = max(ρ·f(c), max_j ρ(S∞ − λ_j B K∞))."""


class Search:
    """Controllers for (S∞, B) on one graph. Each number of rounds is solved at most once."""

    def __init__(self, pair: Pair, graph: AnySpectrum, options: DesignOptions) -> None:
        self._pair, self._graph, self._options = pair, graph, options
        self._given = None
        if options.G is not None:
            self._given = given.loop_of_given(options.G, pair)
        elif options.P is not None:
            self._given = given.certify_given(options.P, pair)
        self._tried: dict[int, Candidate | None] = {}
        self._goal, self._margin = 1.0, gain.MARGIN
        if options.rounds == "auto":
            fixed, target = pair.fixed_rate, options.target_rate
            self._goal = target if fixed < target else gain.nearly(fixed)
            # The margin must leave room for a target that is close to the fixed rate.
            self._margin = min(gain.MARGIN, (self._goal - fixed) / (1 - fixed) / 1.4)

    def with_rounds(self, rounds: int) -> Candidate:
        """The controller for this many rounds, or an error that says why there is none."""
        found = self._attempt(rounds)
        if found is None:
            raise self._refusal(rounds)
        return found

    def automatic(self) -> tuple[Candidate, list[str]]:
        """The fewest rounds that meet the target, or else that come near the best rate seen."""
        goal, rates = self._goal, self._explore()
        if not rates:
            raise self._refusal(self._most_rounds())
        if (best := min(rates)) > goal:
            # A given c, which is checked later, may leave a rate above 1.
            goal = max(best, above(best, gain.MARGIN))
        enough = min(k for k in self._tried if self._meets(k, goal))
        # Bisect between the fewest rounds seen to be enough, and the most seen to be too few.
        start = max((k + 1 for k in self._tried if k < enough), default=self._least_possible(goal))
        chosen = self.with_rounds(fewest_rounds(lambda k: self._meets(k, goal), start, enough))
        if chosen.rate_bound > self._options.target_rate:
            return chosen, [self._missed_target(chosen)]
        return chosen, []

    def fewest_rounds(self) -> int:
        """The fewest rounds for which there is a controller, however slow."""
        first = self._rounds_needed(0)
        return first if self._attempt(first) else self.automatic()[0].rounds

    def _explore(self) -> list[float]:
        """Try ever more rounds until they meet the goal. Returns the rate bounds found."""
        last = self._most_rounds()
        rounds = min(self._least_possible(self._goal), last)
        while not self._meets(rounds, self._goal) and rounds < last:
            rounds = min(rounds + max(1, rounds // 2), last)
        return [found.rate_bound for found in self._tried.values() if found]

    def _most_rounds(self) -> int:
        least_eta = min(_NEGLIGIBLE_ETA / self._pair.mahler_measure, self._options.eta or 1)
        return min(self._rounds_for(least_eta), MAX_ROUNDS)

    def _rounds_for(self, eta: float) -> int:
        """The fewest rounds whose eigenratio is below η. It may exceed MAX_ROUNDS."""
        return fewest_rounds(lambda k: self._graph.effective_eigenratio(k) < eta)

    def _least_possible(self, rate: float) -> int:
        """The fewest rounds that could give this rate, since no rate bound is below ρ·η_k."""
        rho = self._pair.spectral_radius
        return fewest_rounds(lambda k: rho * self._graph.effective_eigenratio(k) <= rate)

    def _meets(self, rounds: int, rate: float) -> bool:
        found = self._attempt(rounds)
        return found is not None and found.rate_bound <= rate

    def _attempt(self, rounds: int) -> Candidate | None:
        if rounds not in self._tried:
            self._tried[rounds] = self._build(rounds)
        return self._tried[rounds]

    def _build(self, rounds: int) -> Candidate | None:
        graph, rho = self._graph, self._pair.spectral_radius
        effective, eta = self._etas(rounds)
        if eta < effective - given.ETA_ROUNDING:
            return None
        c, f = graph.coupling, effective
        if self._options.c is not None and rounds == 1:
            c, f = float(self._options.c), graph.averaging_rate(self._options.c)
        found = self._given or self._solve(eta)
        controller = None
        if found and self._passes(found, rounds, max(eta, effective)):
            rate_bound = max(rho * f, found.radius_on(graph, rounds))
            controller = Candidate(rounds, eta, found, c, f, rate_bound)
        if self._given or rho >= STABLE:
            return controller
        # A stable S∞ has the rate ρ with no gain at all, so a much slower P is of no use.
        slowest = 1 if self._options.method == "lmi" else gain.nearly(rho)
        if controller and controller.rate_bound <= slowest:
            return controller
        return Candidate(rounds, eta, no_gain(self._pair), c, f, rho)

    def _passes(self, found: Certificate, rounds: int, eta: float) -> bool:
        """A P must satisfy the inequality, and a gain without one must give rates below 1."""
        if found.P is not None:
            return found.holds(eta)
        return max(self._pair.spectral_radius * eta, found.radius_on(self._graph, rounds)) < STABLE

    def _etas(self, rounds: int) -> tuple[float, float]:
        """The eigenratio after the rounds, and the η to design for."""
        effective = self._graph.effective_eigenratio(rounds)
        return effective, effective if self._options.eta is None else self._options.eta

    def _solve(self, eta: float) -> Certificate | None:
        if self._pair.rate_floor(eta) >= 1:
            return None
        with suppress(SolverFailed):
            if self._options.method == "lmi":
                return gain.widest(self._pair, eta, self._goal)
            return gain.fastest(self._pair, eta, self._margin)
        return None

    def _exists(self, eta: float) -> bool:
        """Whether any P satisfies the inequality. Between the two bounds the LMI decides."""
        pair = self._pair
        if eta * pair.mahler_measure < 1:
            return True
        if pair.inputs == 1 or pair.rate_floor(eta) >= 1 or len(pair.S) > MAX_STATES:
            return False
        return gain.widest(pair, eta, 1.0) is not None

    def _refusal(self, rounds: int) -> HetsyncError:
        """Why there is no controller: the graph first, then what the user gave, then the solver."""
        pair = self._pair
        effective, eta = self._etas(rounds)
        if not self._exists(effective):
            return too_slow(pair, self._graph, rounds, self._rounds_needed(rounds), self._cure())
        if eta < effective - given.ETA_ROUNDING or (eta > effective and not self._exists(eta)):
            return given.bad_eta(eta, pair, effective)
        if self._given and self._given.P is None:
            return given.bad_G(self._given, self._graph, rounds)
        if self._given:
            return given.bad_P(self._given, eta)
        message = (
            "the solver failed: a design exists, but no P that it returned passed verification.\n"
            f"  η = {show(eta)}, 1/M = {show(1 / pair.mahler_measure)}. P may be too "
            "ill-conditioned for float64, as it is if B barely reaches a mode."
        )
        if cure := self._cure():
            message += f"\n  {cure}."
        return SolverFailed(message)

    def _cure(self) -> str | None:
        """A change of the options that was tried and gives a design, if there is one."""
        auto = 'Set design.rounds = "auto"'
        trials = {}
        if self._options.rounds != "auto" and self._options.c is None:
            trials[auto] = replace(self._options, rounds="auto")
        trials[f"{auto}, and leave the other keys of [design] out"] = DesignOptions(rounds="auto")
        for words, options in trials.items():
            if Search(self._pair, self._graph, options)._explore():
                return words
        return None

    def _rounds_needed(self, too_few: int) -> int:
        enough = self._rounds_for(1 / self._pair.mahler_measure)

        def suffices(rounds: int) -> bool:
            with suppress(SolverFailed):
                return self._exists(self._graph.effective_eigenratio(rounds))
            return False

        return fewest_rounds(suffices, too_few + 1, enough)

    def _missed_target(self, chosen: Candidate) -> str:
        pair, options, last = self._pair, self._options, self._most_rounds()
        least_eta = self._etas(last)[1]
        eta_is_the_limit = above(pair.riccati_rate(least_eta), self._margin) > self._goal
        if pair.unreachable is not None and pair.fixed_rate >= options.target_rate:
            reason = f"B cannot reach the mode {show_mode(pair.unreachable)}"
        elif self._given:
            reason = f"the given {'G' if options.P is None else 'P'} allows no better"
        elif eta_is_the_limit and options.eta is not None:
            reason = "the given eta allows no better"
        elif eta_is_the_limit and last == MAX_ROUNDS:
            reason = f"the limit is {MAX_ROUNDS} rounds"
        else:
            reason = "no faster P passed verification"
        return (
            f"target_rate {options.target_rate:g} is out of reach: {reason}. "
            f"Settled for a rate bound of {show(chosen.rate_bound)}, with rounds = {chosen.rounds}."
        )
