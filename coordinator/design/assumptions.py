"""The paper's three assumptions: their margins where they hold, the refusal where they fail."""

import numpy as np

from coordinator.design.controller import Assumption
from coordinator.design.directed import AnySpectrum
from coordinator.design.formatting import show, show_mode
from coordinator.design.pair import Pair, unstabilizable_mode
from coordinator.design.reach import STABLE
from coordinator.design.rounds import MAX_ROUNDS
from coordinator.design.units import in_units, strongest_paths
from protocols.errors import NoDesign


def require_stabilizable(pair: Pair) -> None:
    """Assumption 1: B reaches every mode of S∞ with |μ| ≥ 1."""
    if pair.unreachable is None or pair.fixed_rate < STABLE:
        return
    message = (
        "(S∞, B) is not stabilizable (Assumption 1).\n"
        f"  B cannot reach the mode {show_mode(pair.unreachable)} of S∞, "
        f"and its modulus {show(pair.fixed_rate)} is not below 1\n"
        "  No gain can move that mode: change agents.B or agents.S."
    )
    exponents = np.round(np.log10(strongest_paths(pair.S, pair.B)))
    exponents = exponents.max() - exponents
    S, B = in_units(pair.S, pair.B, 10**-exponents)
    if unstabilizable_mode(S, B, any_B=True) is None:
        diagonal = ", ".join(f"1e{exponent:.0f}" if exponent else "1" for exponent in exponents)
        message += (
            "\n  Entries as small as rounding errors do lead to it. If they are real, the states "
            "are badly scaled:"
            f"\n  with D = diag({diagonal}), use D·S_i·D⁻¹, D·B and D·ξ_i, which are stabilizable."
        )
    raise NoDesign(message)


def too_slow(
    pair: Pair, graph: AnySpectrum, rounds: int, needed: int, cure: str | None
) -> NoDesign:
    """The refusal for Assumption 3, when `rounds` rounds fail and `needed` would do.

    `cure` is the change of options that gives a design, if one does.
    """
    numbers = f"{_eigenratio(graph, rounds)} must be below 1/M = {show(1 / pair.mahler_measure)}"
    if pair.inputs > 1:
        numbers += f", or else admit a P for the {pair.inputs} inputs, and none was found"
    if cure is not None:
        advice = f"{cure}: {needed} rounds a tick are the least that will do."
    elif needed > MAX_ROUNDS:
        advice = f"It would take {needed} rounds a tick; the limit is {MAX_ROUNDS}. Add links."
    else:
        advice = f"It would take {needed} rounds a tick, but no P passed verification. Add links."
    return NoDesign(
        f"this graph mixes too slowly for these dynamics (Assumption 3).\n  {numbers}\n  {advice}\n"
        '  Or set protocol.name = "elected", a protocol that does not need Assumption 3.'
    )


def assess(pair: Pair, graph: AnySpectrum, rounds: int, has_P: bool) -> tuple[Assumption, ...]:
    """The assumptions of a design that exists. The second and third need not hold for that."""
    return _stabilizable(pair), _unstable(pair), _fast_enough(pair, graph, rounds, has_P)


def _stabilizable(pair: Pair) -> Assumption:
    reach = "B reaches every mode"
    if pair.unreachable is not None:
        reach = (
            f"the slowest mode out of B's reach in float64 is {show_mode(pair.unreachable)}, "
            f"{1 - pair.fixed_rate:.4g} inside the unit circle"
        )
    return Assumption("Assumption 1", True, f"(S∞, B) is stabilizable: {reach}")


def _unstable(pair: Pair) -> Assumption:
    rho = pair.spectral_radius
    holds = rho >= STABLE
    if not holds:
        statement = f"ρ(S∞) = {show(rho)}: stable, so S∞ alone would bring the states to zero"
    elif rho <= 1 / STABLE:
        statement = "ρ(S∞) = 1: marginally stable"
    else:
        statement = f"ρ(S∞) = {show(rho)}: unstable"
    return Assumption("Assumption 2", holds, statement)


def _fast_enough(pair: Pair, graph: AnySpectrum, rounds: int, has_P: bool) -> Assumption:
    limit = 1 / pair.mahler_measure
    margin = limit - graph.effective_eigenratio(rounds)
    if margin > 0:
        relation = f"is below 1/M = {show(limit)}, by {margin:.4g}"
    elif has_P:
        relation = f"is not below 1/M = {show(limit)}, but with {pair.inputs} inputs a P exists"
    else:
        relation = f"is not below 1/M = {show(limit)}, but G stabilizes every mode of this graph"
    return Assumption("Assumption 3", margin > 0, f"{_eigenratio(graph, rounds)} {relation}")


def _eigenratio(graph: AnySpectrum, rounds: int) -> str:
    if rounds == 1:
        return f"eigenratio {show(graph.eigenratio)}"
    effective = graph.effective_eigenratio(rounds)
    return f"eigenratio {show(effective)} ({show(graph.eigenratio)} before {rounds} rounds)"
