"""Where states would have gone with no input, to compare a run with."""

from itertools import pairwise

import numpy as np

from hetsync.runs.findings.ending import Ending
from protocols.arrays import Floats, Ints, matvec
from protocols.faults import Crash, Disturb, ProcessNoise, changes

_FIRST_LOOK = 16
"""If this many agents would not have agreed, there is no need to follow the rest."""
_AT_ONCE = 1 << 14


def moved(S: Floats, xi: Floats, ticks: int) -> Floats:
    """Sᵗ ξ, for one agent or a stack. It is not finite if it overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.asarray((np.linalg.matrix_power(S, ticks) @ xi[..., None])[..., 0])


def agree_with_no_input(end: Ending) -> bool:
    """Whether the error would have ended within the tolerance if no agent had ever steered."""
    if any(isinstance(fault, ProcessNoise) for fault in end.acted.values()):
        return False
    if not end.rests_on_xi:
        return _outputs_agree(end)
    agents, tolerance = np.flatnonzero(end.measured), end.plan.tolerance
    first = _last_states(end, agents[:_FIRST_LOOK])
    if not _spread(first) <= 2 * tolerance:
        return False
    rest = range(_FIRST_LOOK, len(agents), _AT_ONCE)
    states = [first, *(_last_states(end, agents[k : k + _AT_ONCE]) for k in rest)]
    return _spread(np.concatenate(states)) <= tolerance


def _outputs_agree(end: Ending) -> bool:
    """Likewise for linear plants that the protocol must drive, since there is no ξ to track."""
    plants, has_agents = end.setup.system.plants, end.setup.scenario.has_agents
    assert plants is not None and plants.A is not None and plants.C is not None
    if has_agents or any(isinstance(fault, Crash) for fault in end.acted.values()):
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        y = matvec(plants.C, moved(plants.A, plants.x, end.outcome.tick))
    apart = y if plants.offset is None else y - plants.offset
    return _spread(apart[end.measured]) <= end.plan.tolerance


def _spread(xi: Floats) -> float:
    with np.errstate(over="ignore", invalid="ignore"):
        apart = xi - xi[0]
        return float(np.hypot.reduce(apart - apart.mean(axis=0), axis=1, initial=0.0).max())


def _last_states(end: Ending, agents: Ints) -> Floats:
    """The last ξ of these agents with no input, under the run's crashes and disturbances."""
    system, last = end.setup.system, end.outcome.tick
    xi, S = system.xi[agents], system.S[agents]
    crashes = [fault for fault in end.acted.values() if isinstance(fault, Crash)]
    jumps = [fault for fault in end.acted.values() if isinstance(fault, Disturb)]
    events = {0, last, *changes(crashes, last)}
    for jump in jumps:
        events.update(range(jump.start, min(jump.stop or last + 1, last + 1)))
    for tick, until in pairwise([*sorted(events), last]):
        is_frozen = np.zeros(len(agents), bool)
        for crash in crashes:
            is_named = crash.names(agents)
            if crash.is_active(tick):
                is_frozen |= is_named
            elif tick == crash.stop and crash.restart == "initial":
                restarted = agents[is_named]
                xi[is_named], S[is_named] = system.xi[restarted], system.S[restarted]
        for jump in jumps:
            if jump.is_active(tick):
                xi[jump.names(agents)] += jump.xi or 0.0
                S[jump.names(agents)] += jump.S or 0.0
        xi = np.where(is_frozen[:, None], xi, moved(S, xi, until - tick))
    return xi
