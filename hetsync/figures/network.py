"""Where the agents stand in the report's picture of the network."""

import numpy as np
from scipy.sparse import csgraph

from protocols.arrays import Floats, Ints


def positions(count: int, links: Ints) -> Floats:
    """Places in the unit square whose distances follow the graph's, by stress majorization."""
    if count == 1:
        return np.full((1, 2), 0.5)
    graph = np.zeros((count, count))
    graph[links[:, 0], links[:, 1]] = 1
    hops = csgraph.shortest_path(graph, "D", directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    centring = np.eye(count) - 1 / count
    values, vectors = np.linalg.eigh(-centring @ hops**2 @ centring / 2)
    x = vectors[:, :-3:-1] * np.sqrt(values[:-3:-1].clip(0))
    x += np.random.default_rng(0).normal(0, 0.01, x.shape)
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.inv(np.diag(weight.sum(1)) - weight + 1 / count)
    for _ in range(60):
        apart = np.sqrt((x[:, :1] - x[:, 0]) ** 2 + (x[:, 1:] - x[:, 1]) ** 2).clip(1e-9)
        pull = weight * hops / apart
        x = inverse @ (pull.sum(1)[:, None] * x - pull @ x)
    x -= (x.max(0) + x.min(0)) / 2
    places: Floats = 0.5 + x / np.ptp(x, axis=0).max()
    return places
