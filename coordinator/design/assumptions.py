"""The paper's three assumptions: their margins where they hold, the refusal where they fail."""

from coordinator.design.plant import ON_THE_CIRCLE, Plant
from coordinator.design.result import Assumption, show
from coordinator.design.rounds import MAX_ROUNDS, effective_eigenratio
from protocols.errors import NoDesign


def require_stabilizable(plant: Plant) -> None:
    """Assumption 1: B reaches every mode of S∞ with |μ| ≥ 1."""
    if plant.unreachable is not None and plant.fixed_rate >= 1 - ON_THE_CIRCLE:
        raise NoDesign(
            "(S∞, B) is not stabilizable (Assumption 1).\n"
            f"  B cannot reach the mode {show_mode(plant.unreachable)} of S∞, "
            f"and its modulus {show(plant.fixed_rate)} is not below 1\n"
            "  No graph and no gain can help: change agents.B or the mean of agents.S."
        )


def too_slow(plant: Plant, eigenratio: float, rounds: int, needed: int) -> NoDesign:
    """The refusal for Assumption 3, when `rounds` exchanges fail and `needed` would do."""
    numbers = (
        f"{_eigenratio(eigenratio, rounds)} must be below 1/M = {show(1 / plant.mahler_measure)}"
    )
    if plant.inputs > 1:
        numbers += f", or else admit a P for the {plant.inputs} inputs, and none was found"
    advice = f'Set design.rounds = "auto": {needed} exchanges a tick are the least that will do.'
    if needed > MAX_ROUNDS:
        advice = f"It would take {needed} exchanges a tick; the limit is {MAX_ROUNDS}. Add edges."
    return NoDesign(
        f"this graph mixes too slowly for these dynamics (Assumption 3).\n  {numbers}\n  {advice}"
    )


def assess(plant: Plant, eigenratio: float, rounds: int) -> tuple[Assumption, ...]:
    """The assumptions of a design that exists. The second and third need not hold for that."""
    return _stabilizable(plant), _unstable(plant), _fast_enough(plant, eigenratio, rounds)


def show_mode(mu: complex) -> str:
    """A real mode, or a conjugate pair."""
    if abs(mu.imag) <= 1e-9 * abs(mu):
        return show(mu.real)
    return f"{mu.real:.4g} ± {abs(mu.imag):.4g}i"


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
    statement = (
        f"ρ(S∞) = {show(rho)} is at least 1, by {round(rho - 1, 11) + 0:.4g}"
        if holds
        else f"ρ(S∞) = {show(rho)} is below 1, which does no harm: the agents would agree unaided"
    )
    return Assumption("Assumption 2", holds, statement)


def _fast_enough(plant: Plant, eigenratio: float, rounds: int) -> Assumption:
    limit = 1 / plant.mahler_measure
    margin = limit - effective_eigenratio(eigenratio, rounds)
    relation = (
        f"is below 1/M = {show(limit)}, by {margin:.4g}"
        if margin > 0
        else f"is not below 1/M = {show(limit)}, but with {plant.inputs} inputs a P exists"
    )
    return Assumption("Assumption 3", margin > 0, f"{_eigenratio(eigenratio, rounds)} {relation}")


def _eigenratio(eigenratio: float, rounds: int) -> str:
    if rounds == 1:
        return f"eigenratio {show(eigenratio)}"
    effective = effective_eigenratio(eigenratio, rounds)
    return f"eigenratio {show(effective)} ({show(eigenratio)} before {rounds} rounds)"
