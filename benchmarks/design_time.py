"""Time the design: a first call, and a repeat of it as in a sweep over seeds.

    python benchmarks/design_time.py [--large]

The agents have three states and one input, and the design takes `rounds = "auto"`. Times are
medians of processor time. `--large` adds directed graphs at the size limit, which take seconds.
"""

import argparse
import statistics
import time

import networkx as nx
import numpy as np
from scipy import sparse

from coordinator.design import DesignOptions, design
from coordinator.design.cache import clear_caches
from coordinator.design.directed import MAX_COMPONENT

S_INF = np.array([[0, 1, 0], [0, 0, 1], [-0.2, 0.2, 1.1]])
B = np.array([[0.0], [0], [1]])


def random_regular(n: int) -> sparse.csr_array:
    graph = nx.random_regular_graph(5 if n == 10 else 8, n, seed=1)
    return nx.to_scipy_sparse_array(graph, dtype=float, format="csr")


def random_directed(n: int) -> sparse.csr_array:
    """Four random one-way rings through all agents."""
    rings = np.random.default_rng(1).permuted(np.tile(np.arange(n), (4, 1)), axis=1)
    links = (rings.ravel(), np.roll(rings, 1, axis=1).ravel())
    return sparse.csr_array((np.ones(4 * n), links), shape=(n, n))


def measure(name: str, A: sparse.csr_array, directed: bool = False, repeats: int = 15) -> None:
    """Print one row."""
    S = S_INF + 0.03 * np.random.default_rng(1).standard_normal((A.shape[0], 3, 3))

    def milliseconds() -> float:
        start = time.process_time()
        design(A, S, B, DesignOptions(rounds="auto"), directed=directed, ticks=200)
        return 1e3 * (time.process_time() - start)

    pairs = []
    for _ in range(repeats):
        clear_caches()
        pairs.append((milliseconds(), milliseconds()))
    first, again = map(statistics.median, zip(*pairs, strict=True))
    print(f"{name:<18}{A.shape[0]:>8}{first:>11.1f}{again:>11.2f}{first / again:>8.0f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description="Time the design.")
    parser.add_argument("--large", action="store_true", help="add large directed graphs")
    large = parser.parse_args().large
    print(f"{'graph':<18}{'agents':>8}{'first, ms':>11}{'again, ms':>11}{'ratio':>8}")
    for n in (10, 50, 200, 1000):
        measure("random regular", random_regular(n))
    measure("random directed", random_directed(50), directed=True)
    if large:
        measure("random directed", random_directed(MAX_COMPONENT), directed=True, repeats=1)
        measure("one-way chain", sparse.eye_array(100_000, k=-1, format="csr"), True, repeats=3)


if __name__ == "__main__":
    main()
