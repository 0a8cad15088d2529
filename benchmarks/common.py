"""What the benchmarks share: a scenario, the SciPy baseline, and ways to time and to weigh."""

import json
import os
import platform
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

import hetsync

PAPER = Path(__file__).parents[1] / "examples" / "paper.toml"
PAPER_MEAN = [[0, 1, 0], [0, 0, 1], [0, 0, 1.5]]
NEUTRAL_MEAN = [[0, 1, 0], [0, 0, 1], [0, 0, 1.0]]


def machine() -> str:
    return f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}"


def expander(agents: int, mean: list[list[float]], run: dict[str, Any]) -> hetsync.Scenario:
    """p = 3 on a random regular graph of degree 8, with one round a tick."""
    graph = {"kind": "random_regular", "n": agents, "degree": 8}
    return hetsync.Scenario(graph, {"mean": mean, "spread": 0.1}, [0, 0, 1], run=run)


def scipy_loop(
    scenario: hetsync.Scenario, design: hetsync.Design, ticks: int
) -> tuple[float, float]:
    """The seconds and the final error of the plain way: sparse products and einsum."""
    from scipy.sparse.csgraph import laplacian

    pull = (-design.c * laplacian(design.adjacency)).tocsr()
    xi, S, BG = scenario.xi.copy(), scenario.S.copy(), design.B @ design.G
    began = time.perf_counter()
    for _ in range(ticks):
        xi = np.einsum("nij,nj->ni", S, xi) + np.einsum("nij,nj->ni", S, pull @ xi) @ BG.T
        S = S + (pull @ S.reshape(len(S), -1)).reshape(S.shape)
        error = np.linalg.norm(xi - xi.mean(axis=0), axis=1).max()
    return time.perf_counter() - began, float(error)


def command(*arguments: object) -> list[str]:
    return [sys.executable, "-m", "hetsync", *map(str, arguments)]


def run_and_weigh(*arguments: object, seconds: float = 1800) -> tuple[dict[str, Any], float]:
    """`hetsync run`'s summary, and the peak of its processes' summed proportional set sizes."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "run")
        line = command("run", *arguments, "--out", out)
        driver = psutil.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak, deadline = 0, time.monotonic() + seconds
        try:
            while driver.poll() is None and time.monotonic() < deadline:
                with suppress(psutil.Error):
                    family = [driver, *driver.children(recursive=True)]
                    peak = max(peak, sum(process.memory_full_info().pss for process in family))
                time.sleep(0.05)
        finally:
            with suppress(psutil.Error):
                driver.kill()
        return json.loads((out / "summary.json").read_text()), peak / 1e9
