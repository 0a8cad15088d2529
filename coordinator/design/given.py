"""Checks on the values a user gives in place of computed ones."""

import numpy as np

from coordinator.design.certificate import Certificate, certify, closed_loop
from coordinator.design.directed import AnySpectrum
from coordinator.design.formatting import show
from coordinator.design.lmi import MAX_STATES
from coordinator.design.options import DesignOptions
from coordinator.design.pair import LARGEST_ENTRY, Pair
from protocols.arrays import Floats
from protocols.errors import BadInput

ETA_ROUNDING = 1e-12
"""How far a given η may fall short of the eigenratio, which is itself rounded up."""


def check_options(options: DesignOptions, states: int) -> None:
    """Refuse what is wrong whatever the graph. The scenario's reader has checked the rest."""
    if options.eta is not None and not 0 <= options.eta < 1:
        raise BadInput(f"design.eta must be at least 0 and below 1, not {options.eta}.")
    if options.method == "lmi" and options.P is None and options.G is None and states > MAX_STATES:
        raise BadInput(
            f'design.method = "lmi" takes at most {MAX_STATES} states, and there are {states}.\n'
            '  Use "fastest".'
        )


def check_c(c: float, rounds: int, pair: Pair, graph: AnySpectrum) -> None:
    """Require max_j |1 − cλ_j| < 1/ρ, with ρ at least 1: the S_i must agree in any case."""
    if rounds > 1:
        raise BadInput(
            f"design.c cannot be given with {rounds} rounds a tick.\n"
            "  Several rounds average ξ and S together, with the computed c. Leave design.c out."
        )
    rate = 1 / max(pair.spectral_radius, 1)
    low, high = graph.range_of_c(rate)
    if not low < c < high:
        raise BadInput(
            f"design.c = {c:g} does not bring the S_i together fast enough.\n"
            f"  It must lie strictly between {low:.6g} and {high:.6g}; "
            f"left out, it is {graph.coupling:.6g}."
        )


def bad_eta(eta: float, pair: Pair, eigenratio: float) -> BadInput:
    """The refusal of an η outside [η₀, 1/M)."""
    limit = f"below 1/M = {1 / pair.mahler_measure:.6g}"
    if pair.inputs > 1:
        limit += f", or else small enough to admit a P for the {pair.inputs} inputs"
    return BadInput(
        f"design.eta = {eta} is out of range.\n"
        f"  It must be at least the eigenratio {eigenratio:.12g}, and {limit}."
    )


def certify_given(P: Floats, pair: Pair) -> Certificate:
    """Check that P is symmetric and positive definite."""
    if not np.isfinite(P).all() or np.abs(P - P.T).max() > 1e-9 * np.abs(P).max():
        raise BadInput("design.P must be finite and symmetric.")
    found = certify(pair, P / 2 + P.T / 2)
    if found is None:
        raise BadInput(
            "design.P must be positive definite.\n"
            f"  Its least eigenvalue is {np.linalg.eigvalsh(P)[0]:.4g}."
        )
    return found


def loop_of_given(G: Floats, pair: Pair) -> Certificate:
    """Check that G is small enough for its closed loop to be computed."""
    if not np.abs(G).max() <= LARGEST_ENTRY:
        raise BadInput(f"the entries of design.G must be at most {LARGEST_ENTRY:g} in size.")
    return closed_loop(pair, np.array(G, np.float64))


def bad_G(given: Certificate, graph: AnySpectrum, rounds: int) -> BadInput:
    """The refusal of a G under which some mode of the graph does not die out."""
    radius, where = given.radius(graph.mode_factors(rounds)), "in its slowest mode on this graph"
    if graph.eigenvalues is None:
        where = "between λ2 and λN, which are all that is computed of so large a graph"
    return BadInput(
        "design.G does not stabilize the agents' disagreement.\n"
        f"  The closed loop has the spectral radius {show(radius)} {where}, "
        "and that must be below 1.\n"
        "  Leave design.G out to have one computed."
    )


def bad_P(given: Certificate, eta: float) -> BadInput:
    """The refusal of a P that fails the inequality, with the η it would pass for."""
    passes, fails = 0.0, eta
    for _ in range(50):
        middle = (passes + fails) / 2
        if given.holds(middle):
            passes = middle
        else:
            fails = middle
    admissible = f"only for η below {show(passes)}" if given.holds(0) else "for no η"
    return BadInput(
        f"design.P does not satisfy the Riccati inequality at η = {show(eta)}.\n"
        f"  The closed loop has norm {show(given.contraction(eta))} in P, which must be below 1; "
        f"this P passes {admissible}.\n"
        "  Leave design.P out to have one computed."
    )
