"""The choice of P for a pair (S, B) and an eigenratio η: which solver to ask, and for what rate.

A P has the *rate* r if it satisfies the Riccati inequality for S/r. The error then falls like rᵗ.
"""

from contextlib import suppress

from coordinator.design.certificate import Certificate, above
from coordinator.design.lmi import MAX_STATES, solve_lmi
from coordinator.design.pair import Pair
from coordinator.design.riccati import ON_TARGET, solve_riccati
from protocols.errors import SolverFailed

MARGIN = 0.02
"""The fastest P aims at r_opt + MARGIN·(1 − r_opt); at r_opt itself P is singular."""
_WIDER_MARGINS = (0.027, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.65, 0.8, 0.95)
"""The margins to try, in turn, when the P for a smaller one fails verification."""


def nearly(rate: float, margin: float = MARGIN) -> float:
    """The slowest rate that counts as good as `rate`: it allows for 1.5 margins."""
    return above(rate, 1.5 * margin)


def fastest(pair: Pair, eta: float, margin: float) -> Certificate | None:
    """A verified P whose rate is within `margin` of the least; None if none was found."""
    best = _by_riccati(pair, eta, margin)
    if pair.inputs == 1 or len(pair.S) > MAX_STATES:
        return best
    if best is None:
        best = solve_lmi(pair, eta, 1.0)
    return None if best is None else _bisect(pair, eta, best, margin)


def widest(pair: Pair, eta: float, rate: float) -> Certificate | None:
    """The LMI's P of widest margin at `rate`, or else at 1; None if none was found.

    If the solver fails in balanced units, or finds nothing, it starts from a Riccati solution.
    """
    for r in sorted({rate, 1.0}):
        if pair.rate_floor(eta) >= r:
            continue
        with suppress(SolverFailed):
            if found := solve_lmi(pair, eta, r):
                return found
        if found := solve_lmi(pair, eta, r, _by_riccati(pair, eta, 0.5)):
            return found
    return None


def _by_riccati(pair: Pair, eta: float, margin: float) -> Certificate | None:
    """The fastest Riccati solution that passes verification.

    At rates near 0, P is too ill-conditioned for float64, so slower rates are tried in turn.
    """
    least = pair.riccati_rate(eta)
    if least >= 1:
        return None
    best = None
    for share in (margin, *(share for share in _WIDER_MARGINS if share > margin)):
        rate = above(least, share)
        found = solve_riccati(pair, eta, rate)
        if found and (not best or found.contraction(eta) < best.contraction(eta)):
            best = found
        if best and best.contraction(eta) <= above(rate, ON_TARGET):
            break
    return best


def _bisect(pair: Pair, eta: float, best: Certificate, margin: float) -> Certificate:
    """Lower the rate by bisection on the LMI, to within 1.5 margins of the least it allows."""
    low = pair.rate_floor(eta)
    rate = above(low, margin)
    for _ in range(12):
        if best.contraction(eta) <= nearly(low, margin):
            break
        found = None
        with suppress(SolverFailed):
            found = solve_lmi(pair, eta, rate, best)
        if found:
            best = found
        else:
            low = rate
        rate = max((low + best.contraction(eta)) / 2, above(low, margin))
    return best
