"""Findings about what the agents agreed on: nothing, a driven motion, or other dynamics."""

import math

import numpy as np

from coordinator.design import consensus_dynamics
from coordinator.design.formatting import show
from coordinator.monitor.floor import NO_DRIFT, least_change
from coordinator.monitor.judgement import Verdict
from hetsync.runs.findings.ending import TRY_ELECTED, Ending, named
from hetsync.runs.findings.free_motion import agree_with_no_input, moved
from protocols.arrays import Floats, spectral_radius
from protocols.elected import Elected
from protocols.faults import Delay, Drop, Sleep
from protocols.hu_liang import HuLiang

_ERASED = 1e-4
"""A common state that ends at under this share of its free motion is not merely a small one."""
_DECAYED = 1e-3
"""Stable dynamics have had time to erase a state once ρᵗ is under this."""
_NO_SUCCESS = "A share does not count this run as a success."


def collapsed(end: Ending) -> str | None:
    plan, outcome = end.plan, end.outcome
    if outcome.verdict != Verdict.SYNCHRONIZED or end.is_alone or end.setup.plant is not None:
        return None
    if outcome.peak_error > plan.tolerance and agree_with_no_input(end):
        what = "their ξ" if end.rests_on_xi else "the outputs"
        return (
            "The agents would have agreed with no communication: with no input at all, their own "
            f"dynamics bring {what} within the tolerance by tick {outcome.tick:,}. So the verdict "
            f"says nothing of the protocol. {_NO_SUCCESS}"
        )
    if not end.rests_on_xi:
        return None
    size, radius = float(np.abs(end.xi).max()), spectral_radius(end.S)
    first_radius = spectral_radius(plan.S_inf)
    turned_stable = radius < 1 - NO_DRIFT <= first_radius and radius**outcome.tick < _DECAYED
    if size > plan.tolerance and not turned_stable:
        return None
    expected = _free_size(end)
    if expected <= plan.tolerance or (size > _ERASED * expected and not turned_stable):
        return None
    if turned_stable:
        how = f"ρ fell from {show(first_radius)} to {show(radius)}, so every state decays to zero"
    else:
        course = f"ended near {expected:.2g}" if math.isfinite(expected) else "grown without bound"
        how = f"under S∞ it would have {course}"
    return (
        f"The agents agree, but their common state was erased: {how}, and it ends at {size:.2g}. "
        f"{_NO_SUCCESS}"
    )


def _free_size(end: Ending) -> float:
    """The largest entry of the state that the agents should have agreed on, moved by S∞."""
    starts = _common_starts(end)
    if not np.abs(starts).max(axis=1).min() > NO_DRIFT * np.abs(end.setup.system.xi).max():
        return 0.0
    sizes = np.abs(moved(end.plan.S_inf, starts, end.outcome.tick)).max(axis=1)
    return float(np.where(np.isfinite(sizes), sizes, np.inf).min())


def _common_starts(end: Ending) -> Floats:
    """The first states from which the protocol may rightly take the agents' common motion."""
    setup, system = end.setup, end.setup.system
    if setup.protocol is Elected:
        return system.xi[[setup.scenario.labels.index(end.fact("root"))]]
    largest = max(float(np.abs(system.xi).max()), 1.0)
    columns = system.xi[:, :, None] / largest
    average = consensus_dynamics(system.adjacency, columns, system.directed).T * largest
    if setup.protocol is HuLiang:
        return average
    return np.concatenate((average, system.xi))  # Any agent may be its leader.


def runaway(end: Ending) -> str | None:
    if end.outcome.hidden_growth is not None:
        states, outputs = end.outcome.hidden_growth
        return (
            "The error is within the tolerance, but the plants are unstable inside: a part of x "
            f"that the outputs do not show keeps growing. It reaches {states:.2g}, while no output "
            f"passes {outputs:.2g}. Look at run.x. {_NO_SUCCESS}"
        )
    growth = end.outcome.input_growth
    if growth is None or end.is_alone:
        return None
    text = (
        f"The agents agree, but their inputs grow by a factor of {show(growth)} a tick, and drive "
        f"them away from the motion of their S (ρ = {show(spectral_radius(end.S))}). The mean "
        f"state ends at {np.abs(end.xi).max():.2g}. {_NO_SUCCESS}"
    )
    if end.plan.rate_bound is None or not end.acted:
        return text
    # With no fault, the proved law's inputs vanish with the error.
    cause = named(end.acted) if len(end.acted) == 1 else "the faults"
    text += f" Without {cause} the inputs would die out."
    if _elected_withstands(end):
        text += f" {TRY_ELECTED}, whose root moves freely under loss and delay."
    return text


def drifted(end: Ending) -> str | None:
    outcome, S_inf = end.outcome, end.plan.S_inf
    drift, least = outcome.final["drift"], least_change(end.plan) * max(np.abs(S_inf).max(), 1)
    if drift <= max(least, 2 * outcome.final["dynamics_error"]):
        return None
    if end.is_alone or not np.isfinite(end.S).all():
        return None
    text = (
        f"The S_i came together {drift:.3g} away from their first mean S∞: ρ went from "
        f"{show(spectral_radius(S_inf))} to {show(spectral_radius(end.S))}{_assumption_3(end)}."
    )
    if end.acted and _elected_withstands(end):
        return f"{text} {TRY_ELECTED}, which reaches the exact mean under loss and delay."
    return f"{text} Compare states with these dynamics, which are in run.means, not with S∞."


def _assumption_3(end: Ending) -> str:
    """A clause on Assumption 3 for the agreed dynamics, if the run's design rested on it."""
    design = end.setup.design
    if design is None or end.setup.rate_bound is None or end.plan.m > 1:
        return ""
    ratio = design.effective_eigenratio
    if ratio * design.mahler_measure >= 1:
        return ""
    limit = 1 / np.prod(np.maximum(np.abs(np.linalg.eigvals(end.S)), 1))
    holds = "still holds" if ratio < limit else "no longer holds"
    return f", and Assumption 3 {holds} (eigenratio {show(ratio)} against 1/M = {show(limit)})"


def _elected_withstands(end: Ending) -> bool:
    """Whether `elected` suits the scenario, whose faults only lose or delay messages."""
    return end.suits_elected and all(
        isinstance(fault, Delay) or (isinstance(fault, Drop | Sleep) and fault.probability < 1)
        for fault in end.acted.values()
    )
