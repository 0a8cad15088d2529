"""The paper's three assumptions: their margins where they hold, the refusal where they fail."""

from coordinator.design.controller import Assumption
from coordinator.design.directed import AnySpectrum
from coordinator.design.formatting import show, show_mode
from coordinator.design.plant import ON_THE_CIRCLE, Plant
from coordinator.design.rounds import MAX_ROUNDS
from protocols.errors import NoDesign


def require_stabilizable(plant: Plant) -> None:
    """Assumption 1: B reaches every mode of S∞ with |μ| ≥ 1."""
    if plant.unreachable is not None and not plant.is_stabilizable:
        raise NoDesign(
            "(S∞, B) is not stabilizable (Assumption 1).\n"
            f"  B cannot reach the mode {show_mode(plant.unreachable)} of S∞, "
            f"and its modulus {show(plant.fixed_rate)} is not below 1\n"
            "  No graph and no gain can help: change agents.B or the mean of agents.S."
        )


def too_slow(plant: Plant, graph: AnySpectrum, rounds: int, needed: int) -> NoDesign:
    """The refusal for Assumption 3, when `rounds` rounds fail and `needed` would do."""
    numbers = f"{_eigenratio(graph, rounds)} must be below 1/M = {show(1 / plant.mahler_measure)}"
    if plant.inputs > 1:
        numbers += f", or else admit a P for the {plant.inputs} inputs, and none was found"
    advice = f'Set design.rounds = "auto": {needed} rounds a tick are the least that will do.'
    if needed > MAX_ROUNDS:
        advice = f"It would take {needed} rounds a tick; the limit is {MAX_ROUNDS}. Add links."
    return NoDesign(
        f"this graph mixes too slowly for these dynamics (Assumption 3).\n  {numbers}\n  {advice}\n"
        '  Or set protocol.name = "elected", a protocol that does not need Assumption 3.'
    )


def assess(plant: Plant, graph: AnySpectrum, rounds: int) -> tuple[Assumption, ...]:
    """The assumptions of a design that exists. The second and third need not hold for that."""
    return _stabilizable(plant), _unstable(plant), _fast_enough(plant, graph, rounds)


def _stabilizable(plant: Plant) -> Assumption:
    reach = "B reaches every mode"
    if plant.unreachable is not None:
        reach = (
            f"the slowest mode out of B's reach is {show_mode(plant.unreachable)}, "
            f"{1 - plant.fixed_rate:.4g} inside the unit circle"
        )
    return Assumption("Assumption 1", True, f"(S∞, B) is stabilizable: {reach}")


def _unstable(plant: Plant) -> Assumption:
    rho = plant.spectral_radius
    holds = rho >= 1 - ON_THE_CIRCLE
    if not holds:
        statement = f"ρ(S∞) = {show(rho)}: stable, so the agents would agree without control"
    elif rho <= 1 + ON_THE_CIRCLE:
        statement = "ρ(S∞) = 1: marginally stable"
    else:
        statement = f"ρ(S∞) = {show(rho)}: unstable"
    return Assumption("Assumption 2", holds, statement)


def _fast_enough(plant: Plant, graph: AnySpectrum, rounds: int) -> Assumption:
    limit = 1 / plant.mahler_measure
    margin = limit - graph.effective_eigenratio(rounds)
    relation = (
        f"is below 1/M = {show(limit)}, by {margin:.4g}"
        if margin > 0
        else f"is not below 1/M = {show(limit)}, but with {plant.inputs} inputs a P exists"
    )
    return Assumption("Assumption 3", margin > 0, f"{_eigenratio(graph, rounds)} {relation}")


def _eigenratio(graph: AnySpectrum, rounds: int) -> str:
    if rounds == 1:
        return f"eigenratio {show(graph.eigenratio)}"
    effective = graph.effective_eigenratio(rounds)
    return f"eigenratio {show(effective)} ({show(graph.eigenratio)} before {rounds} rounds)"
