"""The network as the report plays it: a bounded number of agents, links and ticks.

Where not every agent is shown, each one that is stands for the region of agents nearest to it, and
one real link stands for all that lead from one region to another. So the picture keeps the shape of
a graph of any size. What the faults did is not stored: it is drawn again from the run's seed.
"""

from typing import Any

import numpy as np
from scipy.sparse import csgraph, csr_array

from coordinator.monitor.floor import CLEAR
from hetsync.figures.data import AgentState, LinkState
from hetsync.figures.network import positions
from hetsync.results.display import noise_bound
from hetsync.results.plotting import distance_name, error_quantity, spread_over
from hetsync.results.recorded import ALL, Index, Recording
from protocols.arrays import Floats, Ints, Mask
from protocols.faults import Byzantine, Crash, Drop, Fault, Scope, Sleep
from protocols.plan import Plan

_AGENTS, _FRAMES, _EDGES = 300, 250, 1500
_DRAWS_AT_ONCE = 1 << 18
_LINK_STATES: dict[str | None, LinkState] = {
    "delay": LinkState.LATE,
    "lost": LinkState.LOST,
    "absent": LinkState.ABSENT,
}


def network_history(recording: Recording) -> dict[str, Any] | None:
    """The picture's data, as figures/network.js reads it. None if no agent was recorded.

    A link is its sender and its receiver, as positions in `labels`. `logs` has the logarithms of
    the `agent_errors`, with None for rounding noise.
    """
    if not len(recording.agents):
        return None
    plan = recording.plan
    columns = spread_over(len(recording.agents), _AGENTS)
    rows = spread_over(len(recording.ticks), _FRAMES)
    agents, ticks = recording.agents[columns], recording.ticks[rows]
    shown, sender, receiver = _links(plan, recording.adjacency, agents)
    states = link_states(plan, sender, receiver, ticks)
    states[ticks == recording.last_tick] = LinkState.WORKING  # Nothing is sent at the last tick.
    errors, logs = agent_errors(recording, rows, columns), None
    if errors is not None:
        known = np.log10(errors.clip(1e-300, 1e300)).round(3)
        logs = np.where(np.isnan(known), np.array(None), known).tolist()
    return {
        "agents": plan.agents,
        "directed": recording.summary["directed"],
        "labels": [recording.labels[column] for column in columns],
        "positions": positions(len(agents), shown).round(4).tolist(),
        "links": shown.tolist(),
        "captions": [_caption(recording, tick) for tick in ticks.tolist()],
        "logs": logs,
        "errorName": distance_name(recording),
        "linkStates": _digits(states),
        "agentStates": _digits(_agent_states(plan, agents, ticks)),
    }


def _digits(states: Ints) -> list[str]:
    """A text for each tick, with a digit for each state, and without the zeros at its end."""
    return [row.tobytes().decode().rstrip("0") for row in (states + ord("0")).astype(np.uint8)]


def agent_errors(recording: Recording, rows: Ints, columns: Index = ALL) -> Floats | None:
    """Rows × columns of each agent's distance from the mean, with NaN for rounding noise.

    None if the run's error is not the largest of such distances.
    """
    name, ticks = error_quantity(recording), recording.ticks[rows]
    if name is None:
        return None
    errors = np.hypot.reduce(recording.read(name, rows, columns), -1, initial=0)
    floor, is_noise = recording.error.floor[ticks, None], recording.error.is_noise[ticks, None]
    return np.where(is_noise | (errors < CLEAR * floor), np.nan, errors)


def noise_text(recording: Recording, tick: int) -> str:
    """What can be said of an error at this tick, if it is rounding noise."""
    error, floor = recording.error, recording.error.floor[tick]
    largest = max(CLEAR * floor, error.values[tick])
    if error.is_noise[tick] and largest > recording.summary["tolerance"]:
        return "unknown (rounding noise)"
    return noise_bound(floor)


def link_states(plan: Plan, sender: Ints, receiver: Ints, ticks: Ints) -> Ints:
    """Ticks × links: the worst that happens to a message on the link, in any round of the tick."""
    states = np.zeros((len(ticks), len(sender)), np.int8)
    for index, fault in enumerate(plan.faults):
        active = np.flatnonzero([fault.is_active(tick) for tick in ticks.tolist()])
        if fault.effect in _LINK_STATES and len(active):
            scope = fault.scope(sender, receiver)
            where = np.ix_(active, scope.links)
            state = _states_under(plan, index, fault, scope, ticks[active])
            states[where] = np.maximum(states[where], state)
    return states


def _agent_states(plan: Plan, agents: Ints, ticks: Ints) -> Ints:
    """Ticks × agents: who is crashed, asleep or Byzantine."""
    states = np.zeros((len(ticks), len(agents)), np.int8)
    for index, fault in enumerate(plan.faults):
        active = np.array([[fault.is_active(tick)] for tick in ticks.tolist()])
        if isinstance(fault, Sleep):
            draws = plan.draws(index, ticks.astype(np.uint64)[:, None], 0)
            state, is_hit = AgentState.ASLEEP, fault.is_asleep(agents, draws)
        elif isinstance(fault, Crash | Byzantine):
            state = AgentState.CRASHED if isinstance(fault, Crash) else AgentState.BYZANTINE
            is_hit = fault.names(agents)
        else:
            continue
        states = np.maximum(states, np.where(active & is_hit, state, AgentState.WORKING))
    return states


def _states_under(plan: Plan, index: int, fault: Fault, scope: Scope, ticks: Ints) -> Ints:
    """Ticks × the scope's links: the worst that one fault does to a message in any round."""
    has_memory = isinstance(fault, Drop) and fault.burst is not None
    drawn = np.arange(fault.start, ticks[-1] + 1) if has_memory else ticks
    step = max(1, _DRAWS_AT_ONCE // (plan.rounds * max(len(scope.links), 1)))
    states = []
    for first in range(0, len(drawn), step):
        part = drawn[first : first + step]
        tick = np.repeat(part, plan.rounds).astype(np.uint64)[:, None]
        round = np.tile(np.arange(plan.rounds, dtype=np.uint64), len(part))[:, None]
        effects = fault.effects(scope, plan.draws(index, tick, round))
        each = [np.where(hit, _LINK_STATES[x], LinkState.WORKING) for x, hit in effects.items()]
        by_round = np.max(each, axis=0).reshape(len(part), plan.rounds, len(scope.links))
        states.append(by_round[np.isin(part, ticks)].max(axis=1))
    return np.concatenate(states)


def _links(plan: Plan, adjacency: csr_array, agents: Ints) -> tuple[Ints, Ints, Ints]:
    """The links to show, as pairs of positions in `agents`; and the real ends of each."""
    count = adjacency.shape[0]
    sender, receiver = adjacency.indices, np.repeat(np.arange(count), np.diff(adjacency.indptr))
    region = np.arange(count)
    if len(agents) < count:
        *_, nearest = csgraph.dijkstra(
            adjacency, False, agents, return_predecessors=True, unweighted=True, min_only=True
        )
        region = np.searchsorted(agents, nearest)
    crossing = np.flatnonzero(region[sender] != region[receiver])
    sender, receiver = sender[crossing].astype(np.int64), receiver[crossing]
    # Of the links between two regions, the one that the most faults can touch is shown.
    exposure = np.zeros(len(sender))
    for fault in plan.faults:
        exposure += fault.touches(sender, receiver)
    order = np.argsort(-exposure, kind="stable")
    pairs = region[sender[order]] * len(agents) + region[receiver[order]]
    pairs, first = np.unique(pairs, return_index=True)
    ends = np.column_stack(np.divmod(pairs, len(agents)))
    kept = _thinned(ends, len(agents))
    return ends[kept], sender[order[first[kept]]], receiver[order[first[kept]]]


def _thinned(ends: Ints, count: int) -> Mask:
    """Which links to keep of too many: a random choice of edges that leaves the graph connected."""
    edges, edge_of = np.unique(ends.min(axis=1) * count + ends.max(axis=1), return_inverse=True)
    if len(edges) <= _EDGES:
        return np.ones(len(ends), bool)
    rank = 1.0 + np.random.default_rng(0).permutation(len(edges))
    low, high = (part.astype(np.int32) for part in np.divmod(edges, count))
    tree = csgraph.minimum_spanning_tree(csr_array((rank, (low, high)), shape=(count, count)))
    is_kept: Mask = (rank <= _EDGES - count) | np.isin(rank, tree.data)
    return is_kept[edge_of]


def _caption(recording: Recording, tick: int) -> str:
    """The error at a tick, and how many agents of the whole network are faulty."""
    plan, error = recording.plan, recording.error
    text = noise_text(recording, tick) if error.is_noise[tick] else f"{error.values[tick]:.2e}"
    parts = [f"tick {tick}: error {text}"]
    for kind, word in ((Crash, "crashed"), (Byzantine, "Byzantine")):
        named = [f.agents for f in plan.faults if isinstance(f, kind) and f.is_active(tick)]
        if named:
            count = plan.agents if None in named else len(set().union(*filter(None, named)))
            parts.append(f"{count:,} {word}")
    return ", ".join(parts)
