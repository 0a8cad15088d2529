"""Time the exact margins at their larger sizes, and check the known tolerant designs.

    OPENBLAS_NUM_THREADS=1 python benchmarks/margins.py

Each case runs in a process of its own. Its time is processor time, with the design and without the
imports, and its memory is the peak of that process. The status is 1 if a case takes over a minute
or 2 GB, or if a tolerant design is more than 0.005 slower than the best known.
"""

import json
import math
import re
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from common import machine

import hetsync

KNOWN = json.loads((Path(__file__).parents[1] / "tests" / "margins" / "cases.json").read_text())
ROTATION = [[0.96, -0.28], [0.28, 0.96]]
MAX_SECONDS, MAX_GB, RATE_ALLOWANCE = 60, 2, 0.005


def rate_under_loss(graph: dict[str, object]) -> float:
    return max(hetsync.margins(hetsync.Scenario(graph, ROTATION, [0, 1])).rates(loss=0.2))


def rate_on_a_random_graph() -> float:
    return rate_under_loss({"kind": "random_regular", "n": 100, "degree": 4})


def rate_on_a_slow_graph() -> float:
    """Each agent of a ring hears its two nearest on each side, so the rate is close to 1."""
    half = np.roll(np.eye(100), 1, axis=1) + np.roll(np.eye(100), 2, axis=1)
    return rate_under_loss({"adjacency": half + half.T})


def h2_norm(n: int) -> float:
    """The published set-up: S = B = 1, coupling·G = 0.1, half of all messages lost, `skip`."""
    ring = hetsync.Scenario({"kind": "ring", "n": n}, 1, 1, protocol={"on_missing": "skip"})
    ring = ring.replace({"design.G": 0.1 / hetsync.design(ring).coupling})
    return math.sqrt(n) * hetsync.margins(ring).disturbance_gain(loss=0.5)


def h2_norm_of_12() -> float:
    return h2_norm(12)


def h2_norm_of_1000() -> float:
    return h2_norm(1000)


CASES = {
    "rate, 100 agents of degree 4, random": rate_on_a_random_graph,
    "rate, 100 agents of degree 4, on a ring": rate_on_a_slow_graph,
    "H2 norm, ring of 1,000": h2_norm_of_1000,
    "H2 norm, ring of 12": h2_norm_of_12,
}


def measure(case: Callable[[], float]) -> tuple[float, float, float]:
    """The result, the seconds and the GB."""
    h2_norm(3)  # This loads the libraries.
    began = time.process_time()
    result = case()
    unit = 1 if sys.platform == "darwin" else 1024
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return result, time.process_time() - began, peak / 1e9


def tolerant_rate(scenario: hetsync.Scenario) -> float:
    """The best rate that the search reaches, whether or not it is below 1."""
    try:
        design = hetsync.margins(scenario, quiet=True).design
    except hetsync.NoDesign as refusal:
        return float(re.findall(r"a tick, is ([\d.]+\d)", str(refusal))[0])
    assert design.tolerated is not None
    return design.tolerated.rate


def main() -> int:
    print(machine())
    passes = []
    for name, case in CASES.items():
        with ProcessPoolExecutor(1, get_context("spawn")) as process:
            result, seconds, gigabytes = process.submit(measure, case).result()
        print(f"{name:<42}{result:>14.9g}{seconds:>9.3f} s{gigabytes:>7.2f} GB", flush=True)
        passes.append(seconds <= MAX_SECONDS and gigabytes <= MAX_GB)
    for known in KNOWN["cases"]:
        tables = known["scenario"]
        for robust in known["robust"]:
            design = {"tolerate": robust["tolerate"]}
            scenario = hetsync.Scenario(tables["graph"], **tables["agents"], design=design)
            began, best = time.process_time(), robust["best_rate_found"]
            rate = tolerant_rate(scenario)
            print(
                f"{known['name']:<50}{robust['tolerate']!s:<27}{rate:.4f}, known {best:.4f}"
                f"{time.process_time() - began:>7.1f} s",
                flush=True,
            )
            passes.append(rate <= best + RATE_ALLOWANCE)
    return 0 if all(passes) else 1


if __name__ == "__main__":
    sys.exit(main())
