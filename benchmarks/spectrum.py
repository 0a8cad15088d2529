"""Time λ2 and λN of large sparse graphs, and compare them with the closed forms.

    python benchmarks/spectrum.py [--nodes 100000] [GRAPH ...]

An error is relative, and positive on the safe side: λ2 under the true value, λN over it. The slack
is the method's own bound on both errors. The exit status is 1 if an error is unsafe or above 1e-4.
"""

import argparse
import math
import time
from collections.abc import Callable

import numpy as np
from scipy import sparse

from coordinator.design.spectrum import spectrum
from protocols.arrays import Ints

Case = tuple[sparse.csr_array, tuple[float, float] | None]
"""A graph, and its λ2 and λN where they have a closed form."""


def graph(n: int, first: Ints, second: Ints) -> sparse.csr_array:
    """Unit weights on these edges, without loops or repeats."""
    first, second = first[first != second], second[first != second]
    half = sparse.csr_array((np.ones(len(first)), (first, second)), shape=(n, n))
    A = (half + half.T).tocsr()
    A.data[:] = 1
    return A


def wave(share: float) -> float:
    """2 − 2 cos(π·share), without the cancellation."""
    return 4 * math.sin(math.pi * share / 2) ** 2


def ring(n: int) -> Case:
    nodes = np.arange(n)
    return graph(n, nodes, np.roll(nodes, 1)), (wave(2 / n), wave(2 * (n // 2) / n))


def path(n: int) -> Case:
    return graph(n, np.arange(n - 1), np.arange(1, n)), (wave(1 / n), wave(1 - 1 / n))


def lattice(n: int, dimensions: int) -> Case:
    side = math.ceil(n ** (1 / dimensions) - 1e-9)
    A = line = path(side)[0]
    for _ in range(dimensions - 1):
        A = sparse.csr_array(sparse.kronsum(A, line, format="csr"))
    A.eliminate_zeros()
    return A, (wave(1 / side), dimensions * wave(1 - 1 / side))


def star(n: int) -> Case:
    return graph(n, np.zeros(n - 1, int), np.arange(1, n)), (1.0, float(n))


def random_regular(n: int) -> Case:
    """Four random rings through all nodes: degree 8, but for the few edges that repeat."""
    rng = np.random.default_rng(1)
    rings = np.array([rng.permutation(n) for _ in range(4)])
    return graph(n, rings.ravel(), np.roll(rings, 1, axis=1).ravel()), None


def small_world(n: int) -> Case:
    """A ring, and links to second neighbours of which one in ten is rewired."""
    rng, nodes = np.random.default_rng(1), np.arange(n)
    second = np.where(rng.random(n) < 0.1, rng.integers(n, size=n), np.roll(nodes, 2))
    return graph(n, np.tile(nodes, 2), np.concatenate([np.roll(nodes, 1), second])), None


def power_law(n: int) -> Case:
    """Each new node links to two earlier ones, chosen in proportion to their degree."""
    ends = [0, 1]
    for node, draws in enumerate(np.random.default_rng(1).random((n - 2, 2)).tolist(), start=2):
        first, second = (ends[int(draw * len(ends))] for draw in draws)
        ends += [node, first, node, second]
    return graph(n, np.array(ends[::2]), np.array(ends[1::2])), None


GRAPHS: dict[str, Callable[[int], Case]] = {
    "ring": ring,
    "path": path,
    "grid": lambda n: lattice(n, 2),
    "cube": lambda n: lattice(n, 3),
    "star": star,
    "random_regular": random_regular,
    "small_world": small_world,
    "power_law": power_law,
}


def measure(name: str, nodes: int) -> bool:
    """Print one row. False if it misses a closed form."""
    A, exact = GRAPHS[name](nodes)
    start = time.perf_counter()
    found = spectrum(A)
    seconds = time.perf_counter() - start
    errors = [1 - found.lambda_2 / exact[0], found.lambda_N / exact[1] - 1] if exact else []
    print(
        f"{name:<15}{A.shape[0]:>9}{seconds:>9.2f}{found.lambda_2:>14.6e}{found.lambda_N:>14.6e}"
        f"{found.slack:>10.1e}" + "".join(f"{error:>10.1e}" for error in errors),
        flush=True,
    )
    return all(0 <= error <= 1e-4 for error in errors)


def main() -> int:
    parser = argparse.ArgumentParser(description="Time λ2 and λN of large sparse graphs.")
    parser.add_argument("graphs", nargs="*", metavar="GRAPH", help=", ".join(GRAPHS))
    parser.add_argument("--nodes", type=int, default=100_000)
    arguments = parser.parse_args()
    if unknown := set(arguments.graphs) - set(GRAPHS):
        parser.error(f"unknown graph: {', '.join(sorted(unknown))}")
    print(
        f"{'graph':<15}{'nodes':>9}{'seconds':>9}{'λ2':>14}{'λN':>14}"
        f"{'slack':>10}{'λ2 error':>10}{'λN error':>10}"
    )
    passed = [measure(name, arguments.nodes) for name in arguments.graphs or GRAPHS]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    raise SystemExit(main())
