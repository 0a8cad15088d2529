"""The network as the report draws it: a bounded number of agents, at a bounded number of ticks.

Where not every agent is shown, each one that is stands for the agents nearest to it, and two are
joined if their regions touch. So the picture keeps the shape of a graph of any size.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.sparse import csgraph, csr_array, triu

from coordinator.partition import quotient
from protocols.arrays import Floats

if TYPE_CHECKING:
    from hetsync.runs.result import Run

_AGENTS, _FRAMES, _EDGES = 500, 250, 2500


def network_data(run: "Run") -> dict[str, Any] | None:
    if not len(run.recorded):
        return None
    columns = _spread_over(len(run.recorded), _AGENTS)
    frames = _spread_over(len(run.recorded_ticks), _FRAMES)
    agents, ticks, p = run.recorded[columns], run.recorded_ticks[frames], run.scenario.p
    errors = np.hypot.reduce(run.deviations[np.ix_(frames, columns, np.arange(p))], -1, initial=0)
    graph = _regions(run.adjacency + run.adjacency.T, agents)
    edges = triu(graph, format="coo")
    strongest = np.argsort(-edges.data, kind="stable")[:_EDGES]
    return {
        "agents": run.scenario.agents,
        "labels": [run.scenario.labels[agent] for agent in agents],
        "positions": _positions(graph).round(4).tolist(),
        "edges": np.column_stack((edges.row, edges.col))[strongest].tolist(),
        "ticks": ticks.tolist(),
        "worst": run.error[ticks].tolist(),
        "hiddenFrom": run.summary["hidden_from"],
        "logs": np.log10(np.nan_to_num(errors, nan=1e300).clip(1e-300, 1e300)).round(3).tolist(),
    }


def _spread_over(count: int, most: int) -> Any:
    return np.unique(np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _regions(adjacency: csr_array, agents: Any) -> csr_array:
    if len(agents) == adjacency.shape[0]:
        return adjacency
    *_, nearest = csgraph.dijkstra(
        adjacency, indices=agents, unweighted=True, min_only=True, return_predecessors=True
    )
    return quotient(adjacency, np.searchsorted(agents, nearest).astype(np.int32))


def _positions(graph: csr_array) -> Floats:
    """Places in the unit square whose distances follow the graph's, by stress majorization."""
    count = graph.shape[0]
    if count == 1:
        return np.full((1, 2), 0.5)
    hops = csgraph.shortest_path(graph, unweighted=True)
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    x = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    x += np.random.default_rng(0).normal(0, 0.01, x.shape)
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / count)
    for _ in range(60):
        apart = np.hypot(x[:, :1] - x[:, 0], x[:, 1:] - x[:, 1]).clip(1e-9)
        pull = weight * hops / apart
        x = inverse @ (pull.sum(1)[:, None] * x - pull @ x)
    x -= (x.max(0) + x.min(0)) / 2
    positions: Floats = 0.5 + x / np.ptp(x, axis=0).max()
    return positions
